"""Algorithm 1 against the authors' R package and scikit-learn."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from sklearn.linear_model import Lasso

from gadag_jax.objectives import L1, minimize, order_penalty, proximal_gradient
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.gram import plain_gram

REFERENCE = json.loads(Path(__file__).with_name("r_inner_solver.json").read_text())
DATA = np.array(REFERENCE["data"])


def smooth_of(data):
    """The squared error of the data as they are, without centring."""
    scale = np.sqrt(np.mean(data**2, 0))
    moments = data.T @ data / len(data) / scale / scale[:, None]
    return L1.smooth(Sample(plain_gram(jnp.asarray(moments), jnp.ones(len(scale)), jnp.asarray(scale), len(data))))


@pytest.mark.parametrize("converged", [False, True])
def test_a_batch_agrees_with_the_r_package(converged):
    cases = [case for case in REFERENCE["cases"] if (case["steps"] == "converged") == converged]
    lams, smooth = np.array([case["lam"] for case in cases]), smooth_of(DATA)
    penalty = order_penalty(jnp.array([case["order"] for case in cases]), lams[:, None, None])
    steps, tolerance = (5000, 2e-5) if converged else (51, 0.0)
    found = minimize(
        smooth.gradient, smooth.lipschitz, penalty, max_steps=steps, tolerance=tolerance, accelerated=converged
    )
    np.testing.assert_allclose(found.weights.mT, [case["weights"] for case in cases], atol=5e-5)
    scores = smooth.loss(found.weights) + lams * jnp.abs(found.weights).sum((1, 2))
    np.testing.assert_allclose(scores, [case["score"] for case in cases], rtol=1e-5)
    assert (found.converged == converged).all()


def test_the_accelerated_form_finds_the_lasso_in_fewer_steps():
    smooth, penalty = smooth_of(DATA), order_penalty(jnp.arange(8), 0.2)
    fast = minimize(smooth.gradient, smooth.lipschitz, penalty, max_steps=5000, tolerance=1e-4, accelerated=True)
    slow = minimize(smooth.gradient, smooth.lipschitz, penalty, max_steps=5000, tolerance=1e-4 / smooth.lipschitz)
    expected = Lasso(0.1, fit_intercept=False, tol=1e-12).fit(DATA[:, :7], DATA[:, 7]).coef_
    np.testing.assert_allclose(fast.weights[7, :7], expected, atol=2e-4)
    assert fast.steps < slow.steps / 2


def test_one_optax_step_is_a_projected_soft_threshold():
    optimizer, params = proximal_gradient(2.0, jnp.array([[1.0, 1.0, 0.0, jnp.inf]])), jnp.ones((1, 4))
    updates, _ = optimizer.update(jnp.array([[-2.0, 1.5, 3.0, -9.0]]), optimizer.init(params), params)
    assert optax.apply_updates(params, updates).tolist() == [[1.5, 0.0, -0.5, 0.0]]
