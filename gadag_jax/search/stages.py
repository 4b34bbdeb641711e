"""The whole fit as one pure function: moments, start, search, exact solve and pruning. Axes: n rows, p nodes.

``fit`` runs the same stages from the host, with checks and names around them.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.config import Config, config_of
from gadag_jax.objectives import gram as moments
from gadag_jax.objectives.base import Objective, Sample
from gadag_jax.objectives.builtin import objective_of
from gadag_jax.objectives.conventions import conventions
from gadag_jax.search import exact, genetic, random
from gadag_jax.search.calibration import Calibration, calibrate, solved, start_order
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.machine import Machine, is_traced
from gadag_jax.search.problem import Limits, Problem, problem_of, sort_by_tier, unprepared
from gadag_jax.search.restarts import best_order, completed


class Graph(NamedTuple):
    """What ``fit_arrays`` returns."""

    weights: Array  # [p, p] in the data's units; [i, j] is the edge i -> j
    order: Array  # [p] causes first
    score: Array  # [] the objective at that order, before pruning
    lam: Array  # []


class Learned(NamedTuple):
    """The end of the stages, in the sample's units."""

    pilot: Calibration  # its problem holds the penalty that was used
    order: Any  # [r]
    candidates: Any  # [r, K] the search's working sets
    fits: NodeFits
    gain: Any = 0  # this and the next are as in ``legs.Best``
    full: Any = 0


def fit_arrays(
    key: Any,
    data: Any,
    *,
    lam: Any = None,
    objective: str | Objective = "l1",
    config: Config | str | None = None,
    targets: Any = None,
) -> Graph:
    """Learn one acyclic graph, as a pure function that can go under ``jit`` and ``vmap``.

    It works in JAX's default precision, and checks shapes alone: data that are not finite give NaN.

    Args:
        key: a JAX key, or its seed.
        data: [n, p], samples in rows.
        lam: the penalty. Without it, it comes from the data, and weak edges are then pruned and the rest refitted.
        objective: a built-in one's name, or an ``Objective``; static.
        config: a ``Config`` or a preset's name; static.
        targets: [n, p] bool, True where an intervention set the value. If traced, they take n p^2 numbers.

    >>> import gadag_jax as gadag
    >>> truth = gadag.simulate(3, 8, 200, edges=9, weight_range=(0.5, 1))
    >>> graph = fit_arrays(jax.random.key(0), truth.data)
    >>> bool(((graph.weights != 0) == (truth.weights != 0)).all())
    True
    """
    objective, config = objective_of(objective), config_of(config)
    if np.ndim(data) != 2 or min(np.shape(data)) < 2:
        raise ValueError(f"the data have the shape {np.shape(data)}: give 2 rows or more, of 2 variables or more")
    if targets is not None and np.shape(targets) != np.shape(data):
        raise ValueError(f"targets must be truth values of the data's shape {np.shape(data)}, not {np.shape(targets)}")
    if np.ndim(lam):
        raise ValueError("lam must be one number: use jax.vmap for several")
    key = np.array(divmod(int(key), 2**32), np.uint32) if isinstance(key, int | np.integer) else key
    if not isinstance(data, jax.Array):  # float32 would lose the digits of data far from zero
        data = np.asarray(data, float)
        data = data - data.mean(0)
    set_rows = None if targets is None else moments.rows_by_target(targets, is_traced(targets))
    return _fit_arrays(key, data, lam, set_rows, objective, config)


@partial(jax.jit, static_argnames=("objective", "config"))
@conventions()
def _fit_arrays(key: Array, data: Array, lam: Any, set_rows: Any, objective: Objective, config: Config) -> Graph:
    data, (n, p) = data.astype(float if objective.float64 else jnp.float32), data.shape
    standardized, spread = _standardized(data)
    if config.transform == "normal_scores":
        standardized = _standardized(jax.scipy.special.ndtri(jax.vmap(_ranks, 1, 1)(data) / (n + 1)))[0]
    divisor, score_unit = objective.units(spread) if config.transform == "none" else (spread, 1.0)
    scale = spread / divisor

    sample = Sample(moments.gram_of(standardized / np.sqrt(n).item(), scale, set_rows))
    if objective.needs_rows:
        sample = sample._replace(values=(standardized * scale).T, observed=moments.observed_rows(set_rows, n, p))
    problem = problem_of(objective, prepared(sample, objective), Limits())
    learned = learn(Machine(), random.words_of(key), problem, config, n, None if lam is None else lam / score_unit)

    fits, nodes = learned.fits, jnp.arange(p)[:, None]
    weights = jnp.zeros((p, p), data.dtype).at[fits.parents, nodes].add(fits.final) * divisor / divisor[:, None]
    weights = jnp.where(jnp.abs(weights) < config.threshold, 0, weights)
    spoilt = jnp.where(jnp.isfinite(data).all(), 0, jnp.nan).astype(data.dtype)
    score, lam = fits.score.sum() * score_unit, learned.pilot.problem.lam * score_unit
    return Graph(weights + spoilt, learned.order, score + spoilt, lam)


def learn(machine: Machine, key: Any, problem: Problem, config: Config, n: int, lam: Any, order: Any = None) -> Learned:
    """All stages after the moments, for n rows. Without ``lam`` it prunes; with ``order`` it does not search."""
    pilot, prune = calibrate(machine, problem, config, n), lam is None
    pilot = pilot if lam is None else pilot._replace(problem=pilot.problem.with_lam(lam))
    machine.set_precision(pilot)
    if order is not None or problem.sources < 2:
        order = pilot.problem.start.order if order is None else order
        return Learned(pilot, order, pilot.problem.start.candidates, at_order(machine, pilot.problem, order, n, prune))
    best = best_order(machine, key, pilot, config, n, prune)
    fits = completed(machine, pilot.problem, best.order, best.fits, n, prune)
    return Learned(pilot, best.order, best.candidates, fits, best.gain, best.full)


def at_order(machine: Machine, problem: Problem, order: Any, n: int, prune: bool, hints: Any = None) -> NodeFits:
    """The exact solve of all nodes. ``hints`` [r, K] are a search's working sets."""
    widths, everyone = exact.widths(problem, n), np.ones(problem.nodes, bool)
    return solved(machine, problem, order, everyone, widths, prune, exact.unsolved(problem, widths[0], hints))


def quick_fit(
    key: Array, problem: Problem, order: Array | None, config: Config, size: int, width: int, n: int
) -> NodeFits:
    """One of many fits, such as a bootstrap's: one search with ``size`` candidates, and a solve in ``width`` slots."""
    hints = None
    if order is None:
        order = start_order(problem, problem.objective.starts(n, problem.sources, False)[0])
        if problem.sources > 1:
            order, hints = genetic.run(key, replace(problem, start=unprepared(order, size)), config).best
            order = sort_by_tier(order, problem.limits)
    fits = jax.tree.map(jnp.asarray, exact.unsolved(problem, width, hints))
    return exact.solve(problem, order, fits, jnp.ones(problem.nodes, bool), False)


def prepared(sample: Sample, objective: Objective) -> Sample:
    """The sample with what the objective adds to it."""
    return sample if objective.prepare is None else objective.prepare(sample)


def _standardized(data: Array) -> tuple[Array, Array]:
    """The columns at mean 0 and variance 1, and their deviations. A constant column becomes 0, with a typical one."""
    centred = data - data[0]  # exactly 0 in a constant column, which subtracting the mean need not give
    centred = centred - centred.mean(0)
    spread = jnp.sqrt(jnp.mean(centred**2, 0))
    spread = jnp.where(spread > 0, spread, jnp.nan_to_num(jnp.nanmedian(jnp.where(spread > 0, spread, jnp.nan)), nan=1))
    return centred / spread, spread


def _ranks(column: Array) -> Array:
    """From 1; ties share their mean rank."""
    ordered = jnp.sort(column)
    return (jnp.searchsorted(ordered, column) + jnp.searchsorted(ordered, column, "right") + 1).astype(column.dtype) / 2
