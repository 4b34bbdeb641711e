"""How large a search is, where its config leaves that open. configs/tuning.toml varies these numbers.

Axes: r sources, K candidates in a working set.
"""

from typing import Any

import numpy as np

from gadag_jax.config import Config
from gadag_jax.search.problem import Problem

SIZES = (16, 24, 32, 48, 64)  # the values of K; few, since each is a program to compile
TRACED_SIZE = 32  # under ``jit``, where K cannot follow the data

_PAPER_POPULATION = 5  # individuals for each node
_PAPER_GENERATIONS = 1000
_ROUNDS = 20  # in a generation
LARGE, _ROUNDS_IF_LARGE = 2000, 10  # sources, past which a round takes seconds: one leg of two short generations
_BRIEF_ROUNDS, _BRIEF_EFFORT = 12, 0.1
# All rounds together are this over sqrt(r), and at least two generations. Rounds are cheap on small problems, and
# large graphs need few: their parts settle side by side, and the few that stick matter little to the whole.
_TOTAL_ROUNDS, _MOST_ROUNDS = 650, 200
_CROWDED_EFFORT = 1.5  # where K exceeds the least, the landscape is rougher
# Rounds x r x K^2 in one leg, or some seconds, but always three generations. Dense graphs mostly come from a model that
# is wrong, where a better score means little. Where more does pay, further legs follow.
_MOST_WORK, _LEAST_CROWDED = 3e7, 3
_CROWDED_QUANTILE = 0.95  # of the nodes' numbers of parents: K serves the nodes up to here
_SLACK = 0.95  # a K this near to what is wanted will do


def sized(config: Config, problem: Problem) -> Config:
    """The config with its population, rounds and generations filled in."""
    r = len(problem.start.order)
    if config.rounds == 0:
        population, rounds, generations = _PAPER_POPULATION * r, 0, _PAPER_GENERATIONS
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
    rounds = min(max(_TOTAL_ROUNDS / r**0.5, 2 * _rounds(r)), _MOST_ROUNDS)
    wanted = rounds * (_CROWDED_EFFORT if size > SIZES[0] else 1) * problem.objective.effort(r)
    return min(wanted, max(_MOST_WORK / (r * size**2), _LEAST_CROWDED * _rounds(r)))


def _rounds(r: int) -> int:
    return _ROUNDS if r <= LARGE else _ROUNDS_IF_LARGE


def size_for(problem: Problem, config: Config, n_parents: Any, for_all: bool = False) -> int:
    """K: room for a crowded node's parents, and for the children and their parents that a move would bring in.

    ``n_parents`` are some nodes' numbers of parents, or None under ``jit``. ``for_all`` serves even the most crowded.
    """
    wanted = TRACED_SIZE if n_parents is None else problem.objective.room * np.quantile(n_parents, _CROWDED_QUANTILE)
    if for_all:
        wanted = max(wanted, n_parents.max() / _SLACK + 1)
    least = SIZES[0] * min(config.effort**0.5, 2)  # the last hundredths of a percent lie in the small weights
    size = next((size for size in SIZES if size >= max(_SLACK * wanted, least)), SIZES[-1])
    return min(config.candidates or size, most_candidates(problem))


def most_candidates(problem: Problem) -> int:
    """All other sources, and at least 1."""
    return max(problem.sources - 1, 1)
