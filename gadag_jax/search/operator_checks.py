"""Trying a caller's operators before a search, so that a mistake gets a clear error. Axes: N individuals, p nodes."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array

from gadag_jax.compute import random
from gadag_jax.compute.conventions import conventions
from gadag_jax.config import Config
from gadag_jax.errors import warn
from gadag_jax.search.operators import Operators

_TRIALS = 64  # of each operator. A mistake that is rarer than that is met in the search, which then stops
_SIGNATURES = {
    "select": "select(key, scores) must return N whole numbers from 0 to N - 1, where N is len(scores)",
    "crossover": "crossover(key, first, second) must return two orders, each a permutation of 0 to p - 1",
    "mutate": "mutate(key, order) must return one order, a permutation of 0 to p - 1",
}
INVALID_IN_SEARCH = (
    "an operator returned an order that is no permutation, so the search was stopped: crossover and mutate must return "
    "each of the numbers 0 to p - 1 exactly once, for every key"
)


def check_operators(operators: Operators, p: int, config: Config) -> list[np.ndarray]:
    """Refuse operators that break their contract, and warn of those that the config never calls.

    ``config`` has its population filled in. What comes back are the operators' results on fixed inputs, by which a
    checkpoint recognises them.
    """
    if not isinstance(operators, Operators):
        raise ValueError(
            f"operators must be a search.Operators, not a {type(operators).__name__}: write, say, Operators(mutate=f)"
        )
    size = config.population or 1
    generator = np.random.default_rng(0)
    scores = generator.random((_TRIALS, max(size, 2)), np.float32) + 1
    first, second = np.argsort(generator.random((2, _TRIALS, p))).astype(np.int32)
    inputs = {"select": (scores,), "crossover": (first, second), "mutate": (first,)}
    called = {
        "select": size > 1,
        "crossover": size > 1 and config.crossover_rate > 0,
        "mutate": config.mutation_rate > 0,
    }
    given = {name: operator for name, operator in operators._asdict().items() if operator is not None}
    results = [result for name, operator in given.items() for result in _tried(name, operator, inputs[name])]
    if unused := [name for name in given if not called[name]]:
        warn(
            f"this config never calls your {' or '.join(unused)}, with population={size}, crossover_rate="
            f"{config.crossover_rate:g} and mutation_rate={config.mutation_rate:g}: raise those, or choose the preset "
            "'thorough' or 'paper'"
        )
    return results


def _tried(name: str, operator: Callable[..., object], inputs: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    """The operator's results for each row of the inputs, if they are valid and their values can be known."""
    try:
        # Under a caller's jit the results would otherwise be traced, and could not be looked at.
        with jax.ensure_compile_time_eval(), conventions():
            returned = jax.jit(partial(_apply, operator))(*inputs)
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise ValueError(
            f"the operator {name} failed ({cause}): {_SIGNATURES[name]}. It must be a pure function that jax.jit can "
            "trace, written with jax.numpy and jax.random"
        ) from error

    results = list(returned) if isinstance(returned, tuple | list) else [returned]
    wanted_shape = inputs[0].shape
    as_promised = len(results) == len(inputs) and isinstance(returned, tuple | list) == (name == "crossover")
    if not as_promised or any(np.shape(each) != wanted_shape or each.dtype.kind not in "iu" for each in results):
        shown = jax.tree.map(lambda each: f"{each.dtype}{list(each.shape[1:])}", returned)
        raise ValueError(
            f"the operator {name} returned {shown} for inputs of length {wanted_shape[1]}: {_SIGNATURES[name]}"
        )
    if any(isinstance(each, jax.core.Tracer) for each in results):  # the operator uses a value that the caller traces
        return []

    rows = np.concatenate(jax.device_get(results))
    if name == "select":
        valid = np.all((rows >= 0) & (rows < rows.shape[1]), axis=1)
    else:
        valid = np.all(np.sort(rows) == np.arange(rows.shape[1]), axis=1)
    if not valid.all():
        shown = np.array2string(rows[np.argmin(valid)], threshold=20)
        raise ValueError(f"the operator {name} returned {shown}: {_SIGNATURES[name]}")
    return [rows.astype(np.int32)]


def _apply(operator: Callable[..., object], *inputs: Array) -> object:
    keys = jax.random.split(random.threefry(0), _TRIALS)
    return jax.vmap(operator)(keys, *inputs)
