"""The second part of an objective: how the search is tuned for it. Axes: n rows, p nodes, r sources.

The defaults are those of ``bic``, and suit any information criterion per row. ``EQUAL_NOISE`` has those of ``l1``.
configs/tuning.toml moves most numbers of this file away from their values.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from gadag_jax.compute.trees import Numbers, Scalar
from gadag_jax.objectives import starts
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.starts import Start


class Scales(NamedTuple):
    """The sizes, in the units of the score, that suit a table."""

    lam: Scalar  # the penalty to use when none is given
    unit: Scalar  # multiplies the config's temperature: about what a node's score rises by if it loses its parents
    stiffness: Scalar  # how much ``lam`` rises for each unit of the config's temperature
    negligible: Scalar  # a parent that gains less than this hardly matters to the order


class Smooth(NamedTuple):
    """The smooth part of an l1-penalised objective, for Algorithm 1. Weights are [..., target, source]."""

    loss: Callable[[Array], Array]  # [..., r, r] -> [...]
    gradient: Callable[[Array], Array]  # [..., r, r] -> [..., r, r]
    lipschitz: Array  # a bound on the loss's curvature
    # [r, r] C, if the loss is trace((G - I) C (G - I)'). Algorithm 1 then skips the weights that the order forbids.
    covariance: Array | None = None


# An information criterion. On easy tables, the first three numbers matter little. They were varied on three hard
# simulations, with hubs and few rows or with hidden factors. The figures are means of the final BIC: lower is better.

# A poor order needs many edges to keep its likelihood, so the barriers between orders are higher than under l1. A
# temperature of 1 raises the BIC by 70, and one of 10 does as well as this.
_CRITERION_TEMPERATURE = 4.0
# Only a price that rises with the temperature keeps the dense graphs of hot orders within each node's candidates. A
# constant price raises the BIC by 55.
_PRICE_PER_TEMPERATURE = 1.75
# Small graphs get this many times the rounds of l1. With no more rounds than l1, the BIC is 90 higher.
_MOST_CRITERION_EFFORT = 3.5
_NEGLIGIBLE_PRICE = 0.05  # of an edge's price
_ROWS_FOR_SPARSEST_ORDER = 4  # for each source: with fewer, partial correlations given all others are mostly noise


def own_units(deviations: Numbers) -> tuple[Numbers, float]:
    """Each column is divided by its own deviation, and the score has no unit."""
    return deviations, 1.0


def criterion_scales(n: Scalar, p: int, noise: Numbers) -> Scales:
    """``lam`` is twice the textbook price of an edge or, with many variables, the extended BIC's log n + 2 log p."""
    xp = noise.__array_namespace__()
    lam = xp.maximum(2, 1 + 2 * xp.log(p) / xp.log(n))
    price_per_lam = xp.log(n) / n
    return Scales(
        lam=lam,
        unit=_CRITERION_TEMPERATURE,
        stiffness=_PRICE_PER_TEMPERATURE / price_per_lam,
        negligible=_NEGLIGIBLE_PRICE * lam * price_per_lam,
    )


def default_lam(n: float, p: int) -> float:
    """The ``lam`` of ``bic``, on the host. Times log n, it is an edge's price in twice the log-likelihood."""
    return float(criterion_scales(n, p, np.ones(())).lam)


def scale_free_starts(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """With many rows, the sparsest order. Otherwise the greedy one, which here follows the strongest correlations."""
    if _ROWS_FOR_SPARSEST_ORDER * r <= n and r <= starts.MOST_FOR_SPARSEST_ORDER:
        return (starts.sparsest_order,)
    return (starts.greedy_order,)


def criterion_effort(r: int) -> float:
    """A criterion has more local minima than the lasso. It gets 3.5 times the rounds up to 100 sources, then fewer."""
    return min(max(_MOST_CRITERION_EFFORT * math.sqrt(100 / r), 1), _MOST_CRITERION_EFFORT)


def _usual_width(r: int) -> int:
    return 32


@dataclass(frozen=True, kw_only=True)
class SearchTuning:
    """How the search suits itself to an objective. ``noise`` is a typical node's, or 1 if there is no ``prune``."""

    # (the columns' deviations [p]) -> what each column is divided by, and the unit of the score
    units: Callable[[Numbers], tuple[Numbers, Scalar]] = own_units
    scales: Callable[[Scalar, int, Numbers], Scales] = criterion_scales  # (n, p, noise)
    # Pure JAX: adapts ``scales`` to a sample, where they depend on more than its size and its noise.
    rescale: Callable[[Sample, Scales], Scales] | None = None
    # (n, r, whether the graph may be a forest) -> the functions that give first orders, best first
    starts: Callable[[int, int, bool], tuple[Start, ...]] = scale_free_starts
    effort: Callable[[int], float] = criterion_effort  # (r) -> a factor on the default number of rounds
    room: float = 2.0  # candidates for each parent of a node that has many
    least_width: Callable[[int], int] = _usual_width  # (r) -> the candidates that the exact solve tries at first
    smooth: Callable[[Sample], Smooth] | None = None  # for Algorithm 1; without it, the paper's search uses ``survey``


# Least squares with equal noise.

# On the lasso's rate. It may be low, since pruning follows: half of it is as accurate, but leaves more parents to
# solve, and twice as much gives a third more wrong edges.
_LAM_FACTOR = 2.4
_NEGLIGIBLE_NOISE = 0.003  # of the noise variance: the lasso gives many parents a weight too small to matter
_MOST_FOR_TWO_STARTS = 300  # sources; in a larger graph, a start that loses in one place tends to gain in another
_FEW_SOURCES = 300  # up to here, the lasso gives a sparse graph's nodes fewer than 32 parents


def common_unit(deviations: Numbers) -> tuple[Numbers, Numbers]:
    """One divisor for all columns, so that the search sees the very same numbers whatever the table's unit."""
    xp = deviations.__array_namespace__()
    typical = xp.median(deviations)
    return xp.full_like(deviations, typical), typical**2


def lasso_scales(n: Scalar, p: int, noise: Numbers) -> Scales:
    """``lam`` is a multiple of sigma^2 sqrt(log p / n), the rate of the lasso."""
    xp = noise.__array_namespace__()
    return Scales(
        lam=_LAM_FACTOR * noise * xp.sqrt(xp.log(p) / n),
        unit=noise,
        stiffness=0 * noise,
        negligible=_NEGLIGIBLE_NOISE * noise,
    )


def equal_noise_starts(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """By least residual variance if there are many rows, and else greedily. Small graphs get a second start."""
    found: tuple[Start, ...] = (starts.greedy_order, starts.one_parent_order)
    if 2 * r <= n and r <= starts.MOST_FOR_RESIDUAL_ORDER:
        found = (starts.residual_order, starts.greedy_order)
    if r > _MOST_FOR_TWO_STARTS:
        found = found[:1]
    return (*found, starts.forest_order) if forest else found


def lasso_width(r: int) -> int:
    """Among many sources the lasso keeps dozens of small weights, and a second width is a second program to compile."""
    return 32 if r <= _FEW_SOURCES else 64


def standard_effort(r: int) -> float:
    return 1.0


EQUAL_NOISE = SearchTuning(
    units=common_unit,
    scales=lasso_scales,
    starts=equal_noise_starts,
    effort=standard_effort,
    least_width=lasso_width,
)
CRITERION = SearchTuning(room=3.0)  # a move behind a child brings in that child's other parents
