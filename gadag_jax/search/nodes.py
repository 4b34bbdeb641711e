"""Mapping an objective's functions over nodes, in batches that fit the sample's budget. Axes: p nodes, r sources."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from gadag_jax.compute.batches import CPU_BUDGET, Budget, map_in_batches, update_in_batches
from gadag_jax.compute.trees import Tree
from gadag_jax.objectives.base import NODES, Sample

_BLOCKS = 24  # about how many matrices of K x K numbers a node's survey holds at once, for K candidates
# Whatever the budget, a batch has enough nodes for their K x K matrices to hold so many numbers together: 8 nodes at
# K = 16. With fewer, starting each operation takes longer than doing it.
_LEAST_NUMBERS = 2048


def node_bytes(sample: Sample, candidates: int) -> int:
    """The working memory of one node: each candidate's moments with all sources and its values, and the matrices."""
    rows = 0 if sample.values is None else sample.values.shape[1]
    return 4 * candidates * (sample.gram.sources + rows + _BLOCKS * candidates)


def round_bytes(sample: Sample, candidates: int) -> int:
    """The working memory of a round of local search that surveys all sources at once.

    Even a tiny one counts as a CPU's whole budget. Its nodes fill a CPU's vectors already, so that a batch of several
    rounds would be no quicker there, and would take longer to compile.
    """
    return max(sample.gram.sources * node_bytes(sample, candidates), CPU_BUDGET)


def nodes_per_batch(sample: Sample, count: int, candidates: int) -> int:
    """How many of ``count`` nodes go together, if each has so many candidates."""
    item_bytes = node_bytes(sample, candidates)
    least_budget = item_bytes * (_LEAST_NUMBERS // candidates**2)
    return Budget(max(sample.budget, least_budget)).batch_size(count, item_bytes)


def map_nodes(function: Callable[[Array], Tree], count: int, sample: Sample, candidates: int) -> Tree:
    """``function(node)`` for the nodes 0 to ``count`` - 1, stacked."""
    nodes = jnp.arange(count, dtype=jnp.int32)
    return map_in_batches(function, nodes, nodes_per_batch(sample, count, candidates), NODES)


def map_chosen_nodes(
    function: Callable[[Array, Tree], Tree], rows: Tree, chosen: Array, slowness: Array, sample: Sample, candidates: int
) -> Tree:
    """``rows``, a tree of [p, ...], with ``function(node, its row)`` in the rows of the ``chosen`` [p] nodes.

    The other nodes cost nothing. A batch waits for its slowest node, so nodes of similar ``slowness`` [p] go together.
    """
    batch_size = nodes_per_batch(sample, len(chosen), candidates)
    nodes = jnp.argsort(jnp.where(chosen, slowness, jnp.inf)).astype(jnp.int32)
    return update_in_batches(function, rows, nodes, chosen.sum(), batch_size, NODES)
