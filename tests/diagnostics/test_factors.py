import numpy as np
import pytest
from scipy import sparse, stats
from sklearn.decomposition import FactorAnalysis

from gadag_jax import simulate
from gadag_jax.diagnostics import factors

KIND = {"weight_range": (0.4, 0.9), "signed": True, "noise": "unequal", "standardize": True}


def fits(truth, edges=None):
    observed = np.ones(truth.data.shape, bool) if truth.targets is None else ~truth.targets
    return factors.moments_of(truth.data, observed, *(truth.weights.nonzero() if edges is None else edges))


def test_without_edges_it_is_factor_analysis():
    truth = simulate(0, 30, 500, edges=0, hidden=2, **KIND)
    model, theirs = factors.choose(fits(truth), 2), FactorAnalysis(2, tol=1e-6).fit(truth.data)
    np.testing.assert_allclose(
        model.loadings @ model.loadings.T + np.diag(model.noise), theirs.get_covariance(), atol=0.01
    )


def test_the_deviance_is_the_gaussian_one_of_the_values_that_were_not_set():
    was_set = np.random.default_rng(0).random((80, 10)) < 0.1
    truth = simulate(1, 10, 80, hidden=2, targets=was_set, **KIND)
    model, expected = factors.choose(fits(truth), 2), 0.0
    covariance = model.loadings @ model.loadings.T + np.diag(model.noise)
    for row, kept in zip(truth.data, ~was_set, strict=True):
        errors = row - np.sum(model.weights * row[model.members[:, :-1]], axis=1) - model.intercepts
        density = stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)]).logpdf(errors[kept])
        expected += -2 * density - kept.sum() * np.log(2 * np.pi)
    assert factors.posterior(model, truth.data, sparse.csr_array(was_set, dtype=float)).deviance == pytest.approx(
        expected
    )


@pytest.mark.parametrize("graph", ["random", "scale-free", "star"])
@pytest.mark.parametrize("hidden", [0, 1, 5])
def test_the_number_is_found_among_many_knockouts(graph, hidden):
    was_set = (np.arange(400) // 4)[:, None] == np.arange(80)
    truth = simulate(2, 80, 400, graph=graph, hidden=hidden, targets=was_set, shift=-5, **KIND)
    assert factors.choose(fits(truth)).loadings.shape == (80, hidden)


@pytest.mark.parametrize("graph", ["star", "bistar"])
def test_a_hub_whose_weak_edges_were_missed_is_no_factor(graph):
    truth = simulate(3, 100, 60, graph=graph, standardize=True)
    clear = (truth.weights != 0) & (np.corrcoef(truth.data.T) > 0.4)
    assert factors.choose(fits(truth, clear.nonzero())).loadings.shape[1] == 0


def test_the_removal_leaves_the_covariance_given_the_factors():
    truth = simulate(4, 12, 20_000, hidden=1, **KIND)
    moments = fits(truth)
    model = factors.choose(moments, 1)
    scores = factors.posterior(model, truth.data, moments.was_set).scores
    given = truth.data - truth.factors @ np.linalg.lstsq(truth.factors, truth.data)[0]
    np.testing.assert_allclose(np.cov((truth.data - scores @ factors.removal(model)).T), np.cov(given.T), atol=0.02)
