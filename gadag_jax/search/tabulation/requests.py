"""Scoring many sets of parents in one program. It is the only part of a tabulation that reads the data.

Axes: N requests, K candidates in a table.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gadag_jax.compute.batches import one_by_one, update_in_batches
from gadag_jax.compute.trees import take
from gadag_jax.objectives.base import Sample, SetScore
from gadag_jax.objectives.scores.tables import members_of

# To size a batch, a score is assumed to hold this many numbers in memory for each row and candidate, as a small neural
# network does.
_NUMBERS_PER_INPUT = 32


class Requests(NamedTuple):
    """Sets to be scored. All arrays have one shape."""

    node: Array
    subset: Array  # the parents, as a bit mask over the node's candidates
    source: Array  # one more parent, which need not be a candidate, or -1 for none
    due: Array  # False at the entries that are only padding


def requests_of(subset: Array, source: Array, due: Array) -> Requests:
    """Requests with a row for each node. ``subset`` and ``source`` are broadcast to the shape of ``due`` [p, N]."""
    node = jnp.arange(len(due), dtype=jnp.int32)[:, None]
    return Requests(*jnp.broadcast_arrays(node, subset, source, due))


def score_due(sample: Sample, requests: Requests, set_score: SetScore) -> Array:
    """The scores of the requests, with NaN at those that are not due. A set that has no finite score gets infinity."""
    flat = Requests(*(part.ravel() for part in requests))
    length = len(flat.due)
    width = sample.extra.tables.candidates.shape[1]
    bytes_per_request = 4 * _NUMBERS_PER_INPUT * width * sample.raw.shape[1]
    batch_size = sample.budget.batch_size(length, bytes_per_request)
    score = one_by_one(partial(_score, set_score))

    def score_at(place: Array, _: Array) -> Array:
        found = score(sample, take(flat, place))
        return jnp.where(jnp.isfinite(found), found, jnp.inf)

    unscored = jnp.full(length, jnp.nan, sample.gram.variance.dtype)
    due_places = jnp.flatnonzero(flat.due, size=length)
    return update_in_batches(score_at, unscored, due_places, flat.due.sum(), batch_size).reshape(requests.due.shape)


def _score(set_score: SetScore, sample: Sample, request: Requests) -> Array:
    """Score one request. Its further ``source``, if any, takes the slot of the first candidate that is not chosen."""
    candidates = sample.extra.tables.candidates[request.node]
    chosen = members_of(request.subset, len(candidates))
    is_further = (jnp.arange(len(chosen)) == chosen.argmin()) & (request.source >= 0)
    return set_score(sample, request.node, jnp.where(is_further, request.source, candidates), chosen | is_further)
