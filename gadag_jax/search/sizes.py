"""How large a search is, where its config leaves that open. configs/tuning.toml varies these numbers.

Axes: r sources, K candidates in a working set.
"""

import numpy as np

from gadag_jax.config import Config
from gadag_jax.search.problem import Problem

SIZES = (16, 32, 64)  # the values of K; few, since each is a program to compile
TRACED_SIZE = 32  # under ``jit``, where K cannot follow the data
MANY_SOURCES = 2000  # past these a round takes seconds: there is one search, with generations of half the rounds

PAPER_POPULATION = 5  # individuals for each node
_PAPER_GENERATIONS = 1000
_ROUNDS = 20  # in a generation
_BRIEF_ROUNDS, _BRIEF_EFFORT = 12, 0.1  # one among many searches needs no polish, as their errors average out
# All rounds together are this over sqrt(r), and at least two generations. Rounds are cheap on small problems, and
# large graphs need few: their parts settle side by side, and the few that stick matter little to the whole.
_TOTAL_ROUNDS, _MOST_ROUNDS = 650, 200
_MOST_WORK = 3e7  # rounds x r x K^2 in one search, or some seconds. Where more does pay, restarts follow
_CROWDED_QUANTILE = 0.95  # of the nodes' numbers of parents: K serves the nodes up to here
_SLACK = 1.5  # K may fall short of the objective's room by this factor, since the next K takes three times as long


def sized(config: Config, problem: Problem) -> Config:
    """The config with its population, rounds and generations filled in."""
    r = len(problem.start.order)
    if config.rounds == 0:
        population, rounds, generations = PAPER_POPULATION * r, 0, _PAPER_GENERATIONS
    else:
        population, rounds = 1, config.rounds or _rounds(r)
        generations = max(round(config.effort * total_rounds(problem) / rounds) - 1, 0)
    return config.replace(
        population=config.population or population,
        rounds=rounds,
        generations=generations if config.generations is None else config.generations,
    )


def brief(config: Config) -> Config:
    """The config of one among many searches, as on a path or in a bootstrap."""
    if config.rounds == 0:
        return config
    return config.replace(rounds=config.rounds or _BRIEF_ROUNDS, effort=config.effort * _BRIEF_EFFORT)


def total_rounds(problem: Problem) -> float:
    """In one search at the default effort."""
    r, size = problem.start.candidates.shape
    wanted = min(_TOTAL_ROUNDS / r**0.5, _MOST_ROUNDS) * problem.objective.effort(r)
    return max(min(wanted, _MOST_WORK / (r * size**2)), 2 * _rounds(r))


def _rounds(r: int) -> int:
    return _ROUNDS if r <= MANY_SOURCES else _ROUNDS // 2


def size_for(problem: Problem, config: Config, n_parents: np.ndarray, for_all: bool = False) -> int:
    """K: room for a crowded node's parents, and for the children and their parents that a move would bring in.

    ``n_parents`` are some nodes' numbers of parents. ``for_all`` serves even the most crowded.
    """
    wanted = max(
        problem.objective.room * np.quantile(n_parents, _CROWDED_QUANTILE) / _SLACK,
        n_parents.max() + 1 if for_all else 0,
        SIZES[0] * min(config.effort**0.5, 2),  # the last hundredths of a percent lie in the small weights
    )
    size = next((size for size in SIZES if size >= wanted), SIZES[-1])
    return min(config.candidates or size, max(problem.sources - 1, 1))
