"""A quick look at the data before the search. It yields the warm start, the noise level and the working sets' size.

None of it depends on the caller's ``lam``, so that every penalty shares one compiled program.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from gadag_jax.config import Config
from gadag_jax.objectives.base import Start
from gadag_jax.search import exact
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.machine import Machine, is_traced, repeat
from gadag_jax.search.problem import Problem, enforce_required, library_of, sort_by_tier, unprepared
from gadag_jax.search.sizes import size_for

_NODES = 128  # enough for a rough statistic
_ROOT_QUANTILE = 0.1  # with equal noise, the nodes that vary least are roots: a first guess, which a fit then corrects
_LEAST_NOISE = 1e-4  # of that guess; less is a sign of copies, not of noise
_NO_NOISE = 1e-13  # of a node's variance: a copy of its parent, or a node that every row sets, tells nothing
_FOREST_SHARE = 0.15  # of the nodes: if fewer have two parents, the graph may be a forest
_FEW_FULL = 0.2  # of the nodes: so many may lack some small weights, and leave the median where it is
_DELICATE = 1e-4  # of a node's variance: float32 sees a smaller residual too roughly to compare orders by it


class Calibration(NamedTuple):
    """What the look has shown."""

    problem: Problem  # at the penalty that the data suggest, with the warm start and working sets of a suitable size
    noise: Any  # a typical node's unpenalised score: for least squares, the noise variance
    forest: Any  # hardly any node has two parents
    needs_float64: Any  # the search needs float64
    chosen: Any  # [p] bool, the nodes that were solved
    fits: NodeFits  # theirs, pruned


def calibrate(machine: Machine, problem: Problem, config: Config, n: int) -> Calibration:
    """Solve some nodes at the objective's first start. The table has n rows."""
    objective, p, r = problem.objective, problem.nodes, problem.sources
    order = machine.run(start_order, problem, start=objective.starts(n, r, False)[0])
    xp = library_of(order)
    everyone = xp.concatenate([order, xp.arange(r, p, dtype=order.dtype)])
    some = everyone[np.unique(np.linspace(0, p - 1, _NODES).astype(int))]
    chosen = xp.isin(xp.arange(p), some)

    def scaled(noise: Any) -> Problem:
        return problem.with_scales(**objective.scales(n, p, noise)._asdict())

    def fit(state: tuple) -> tuple:
        """Fit 0 has no parents; each later one has the penalty that suits the noise in the last."""
        number, noise, fits = state
        here = scaled(noise)
        here = here.with_lam(xp.where(number == 0, xp.inf, here.lam))
        fits = roughly_solved(machine, here, order, chosen, n, fits)
        found = typical_noise(problem, fits, chosen, xp.where(number == 0, _ROOT_QUANTILE, 0.5))
        settled = xp.where(number == 0, found, xp.maximum(found, _LEAST_NOISE * noise))
        return number + 1, xp.where(number < 2, settled, noise), fits

    # An objective with nothing to prune has no unpenalised score, and needs none.
    first = xp.asarray(2 if objective.prune is None else 0)
    state = (first, xp.ones((), problem.lam.dtype), exact.unsolved(problem, exact.widths(problem, n)[0]))
    _, noise, fits = repeat(lambda state: state[0] < 3, fit, state)

    parents = xp.sum(fits.final[some] != 0, 1)
    share = fits.variance[some] / xp.asarray(problem.sample.gram.scale)[some] ** 2
    needs_float64 = xp.any((share < _DELICATE) & (parents > 0))
    traced = is_traced(order)
    size = size_for(problem, config, None if traced else fits.n_parents[some])
    started = replace(scaled(noise), start=unprepared(order, size))
    return Calibration(started, noise, xp.mean(parents > 1) < _FOREST_SHARE, needs_float64, chosen, fits)


def start_order(problem: Problem, start: Start) -> Array:
    """One of the objective's starts, made to fit the knowledge."""
    order = start(problem.sample, problem.limits.factors, problem.lam)
    return sort_by_tier(enforce_required(order, problem.limits.required), problem.limits)


def solved(
    machine: Machine, problem: Problem, order: Any, chosen: Any, widths: list[int], prune: Any, fits: NodeFits
) -> NodeFits:
    """``exact.solve`` in each of the ladder's widths, for as long as some of the ``chosen`` [p] nodes fill them."""
    problem = replace(problem, start=None)
    for width in widths:
        if not is_traced(chosen) and not np.any(chosen):
            break
        fits = machine.run(exact.solve, problem, order, exact.widened(fits, width), chosen, np.bool_(prune))
        chosen = chosen & fits.full
    return fits


def roughly_solved(machine: Machine, problem: Problem, order: Any, chosen: Any, n: int, fits: NodeFits) -> NodeFits:
    """The ``chosen`` [p] nodes, pruned, for a statistic: a second width is compiled only if many fill the first."""
    widths = exact.widths(problem, n)
    fits = solved(machine, problem, order, chosen, widths[:1], True, fits)
    full = chosen & fits.full
    if is_traced(full) or full.sum() <= _FEW_FULL * chosen.sum():
        return fits
    return solved(machine, problem, order, full, widths[1:2], True, fits)


def typical_noise(problem: Problem, fits: NodeFits, chosen: Any, quantile: Any = 0.5) -> Any:
    """A quantile of the unpenalised score per degree of freedom, among the ``chosen`` nodes that have any."""
    xp, gram = library_of(fits.loss), problem.sample.gram
    n, freedom, scale = (xp.asarray(part) for part in (gram.n, gram.freedom, gram.scale))
    noises = fits.loss * n / xp.maximum(freedom - xp.sum(fits.final != 0, 1) - 1, 1)
    telling = chosen & (noises > _NO_NOISE * scale**2)
    return xp.nanquantile(xp.where(telling, noises, xp.where(telling.any(), xp.nan, _NO_NOISE)), quantile).astype(
        n.dtype
    )
