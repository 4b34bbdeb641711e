"""Objectives as a user would write them, and tables for those that have no others."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from jax.typing import ArrayLike

from gadag_jax.experiment import Dataset
from gadag_jax.objectives import Likelihood, Penalty, compose, from_model, likelihoods, penalties
from gadag_jax.simulation import simulate

poisson = compose(Likelihood(lambda eta, y: jnp.exp(eta) - y * eta, jnp.exp), penalties.l0(), "poisson")
poisson_lasso = compose(Likelihood(lambda eta, y: jnp.exp(eta) - y * eta, jnp.exp), penalties.l1(), "poisson lasso")
logistic = compose(
    Likelihood(lambda eta, y: jax.nn.softplus(eta) - y * eta, jax.nn.sigmoid), penalties.l0(), "logistic"
)
log_penalty = compose(likelihoods.gaussian(), Penalty(lambda size, lam: lam * jnp.log1p(size / 0.1)), "log penalty")


# The two models of docs/own-models.md, and tables to try them on.


def _init_counts(key: Array, k: int) -> dict[str, ArrayLike]:
    return {"intercept": 0.0, "slopes": jnp.zeros(k), "log_dispersion": 0.0}


def _log_prob_counts(params: dict[str, Array], x: Array, y: Array, covariates: Array) -> Array:
    library = covariates[0]
    mean = library * jnp.exp(params["intercept"] + jnp.log1p(x / library) @ params["slopes"])
    size = jnp.exp(-params["log_dispersion"])
    return stats.nbinom.logpmf(y, size, size / (size + mean))


def _init_network(key: Array, k: int) -> dict[str, ArrayLike]:
    first, second = jax.random.split(key)
    hidden = {"inputs": jax.random.normal(first, (k, 8)) / 2, "biases": jnp.linspace(-1, 1, 8)}
    return {**hidden, "weights": jax.random.normal(second, (8,)) / 4, "bias": 0.0, "log_scale": 0.0}


def _log_prob_network(params: dict[str, Array], x: Array, y: Array) -> Array:
    units = jnp.tanh(x @ params["inputs"] + params["biases"])
    return stats.norm.logpdf(y, units @ params["weights"] + params["bias"], jnp.exp(params["log_scale"]))


negative_binomial = from_model(_init_counts, _log_prob_counts, name="negative binomial")
network = from_model(_init_network, _log_prob_network, name="network")


def dispersed_counts(seed: int, p: int = 8, n: int = 1500, edges: int = 10) -> Dataset:
    """Negative binomial counts, with dispersions from 0.1 to 0.8. The covariate is the library's size."""
    graph = simulate(seed, p, 10, edges=edges, weight_range=(0.3, 0.7), signed=True)
    random = np.random.default_rng(seed)
    library = random.lognormal(0, 0.4, n)
    sizes = 1 / random.uniform(0.1, 0.8, p)
    data = np.zeros((n, p))
    for node in graph.order:
        effect = np.log1p(data / library[:, None]) @ graph.weights[:, node]
        mean = library * np.exp(2 + effect - effect.mean())
        data[:, node] = random.negative_binomial(sizes[node], sizes[node] / (sizes[node] + mean))
    return Dataset(data, graph.weights, graph.order, covariates=library)


def products(seed: int, n: int = 1000) -> Dataset:
    """Two separate triples, in each of which the third variable is the product of the other two, plus noise."""
    data = np.random.default_rng(seed).normal(size=(n, 6))
    truth = np.zeros((6, 6))
    for child in (2, 5):
        data[:, child] = data[:, child - 2] * data[:, child - 1] + 0.4 * data[:, child]
        truth[child - 2 : child, child] = 1
    return Dataset(data, truth)


def many_levels(seed: int, levels: list[int], copies: int = 1, n: int = 5000) -> Dataset:
    """Columns with these numbers of ``levels``, where 0 stands for a number. Each has one or two earlier parents."""
    random = np.random.default_rng(seed)
    sizes = random.permutation(levels * copies)
    data = np.zeros((n, len(sizes)))
    truth = np.zeros((len(sizes), len(sizes)))
    for node, size in enumerate(sizes):
        effects = np.zeros((n, max(size, 1)))
        for parent in random.permutation(node)[: random.integers(1, 3)]:
            truth[parent, node] = 1
            if sizes[parent]:
                by_level = random.normal(0, 1.5 if size else 0.7, (sizes[parent], effects.shape[1]))
                effects += by_level[data[:, parent].astype(int)]
            else:
                slopes = random.choice([-1, 1], effects.shape[1]) * random.uniform(0.4, 1, effects.shape[1])
                effects += np.outer(data[:, parent] / data[:, parent].std(), slopes)
        if size:
            data[:, node] = np.argmax(effects + random.gumbel(size=effects.shape), 1)
        else:
            data[:, node] = effects[:, 0] + random.normal(size=n)
    return Dataset(data, truth, categories=sizes > 0)
