"""A graph that the user brings."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import Lasso

import gadag_jax as gadag
from gadag_jax.objectives import compose, likelihoods, penalties
from gadag_jax.preparing.prepare import prepare
from gadag_jax.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::gadag_jax.errors.DataWarning")
EDGES = [("a", "b"), ("c", "b"), ("b", "d")]
MATRIX = np.array([[0, 1, 0, 0], [0, 0, 0, 1], [0, -0.5, 0, 0], [0, 0, 0, 0]])


def table(n=400):
    a, b, c, d = np.random.default_rng(0).normal(size=(4, n))
    b += a - 0.7 * c
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": d + 0.8 * b})


@pytest.mark.parametrize(
    "graph",
    [
        EDGES,
        set(EDGES),
        np.array(EDGES),
        [(*edge, 0.3) for edge in EDGES],
        [(0, 1), (2, 1), (1, 3), (0, 1)],
        MATRIX,
        (MATRIX != 0).tolist(),
        sparse.csr_array(MATRIX),
        pd.DataFrame(MATRIX, list("abcd"), list("abcd")).loc[list("dbca"), list("badc")],
        pd.DataFrame(EDGES, columns=["source", "target"])[["target", "source"]],
        pd.DataFrame(EDGES, columns=["from", "to"]),
        nx.DiGraph(EDGES),
        nx.from_numpy_array(MATRIX, create_using=nx.DiGraph),
    ],
)
def test_every_form_gives_the_same_edges(graph):
    assert prepare(0, table(), Settings(graph=graph)).graph.edges.tolist() == [[0, 1], [1, 3], [2, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"graph": [*EDGES, ("d", "a")]}, "cycle a -> b -> d -> a"),
        ({"graph": np.diag([0, 1, 0, 0])}, "cycle b -> b"),
        ({"graph": [("a", "bb")]}, "'bb', which the data lack"),
        ({"graph": np.zeros((3, 3))}, "4 variables"),
        ({"graph": nx.Graph(EDGES)}, "no direction"),
        ({"graph": "graph.csv"}, "read_graph"),
        ({"graph": EDGES, "covariates": ["c"]}, "'c', which this run leaves out"),
        ({"graph": EDGES, "knowledge": gadag.Knowledge(forbidden=[("a", "b")])}, "forbids.*a -> b"),
        ({"graph": EDGES, "knowledge": gadag.Knowledge(required=[("a", "d")])}, "lacks.*a -> d"),
        ({"graph": EDGES, "targets": [["b"]] * 399 + [[]]}, "'b' cannot be fitted"),
        ({"graph": EDGES, "order": list("acbd")}, "cannot go with a given graph"),
        ({"graph": EDGES, "cycles": True}, "cannot go with a given graph"),
    ],
)
def test_a_graph_that_cannot_be_fitted_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        gadag.fit(0, table(), **options)


def test_under_l1_a_given_graph_has_the_lassos_weights_and_score():
    data = table()
    centred = data - data.mean()
    result = gadag.fit(0, data, graph=EDGES, lam=0.3)
    weights = pd.DataFrame(0.0, data.columns, data.columns)
    for node, parents in {"b": ["a", "c"], "d": ["b"]}.items():
        weights.loc[parents, node] = Lasso(alpha=0.3 / 2, tol=1e-10).fit(data[parents], data[node]).coef_
    np.testing.assert_allclose(result.weights, weights, atol=1e-6)
    squares = np.sum((centred - centred @ weights).to_numpy() ** 2) / len(data)
    assert result.score == pytest.approx(squares + 0.3 * np.abs(weights.to_numpy()).sum())


@pytest.mark.parametrize("edges", [[], EDGES, [*EDGES, ("a", "c"), ("a", "d"), ("c", "d")]])
def test_the_score_under_bic_is_the_textbooks_and_every_edge_pays(edges):
    data = table()
    n, centred = len(data), data - data.mean()
    result = gadag.fit(0, data, graph=edges, objective="bic", lam=1.5)
    expected, weights = 1.5 * len(edges) * np.log(n) / n, pd.DataFrame(0.0, data.columns, data.columns)
    for node in data:
        parents = [source for source, target in edges if target == node]
        slopes = np.linalg.lstsq(centred[parents], centred[node], rcond=None)[0]
        expected += np.log(np.var(centred[node] - centred[parents] @ slopes) / np.var(centred[node]))
        weights.loc[parents, node] = slopes
    assert result.score == pytest.approx(expected, abs=1e-8)
    np.testing.assert_allclose(result.weights, weights, atol=1e-8)
    assert result.stop_reason == "given_graph" and result.edges.decided.all() and len(result.edges.weight) == len(edges)


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["l1", "nongaussian", "additive", "mixed", "poisson"])
def test_a_found_graph_scores_the_same_when_it_is_given(objective):
    data, lam = table(), {"l1": 0.1}.get(objective)
    if objective == "poisson":
        objective, data = compose(likelihoods.poisson(), penalties.l0()), (3 * (data - data.min())).round()
    if objective == "mixed":
        data["d"] = pd.qcut(data["d"], 3, labels=["low", "mid", "high"])
    found = gadag.fit(0, data, objective=objective, lam=lam, order=list("acbd"))
    given = gadag.fit(0, data, objective=objective, lam=lam, graph=found)
    assert given.lam == pytest.approx(found.lam) and given.score == pytest.approx(found.score, rel=1e-5)
    np.testing.assert_allclose(given.weights, found.weights, atol=1e-4)
    assert gadag.fit(0, data, objective=objective, lam=lam, graph=EDGES[:2]).score > found.score
