"""The search over orders, in pure JAX. The names in ``__all__`` are public."""

from gadag_jax.search.genetic import STOP_REASONS, Info, State, init, run, step
from gadag_jax.search.operators import cross_at, crossover, entropy, mutate, select, swap
from gadag_jax.search.problem import Problem

__all__ = [
    "STOP_REASONS",
    "Info",
    "Problem",
    "State",
    "cross_at",
    "crossover",
    "entropy",
    "init",
    "mutate",
    "run",
    "select",
    "step",
    "swap",
]
