"""What every objective must do, and what the built-in ones must compute."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso, LinearRegression

import gadag_jax as gadag
from gadag_jax.adjust.rows import Rows
from gadag_jax.model.model import Model
from gadag_jax.objectives import ADDITIVE, BIC, L1, NONGAUSSIAN, from_loss, from_solver, pivoting
from gadag_jax.objectives.base import NODES
from gadag_jax.running.host import Host
from gadag_jax.running.monitor import Monitor
from gadag_jax.search.problem import Limits


def coordinate_lasso(x, y, share, penalty):
    x, y = x - share @ x / share.sum(), y - share @ y / share.sum()

    def update(step, weights):
        k = step % len(weights)
        size = share @ x[:, k] ** 2 + 1e-30
        pull = share @ (x[:, k] * (y - x @ weights)) + size * weights[k]
        return weights.at[k].set(jnp.sign(pull) * jnp.maximum(jnp.abs(pull) - penalty[k] / 2, 0) / size)

    weights = jax.lax.fori_loop(0, 60 * x.shape[1], update, jnp.zeros_like(penalty))
    return share @ (y - x @ weights) ** 2 + jnp.sum(jnp.where(weights != 0, penalty * jnp.abs(weights), 0)), weights


SQUARES = from_loss(jnp.square, "squares")
OBJECTIVES = [L1, BIC, SQUARES, from_solver(coordinate_lasso, "coordinates"), NONGAUSSIAN, ADDITIVE]
TARGETS = np.random.default_rng(0).random((200, 8)) < 0.04
TRUTH = gadag.simulate(1, 8, 200, edges=8, weight_range=(0.5, 1), targets=TARGETS)


def lam_for(objective):
    return 2.0 if objective.equivalence_class else 0.3


def host_for(objective):
    return Host(Monitor(), jax.devices()[:1], objective.float64)


def sample_of(objective, data, observed):
    return Model(objective, Rows.centred(data), observed, 8, Limits(), np.ones(8)).problem(host_for(objective)).sample


def solve_one(sample, node, penalty, objective):
    solve = jax.vmap(lambda v: objective.solve(sample, v, jnp.arange(8), penalty, jnp.zeros(8)), axis_name=NODES)
    return jax.tree.map(lambda part: part[0], solve(node[None])[:2])


def solved(objective, sample, node, allowed, lam):
    penalty = np.where(np.isin(np.arange(8), allowed), lam, np.inf)
    return host_for(objective).run(solve_one, sample, np.int32(node), penalty, objective=objective)


def survey_all(sample, candidates, objective, count, lam):
    def one(node, own):
        found = objective.survey(sample, node, own, count, jnp.full(7, lam, float))
        return found, objective.gains(sample, node, own, found.now, jnp.full(8, lam, float))

    return jax.vmap(one, axis_name=NODES)(jnp.arange(8), candidates)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda objective: objective.name)
def test_a_survey_matches_separate_solves(objective):
    sample, lam, count = sample_of(objective, TRUTH.data, ~TARGETS), lam_for(objective), 4
    candidates = np.array([np.delete(TRUTH.order, np.flatnonzero(TRUTH.order == node)) for node in range(8)])
    found, gain = host_for(objective).run(survey_all, sample, candidates, objective=objective, count=count, lam=lam)
    for node, own in enumerate(candidates):
        nested = [solved(objective, sample, node, own[:k], lam)[0] for k in range(8)]
        toggled = [solved(objective, sample, node, np.setxor1d(own[:count], k), lam)[0] for k in own]
        weights = solved(objective, sample, node, own[:count], lam)[1]
        np.testing.assert_allclose(found.nested[node], nested, atol=2e-3)
        excess = found.toggles[node] - np.subtract(toggled, nested[count])
        assert excess.min() > -2e-2
        assert excess.max() < 2e-2 or objective is ADDITIVE  # whose toggles do not choose the other parents anew
        np.testing.assert_array_equal(found.now.weights[node] != 0, weights[own] != 0)
        assert not weights[own[count:]].any()
        assert (gain[node][weights != 0] > 0).all()


@pytest.mark.parametrize("objective", OBJECTIVES[:3], ids=lambda objective: objective.name)
def test_every_entry_point_serves_it_under_knowledge(objective):
    source, target = np.argwhere(TRUTH.weights)[0].tolist()
    first, last = TRUTH.order[[0, -1]].tolist()
    knowledge = gadag.Knowledge(forbidden=[(source, target)], required=[(first, last)])
    common = {"objective": objective, "knowledge": knowledge, "targets": TARGETS}
    for preset in ("default", "paper"):
        result = gadag.fit(0, TRUTH.data, config=preset, **common)
        assert not np.tril(result.weights[np.ix_(result.order, result.order)]).any()
        assert result.weights[first, last] != 0
        assert result.weights[source, target] == 0
        assert gadag.metrics.compare(result, TRUTH)["f1_undirected"] > 0.7
    ranking = gadag.rank_edges(0, TRUTH.data, **common)
    assert (ranking.scores[source, target], ranking.support[first, last]) == (0, 1)
    assert gadag.metrics.aupr(ranking, TRUTH) > 0.6


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([5, 12, 60]), st.floats(0.02, 2), st.booleans())
def test_l1_is_scikit_learns_lasso_on_the_rows_that_count(seed, n, lam, duplicate):
    data, observed = gadag.simulate(seed, 8, n, signed=True).data.copy(), np.ones((n, 8), bool)
    data[:, 1] = data[:, 0] if duplicate else data[:, 1]
    observed[: seed % 3, 7] = False
    score, weights = solved(L1, sample_of(L1, data, observed), 7, range(7), lam)
    x, y = data[observed[:, 7], :7], data[observed[:, 7], 7]
    lasso = Lasso(lam / 2 * n / len(y), tol=1e-10, max_iter=10**6).fit(x, y)
    assert score == pytest.approx(np.sum((y - lasso.predict(x)) ** 2) / n + lam * np.abs(lasso.coef_).sum(), rel=1e-6)
    np.testing.assert_allclose((x - x.mean(0)) @ weights[:7], lasso.predict(x) - y.mean(), atol=1e-4)


def test_a_squared_loss_by_autodiff_is_the_l1_objective():
    for node in range(8):
        ours, theirs = (
            solved(o, sample_of(o, TRUTH.data, ~TARGETS), node, np.delete(range(8), node), 0.3) for o in (SQUARES, L1)
        )
        assert ours[0] == pytest.approx(theirs[0], rel=1e-5)
        np.testing.assert_allclose(ours[1], theirs[1], atol=1e-3)


def test_the_dense_loss_leaves_out_the_rows_that_were_set():
    weights = np.random.default_rng(0).normal(size=(8, 8))
    residuals = TRUTH.data - TRUTH.data @ weights.T
    expected = sum(np.var(column[kept]) * kept.mean() for column, kept in zip(residuals.T, ~TARGETS.T, strict=True))
    smooth = L1.smooth(gadag.make_problem(TRUTH.data, targets=TARGETS).sample)
    assert smooth.loss(weights) == pytest.approx(expected, rel=1e-4)


def test_bic_finds_the_best_of_all_subsets():
    sample = sample_of(BIC, TRUTH.data, ~TARGETS)
    for position, node in enumerate(TRUTH.order):
        x, y = TRUTH.data[~TARGETS[:, node]][:, TRUTH.order[:position]], TRUTH.data[~TARGETS[:, node], node]
        scores = []
        for subset in np.ndindex((2,) * position):
            chosen = x[:, np.flatnonzero(subset)]
            residual = y - LinearRegression().fit(chosen, y).predict(chosen) if any(subset) else y
            fit = len(y) * np.log(residual.var() / TRUTH.data[:, node].var())
            scores.append((fit + 2 * np.log(200) * sum(subset)) / 200)
        assert solved(BIC, sample, node, TRUTH.order[:position], 2.0)[0] == pytest.approx(min(scores), abs=1e-8)


def test_a_pickled_objective_equals_the_original_so_that_workers_compile_once():
    for objective in (L1, BIC, NONGAUSSIAN, ADDITIVE, from_solver(max), from_loss(abs)):
        assert pickle.loads(pickle.dumps(objective)) == objective


@pytest.mark.parametrize("duplicate", [False, True])
def test_a_wide_lasso_from_any_start_is_scikit_learns(duplicate):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(300, 101)) + rng.normal(size=(300, 1))
    data[:, 1] = data[:, 0] if duplicate else data[:, 1]
    start = np.where(np.arange(100) < 40, rng.normal(size=100), 0)

    def solve(block):
        return pivoting.lasso(block, jnp.full(100, 0.02), start).weights

    with jax.enable_x64(True):
        weights = jax.jit(jax.vmap(solve, axis_name=NODES))((data.T @ data / 300)[None])[0]
    lasso = Lasso(0.02, fit_intercept=False, tol=1e-12, max_iter=10**6).fit(data[:, :100], data[:, 100])
    np.testing.assert_allclose(data[:, :100] @ np.asarray(weights), lasso.predict(data[:, :100]), atol=1e-6)
