"""A ``Survey`` for an objective that can only solve one regression at a time. Axes: K candidates.

A survey needs the node's score in 2 K + 1 *situations*, each of which allows some candidates as parents. In the K + 1
*nested* ones, the first 0, 1, ..., K candidates precede the node. In the K *toggled* ones, the first ``count`` do, as
they do now, except that one candidate has changed sides. Most situations give the same parents as another one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.trees import where
from gadag_jax.objectives.base import Fit, Survey


def situations(count: Array | int, size: int) -> Array:
    """[2 K + 1, K] the candidates that each situation allows: the nested ones, then the toggled. K is ``size``."""
    slots = jnp.arange(size)
    nested = slots < jnp.arange(size + 1)[:, None]
    toggled = (slots < count) ^ jnp.eye(size, dtype=bool)
    return jnp.concatenate([nested, toggled])


class _Progress(NamedTuple):
    """A survey between two solves."""

    due: Array  # [2 K + 1] True at the situations that are known to need a solve
    scores: Array  # [2 K + 1] NaN where none has been entered
    now: Fit  # of the last nested situation so far that allows at most the first ``count`` candidates
    ahead: Fit  # of the last nested situation so far


def survey_by_solves(solve: Callable[[Array, Fit], tuple[Fit, Array]], empty: Fit, count: Array) -> Survey:
    """Solve only the situations whose parents can differ from those of one already solved, starting from that one.

    Args:
        solve: ``(allowed [K], nearby fit) -> (fit, wanted [K])``. ``wanted`` is True at the candidates that the fit
            would take as parents if they were allowed.
        empty: a fit with no parents.
        count: how many candidates precede the node.
    """
    size = len(empty.weights)
    slots = jnp.arange(size)
    index = jnp.arange(2 * size + 1)
    first_toggled = size + 1
    allowed = situations(count, size)

    def solve_next(so_far: _Progress) -> _Progress:
        situation = jnp.argmax(so_far.due)
        is_nested = situation <= size
        within_present = situation <= count
        nearby = where(is_nested, so_far.ahead, so_far.now)
        fit, wanted = solve(allowed[situation], nearby)
        wanted &= ~allowed[situation]
        is_parent = fit.weights != 0

        # The nested situations keep this fit until one of them allows a candidate that it wants.
        next_nested = jnp.min(jnp.where(wanted & is_nested, slots + 1, size + 1))
        nested_due = index[:first_toggled] == next_nested
        # A toggle can only change the present fit if it takes away a parent, or allows a wanted candidate.
        toggles_left = so_far.due[first_toggled:] & (index[first_toggled:] > situation)
        toggles_due = jnp.where(within_present, wanted | is_parent, toggles_left)

        # A toggle that ends with the present parents gets no score, so that its change is exactly 0.
        other_parents = jnp.any(is_parent != (so_far.now.weights != 0))
        this_and_later_nested = is_nested & (index >= situation) & (index <= size)
        takes_score = ((index == situation) & other_parents) | this_and_later_nested
        return _Progress(
            due=jnp.concatenate([nested_due, toggles_due]),
            scores=jnp.where(takes_score, fit.score, so_far.scores),
            now=where(within_present, fit, so_far.now),
            ahead=where(is_nested, fit, so_far.ahead),
        )

    first = _Progress(due=index == 0, scores=jnp.full(len(index), jnp.nan, empty.score.dtype), now=empty, ahead=empty)
    last = lax.while_loop(lambda so_far: so_far.due.any(), solve_next, first)
    toggles = jnp.nan_to_num(last.scores[first_toggled:] - last.now.score)
    return Survey(last.scores[:first_toggled], toggles, last.now, last.ahead)
