"""Derivatives of a fit in the data and the penalty, without differentiating the steps that found it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.gram import Gram


def at_minimum(score: Callable[[Array], Array], weights: Array, free: Array) -> tuple[Array, Array]:
    """The score and the ``weights`` [K], in a form that JAX can differentiate in the data and the penalty.

    The weights must already minimise ``score`` over those that are ``free`` [K]. The data and the penalty are whatever
    ``score`` closes over.

    By the implicit function theorem, the minimum has the same derivative as one Newton step that starts from it. So
    ``step - stop_gradient(step)`` is subtracted from the weights: its value is 0, and its derivative is the step's.
    """
    weights = lax.stop_gradient(weights)
    value, slope = jax.value_and_grad(score)(weights)
    hessian = lax.stop_gradient(jax.hessian(score)(weights))
    free &= jnp.diagonal(hessian) > 0  # a weight in which the score has no curvature stays fixed too
    hessian = jnp.where(free & free[:, None], hessian, jnp.eye(len(weights), dtype=weights.dtype))
    inverse = jnp.nan_to_num(jnp.linalg.inv(hessian), posinf=0, neginf=0)  # collinear parents have no inverse
    step = inverse @ jnp.where(free, slope, 0)
    return value, weights - (step - lax.stop_gradient(step))


def squared_error(gram: Gram, node: Array, candidates: Array, weights: Array) -> Array:
    """The residual sum of squares over n, if the node's ``candidates`` [K] have these weights in the sample's units."""
    # The residual, as a combination of the standardised candidates and the node.
    residual = jnp.append(weights * gram.scale[candidates], -gram.scale[node])
    return residual @ gram.block(node, candidates) @ residual
