from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as reference

from gadag_jax import metrics
from gadag_jax.errors import DataWarning
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import Edges, PenaltyPath, Result
from gadag_jax.simulation import simulate

CHAIN = [("a", "b"), ("b", "c")]


def result_of(weights, names, lam=0.1):
    source, target = np.nonzero(weights)
    edges = Edges(source, target, weights[source, target], np.ones(len(source), bool))
    return Result(names, edges, np.arange(len(names)), 0.0, lam, "complete", None)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_agrees_with_scikit_learn(seed, kind):
    rng = np.random.default_rng(seed)
    truth = rng.random((9, 9)) < 0.2
    estimate = np.round(rng.normal(size=(9, 9)) + truth) * (rng.random((9, 9)) < 0.6)  # full of ties
    scores, labels, cells = np.abs(estimate), truth, ~np.eye(9, dtype=bool)
    if kind == "undirected":
        scores, labels, cells = np.maximum(scores, scores.T), truth | truth.T, np.triu(cells)
    scores, labels = scores[cells], labels[cells]
    expected = dict(zip(("tn", "fp", "fn", "tp"), reference.confusion_matrix(labels, scores > 0).ravel(), strict=True))
    expected |= {
        name: getattr(reference, f"{name}_score")(labels, scores > 0) for name in ("precision", "recall", "f1")
    }
    expected["aupr"] = reference.average_precision_score(labels, scores)
    expected["auroc"] = reference.roc_auc_score(labels, scores)
    figures, directed = metrics.compare(estimate, truth), kind == "directed"
    assert {name: figures[f"{name}_{kind}"] for name in expected} == pytest.approx(expected)
    assert metrics.aupr(estimate, truth, directed=directed) == pytest.approx(expected["aupr"])
    assert metrics.auroc(estimate, truth, directed=directed) == pytest.approx(expected["auroc"])
    precision, recall, thresholds = reference.precision_recall_curve(labels, scores)
    curve = metrics.pr_curve(estimate, truth, directed=directed)
    np.testing.assert_allclose(curve, [precision[-2::-1], recall[-2::-1], thresholds[::-1]])
    found = estimate != 0
    differing = sum((found[i, j], found[j, i]) != (truth[i, j], truth[j, i]) for i, j in combinations(range(9), 2))
    assert figures["shd"] == metrics.shd(estimate, truth) == differing


def test_ties_gain_nothing_from_their_order():
    rows = [(a, b, 1.0) for a in "abc" for b in "abc" if a != b]
    for edges in (rows, rows[::-1], []):
        assert metrics.aupr(edges, CHAIN) == pytest.approx(2 / 6)
        assert metrics.auroc(edges, CHAIN) == 0.5


def test_every_form_gives_the_same_figures_whatever_the_order_of_the_nodes():
    truth, rng = simulate(0, 8, 2), np.random.default_rng(0)
    weights = truth.weights * rng.normal(size=(8, 8)) + simulate(1, 8, 2, edges=3).weights
    expected = metrics.compare(weights, truth.weights)
    assert expected["weight_error"] == pytest.approx(np.linalg.norm(weights - truth.weights))
    shuffle = rng.permutation(8)
    result = result_of(weights[np.ix_(shuffle, shuffle)], [truth.names[node] for node in shuffle])
    labelled = pd.DataFrame(weights, truth.names, truth.names).iloc[shuffle, ::-1]
    for estimate in (result, result.to_frame(), result.to_networkx(), labelled, weights.tolist()):
        assert metrics.compare(estimate, truth) == pytest.approx(expected)
    assert metrics.compare(result, truth.weights, names=truth.names) == pytest.approx(expected)
    del expected["weight_error"]
    gold = [(a, b, int(truth.weights[i, j] != 0)) for i, a in enumerate(truth.names) for j, b in enumerate(truth.names)]
    assert metrics.compare(result, pd.DataFrame(gold)) == pytest.approx(expected)


def test_a_ranking_claims_only_its_supported_edges():
    support = np.array([[0, 0.9, 0.1], [0, 0, 0.4], [0, 0, 0]])
    ranking = Ranking(list("abc"), 7 * support, support, "posterior", "complete")
    for estimate in (ranking, ranking.to_frame()):
        figures = metrics.compare(estimate, CHAIN)
        assert [figures[f"{name}_directed"] for name in ("tp", "fp", "fn", "aupr")] == [1, 0, 1, 1]


def test_a_path_ranks_edges_by_when_they_enter():
    first, later = np.array([[0, 0.1, 0], [0, 0, 0], [0, 0, 0]]), np.array([[0, 0.1, 5], [0, 0, 0], [0, 0, 0]])
    path = PenaltyPath([result_of(first, list("abc"), 1.0), result_of(later, list("abc"), 0.0)], "complete")
    assert metrics.pr_curve(path, CHAIN).precision.tolist() == [1, 1 / 2, 2 / 6]


def test_distance_between_classes():
    backwards, collider = [("c", "b"), ("b", "a")], [("a", "b"), ("c", "b")]
    figures = metrics.compare(backwards, CHAIN)
    assert (figures["shd"], figures["reversed"], figures["shd_class"]) == (2, 2, 0)
    assert metrics.shd(collider, CHAIN, equivalence=True) == 2
    assert metrics.shd(nx.Graph(CHAIN), CHAIN, equivalence=True) == 0
    assert "shd_class" not in metrics.compare(CHAIN, [*CHAIN, ("c", "a")])


def test_interventions_narrow_the_class():
    truth = simulate(0, 3, 3, graph="path", targets=np.eye(3, dtype=bool))
    assert metrics.shd(truth.weights.T, truth.weights, equivalence=True) == 0
    assert metrics.shd(truth.weights.T, truth, equivalence=True) == 2
    assert metrics.shd(truth.weights.T, truth.weights, equivalence=True, targets=truth.targets) == 2


def test_the_columns_of_targets_follow_the_names_and_not_an_edge_list():
    truth, only_c = np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]]), np.array([[False, False, True]])
    estimate = [("c", "a", 0), ("b", "a", 1)]
    assert metrics.shd(estimate, truth, equivalence=True, names=list("abc"), targets=only_c) == 0
    assert metrics.compare(CHAIN, CHAIN, names=list("abcd"))["tn_directed"] == 10


def test_a_peers_cpdag():
    flopsearch = pytest.importorskip("flopsearch")
    truth = simulate(0, 12, 20_000, edges=12, weight_range=(0.5, 1))
    cpdag = flopsearch.flop(truth.data, 4.0, restarts=20)
    assert (cpdag == 2).any()
    figures = metrics.compare(cpdag, truth)
    assert figures["shd_class"] == 0 and "weight_error" not in figures


def test_nodes_that_the_estimate_lacks_are_missed_aloud():
    with pytest.warns(DataWarning, match="estimate lacks the nodes 'c'"):
        assert metrics.compare(nx.DiGraph(CHAIN[:1]), CHAIN)["fn_directed"] == 1


@pytest.mark.parametrize("p", [1, 3])
def test_empty_graphs(p):
    figures = metrics.compare(np.zeros((p, p)), np.zeros((p, p)))
    assert (figures["shd"], figures["f1_directed"], figures["tn_directed"]) == (0, 0, p * (p - 1))
    assert np.isnan(figures["aupr_directed"]) and np.isnan(figures["auroc_directed"])


@pytest.mark.parametrize(
    ("estimate", "truth", "options", "message"),
    [
        (np.ones((3, 3)), CHAIN, {}, "share no node"),
        (np.ones((3, 3)), np.ones((4, 4)), {}, "cannot match"),
        (np.ones((3, 4)), CHAIN, {}, "square matrix"),
        ("edges.csv", CHAIN, {}, "square matrix"),
        (pd.DataFrame(np.ones((4, 3))), CHAIN, {}, "source and target"),
        (np.full((2, 2), np.nan), CHAIN, {}, "X0 -> X1 is NaN"),
        (np.ones((3, 3)), CHAIN, {"names": list("ab")}, "2 names"),
        (np.ones((3, 3)), CHAIN, {"names": list("abb")}, "'b'"),
        (CHAIN, CHAIN, {"targets": ["a", "b", None]}, "boolean array"),
    ],
)
def test_bad_input(estimate, truth, options, message):
    with pytest.raises(ValueError, match=message):
        metrics.compare(estimate, truth, **options)


@pytest.mark.parametrize("seed", range(4))
def test_figures_keep_to_the_listed_pairs(seed):
    rng = np.random.default_rng(seed)
    scores, truth, listed = rng.random((9, 9)), rng.random((9, 9)) < 0.3, rng.random((9, 9)) < 0.5
    np.fill_diagonal(listed, False)
    gold = [(f"X{i}", f"X{j}", int(truth[i, j])) for i, j in np.argwhere(listed)]
    figures = metrics.compare(scores, truth, pairs=listed)
    for form in (gold, pd.DataFrame(gold)):
        assert metrics.compare(scores, form, pairs=form) == pytest.approx(figures)
    labels, kept = truth[listed], scores[listed]
    early = labels[np.argsort(-kept)[: labels.sum()]].mean()
    assert figures["auroc_directed"] == pytest.approx(reference.roc_auc_score(labels, kept))
    assert figures["aupr_ratio_directed"] == pytest.approx(
        reference.average_precision_score(labels, kept) / labels.mean()
    )
    assert figures["early_precision_ratio_directed"] == pytest.approx(early / labels.mean())
    cells, best, joined = np.triu(listed | listed.T), np.maximum(scores * listed, (scores * listed).T), truth & listed
    assert figures["auroc_undirected"] == pytest.approx(
        reference.roc_auc_score((joined | joined.T)[cells], best[cells])
    )


def test_known_pairs_and_ties_in_early_precision():
    assert metrics.compare([("c", "a")], CHAIN, pairs="known")["tn_directed"] == 1  # a -> c
    assert metrics.early_precision(np.zeros((3, 3)), CHAIN, names=list("abc")) == pytest.approx(2 / 6)
    assert metrics.early_precision([("a", "b", 2), ("b", "c", 1), ("a", "c", 1)], CHAIN) == 0.75
    with pytest.raises(ValueError, match="no pair is left"):
        metrics.aupr(CHAIN, CHAIN, pairs=[("x", "y")])
