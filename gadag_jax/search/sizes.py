"""How large a search is, where its config leaves that open."""

from gadag_jax.config import Config
from gadag_jax.search.problem import Problem


def sized(config: Config, problem: Problem) -> Config:
    """The config with its population, rounds and generations filled in."""
    p, size = problem.start.candidates.shape
    if config.rounds == 0:
        population, rounds, generations = 5 * p, 0, 1000
    else:
        total = config.effort * 120 * min(1, (100 / p) ** 0.5)
        rounds = config.rounds or (40 if p <= 300 else 16 if p <= 2000 else 8)
        population, generations = 1, max(round(total / rounds) - 1, 0)
    return config.replace(
        population=config.population or population,
        rounds=rounds,
        generations=generations if config.generations is None else config.generations,
    )


def brief(config: Config) -> Config:
    """The config of one among many searches, as on a path or in a bootstrap: a tenth of the effort."""
    return config if config.rounds == 0 else config.replace(rounds=config.rounds or 12, effort=config.effort / 10)
