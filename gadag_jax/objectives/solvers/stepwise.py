"""Stepwise selection of one node's parents, with the K candidates admitted stage by stage.

If each stage admits the next candidate in the order, one pass gives the node's score on its first 0, 1, ..., K
candidates. Those are the nested scores of a ``Survey``. This file knows nothing of the regression itself: the caller
supplies its state, and the functions that assess and take steps.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.trees import where
from gadag_jax.objectives.solvers.tableau import most_urgent

State = TypeVar("State")
Found = TypeVar("Found")

# A step must lower the score, which is a mean over the rows, by this much. A smaller gain may be rounding error, and
# steps for such gains could undo each other for ever.
_LEAST_GAIN = 1e-5
_STEPS_PER_CANDIDATE = 6  # a limit on all steps, in case rounding does so all the same


class Choices(NamedTuple):
    """The M steps that can be taken from a state."""

    score: Array  # [] of the state itself
    merit: Array  # [M] by how much each step lowers the score
    stage: Array  # [M] the stage, counted from 0, from which each step is allowed


class _Progress(NamedTuple, Generic[State, Found]):
    """The selection between two steps."""

    state: State
    admitted: Array  # [] how many stages have been admitted
    nested: Array  # [size + 1] the score after each number of stages, as far as it is known
    kept: Found  # what ``assess`` found last, while no more than ``count`` stages were admitted
    steps: Array  # [] how many have been taken


def by_stages(
    assess: Callable[[State], tuple[Choices, Found]],
    take: Callable[[State, Array, Array], State],
    empty: State,
    size: int,
    count: Array,
) -> tuple[Array, Found]:
    """Admit one stage after another, and after each take the best step until none lowers the score.

    Args:
        assess: gives the ``Choices`` of a state, and whatever else the caller wants to know of that state.
        take: ``take(state, step, due)`` is the state after the step with this index, or the same state if not ``due``.
        empty: the state without parents.
        size: the number of stages.
        count: the number of stages after which the second result of ``assess`` is wanted.

    Returns:
        The scores [size + 1] after 0, 1, ... stages, and what ``assess`` found after ``count`` stages.
    """
    assess = jax.jit(assess)  # traced once, for its shapes and for the loop

    def advance(now: _Progress[State, Found]) -> _Progress[State, Found]:
        choices, found = assess(now.state)
        pays = choices.merit > _LEAST_GAIN
        # Stages in which no step pays are skipped at once.
        admitted = jnp.maximum(now.admitted, jnp.min(jnp.where(pays, choices.stage + 1, size + 1)))
        step, due = most_urgent(jnp.where(pays & (choices.stage < admitted), choices.merit, 0))
        return _Progress(
            state=take(now.state, step, due),
            admitted=admitted,
            nested=jnp.where(jnp.arange(size + 1) >= now.admitted, choices.score, now.nested),
            kept=where(now.admitted <= count, found, now.kept),
            steps=now.steps + 1,
        )

    def going(now: _Progress[State, Found]) -> Array:
        return (now.admitted <= size) & (now.steps <= _STEPS_PER_CANDIDATE * size)

    # The loop needs first values of the right shapes. Its first pass overwrites them.
    shapes = jax.eval_shape(assess, empty)
    choices, blank = jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), shapes)
    first = _Progress(empty, jnp.int32(0), jnp.full(size + 1, choices.score), blank, jnp.int32(0))
    last = lax.while_loop(going, advance, first)
    return last.nested, last.kept
