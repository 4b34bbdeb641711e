import itertools
import warnings
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from gadag_jax import DataWarning, Result, load_run, simulate
from gadag_jax.results.equivalence import decided_edges
from gadag_jax.results.graph import Curves, Perturbations
from gadag_jax.results.interventions import Question
from gadag_jax.results.prediction import Prediction
from gadag_jax.results.results import Edges


def graph(source, target, weight, order, decided=None, **fields):
    decided = np.ones(len(source), bool) if decided is None else decided
    edges = Edges(np.array(source, int), np.array(target, int), np.array(weight, float), decided)
    return Result([f"X{i}" for i in range(len(order))], edges, np.array(order), 0.0, 0.0, "complete", None, **fields)


def true_graph(seed, p, edges=None, **fields):
    truth = simulate(seed, p, 2, edges=edges, weight_range=(0.4, 0.9), signed=True, noise="unequal")
    source, target = np.nonzero(truth.weights)
    return graph(source, target, truth.weights[source, target], truth.order, noise=truth.noise_variances, **fields)


@pytest.mark.parametrize("seed", range(5))
def test_effects_and_joint_shifts_agree_with_the_inverse(seed):
    result = true_graph(seed, 12)
    np.testing.assert_allclose(result.effects(), np.linalg.inv(np.eye(12) - result.weights), atol=1e-12)
    forced, cut, moves = result.order[[0, 3, 6]], result.weights.copy(), np.zeros(12)
    cut[:, forced], moves[forced] = 0, (1, -2, 0)
    predicted = result.predict({f"X{node}": moves[node] for node in forced})
    assert predicted.index.tolist() == result.names
    np.testing.assert_allclose(predicted, moves @ np.linalg.inv(np.eye(12) - cut), atol=1e-12)


def test_setting_matches_a_simulated_intervention():
    result, n = true_graph(0, 12, means=np.zeros(12)), 40_000
    targets = np.broadcast_to(np.isin(range(12), result.order[[1, 4]]), (n, 12))
    data = simulate(0, 12, n, weight_range=(0.4, 0.9), signed=True, noise="unequal", targets=targets, shift=3).data
    predicted = result.predict(values=dict.fromkeys(result.order[[1, 4]], 3))
    assert np.count_nonzero(predicted) > 4
    np.testing.assert_allclose(predicted, data.mean(0), atol=0.05)


def test_a_knockout_takes_the_mean_away_and_doubts_centred_data():
    result = graph([0], [1], [0.5], [0, 1], means=np.array([4.0, 0.01]), noise=np.ones(2), settings={"n": 100})
    with warnings.catch_warnings(action="error"):
        assert result.predict(knockouts="X0").tolist() == [-4, -2]
        assert result.predict(values={"X1": 0}).tolist() == [0, -0.01]
    with pytest.warns(DataWarning, match="'X1' is not clearly above 0"):
        result.predict({"X0": 1}, knockouts=["X1"])


@pytest.mark.parametrize("seed", range(3))
def test_paths_are_the_largest_of_all_and_add_up(seed):
    result = true_graph(seed, 8, edges=20)
    first, network = result.names[result.order[0]], result.to_networkx()
    found, every = result.paths({first: 2}, top=2), result.paths({first: 2}, top=999)
    for name in nx.descendants(network, first):
        parts = {
            tuple(path): 2 * np.prod([network.edges[edge]["weight"] for edge in itertools.pairwise(path)])
            for path in nx.all_simple_paths(network, first, name)
        }
        assert found.path[found.variable == name].tolist() == sorted(parts, key=lambda path: -abs(parts[path]))[:2]
        assert every.change[every.variable == name].sum() == pytest.approx(result.predict({first: 2})[name])


def equivalent_weights(result):
    """The weights of every DAG with the result's covariance and as few edges."""
    total = np.linalg.inv(np.eye(5) - result.weights)
    covariance = total.T @ np.diag(result.noise) @ total
    for order in map(list, itertools.permutations(range(5))):
        lower, weights = np.linalg.cholesky(covariance[np.ix_(order, order)]), np.zeros((5, 5))
        weights[np.ix_(order, order)] = np.eye(5) - np.linalg.inv(lower / lower.diagonal()).T
        if np.sum(np.abs(weights) > 1e-9) == len(result.edges.weight):
            yield weights


@pytest.mark.parametrize("seed", range(12))
def test_doubt_falls_on_just_the_answers_that_differ_among_equivalent_graphs(seed):
    result = true_graph(seed, 5, edges=4 + seed % 4)
    result = replace(result, edges=result.edges._replace(decided=decided_edges(*result.edges[:2], 5)))
    members = list(equivalent_weights(result))
    for forced in ([0], [1], [2], [3], [4], [0, 1], [2, 4]):
        marks = np.isin(range(5), forced)
        answers = [marks @ np.linalg.inv(np.eye(5) - weights * ~marks) for weights in members]
        differs = np.ptp(answers, axis=0) > 1e-9
        assert Prediction(result, Question(dict.fromkeys(forced, 1))).undecided.tolist() == differs.tolist()


def test_an_undecided_direction_is_named():
    result = graph([0, 1], [1, 2], [0.5, 0.5], [0, 1, 2], np.array([False, False]))
    with pytest.warns(DataWarning, match=r"2 variables \('X1', 'X2'\) depends on .* of 'X0 -- X1':"):
        result.predict({"X0": 1})
    with pytest.warns(DataWarning, match="2 undecided edges"):
        result.effects()


def test_curves_carry_distributions():
    """X1 = X0 + noise and X2 = X1^2 + noise, with X0 of mean 1 and variance 1. Means alone would miss the variance."""
    grid = np.tile(np.linspace(-9, 9, 400), (2, 1))
    curves = Curves(grid, np.stack([grid[0], grid[1] ** 2]))
    result = graph([0, 1], [1, 2], [1, 2], [0, 1, 2], means=np.array([1.0, 1, 5]), noise=np.ones(3), curves=curves)
    np.testing.assert_allclose(result.predict({"X0": 2}), [2, 2, 3**2 - 1], atol=0.02)
    np.testing.assert_allclose(result.predict(values={"X0": 3}), [2, 2, 3**2 - 1 - 1], atol=0.02)
    np.testing.assert_allclose(result.predict(values={"X0": 1}), [0, 0, -1], atol=0.02)
    assert not result.predict({"X0": 0}).any()
    np.testing.assert_allclose(result.effects(), [result.predict({node: 1}) for node in range(3)])
    assert result.paths({"X0": 2}).change.tolist() == pytest.approx(result.predict({"X0": 2})[["X2", "X1"]].tolist())
    with pytest.warns(DataWarning, match="'X0' is forced beyond"):
        result.predict({"X0": 20})


def test_a_long_chain_needs_no_square_matrix():
    p = 20_000
    result = graph(range(p - 1), range(1, p), np.full(p - 1, -1), range(p))
    assert result.predict({"X0": 1}).tolist() == [1, -1] * (p // 2) and "weights" not in vars(result)


def test_a_run_of_format_1_can_be_shifted_but_not_set():
    result = load_run(Path(__file__).parents[1] / "io/runs_format_1/fit")
    np.testing.assert_allclose(result.predict({"X0": 2}), 2 * np.linalg.inv(np.eye(3) - result.weights)[0])
    with pytest.raises(ValueError, match="holds no means"):
        result.predict(knockouts=["X0"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "nothing is forced"),
        ({"changes": {"x1": 1}}, "did you mean 'X1'"),
        ({"changes": {"X1": np.nan}}, "finite number"),
        ({"changes": {"X1": "up"}}, "finite number"),
        ({"changes": ["X1"]}, "a number for each name"),
        ({"changes": {"X1": 1}, "knockouts": [1]}, "more than once"),
    ],
)
def test_bad_questions_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        true_graph(0, 5).predict(**arguments)


def settled(weights, inputs, forced):
    """Run ``x = x W + inputs`` until it rests, with the forced nodes held."""
    state = np.zeros(len(weights))
    for _ in range(500):
        state = state @ weights + inputs
        state[list(forced)] = list(forced.values())
    return state


def test_loops_settle_as_the_dynamics_do():
    result = graph([0, 1, 2, 3, 3], [1, 2, 3, 1, 4], [1, 0.8, 0.7, -0.9, 0.5], range(5))
    assert result.loops == [["X1", "X2", "X3"]] and "1 loop of 3 variables" in str(result)
    np.testing.assert_allclose(
        result.effects(), [settled(result.weights, 0, {node: 1}) for node in range(5)], atol=1e-9
    )
    np.testing.assert_allclose(result.predict({0: 2, 3: 1}), settled(result.weights, 0, {0: 2, 3: 1}))
    paths = result.paths({"X2": 1}).set_index("variable")
    assert paths.path["X1"] == ("X2", "X3", "X1") and paths.change["X1"] == pytest.approx(-0.63)
    assert len(result.paths({"X0": 1})) == 4


def test_an_unstable_loop_is_called_so_unless_the_intervention_cuts_it():
    result = graph([0, 1, 2], [1, 2, 1], [1, 2, 0.8], range(3))
    with pytest.warns(DataWarning, match="unstable .spectral radius 1.26"):
        result.predict({"X0": 1})
    with warnings.catch_warnings(action="error"):
        assert result.predict({"X1": 1}).tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="no steady state"):
        graph([0, 1, 2], [1, 2, 1], [1, 2, 0.5], range(3)).predict({"X0": 1})


@pytest.mark.parametrize("curved", [False, True])
def test_perturbations_add_their_direct_effects_and_only_seen_ones_are_known(curved):
    applied = Perturbations(
        np.array(["drug", "heat", "idle"]), np.array([0, 0, 1]), np.arange(3), np.array([2.0, 1, -1])
    )
    grid = np.tile(np.linspace(-20, 20, 5), (2, 1))
    fields = {"curves": Curves(grid, grid / 2) if curved else None, "means": np.zeros(3), "noise": np.ones(3)}
    result = graph([0, 1], [1, 2], [0.5, 0.5], range(3), perturbations=applied, **fields)
    assert result.direct_effects.loc["drug"].tolist() == [2, 1, 0] and not result.predict(perturbations="idle").any()
    np.testing.assert_allclose(result.predict(perturbations=["drug", "heat"]), [2, 2, 0], atol=1e-9)
    np.testing.assert_allclose(result.predict({"X1": 4}, perturbations=["drug"]), [2, 4, 2])
    paths = result.paths(perturbations=["drug"]).set_index("path").change
    assert dict(paths)["drug", "X1"] == pytest.approx(1) and dict(paths)["drug", "X0", "X1", "X2"] == pytest.approx(0.5)
    with pytest.raises(ValueError, match="never saw the perturbation 'drugs' .did you mean 'drug'"):
        result.predict(perturbations=["drugs"])


def test_a_variable_that_could_be_no_cause_is_not_said_to_change_nothing():
    with pytest.warns(DataWarning, match="'X1' was not allowed to be a cause"):
        graph([0], [1], [0.5], range(3), sources=np.array([0])).predict({"X1": 1})
