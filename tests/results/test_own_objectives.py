"""The distribution of a fit under a researcher's own loss, likelihood or local score. Each graph is x -> y."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import log_ndtr, ndtr
from scipy import optimize, special, stats

import gadag_jax as gadag
from gadag_jax.objectives import Likelihood, compose, from_local_score, from_loss, penalties

pytestmark = pytest.mark.slow
ROWS = 4000
GUESSED = "how the values scatter was estimated from the table"
UNKNOWN = "takes it for a plain regression"


def fitted(objective, x, y):
    table = pd.DataFrame({"x": x, "y": y})
    return gadag.fit(0, table, objective=objective, graph=[("x", "y")])


def log_density_given(result, x, y):
    """Of y at one x, from the joint density over the marginal one."""
    joint = result.log_prob(pd.DataFrame({"x": x, "y": y}))
    return joint - result.log_prob(pd.DataFrame({"x": [x], "y": [np.nan]}))


def best_line(loss, x, y):
    """The intercept and the slope that minimise the mean ``loss(eta, y)``."""
    return optimize.minimize(lambda line: loss(line[0] + line[1] * x, y).mean(), [0.0, 0.0]).x


def test_a_loss_gives_its_own_slope_and_noise_with_the_shape_of_the_residuals():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=ROWS), stats.gumbel_r(scale=0.7)
    y = 3 + 0.8 * x + noise.rvs(ROWS, random_state=rng)
    result = fitted(from_loss(lambda residual: jnp.sqrt(1 + residual**2) - 1), x, y)
    slope = best_line(lambda eta, y: np.hypot(1, y - eta), x, y)[1]
    assert result.predict({"x": 2})["y"] == pytest.approx(2 * slope, abs=1e-3)

    grid = np.linspace(-5, 20, 5001)
    assert np.exp(log_density_given(result, 1.0, grid)).sum() * (grid[1] - grid[0]) == pytest.approx(1, abs=0.01)
    new = noise.rvs(ROWS, random_state=rng)
    divergence = np.mean(noise.logpdf(new) - log_density_given(result, 1.0, 3.8 + new))
    assert -0.005 < divergence < 0.02  # the best Gaussian's is 0.09
    assert stats.kstest(result.sample(0, ROWS, values={"x": 1})["y"] - 3.8, noise.cdf).statistic < 0.04


def count(eta):
    return stats.poisson(np.exp(eta))


def amount(eta):
    return stats.gamma(8, scale=np.exp(eta) / 8)


def probit(eta):
    return stats.bernoulli(special.ndtr(eta))


def log_density(distribution, values):
    return (distribution.logpmf if hasattr(distribution, "logpmf") else distribution.logpdf)(values)


@pytest.mark.parametrize(
    ("likelihood", "truth"),
    [
        (Likelihood(lambda eta, y: jnp.exp(eta) - y * eta, jnp.exp), count),
        (Likelihood(lambda eta, y: y * jnp.exp(-eta) + eta, jnp.exp), amount),
        (Likelihood(lambda eta, y: -log_ndtr((2 * y - 1) * eta), ndtr), probit),
        (Likelihood(lambda eta, y: (y - eta) ** 2 / 2, lambda eta: eta), lambda eta: stats.norm(eta, 0.5)),
    ],
    ids=["counts", "amounts", "probit", "identity"],
)
def test_a_likelihood_gives_its_mean_and_the_family_that_suits_the_values(likelihood, truth):
    rng = np.random.default_rng(0)
    x = truth(0.0).rvs(ROWS, random_state=rng)
    y = truth(0.3 + 0.5 * x).rvs(random_state=rng)
    result = fitted(compose(likelihood, penalties.l0()), x, y)
    intercept, slope = best_line(lambda eta, y: -log_density(truth(eta), y), x, y)
    assert result.weights[0, 1] == pytest.approx(slope, abs=1e-3)

    at_one = truth(intercept + slope)
    assert result.predict(values={"x": 1})["y"] == pytest.approx(at_one.mean() - y.mean(), abs=0.02)
    values = at_one.ppf([0.1, 0.5, 0.9])
    with pytest.warns(gadag.DataWarning, match=GUESSED):
        np.testing.assert_allclose(log_density_given(result, 1, values), log_density(at_one, values), atol=0.05)
    with pytest.warns(gadag.DataWarning, match=GUESSED):
        drawn = result.sample(0, ROWS, values={"x": 1})["y"]
    assert stats.ks_2samp(drawn, at_one.rvs(ROWS, random_state=rng)).statistic < 0.04


def least_squares(columns, y, mask, weights):
    design = jnp.column_stack([jnp.ones_like(y), columns * mask])
    slopes = jnp.linalg.solve((design.T * weights) @ design + jnp.diag(jnp.r_[0, ~mask]), (design.T * weights) @ y)
    n = weights.sum()
    return n * jnp.log(weights @ (y - design @ slopes) ** 2 / n) + mask.sum() * jnp.log(n)


def test_a_local_score_gives_a_plain_regression_and_says_so():
    x, noise = np.random.default_rng(0).normal(size=(2, ROWS))
    x, y = 5 + 2 * x, -1.4 * x + 0.5 * noise
    result = fitted(from_local_score(least_squares), x, y)
    line = np.polynomial.Polynomial.fit(x, y, 1)
    deviation = np.std(y - line(x))
    expected = stats.norm.logpdf(x, x.mean(), x.std()) + stats.norm.logpdf(y, line(x), deviation)
    with pytest.warns(gadag.DataWarning, match=UNKNOWN):
        np.testing.assert_allclose(result.log_prob(np.c_[x, y]), expected, atol=0.01)
    with pytest.warns(gadag.DataWarning, match=UNKNOWN):
        assert result.predict(values={"x": 7})["y"] == pytest.approx(line(7) - y.mean(), abs=1e-3)
    with pytest.warns(gadag.DataWarning, match=UNKNOWN):
        drawn = result.sample(0, ROWS, values={"x": 7})["y"]
    assert stats.kstest(drawn, stats.norm(line(7), deviation).cdf).statistic < 0.03


def test_a_local_score_answers_with_the_curve_that_a_line_would_miss():
    x, noise = np.random.default_rng(0).normal(size=(2, ROWS))
    y = x**2 + 0.5 * noise
    result = fitted(from_local_score(lambda columns, *rest: least_squares(columns**2, *rest)), x, y)
    with pytest.warns(gadag.DataWarning, match=UNKNOWN):
        changes = [result.predict(values={"x": value})["y"] for value in (-1.5, 0, 1.5)]
    np.testing.assert_allclose(changes, np.array([2.25, 0, 2.25]) - y.mean(), atol=0.15)
