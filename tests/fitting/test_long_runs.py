"""Time limits, Ctrl-C, checkpoints and executors."""

import shutil
import signal
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import gadag_jax as gadag
from gadag_jax.runtime import monitor, pacing, solves

# Whole numbers from arithmetic alone, so that the stored checkpoint's data hash holds on every machine.
DATA = np.cumsum(np.arange(1, 481).reshape(60, 8) ** 3 % 101, axis=1)
FEW = gadag.Config(replicates=6, batch_bytes=2**21)  # one replicate at a time on any device, so Ctrl-C falls between
RUNS = {
    "search": partial(gadag.fit, 0, DATA),
    "paper": partial(gadag.fit, 0, DATA, config="paper"),
    "searches": partial(gadag.fit, 0, DATA, config=FEW.replace(searches=4)),
    "sampling": partial(gadag.rank_edges, 0, DATA),
    "bootstrap": partial(gadag.rank_edges, 0, DATA, config=FEW, method="bootstrap"),
    "path": partial(gadag.rank_edges, 0, DATA, method="path"),
}
FORMAT_3 = Path(__file__).with_name("checkpoints_format_3")
pytestmark = pytest.mark.filterwarnings("ignore:the noise variances")


def outcome(run):
    return (run.scores, run.support) if isinstance(run, gadag.Ranking) else (run.weights, run.order, *run.history)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_ctrl_c_returns_the_best_so_far_and_the_run_resumes_to_the_same_end(name, tmp_path, monkeypatch):
    monkeypatch.setattr(pacing, "_STRETCH_SECONDS", 0)
    stage, events = name.replace("paper", "search"), []

    def press_ctrl_c(progress):
        if progress.stage == stage and progress.done >= (5 if name in ("path", "sampling") else 2):
            signal.raise_signal(signal.SIGINT)

    broken = RUNS[name](checkpoint=tmp_path / "state.npz", progress=press_ctrl_c)
    assert broken.stop_reason == "interrupted"
    assert outcome(broken)[0].any()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    resumed = RUNS[name](checkpoint=tmp_path / "state.npz", progress=events.append)
    assert next(event.done for event in events if event.stage == stage) >= 2
    monkeypatch.undo()
    np.testing.assert_equal(outcome(resumed), outcome(RUNS[name]()))


@pytest.mark.parametrize("name", RUNS)
def test_with_no_time_at_all_there_is_still_a_graph(name, capsys):
    run = RUNS[name](time_limit=0)
    assert run.stop_reason == "time_limit"
    assert outcome(run)[0].any()
    assert capsys.readouterr() == ("", "")


def test_a_solve_in_batches_is_the_same_and_stops_with_a_warning_when_its_grace_is_over(monkeypatch):
    whole = gadag.fit(0, DATA, order=range(8))
    monkeypatch.setattr(solves, "nodes_per_batch", lambda *_: 2)
    monkeypatch.setattr(solves, "_STRETCH_WORK", 0)
    np.testing.assert_allclose(gadag.fit(0, DATA, order=range(8), time_limit=0).weights, whole.weights)
    monkeypatch.setattr(solves, "_GRACE", 0)
    monkeypatch.setattr(solves, "_LEAST_GRACE", 0)
    with pytest.warns(gadag.DataWarning, match="before the parents of 4 variables"):
        part = gadag.fit(0, DATA, order=range(8), lam=whole.lam, time_limit=0)
    assert (part.stop_reason, set(part.edges.target)) == ("time_limit", {1, 2, 3})


def test_ctrl_c_ends_a_rough_fit_from_within_and_the_run_keeps_its_order(monkeypatch):
    monkeypatch.setattr(monitor, "_SILENCE", -1)
    stages = []

    def press_ctrl_c(progress):
        stages.append(progress.stage)
        if progress.stage == "rough fit" and stages.count("rough fit") == 1:
            raise KeyboardInterrupt

    result = gadag.fit(0, DATA, objective="bic", hidden=1, progress=press_ctrl_c)
    assert (result.stop_reason, stages.count("rough fit"), "search" in stages) == ("interrupted", 1, False)
    assert result.score <= gadag.fit(0, DATA, objective="bic", time_limit=0).score


@pytest.mark.parametrize("name", ["searches", "bootstrap"])
def test_an_executor_changes_nothing(name):
    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_equal(outcome(RUNS[name](executor=executor)), outcome(RUNS[name]()))


def test_ctrl_c_in_a_worker_ends_the_run_with_a_ranking():
    class Interrupted(ThreadPoolExecutor):
        def submit(self, *_):
            future = Future()
            future.set_exception(KeyboardInterrupt())
            return future

    ranking = RUNS["bootstrap"](executor=Interrupted())
    assert (ranking.stop_reason, ranking.scores.any()) == ("interrupted", True)


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"key": 1}, "key"), ({"data": DATA + 1}, "data"), ({"lam": 1}, "lam"), ({"config": FEW}, "replicates")],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(changes, named, tmp_path):
    arguments = {"key": 0, "data": DATA, "checkpoint": tmp_path / "state.npz"}
    gadag.fit(**arguments)
    saved = arguments["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=rf"other data or settings \({named}\)"):
        gadag.fit(**arguments | changes)
    assert arguments["checkpoint"].read_bytes() == saved


def test_a_file_that_is_no_checkpoint_is_refused(tmp_path):
    (tmp_path / "notes.npz").write_text("mine")
    with pytest.raises(ValueError, match="no checkpoint"):
        gadag.fit(0, DATA, checkpoint=tmp_path / "notes.npz")


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["search", "sampling", "bootstrap", "path"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_checkpoints_resume(version, stage, tmp_path):
    events, stored = [], Path(__file__).with_name(f"checkpoints_format_{version}") / f"{stage}.npz"
    resumed = RUNS[stage](checkpoint=shutil.copy(stored, tmp_path), progress=events.append)
    assert next(event.done for event in events if event.stage == stage) >= 2
    assert resumed.stop_reason not in ("interrupted", "time_limit")
    np.testing.assert_allclose(outcome(resumed)[0], outcome(RUNS[stage]())[0], rtol=0.3, atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["search", "bootstrap"])
def test_a_checkpoint_of_format_1_resumes_though_it_ordered_nodes_that_are_no_regulators(stage, tmp_path):
    stored = Path(__file__).with_name("checkpoints_format_1") / f"{stage}_with_regulators.npz"
    events, knowledge = [], gadag.Knowledge(regulators=[0, 2, 3, 5], forbidden=[(0, 7)])
    resumed = RUNS[stage](checkpoint=shutil.copy(stored, tmp_path), progress=events.append, knowledge=knowledge)
    assert next(event.done for event in events if event.stage == stage) >= 2
    np.testing.assert_allclose(outcome(resumed)[0], outcome(RUNS[stage](knowledge=knowledge))[0], atol=0.1)


def resumed_from_format_3(run, table, stage, objective, folder):
    """A run that the command of version 0.3 began, and the first progress that it shows of the stage."""
    events = []
    checkpoint = shutil.copy(FORMAT_3 / f"{table}_{stage}.npz", folder)
    data = gadag.read_table(FORMAT_3 / f"{table}.csv")
    resumed = run(0, data, objective=objective, checkpoint=checkpoint, progress=events.append)
    assert resumed.stop_reason not in ("interrupted", "time_limit")
    return resumed, next(event for event in events if event.stage == stage)


@pytest.mark.slow
@pytest.mark.parametrize(("table", "objective", "best"), [("mixed", "auto", -8.7633), ("categories", "mixed", 25.8168)])
def test_a_search_on_categories_from_format_3_goes_on_from_its_best_score(table, objective, best, tmp_path):
    result, first = resumed_from_format_3(gadag.fit, table, "search", objective, tmp_path)
    assert (first.done, first.best) == (1, pytest.approx(best, abs=1e-4))
    assert result.score < best + 1e-4


@pytest.mark.slow
def test_a_ranking_on_categories_from_format_3_goes_on_sampling(tmp_path):
    ranking, first = resumed_from_format_3(gadag.rank_edges, "mixed", "sampling", "mixed", tmp_path)
    anew = gadag.rank_edges(0, gadag.read_table(FORMAT_3 / "mixed.csv"), objective="mixed")
    assert first.done == 5
    assert np.abs(ranking.support + ranking.support.T - anew.support - anew.support.T).mean() < 0.05


def test_a_cluster_gets_the_data_once_and_few_tasks_at_a_time():
    distributed = pytest.importorskip("distributed")
    sizes, most_waiting = [], 0

    class Watcher(distributed.SchedulerPlugin):
        def update_graph(self, scheduler, *, keys, **_):
            nonlocal most_waiting
            sizes.extend(len(cloudpickle.dumps(scheduler.tasks[key].run_spec)) for key in keys)
            most_waiting = max(most_waiting, sum(task.state == "processing" for task in scheduler.tasks.values()))

    data = np.tile(DATA, (100, 1)) + np.random.default_rng(0).random((6000, 8))
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        client.cluster.scheduler.add_plugin(Watcher())
        gadag.rank_edges(0, data, config=FEW, method="bootstrap", executor=client.get_executor(pure=False))
    assert [size > data.nbytes for size in sizes] == [True] + [False] * FEW.replicates
    assert most_waiting <= 3
