"""How large a search is, where its config leaves that open."""

import numpy as np

from gadag_jax.config import Config
from gadag_jax.search.problem import Problem


def sized(config: Config, problem: Problem) -> Config:
    """The config with its population, rounds and generations filled in."""
    p = len(problem.start.order)
    if config.rounds == 0:
        population, rounds, generations = 5 * p, 0, 1000
    else:
        population, rounds = 1, config.rounds or (20 if p <= 2000 else 10)
        generations = max(round(config.effort * _total_rounds(problem) / rounds) - 1, 0)
    return config.replace(
        population=config.population or population,
        rounds=rounds,
        generations=generations if config.generations is None else config.generations,
    )


def brief(config: Config) -> Config:
    """The config of one among many searches, as on a path or in a bootstrap: a tenth of the effort."""
    return config if config.rounds == 0 else config.replace(rounds=config.rounds or 12, effort=config.effort / 10)


def _total_rounds(problem: Problem) -> float:
    """More for small problems, where rounds are cheap, and for crowded ones and BIC's, whose landscapes are rougher.

    Large graphs need few: their parts settle side by side, and the few that stick matter little to the whole.
    """
    p, size = problem.start.candidates.shape
    rounds = np.clip(700 / p**0.5, 20, 200) * (1.5 if size > 16 else 1)
    if problem.objective.units == "own":  # each round passes over the rows, and costs far more
        return rounds / 3
    return rounds * np.clip(35 / p**0.5, 1, 3.5) if problem.objective.units == "free" else rounds
