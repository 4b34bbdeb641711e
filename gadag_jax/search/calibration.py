"""The rules of calibration: a first order, and the noise level. Axes: p nodes, r sources.

They take NumPy's arrays as well as JAX's, so that the host need not compile them.
"""

import jax
import numpy as np
from jax import Array

from gadag_jax.compute.trees import SameArray
from gadag_jax.objectives.objective import Objective
from gadag_jax.objectives.starts import Start
from gadag_jax.search import tuning
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.problem import Plan, Problem, enforce_required, sort_by_tier

_LEAST_NOISE = 1e-4  # of the guess; less is a sign of copied columns, not of noise
_NO_NOISE = 1e-13  # of a node's variance, which is float64's rounding: it is a copy of its parents


def start_order(problem: Problem, start: Start) -> Array:
    """[r] the order that one of the objective's starts gives, made to fit the knowledge."""
    order = start(problem.sample, problem.limits.factors, problem.lam)
    can_have_parents = problem.sample.gram.kept[order] > 1  # a node that every row sets has none, and so goes first
    order = order[can_have_parents.argsort(stable=True)]
    return sort_by_tier(enforce_required(order, problem.limits.required), problem.limits)


def first_start(problem: Problem, plan: Plan) -> Start:
    """The start that the objective prefers for a table of this size."""
    return problem.objective.starts(plan.rows, plan.sources, False)[0]


def chosen_nodes(order: SameArray, plan: Plan) -> SameArray:
    """[p] True at the nodes that calibration solves, which are spread evenly along the ``order``."""
    xp = order.__array_namespace__()
    padded_ranks = xp.argsort(order)[: plan.sources]
    source_ranks = xp.argsort(xp.argsort(padded_ranks))
    ranks = xp.concatenate([source_ranks, xp.arange(plan.sources, plan.nodes)])
    return xp.isin(ranks, np.linspace(0, plan.nodes - 1, tuning.CALIBRATION_NODES).astype(int))


def needs_noise(objective: Objective, plan: Plan) -> bool:
    """Whether the objective's scales depend on the noise level, and it has a pruned fit to measure that by."""
    with jax.ensure_compile_time_eval():
        low, high = (objective.scales(plan.rows, plan.nodes, np.array(noise)) for noise in (1.0, 2.0))
        return objective.prune is not None and low != high


def guessed_noise(problem: Problem, parentless: NodeFits, chosen: SameArray) -> SameArray:
    """From the fits of the ``chosen`` [p] nodes without any parent: those that vary least are taken for roots."""
    return typical_noise(problem, parentless, chosen, tuning.ROOT_QUANTILE)


def measured_noise(problem: Problem, fits: NodeFits, chosen: SameArray, guess: SameArray) -> SameArray:
    """From the pruned fits of the ``chosen`` [p] nodes, at the penalty that suits the ``guess``."""
    xp = guess.__array_namespace__()
    return xp.asarray(xp.maximum(typical_noise(problem, fits, chosen), _LEAST_NOISE * guess))


def typical_noise(problem: Problem, fits: NodeFits, chosen: SameArray, quantile: float = 0.5) -> SameArray:
    """A quantile of the unpenalised score per degree of freedom, among the ``chosen`` [p] nodes that have any noise."""
    xp = fits.noise.__array_namespace__()
    gram = problem.sample.gram
    p = len(chosen)
    freedom = gram.freedom[:p] - xp.sum(fits.final_weights != 0, axis=1) - 1
    noises = fits.noise * gram.n / xp.maximum(freedom, 1)
    has_rows = gram.kept[:p] > 1  # of a node that every row sets, only rounding is left
    has_noise = chosen & has_rows & (noises > _NO_NOISE * gram.scale[:p] ** 2)
    others = xp.where(has_noise.any(), xp.nan, _NO_NOISE)
    # It must be an array, since a scalar of NumPy 2.0 cannot tell an objective's ``scales`` which library to use.
    return xp.asarray(xp.nanquantile(xp.where(has_noise, noises, others), quantile), dtype=gram.n.dtype)
