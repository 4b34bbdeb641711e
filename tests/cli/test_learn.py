import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gadag_jax
from gadag_jax.io import runs


def pairs(path):
    edges = pd.read_csv(path)
    return set(zip(edges["source"], edges["target"], strict=True))


def record(folder):
    return json.loads(Path(folder, "run.json").read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_fit_writes_what_the_library_returns(gadag):
    out, err = gadag("fit sim/data.csv --out run --lam 0.3 --seed 5")
    expected = gadag_jax.fit(5, gadag_jax.read_table("sim/data.csv"), lam=0.3)
    pd.testing.assert_frame_equal(pd.read_csv("run/edges.csv"), expected.to_frame(), check_dtype=False)
    saved = record("run")
    assert (saved["seed"], saved["score"], saved["order"]) == (5, expected.score, expected.order.tolist())
    assert set(contents("run")) == {"arrays.npz", "edges.csv", "run.json"}
    assert "500 samples by 8 variables" in out
    assert "best score" in err and "\x1b" not in err


def test_warnings_take_one_line_and_quiet_hides_only_progress(gadag):
    pd.read_csv("sim/data.csv").assign(flat=1).to_csv("flat.csv", index=False)
    err = gadag("fit flat.csv --out run --quiet").err
    assert err == "gadag: warning: constant columns become isolated nodes: 'flat'\n"
    assert pairs("run/edges.csv") == pairs("sim/truth.csv")


def test_a_config_of_format_1_opens(gadag):
    gadag(
        f"fit sim/data.csv --out run --time-limit 0 --config '{Path(__file__).parents[1] / 'io/config_format_1.toml'}'"
    )
    expected = gadag_jax.Config.preset("paper", population=12, elitism=True, threshold=0.1, transform="standardize")
    assert gadag_jax.Config(**record("run")["settings"]["config"]) == expected


@pytest.mark.slow
def test_a_stopping_rule_that_is_off_stays_off_when_the_run_is_repeated(gadag):
    gadag("fit sim/data.csv --out run --preset thorough --graph sim/truth.csv --lam 0.1")
    gadag("repeat run --out again")
    assert [record(run)["settings"]["config"]["fitness_tolerance"] for run in ("run", "again")] == [None, None]


@pytest.mark.slow
def test_options_outrank_the_config_file_which_outranks_the_preset(gadag):
    Path("my.toml").write_text('version = 1\npreset = "genes"\nreplicates = 7\nmethod = "path"\nfavor_hubs = false\n')
    gadag("rank sim/data.csv --out run --config my.toml --method bootstrap --standardize")
    expected = gadag_jax.Config.preset("genes", replicates=7, favor_hubs=False, transform="standardize")
    expected = expected.replace(method="bootstrap")
    assert gadag_jax.Config(**record("run")["settings"]["config"]) == expected
    assert list(pd.read_csv("run/edges.csv").columns[:3]) == ["source", "target", "score"]


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("absent.csv", 1, "absent.csv"),
        ("holes.csv", 1, "--missing"),
        ("sim/data.csv --lam -1", 2, "--lam: must be a finite number"),
        ("sim/data.csv --lam nan", 2, "--lam: must be a finite number"),
        ("sim/data.csv --seed 1.5", 2, "--seed: must be a whole number"),
        ("sim/data.csv --preset fast", 2, "thorough"),
        ("sim/data.csv --resume --overwrite", 2, "not allowed"),
        ("sim/data.csv --out ''", 2, "must not be empty"),
        ("sim/data.csv --config typo.toml", 1, "typo.toml: unknown setting 'populaton' (did you mean 'population'?)"),
        ("sim/data.csv --config future.toml", 1, "upgrade"),
        ("sim/data.csv --required cycle.txt", 1, "cycle"),
        ("sim/data.csv --required cycle.txt --exclude X1", 1, "'X1', which was left out"),
        ("sim/data.csv --scheduler unused", 1, "nothing to share out"),
        ("sim/data.csv --out sim/data.csv/run", 1, "sim/data.csv is not a folder"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(refused, options, status, words):
    Path("holes.csv").write_text("a,b\n1,2\n3,\n5,7\n")
    Path("typo.toml").write_text("populaton = 3")
    Path("future.toml").write_text("version = 3")
    Path("cycle.txt").write_text("X0 X1\nX1 X0\n")
    assert words in refused(f"fit --out run {options}", status)
    assert not Path("run").exists()


@pytest.mark.slow
def test_an_earlier_run_is_replaced_only_when_asked(gadag, refused):
    gadag("fit sim/data.csv --out run")
    Path("run/notes.txt").write_text("mine")
    Path("run/graph.png").write_text("of the first run")
    before = contents("run")
    assert "--overwrite" in refused("fit absent.csv --out run")
    assert "other data or settings (seed)" in refused("fit sim/data.csv --out run --resume --seed 1")
    assert "finished already" in gadag("fit sim/data.csv --out run --resume").out
    assert contents("run") == before
    gadag("path sim/data.csv --out run --overwrite --lams 0.2 50")
    assert set(contents("run")) == {"arrays.npz", "path.csv", "run.json", "notes.txt"}
    assert pd.read_csv("run/path.csv")["lam"].tolist() == [50, 0.2]
    assert "finished already" in gadag("path sim/data.csv --out run --resume --lams 0.2 50").out


def test_a_strangers_file_is_not_replaced(refused):
    Path("sim/edges.csv").write_text("mine")
    assert "holds edges.csv" in refused("fit sim/data.csv --out sim --resume")


def test_a_run_that_ran_out_of_time_is_written_and_can_go_on(gadag, refused):
    assert "time limit" in gadag("fit sim/data.csv --out run --time-limit 0").out
    assert record("run")["stop_reason"] == "time_limit"
    before = contents("run")
    Path("cycle.txt").write_text("X0 X1\nX1 X0\n")
    assert "--resume" in refused("fit sim/data.csv --out run")
    assert "other data or settings (lam)" in refused("fit sim/data.csv --out run --resume --lam 1")
    assert "cycle" in refused("fit sim/data.csv --out run --overwrite --required cycle.txt")
    assert contents("run") == before
    gadag("fit sim/data.csv --out run --resume")
    gadag("fit sim/data.csv --out unbroken")
    assert contents("run") == contents("unbroken")


@pytest.mark.slow
def test_knowledge_holds_and_run_json_alone_repeats_it(gadag, refused):
    gadag("simulate --out own -p 9 -n 500 --weight-range 0.5 1 --targeted 3")
    (banned, *_), (costly, *_) = (
        sorted(edge for edge in pairs("own/truth.csv") if "X8" not in edge)[k:] for k in (-1, -2)
    )
    files = {
        "forbidden": f"{banned[0]},{banned[1]}\nX8,X0\n",
        "required": "X0,X1\n",
        "regulators": "X0\nX2\nX3\nX4\nX5\nX6\nX7\nelsewhere\n",
        "tiers": "X0 X8\nX2 X3\n",
        "edge-weights": f"{costly[0]},{costly[1]},1000\n",
    }
    for name, content in files.items():
        Path("own", name).write_text(content)
    options = " ".join(f"--{name} own/{name}" for name in files)
    err = gadag(f"fit own/data.csv --out run --exclude X8 --seed 3 --targets own/targets.csv {options}").err
    found = pairs("run/edges.csv")
    assert ("X0", "X1") in found and not found & {banned, costly, ("X2", "X0"), ("X3", "X0")}
    assert "X1" not in {source for source, _ in found}
    assert "skipped 1 of 8 regulators" in err and record("run")["settings"]["targets_hash"]

    shutil.move("own/data.csv", "moved.csv")
    shutil.rmtree("own")
    shutil.copy("run/run.json", "kept.json")
    assert "--data" in refused("repeat kept.json --out again")
    pd.read_csv("moved.csv")[1:].to_csv("other.csv", index=False)
    assert "other data" in refused("repeat kept.json --out again --data other.csv")
    gadag("repeat kept.json --out again --data moved.csv")
    assert contents("again")["edges.csv"] == contents("run")["edges.csv"]
    assert record("again")["settings"] == record("run")["settings"]


def test_a_long_ranking_is_cut_in_edges_csv_only(gadag, monkeypatch):
    monkeypatch.setattr(runs, "MOST_RANKED_EDGES", 4)
    assert "the best 4 of" in gadag("rank sim/data.csv --out run --method path").out
    gadag("export run --out all.csv")
    assert len(pairs("run/edges.csv")) == 4
    assert len(pairs("all.csv")) == np.count_nonzero(gadag_jax.load_run("run").scores) > 4


@pytest.mark.slow
def test_dream4_files_need_no_option(gadag, public_data):
    folder, genes = public_data / "dream4" / "multifactorial", [f"G{i}" for i in range(1, 101)]
    for i in range(1, 6):
        gadag(f"fit '{folder}/insilico_size100_{i}_multifactorial.tsv' --out {i}")
        graph = nx.DiGraph(list(pairs(f"{i}/edges.csv")))
        assert record(str(i))["names"] == genes and set(graph) <= set(genes)
        assert nx.is_directed_acyclic_graph(graph)
        truth = folder / f"DREAM4_GoldStandard_InSilico_Size100_multifactorial_{i}.tsv"
        assert json.loads(gadag(f"score {i} --truth '{truth}' --json").out)["precision_undirected"] > 0.1


@pytest.mark.slow
def test_the_preset_genes_means_what_it_did_in_each_version_of_a_config(gadag):
    sample = Path(__file__).parents[1] / "io/config_format_2.toml"
    gadag(f"rank sim/data.csv --out new --time-limit 0 --config '{sample}'")
    expected = gadag_jax.Config.preset("genes", replicates=6, sparse_share=0.25, ordered=False, perturbation_weight=1)
    assert gadag_jax.Config(**record("new")["settings"]["config"]) == expected
    Path("old.toml").write_text('preset = "genes"\n')
    assert "write version = 2" in gadag("fit sim/data.csv --out old --time-limit 0 --config old.toml").out
    first = gadag_jax.Config(transform="normal_scores", knockout_effects=True, method="bootstrap", favor_hubs=True)
    assert gadag_jax.Config(**record("old")["settings"]["config"]) == first


@pytest.mark.slow
def test_a_time_course_is_ranked_and_repeated(gadag):
    frame = pd.read_csv("sim/data.csv")
    frame.assign(hours=frame.index % 50, culture=[f"c{i // 50}" for i in frame.index]).to_csv("course.csv", index=False)
    told = gadag("rank course.csv --out run --preset genes --replicates 3 --time hours --series culture")
    assert "490 steps in 10 series" in told.out
    gadag("repeat run --out again")
    assert Path("again/edges.csv").read_text() == Path("run/edges.csv").read_text()
    assert "a time is repeated" in gadag("rank course.csv --out other --time hours", status=1).err
