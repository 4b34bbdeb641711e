import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gadag_jax


@pytest.fixture
def ranking(gadag):
    """A saved ranking with the cycle a -> b -> c -> a, a weak edge, and the isolated node e."""
    support = np.zeros((5, 5))
    support[[0, 1, 2, 2], [1, 2, 0, 3]] = 0.9, 0.8, 0.7, 0.2
    gadag_jax.save_run(gadag_jax.Ranking(list("abcde"), support, support, "posterior", "complete"), "ranking")
    Path("truth.txt").write_text("a b\nc b\nc d\n")


def test_simulate_writes_the_librarys_problem(gadag, refused):
    truth = gadag_jax.simulate(0, 8, 500, edges=9, weight_range=(0.5, 1), signed=True)
    np.testing.assert_allclose(pd.read_csv("sim/data.csv"), truth.data)
    graph = nx.from_pandas_edgelist(pd.read_csv("sim/truth.csv"), edge_attr=True, create_using=nx.DiGraph)
    graph.add_nodes_from(truth.names)
    np.testing.assert_allclose(nx.to_numpy_array(graph, truth.names), truth.weights)
    assert "--overwrite" in refused("simulate --out sim")
    assert "at most 4" in refused("simulate --out other -p 4 --targeted 5")
    Path("sim/samples.csv").write_text("mine")
    gadag("simulate --out sim --overwrite -p 4 -n 8 --targeted 2")
    assert Path("sim/samples.csv").read_text() == "mine"
    assert pd.read_csv("sim/targets.csv")["target"].tolist() == ["none"] * 4 + ["X0", "X1"] * 2


@pytest.mark.parametrize(("estimate", "tn"), [("ranking", 15), ("ranking/edges.csv", 15), ("copy.csv", 7)])
def test_score_counts_as_by_hand(gadag, ranking, estimate, tn):
    Path("copy.csv").write_bytes(Path("ranking/edges.csv").read_bytes())
    figures = json.loads(gadag(f"score {estimate} --truth truth.txt --json").out)
    assert [figures[f"{name}_directed"] for name in ("tp", "fp", "fn", "tn")] == [1, 2, 2, tn]
    assert (figures["tp_undirected"], figures["reversed"], figures["shd"]) == (2, 1, 3)
    assert ["tp", "1", "2"] in [line.split() for line in gadag(f"score {estimate} --truth truth.txt").out.splitlines()]


def test_export_cuts_the_weakest_edge_of_a_cycle(gadag, ranking):
    gadag("export ranking --out all.graphml")
    gadag("export ranking --out acyclic.graphml --consensus")
    gadag("export ranking --out new/dream.tsv --top 1")
    assert len(nx.read_graphml("all.graphml").edges) == 4
    assert set(nx.read_graphml("acyclic.graphml").edges) == {("a", "b"), ("b", "c")}
    assert Path("new/dream.tsv").read_text() == "a\tb\t1.0\n"


def test_plot_draws_what_suits_each_run(gadag):
    gadag("fit sim/data.csv --out run")
    gadag("path sim/data.csv --out path --lams 50 0.2")
    gadag("plot run --truth sim/truth.csv")
    gadag("plot path --out pictures")
    gadag("plot run --node X3 --out X3.svg")
    drawn = {str(path) for path in Path().glob("*/*.png") if path.read_bytes().startswith(b"\x89PNG")}
    assert drawn == {"run/graph.png", "run/matrix.png", "run/history.png", "run/pr.png", "pictures/path.png"}
    assert "<svg" in Path("X3.svg").read_text()
    assert "Wrote 0 edges" in gadag("export path --lam 40 --out empty.dot").out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plot sim", "no finished run"),
        ("plot ranking --kind path", "`gadag path`"),
        ("plot ranking --kind pr", "needs --truth"),
        ("plot ranking --node z", "no node 'z'"),
        ("plot ranking --out graph.gif", ".png"),
        ("score sim/truth.csv --truth truth.txt", "share no node"),
        ("score ranking --truth sim/truth.csv", "no edge joins"),
        ("export ranking --out graph.xyz", ".graphml"),
        ("export ranking --out sim/truth.csv", "--overwrite"),
        ("export ranking --out ranking/edges.csv --overwrite", "belongs to a run"),
        ("export ranking --out graph.dot --lam 1", "gadag path"),
        ("repeat ranking --out again", "saved from Python"),
    ],
)
def test_mistakes_get_one_line(refused, ranking, line, words):
    assert words in refused(line)


def test_score_keeps_to_a_gold_standards_pairs(gadag, refused, ranking):
    Path("gold.tsv").write_text("b\tc\t1\nc\td\t1\nc\ta\t0\nb\te\t0\n")
    for option, pairs, area in (("--pairs listed", 4, 5 / 6), ("", 20, 0.5), ("--pairs known", 3, 1)):
        figures = json.loads(gadag(f"score ranking --truth gold.tsv --json {option}").out)
        assert (figures["chance_directed"], figures["aupr_directed"]) == pytest.approx((2 / pairs, area))
    assert "among the 4 pairs" in gadag("score ranking/edges.csv --truth gold.tsv --pairs listed").out
    outcome = gadag("score ranking --truth gold.tsv --json")
    assert "shd_class" in json.loads(outcome.out) and "only 4 of 20 pairs" in outcome.err and "listed" in outcome.err
    assert not gadag("score ranking --truth gold.tsv --pairs all").err + gadag("score ranking --truth truth.txt").err
    Path("matrix.tsv").write_text("\ta\tb\nb\t1\t0\nc\t0\t1\nd\t0\t0\n")
    assert json.loads(gadag("score ranking --truth matrix.tsv --reverse-truth --json").out)["aupr_directed"] == 1
    assert "--pairs known" in refused("score ranking --truth truth.txt --pairs listed")


def test_export_for_the_next_tool(gadag, refused, ranking):
    outcome = gadag("export ranking --format pyscenic --per-regulator 1 --out adj.csv")
    assert Path("adj.csv").read_text() == "TF,target,importance\na,b,0.9\nb,c,0.8\nc,a,0.7\n"
    assert "Wrote 3 edges" in outcome.out and "fewer than 19 targets" in outcome.err
    assert ".csv or .tsv" in refused("export ranking --format pyscenic --out adj.txt")
