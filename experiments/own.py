"""Objectives as a user would write them, from a loss or a penalty alone."""

import jax
import jax.numpy as jnp

from gadag_jax.objectives import Likelihood, Penalty, compose, likelihoods, penalties

poisson = compose(Likelihood(lambda eta, y: jnp.exp(eta) - y * eta, jnp.exp), penalties.l0(), "poisson")
logistic = compose(
    Likelihood(lambda eta, y: jax.nn.softplus(eta) - y * eta, jax.nn.sigmoid), penalties.l0(), "logistic"
)
log_penalty = compose(likelihoods.gaussian(), Penalty(lambda size, lam: lam * jnp.log1p(size / 0.1)), "log penalty")
