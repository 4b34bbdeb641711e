import jax
import numpy as np
import pytest

from gadag_jax.errors import DataWarning
from gadag_jax.simulation import GRAPHS, simulate


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("p", [1, 2, 3, 16])
def test_the_order_is_a_true_one(graph, p):
    truth = simulate(0, p, 5, graph=graph)
    assert truth.data.shape == (5, p) and sorted(truth.order) == list(range(p))
    assert not np.tril(truth.weights[np.ix_(truth.order, truth.order)]).any()
    assert p < 16 or np.tril(truth.weights).any(), "the columns are shuffled"


@pytest.mark.parametrize(
    ("graph", "children"),
    [
        ("star", [15]),
        ("bistar", [7, 7]),
        ("quadristar", [3, 4, 4, 4]),
        ("sixstar", [5, 2, 2, 2, 2, 2]),
        ("path", [1] * 15),
        ("full", list(range(15, 0, -1))),
    ],
)
def test_shapes(graph, children):
    truth = simulate(1, 16, 2, graph=graph)
    assert np.trim_zeros(np.count_nonzero(truth.weights, axis=1)[truth.order]).tolist() == children


@pytest.mark.parametrize("graph", ["random", "scale-free"])
def test_the_number_of_edges_is_exact(graph):
    for edges in range(46):
        assert np.count_nonzero(simulate(edges, 10, 2, graph=graph, edges=edges).weights) == edges


def test_random_graphs_favour_no_pair_and_scale_free_graphs_have_hubs():
    draws = [simulate(seed, 5, 1, edges=3) for seed in range(600)]
    share = np.mean([truth.weights[np.ix_(truth.order, truth.order)] > 0 for truth in draws], axis=0)
    np.testing.assert_allclose(share[np.triu_indices(5, 1)], 0.3, atol=0.06)
    flat, hubs = (np.count_nonzero(simulate(0, 500, 2, graph=graph).weights, axis=1).max() for graph in GRAPHS[:2])
    assert hubs > 2 * flat


@pytest.mark.parametrize("standardize", [False, True])
def test_the_covariance_is_the_models(standardize):
    truth = simulate(2, 6, 100_000, noise="unequal", signed=True, weight_range=(0.3, 0.8), standardize=standardize)
    mixing = np.linalg.inv(np.eye(6) - truth.weights)
    np.testing.assert_allclose(np.cov(truth.data.T), mixing.T @ np.diag(truth.noise_variances) @ mixing, atol=0.06)
    assert truth.weights.min() < 0 < truth.weights.max() and np.ptp(truth.noise_variances) > 0.1
    assert np.allclose(truth.data.std(axis=0), 1) == standardize


def test_an_intervention_cuts_a_node_from_its_parents_only():
    plain = simulate(3, 3, 20_000, graph="path", weight_range=(1, 1))
    first, middle, last = plain.order
    targets = np.zeros((20_000, 3), bool)
    targets[10_000:, middle] = True
    data = simulate(3, 3, 20_000, graph="path", weight_range=(1, 1), targets=targets).data
    np.testing.assert_array_equal(data[:10_000], plain.data[:10_000])
    np.testing.assert_allclose(np.cov(data[10_000:].T)[middle, [first, middle, last]], [0, 4, 4], atol=0.2)


def test_keys_and_seeds_agree_and_the_graph_ignores_n():
    expected = simulate(7, 8, 10)
    for key in (jax.random.key(7), jax.random.PRNGKey(7), np.int64(7)):
        np.testing.assert_array_equal(simulate(key, 8, 10).data, expected.data)
    np.testing.assert_array_equal(simulate(7, 8, 99, noise="unequal").weights, expected.weights)
    assert not np.array_equal(simulate(8, 8, 10).weights, expected.weights)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"graph": "stra"}, "did you mean 'star'"),
        ({"noise": "loud"}, "equal, unequal"),
        ({"edges": 11}, "at most 10"),
        ({"graph": "path", "edges": 3}, "fixed number"),
        ({"p": 0}, "p must be"),
        ({"n": 2.5}, "n must be"),
        ({"key": -1}, "seed"),
        ({"key": "one"}, "JAX key"),
        ({"weight_range": (1, 0)}, "lower first"),
        ({"weight_range": (1e60, 1e60)}, "smaller weights"),
        ({"targets": np.zeros((2, 2))}, r"\(4, 5\)"),
    ],
)
def test_bad_settings(change, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"key": 0, "p": 5, "n": 4, **change})


def test_warns_when_the_noise_is_lost_in_rounding():
    with pytest.warns(DataWarning, match="rounding"):
        simulate(0, 100, 5, graph="full")
