"""A fit with one of the method's named constants changed, to see whether its value still serves."""

from ast import literal_eval
from contextlib import ExitStack
from typing import Any
from unittest import mock

from experiments import ours
from gadag_jax.experiment.base import Dataset, Estimate

UNCHANGED = "none"


def fit(seed: int, dataset: Dataset, change: str, **settings: Any) -> Estimate:
    """``change`` is "none", or such as ``search.tuning._SLACK = 1.0`` for a module of ``gadag_jax``.

    The job's ``seed`` differs from one change to the next, so it is not used. All fits have the key 0, and those of one
    table then differ by the change alone.
    """
    import jax

    with ExitStack() as stack:
        if change != UNCHANGED:
            constant, value = (part.strip() for part in change.split("="))
            stack.enter_context(mock.patch(f"gadag_jax.{constant}", literal_eval(value)))
            # Compiled programs hold the constants that they were traced with.
            jax.clear_caches()
            stack.callback(jax.clear_caches)
        return ours.fit(0, dataset, **settings)
