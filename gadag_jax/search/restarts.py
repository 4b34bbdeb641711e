"""The rules of restarts: which searches are made, how hot they are, and when another pays. Axes: r sources.

They take NumPy's arrays as well as JAX's, so that the host need not compile them.
"""

from dataclasses import replace

import numpy as np
from jax import Array

from gadag_jax.compute.trees import Flag, where
from gadag_jax.objectives.starts import Start
from gadag_jax.search import tuning
from gadag_jax.search.on_graphs import evaluation_of, sized
from gadag_jax.search.problem import Plan, Problem
from gadag_jax.search.state import Individual, State


def cold_starts(problem: Problem, plan: Plan) -> tuple[Start, ...]:
    """The objective's starts that each get a cold generation.

    That serves to choose among several starts, or to keep a good one from being spoilt by annealing. The only start
    that an objective has for a table of few rows is too poor for that, and is annealed at once.
    """
    starts = problem.objective.starts(plan.rows, plan.sources, plan.forest)
    worth_it = len(starts) > 1 or plan.rows >= tuning.ROWS_FOR_COLD_START * plan.sources
    return starts if evaluation_of(plan.config).improves and worth_it else ()


def most_restarts(plan: Plan) -> int:
    """How many annealed searches there may be. A config that sets the length of a search gets just that one."""
    config = plan.config
    open_ended = evaluation_of(config).improves and config.generations is None and config.max_evaluations is None
    return plan.restarts if open_ended and plan.sources <= tuning.MANY_SOURCES else min(plan.restarts, 1)


def from_start(problem: Problem, plan: Plan, start: Individual, cold: Flag = False) -> Problem:
    """The problem of one search from this start: a single cold generation, or else annealing over the usual number."""
    problem = replace(problem, start=start)
    usual = 0 if plan.rough else sized(plan.config, problem, plan.sources).generations
    heat = where(cold, tuning.COLD, tuning.ROUGH_HEAT if plan.rough else 1.0)
    problem = problem.with_scales(unit=heat * problem.unit, stiffness=heat * problem.stiffness)
    return replace(problem, generations=where(cold, np.int32(0), np.int32(usual or 0)))


def improves(problem: Problem, score: Array, best_score: Array) -> Array:
    """Whether an order of this score takes the place of the best. NaN does, and stays, so that the caller sees it."""
    return (score < best_score - tuning.TIE * problem.negligible) | (score != score)


def late_gain(state: State) -> Array:
    """How much the later half of a search's generations lowered the score."""
    xp = state.history.best.__array_namespace__()
    halfway = state.history.best.take(state.generation // 2, mode="clip")
    return xp.nan_to_num(halfway) - xp.nan_to_num(state.best_score)


def least_gain(problem: Problem, plan: Plan, start: Individual) -> Array:
    """What a search from this start must gain to be followed by another. It grows with the search's cost."""
    relative_cost = max(start.candidates.shape[1] / tuning.CHEAP_CANDIDATES, 1) ** 2
    return tuning.LEAST_GAIN * problem.negligible * plan.sources * relative_cost


def work_of(problem: Problem, plan: Plan, start: Individual) -> float:
    """The work of one annealed search from this start, as a share of what all may take."""
    candidates = start.candidates.shape[1]
    rounds = tuning.total_rounds(problem.objective, plan.sources, candidates)
    return rounds * plan.sources * candidates**2 / tuning.RESTART_WORK
