"""How the stages of a fit are run: as parts of one traced program, or one by one from the host.

The stages are written once. Their decisions go through ``choose`` and ``repeat``, which become ``lax.cond`` and
``lax.while_loop`` under ``jit``, and are plain Python on the host, which then compiles only what the data need.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from gadag_jax.config import Config
from gadag_jax.search import genetic, random
from gadag_jax.search.genetic import State
from gadag_jax.search.problem import Problem

Value = TypeVar("Value")


class Machine:
    """Runs everything within the caller's trace. ``running.host.Host`` compiles each stage, and watches the clock."""

    halted = False  # the run should end with what it has

    def run(self, function: Callable[..., Value], *arrays: Any, **static: Any) -> Value:
        """``function(*arrays, **static)``, for a pure function."""
        return function(*jax.tree.map(jnp.asarray, arrays), **static)

    def set_precision(self, pilot: Any) -> None:
        """Learn from the pilot in which precision to search. Within a trace there is no choice."""

    def search(self, key: Any, problem: Problem, config: Config, leg: Any) -> State:
        """Search number ``leg`` of a fit, as the best of the config's independent ones. Up to 0: one generation."""

        def one(index: Any) -> State:
            own = random.mix(random.words_of(key), leg * config.searches + index)
            state = genetic.blank(own, problem, config)
            return genetic.advance(own, state, problem, jnp.where(leg <= 0, 1, jnp.iinfo(jnp.int32).max), config)

        states = lax.map(one, jnp.arange(config.searches))
        return jax.tree.map(lambda part: part[jnp.argmin(states.best_score)], states)


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def choose(condition: Any, yes: Callable[[], Value], no: Callable[[], Value]) -> Value:
    """``yes() if condition else no()``."""
    if is_traced(condition):
        return lax.cond(condition, yes, no)
    return yes() if condition else no()


def repeat(condition: Callable[[Value], Any], step: Callable[[Value], Value], state: Value) -> Value:
    """``while condition(state): state = step(state)``."""
    while not is_traced(going := condition(state)):
        if not going:
            return state
        state = step(state)
    return lax.while_loop(condition, step, state)
