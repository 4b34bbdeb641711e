"""From the starts to the best order, leg by leg. Axes: p nodes, r sources, K candidates.

Every order that comes up is solved exactly, and the best so far is where the next search starts. First come the
objective's starts. If it has several, a cold search follows, since heat can break what a start had right, such as a
chain. Then come annealed searches, with larger working sets where these fill up, for as long as they pay.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from gadag_jax.config import Config
from gadag_jax.search import exact, sizes
from gadag_jax.search.exact import Families
from gadag_jax.search.machine import Machine, choose, is_traced, repeat
from gadag_jax.search.pilot import Pilot, solved, start_order
from gadag_jax.search.problem import Individual, Problem, library_of, tidy, unprepared

_COLD = 0.01  # of the temperature; a smaller unit cools the same compiled program
_WORTH = 1e-3  # of the unit, for each source: a leg that gains more earns another
_MOST_LEGS = 8
_BUDGET = 3e8  # rounds x r x K^2, of all legs: about a minute on one core. The first is made whatever it costs.


class Best(NamedTuple):
    """The best order so far."""

    order: Any  # [r]
    families: Families  # solved for the sources
    score: Any  # [] of the sources
    candidates: Any  # [r, K] the working sets of the last search
    gaining: Any  # [] bool, another search would probably gain
    full: Any  # [] bool, some source has as many parents as candidates


class _Walk(NamedTuple):
    leg: Any  # [] the next: negative for a start, 0 for the cold search
    spent: Any  # [] of the budget
    best: Best


def best_order(
    machine: Machine, key: Any, pilot: Pilot, config: Config, n: int, prune: bool, last_leg: int = _MOST_LEGS
) -> Best:
    """Search at ``pilot.problem``, for a table of n rows."""
    problem, local = pilot.problem, config.rounds != 0
    xp, traced = library_of(problem.start.order), is_traced(problem.start.order)
    ladder, sources = exact.widths(problem, n), xp.arange(problem.nodes) < problem.sources
    rivals = problem.objective.starts(n, problem.sources, traced or bool(pilot.forest))[1:] if local else ()
    starts = xp.stack([problem.start.order, *(machine.run(start_order, _bare(problem), start=s) for s in rivals)])
    open_ended = local and config.generations is None and config.max_evaluations is None

    def searched(leg: Any, best: Best) -> tuple[Individual, Any]:
        """The best individual of a search, and what its later half gained."""
        heat = xp.where(leg == 0, _COLD, 1)
        here = problem.with_scales(unit=heat * problem.unit, stiffness=heat * problem.stiffness)
        state = machine.search(key, replace(here, start=Individual(best.order, best.candidates)), config, leg)
        late = state.history.best[xp.maximum(state.generation, 0) // 2] - state.best_score if open_ended else 0
        candidates = state.best.candidates if local else best.candidates
        return Individual(tidy(state.best.order, problem.limits), candidates), xp.asarray(late, "float32")

    def step(walk: _Walk) -> _Walk:
        leg, spent, best = walk
        found, late = choose(
            leg < 0, lambda: (Individual(starts[leg], best.candidates), xp.float32(0)), lambda: searched(leg, best)
        )
        hints = exact.unsolved(problem, ladder[0], found.candidates)
        families = solved(machine, problem, found.order, sources, ladder, prune, hints)
        score = families.score.sum()
        gaining = xp.where(leg == 1, late, best.score - score) > _WORTH * problem.unit * problem.sources
        better = (score < best.score) | xp.isinf(best.score)
        order, families, score = choose(better, lambda: (found.order, families, score), lambda: best[:3])
        size = found.candidates.shape[1]
        full = local & (size < sizes.most_candidates(problem)) & (xp.max(families.crowd) >= size)
        best = Best(order, families, score, found.candidates, gaining, full)
        return _Walk(leg + 1, spent + (leg > 0) * _cost(problem, best), best if traced else resized(leg, best))

    def resized(leg: Any, best: Best) -> Best:
        """The best start says better than the pilot what K should be. After a search it can only grow."""
        size, now = (
            sizes.size_for(problem, config, best.families.crowd[: problem.sources], best.full),
            best.candidates.shape[1],
        )
        if (leg == -1 and size != now) or (leg > 0 and open_ended and size > now):
            return best._replace(candidates=unprepared(best.order, size).candidates, gaining=np.True_)
        return best

    def going(walk: _Walk) -> Any:
        leg, spent, best = walk
        affordable = spent + _cost(problem, best) <= _BUDGET
        wanted = (leg <= last_leg) & ((leg <= 1) | (open_ended & best.gaining & affordable))
        # Whatever the clock says, some order must be solved.
        return wanted if traced else wanted and (leg == first or not machine.halted)

    first = -len(starts) if rivals else 1
    nothing = exact.unsolved(problem, ladder[-1] if traced else ladder[0])
    unscored = Best(starts[0], nothing, xp.asarray(np.inf, problem.lam.dtype), problem.start.candidates, False, False)
    return repeat(going, step, _Walk(xp.int32(first), xp.float32(0), jax.tree.map(xp.asarray, unscored))).best


def best_start(machine: Machine, pilot: Pilot, n: int) -> Individual:
    """The best of the objective's starts, with no search."""
    order = best_order(machine, None, pilot, Config(), n, False, last_leg=-1).order
    return pilot.problem.start._replace(order=order)


def completed(machine: Machine, problem: Problem, order: Any, families: Families, n: int, prune: bool) -> Families:
    """The sources' families, joined by those of the nodes that need no order: one batched regression."""
    others = library_of(order).arange(problem.nodes) >= problem.sources
    if problem.nodes == problem.sources:
        return families
    ladder = exact.widths(problem, n)
    rest = solved(machine, problem, order, others, ladder, prune, exact.unsolved(problem, ladder[0]))
    width = max(families.parents.shape[1], rest.parents.shape[1])
    parts = zip(exact.widened(families, width), exact.widened(rest, width), strict=True)
    return Families(
        *(library_of(*pair).concatenate([pair[0][: problem.sources], pair[1][problem.sources :]]) for pair in parts)
    )


def _bare(problem: Problem) -> Problem:
    return replace(problem, start=None)


def _cost(problem: Problem, best: Best) -> np.float32:
    r, size = best.candidates.shape
    return np.float32(sizes.total_rounds(replace(problem, start=Individual(best.order, best.candidates))) * r * size**2)
