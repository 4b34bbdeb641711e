import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gadag_jax import load_run, save_run
from gadag_jax.results.graph import Perturbations
from tests.results.test_conditionals import LEVELS, clinic, clinic_graph

RELEASED = Path(__file__).parents[1] / "io/runs_format_1"


@pytest.mark.slow
def test_predict_prints_paths_and_writes_every_variable(gadag):
    gadag("fit sim/data.csv --out run")
    result = load_run("run")
    source, target = result.to_frame().iloc[0, :2]
    assert f"{source} -> {target} (" in gadag(f"predict run --shift {source}=-2 --out answer.csv").out
    written = pd.read_csv("answer.csv", index_col=0)
    assert written.change.to_dict() == pytest.approx(result.predict({source: -2}).to_dict())
    assert written.index[0] == source and written.forced.sum() == 1
    gadag(f"predict run --shift {source}=-2 --intervals 0.75 --replicates 8 --out answer.csv --overwrite")
    answer = pd.read_csv("answer.csv", index_col=0).loc[target]
    assert answer.low < answer.change < answer.high < answer.low + 1


def test_runs_of_format_1_answer(gadag, refused):
    assert "X1 -> X2" in gadag(f"predict {RELEASED}/fit --shift X1=1").out
    assert "to 0 of the 2 other" in gadag(f"predict {RELEASED}/path --lam 50 --shift X1=1").out
    assert "Likelihood of 500 rows" in gadag(f"check {RELEASED}/fit sim/data.csv").out
    assert "holds no means" in refused(f"predict {RELEASED}/fit --knockout X1")
    assert "no weights" in refused(f"check {RELEASED}/rank sim/data.csv")
    assert "--shift NAME=X" in refused(f"predict {RELEASED}/fit")
    assert "more than once" in refused(f"predict {RELEASED}/fit --shift X1=1 X1=2")
    assert "finite number" in refused(f"predict {RELEASED}/fit --shift X1", status=2)


def test_check_reads_other_rows_as_the_run_read_its_own(gadag, refused):
    data = pd.read_csv("sim/data.csv").add_prefix("gene")
    data.to_csv("upright.csv", index=False)
    data.assign(faint=data.geneX0 * 1e-3).T.to_csv("own.csv")
    data[:300].iloc[:, ::-1].assign(faint=data.geneX0 * 1e3).T.to_csv("other.csv")
    gadag("fit own.csv --transpose --top-variance 8 --out run")
    assert "the very rows" in gadag("check run own.csv").out
    report = json.loads(gadag("check run other.csv --json").out)
    assert (report["rows"], report["fitted_rows"], list(report["explained"])) == (300, False, list(data))
    assert report["gain"] > 1
    assert "the run's --transpose" in refused("check run upright.csv")
    assert "Likelihood of 500 rows" in gadag("check run upright.csv --without transpose").out


@pytest.fixture
def checked(gadag, monkeypatch):
    """The table that `gadag check` takes from a file, for a run of X0, X1, X2 and so on that had these inputs."""

    def checked(content, **inputs):
        shutil.copytree(RELEASED / "fit", "stored", dirs_exist_ok=True)
        record = json.loads(Path("stored/run.json").read_text())
        Path("stored/run.json").write_text(json.dumps(record | {"inputs": inputs}))
        Path("other.csv").write_text(content)
        tables = []
        monkeypatch.setattr("gadag_jax.check", lambda result, table, **_: tables.append(table))
        gadag("check stored other.csv")
        return tables[0]

    return checked


COUNTS = "gene,a,b,bad\nX0,10,60,1\nX1,30,50,2\nX2,60,90,4\n"


def test_check_leaves_out_the_samples_that_the_run_excluded(checked):
    assert checked(COUNTS, table={"transpose": True, "exclude": ["bad,absent", "X9"]}).samples == ["a", "b"]


def test_check_scales_counts_to_the_runs_depth(checked):
    table = checked(COUNTS, table={"transpose": True, "normalize": True}, depth=1000.0)
    assert np.expm1(table.values).sum(1) == pytest.approx([1000] * 3) and table.depth == 1000


def test_predict_sets_a_level_and_check_reads_levels(gadag, refused):
    result = clinic_graph(*clinic(500))
    save_run(replace(result, levels=LEVELS | {"smoker": ["no", ">=1"]}), "survey")
    out = gadag("predict survey --set smoker=>=1").out
    assert "sick=yes" in out and "smoker -> tar -> stage (+" in out
    assert "choose one of 'no', '>=1'" in refused("predict survey --set smoker=yes")
    frame = pd.DataFrame(clinic(300, 1)[0], columns=result.names)
    for name, levels in load_run("survey").levels.items():
        frame[name] = np.array(levels)[frame[name].astype(int)]
    frame.to_csv("other.csv", index=False)
    assert json.loads(gadag("check survey other.csv --json").out)["gain"] > 0.4


def test_predict_tells_what_goes_with_the_values_seen(gadag, refused):
    result = clinic_graph(*clinic(500))
    save_run(result, "survey")
    out = gadag("predict survey --given sick=yes tar=5 --seed 1 --out answer.csv").out
    written = pd.read_csv("answer.csv", index_col=0)
    assert written.expected.to_dict() == pytest.approx(result.query({"sick": "yes", "tar": 5}, key=1).to_dict())
    assert written.given.tolist() == [True] * 3 + [False] * 6 and "standard error" in out
    assert "exact" in gadag(f"predict {RELEASED.with_name('runs_format_2')}/fit --given X0=1 --top 1").out
    assert "one question at a time" in refused("predict survey --given sick=yes --set smoker=no")
    assert "did you mean 'sick'" in refused("predict survey --given sik=yes")


def test_sample_writes_rows_that_can_be_read_again(gadag, refused):
    result = clinic_graph(*clinic(500))
    save_run(result, "survey")
    gadag("sample survey --rows 200 --set smoker=no --seed 2 --out rows.csv")
    expected = result.sample(2, 200, values={"smoker": "no"})
    pd.testing.assert_frame_equal(pd.read_csv("rows.csv").astype(expected.dtypes), expected)
    assert gadag("sample survey --rows 200 --set smoker=no --seed 2").out == Path("rows.csv").read_text()
    assert "--overwrite" in refused("sample survey --rows 5 --out rows.csv")


def test_intervals_import_nothing_that_a_run_names(refused):
    shutil.copytree(RELEASED / "fit", "stored")
    record = json.loads(Path("stored/run.json").read_text())
    record["settings"] |= {"objective": "mine:model", "auto": True}
    Path("stored/run.json").write_text(json.dumps(record))
    Path("mine.py").write_text("open('imported', 'w')")
    assert (
        "never imported unasked" in refused("predict stored --shift X1=1 --intervals") and not Path("imported").exists()
    )


def test_check_finds_the_runs_column_of_perturbations(gadag):
    drug = Perturbations(np.array(["drug"]), np.array([0]), np.array([0]), np.ones(1))
    run = replace(load_run(RELEASED / "fit"), perturbations=drug, settings={"perturbations_column": "given"})
    save_run(run, "screen", inputs={"table": {"aside": ["given"]}})
    pd.read_csv("sim/data.csv").assign(given=["drug", "control"] * 250).to_csv("other.csv", index=False)
    assert json.loads(gadag("check screen other.csv --json").out)["interventions"][0]["targets"] == ["drug"]
    assert "drug -> X0 (+1)" in gadag("predict screen --perturbation drug").out
