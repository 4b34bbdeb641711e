"""Likelihoods of a node given its parents: one of the two parts from which ``compose`` makes an objective.

Each is a function of ``eta``, the node's intercept plus the weighted sum of its parents and covariates.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.objectives.objective import Bound
from gadag_jax.objectives.traits import Loss

__all__ = ["bernoulli", "gaussian", "negative_binomial", "poisson", "student"]


class Likelihood(NamedTuple):
    """How a node's values are distributed around ``eta``. Both functions work element by element.

    Args:
        loss: ``loss(eta, y)`` is the negative log-likelihood of the raw value y. Terms without eta may be left out.
        mean: ``mean(eta)`` is the expected y.

    >>> gamma = Likelihood(lambda eta, y: y * jnp.exp(-eta) + eta, jnp.exp)
    >>> float(gamma.loss(0.0, 2.0))
    2.0
    """

    loss: Loss
    mean: Callable[[Array], Array]


def gaussian() -> Likelihood:
    """Least squares, which needs only the Gram matrix.

    Under ``l0`` each node has a noise variance of its own. Under any other penalty all share one.
    """
    return Likelihood(_gaussian, _identity)


def student(df: float, scale: float = 1.0) -> Likelihood:
    """Noise with the heavy tails of Student's t, so that outliers count for little.

    Args:
        df: the degrees of freedom; fewer give heavier tails.
        scale: the size of ordinary noise, in the data's units.
    """
    return Likelihood(Bound(_student, _positive("df", df), _positive("scale", scale)), _identity)


def bernoulli() -> Likelihood:
    """Values of 0 and 1, with the log odds ``eta``."""
    return Likelihood(_bernoulli, _sigmoid)


def poisson() -> Likelihood:
    """Counts whose mean and variance are both ``exp(eta)``."""
    return Likelihood(_poisson, _exp)


def negative_binomial(dispersion: float) -> Likelihood:
    """Counts, with the mean ``m = exp(eta)`` and the variance ``m + dispersion * m^2``.

    Args:
        dispersion: the same for all nodes; towards 0 the counts become Poisson. ``from_model`` can fit one for each.
    """
    return Likelihood(Bound(_negative_binomial, _positive("dispersion", dispersion)), _exp)


def name_of(loss: Loss) -> tuple[str, tuple[float, ...]] | None:
    """The name and the arguments of the built-in likelihood with this loss. None for a likelihood of one's own."""
    function = loss.func if isinstance(loss, Bound) else loss
    arguments = loss.args if isinstance(loss, Bound) else ()
    for known in (_student, _bernoulli, _poisson, _negative_binomial):
        if function is known:
            return known.__name__.lstrip("_"), tuple(map(float, arguments))
    return None


def _gaussian(eta: Array, y: Array) -> Array:
    return (y - eta) ** 2 / 2


def _student(df: float, scale: float, eta: Array, y: Array) -> Array:
    return (df + 1) / 2 * jnp.log1p(((y - eta) / scale) ** 2 / df)


def _bernoulli(eta: Array, y: Array) -> Array:
    return jax.nn.softplus(eta) - y * eta


def _poisson(eta: Array, y: Array) -> Array:
    return jnp.exp(eta) - y * eta


def _negative_binomial(dispersion: float, eta: Array, y: Array) -> Array:
    return (y + 1 / dispersion) * jax.nn.softplus(eta + jnp.log(dispersion)) - y * eta


def _identity(eta: Array) -> Array:
    return eta


def _sigmoid(eta: Array) -> Array:
    return jax.nn.sigmoid(eta)


def _exp(eta: Array) -> Array:
    return jnp.exp(eta)


def _positive(name: str, value: float) -> float:
    if np.ndim(value):
        raise ValueError(
            f"{name} must be one number, which all nodes share. To give each node its own, write the node's model with "
            "objectives.from_model, which also fits it"
        )
    if not 0 < value < jnp.inf:
        raise ValueError(f"{name} must be a finite number above 0, not {value!r}")
    return value
