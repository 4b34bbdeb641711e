"""From the starts to the best order, leg by leg. Axes: p nodes, r sources, K candidates.

A leg is a search whose end is solved exactly and kept if it is the best so far. First comes one cold generation from
each of the objective's starts, since heat can break what a start had right, such as a chain. Then come annealed
searches from the best order, with larger working sets where these fill up, for as long as they pay.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from gadag_jax.config import Config
from gadag_jax.search import exact, sizes
from gadag_jax.search.calibration import Calibration, solved, start_order
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.machine import Machine, choose, is_traced, repeat
from gadag_jax.search.problem import Individual, Problem, library_of, sort_by_tier, unprepared

_COLD = 0.01  # of the temperature; a smaller unit cools the same compiled program
_TIE = 1e-3  # negligible gains: orders of one equivalence class differ by rounding, which must not choose among them
_TALL = 2  # rows for each source
_WORTH = 0.3  # negligible gains for each source: a leg that gains more earns another
_CHEAP_SIZE = 24  # past this K, that bar rises as the cost does
_MOST_LEGS = 8
_BUDGET = 6e8  # rounds x r x K^2 in all legs, or about two minutes of one core. The first is made whatever it costs.


class Best(NamedTuple):
    """The best order so far."""

    order: Any  # [r]
    fits: NodeFits  # solved for the sources
    score: Any  # [] of the sources
    candidates: Any  # [r, K] the working sets of the last search
    gain: Any  # [] of the last search, as a multiple of what earns another
    full: Any  # [] the share of the sources that have as many parents as candidates


class _Walk(NamedTuple):
    leg: Any  # [] the next: up to 0 from the starts, and then annealed
    spent: Any  # [] of the budget
    best: Best


def best_order(
    machine: Machine, key: Any, pilot: Calibration, config: Config, n: int, prune: bool, last_leg: int = _MOST_LEGS
) -> Best:
    """Search at ``pilot.problem``, for a table of n rows."""
    problem, local, r = pilot.problem, config.rounds != 0, pilot.problem.sources
    xp, traced = library_of(problem.start.order), is_traced(problem.start.order)
    widths, sources = exact.widths(problem, n), xp.arange(problem.nodes) < r
    rivals = problem.objective.starts(n, r, traced or bool(pilot.forest))[1:] if local else ()
    starts = xp.stack([problem.start.order, *(machine.run(start_order, _bare(problem), start=s) for s in rivals)])
    # A lone start on few rows is a rough one, with nothing for heat to break.
    first = 1 - len(starts) if local and (rivals or _TALL * r <= n) else 1
    last_leg = last_leg if r <= sizes.LARGE else min(last_leg, 1)
    open_ended = local and config.generations is None and config.max_evaluations is None

    def searched(leg: Any, best: Best) -> tuple[Individual, Any]:
        """The best individual of a leg's search, and what its later half gained."""
        heat = xp.where(leg > 0, 1, _COLD)
        here = problem.with_scales(unit=heat * problem.unit, stiffness=heat * problem.stiffness)
        start = Individual(
            xp.where(leg > 0, best.order, starts[xp.clip(leg - first, 0, len(starts) - 1)]), best.candidates
        )
        state = machine.search(key, replace(here, start=start), config, leg)
        halfway = state.history.best[xp.maximum(state.generation, 0) // 2]
        late = xp.nan_to_num(halfway) - xp.nan_to_num(state.best_score)
        return Individual(
            sort_by_tier(state.best.order, problem.limits), state.best.candidates if local else start[1]
        ), late

    def step(walk: _Walk) -> _Walk:
        leg, spent, best = walk
        (order, candidates), late = searched(leg, best)
        fits = solved(machine, problem, order, sources, widths, prune, exact.unsolved(problem, widths[0], candidates))
        score, size = fits.score.sum(), candidates.shape[1]
        gain = xp.where(leg == 1, late, xp.where(leg > 1, best.score, score) - score)
        better = (score < best.score - _TIE * problem.negligible) | xp.isinf(best.score)
        kept = choose(better, lambda: (order, fits, score, candidates), lambda: best[:4])
        full = (local and size < sizes.most_candidates(problem)) * xp.mean(kept[1].n_parents[:r] >= size)
        worth = _WORTH * problem.negligible * r * max(size / _CHEAP_SIZE, 1) ** 2
        best = Best(*kept, xp.float32(gain / worth if open_ended else 0), xp.float32(full))
        return _Walk(leg + 1, spent + (leg > 0) * _cost(problem, best), best)

    def grow_and_step(walk: _Walk) -> _Walk:
        return step(walk._replace(best=grown(walk)))

    def grown(walk: _Walk) -> Best:
        """With larger working sets, if the best order's fits ask for them. A trace cannot change their size."""
        best = walk.best
        if traced or walk.leg < 2 or not open_ended:
            return best
        size = sizes.size_for(problem, config, best.fits.n_parents[:r], best.full > 0)
        if size <= best.candidates.shape[1]:
            return best
        return best._replace(candidates=unprepared(best.order, size).candidates, gain=np.float32(np.inf))

    def going(walk: _Walk) -> Any:
        leg, best = walk.leg, grown(walk)
        wanted = (leg <= last_leg) & ((leg <= 1) | ((best.gain > 1) & (walk.spent + _cost(problem, best) <= _BUDGET)))
        # Whatever the clock says, some order must be solved.
        return wanted if traced else wanted and (leg == first or not machine.halted)

    nothing = exact.unsolved(problem, widths[-1] if traced else widths[0])
    unscored = Best(
        starts[0], nothing, xp.asarray(np.inf, problem.lam.dtype), problem.start.candidates, *np.zeros(2, "f")
    )
    return repeat(going, grow_and_step, _Walk(xp.int32(first), xp.float32(0), jax.tree.map(xp.asarray, unscored))).best


def completed(machine: Machine, problem: Problem, order: Any, fits: NodeFits, n: int, prune: bool) -> NodeFits:
    """The sources' fits, joined by those of the nodes that need no order: one batched regression."""
    others = library_of(order).arange(problem.nodes) >= problem.sources
    if problem.nodes == problem.sources:
        return fits
    widths = exact.widths(problem, n)
    rest = solved(machine, problem, order, others, widths, prune, exact.unsolved(problem, widths[0]))
    width = max(fits.parents.shape[1], rest.parents.shape[1])
    parts = zip(exact.widened(fits, width), exact.widened(rest, width), strict=True)
    return NodeFits(
        *(library_of(*pair).concatenate([pair[0][: problem.sources], pair[1][problem.sources :]]) for pair in parts)
    )


def _bare(problem: Problem) -> Problem:
    return replace(problem, start=None)


def _cost(problem: Problem, best: Best) -> np.float32:
    r, size = best.candidates.shape
    return np.float32(sizes.total_rounds(replace(problem, start=Individual(best.order, best.candidates))) * r * size**2)
