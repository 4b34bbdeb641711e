"""The one rule for how many items are computed together: as many as fit a budget of bytes.

Nodes, individuals, searches, chains, replicates and refits all follow it. Where these are nested, each item of a batch
hands its share of the budget to the level below. On a CPU the budget is about a core's cache, so that a few nodes go
together and all else goes one by one. On an accelerator it is gigabytes, so that whole populations go together.

An item's result never depends on the other items in its batch, so the budget changes results only by rounding.
"""

import math
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from gadag_jax.compute.trees import Tree, take

Outcome = TypeVar("Outcome")

_CPU_BYTES = 2**21  # about one core's second-level cache
_ACCELERATOR_BYTES = 2**32  # fixed where the memory allows, so that cards of different sizes run the same program
_MEMORY_PER_BUDGET = 8  # a batch gets an eighth of the memory; the rest is for the data, and for errors of estimates


@jax.tree_util.register_static
class Budget(int):
    """The bytes of working memory for one batch. Within a tree of arrays it is static, as it decides shapes."""

    def batch_size(self, count: int, item_bytes: int) -> int:
        """How many of ``count`` items go together. The batches are made equally large, so the last wastes little.

        >>> Budget(1000).batch_size(12, item_bytes=100)
        6
        """
        most = max(self // max(item_bytes, 1), 1)
        return max(math.ceil(count / max(math.ceil(count / most), 1)), 1)

    def shared_by(self, batch_size: int) -> "Budget":
        """What each item of a batch may spend on its own batches."""
        return Budget(max(self // batch_size, 1))


CPU_BUDGET = Budget(_CPU_BYTES)


def budget_for(batch_bytes: int | None, device: jax.Device | None = None) -> Budget:
    """``batch_bytes`` if that is given, or else what suits the device, which by default is JAX's default one."""
    if batch_bytes is not None:
        return Budget(batch_bytes)
    device = device or _default_device()
    if device.platform == "cpu":
        return CPU_BUDGET
    # The limit, unlike the free memory, is the same in every run, and so are then the batches and their rounding.
    limit = (device.memory_stats() or {}).get("bytes_limit", math.inf)
    return Budget(min(_ACCELERATOR_BYTES, limit / _MEMORY_PER_BUDGET))


def _default_device() -> jax.Device:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def map_in_batches(
    function: Callable[[Tree], Outcome], items: Tree, batch_size: int, axis_name: str | None = None
) -> Outcome:
    """``function(item)`` for each item along the first axis of ``items``, with ``batch_size`` at a time under ``vmap``.

    >>> map_in_batches(lambda item: 2 * item, jnp.arange(5), batch_size=2).tolist()
    [0, 2, 4, 6, 8]
    """
    count = len(jax.tree.leaves(items)[0])
    if count <= batch_size:
        return map_batch(function, items, axis_name)
    batches = math.ceil(count / batch_size)
    # The last batch repeats an item to reach its full size, since a smaller batch would be compiled separately.
    index = jnp.minimum(jnp.arange(batches * batch_size), count - 1).reshape(batches, batch_size)
    outcomes = lax.map(lambda some: map_batch(function, take(items, some), axis_name), index)
    return jax.tree.map(lambda part: part.reshape(batches * batch_size, *part.shape[2:])[:count], outcomes)


def update_in_batches(
    function: Callable[[Array, Tree], Tree],
    rows: Tree,
    index: Array,
    count: Array,
    batch_size: int,
    axis_name: str | None = None,
) -> Tree:
    """``rows``, a tree of [N, ...], with ``function(i, row i)`` in row i for the first ``count`` entries of ``index``.

    ``count`` may be traced. The other rows cost nothing.

    >>> update_in_batches(lambda i, row: row + i, jnp.ones(3), jnp.array([2, 0, 1]), jnp.array(1), 2).tolist()
    [1.0, 1.0, 3.0]
    """

    def update_batch(number: Array, rows: Tree) -> Tree:
        places = number * batch_size + jnp.arange(batch_size)
        batch = index[jnp.minimum(places, count - 1)]  # the last batch repeats an item to reach its full size
        new = map_batch(lambda item: function(*item), (batch, take(rows, batch)), axis_name)
        written = jnp.where(places < count, batch, len(index))  # the repeats get an index that is dropped
        return jax.tree.map(lambda whole, part: whole.at[written].set(part.astype(whole.dtype), mode="drop"), rows, new)

    return lax.fori_loop(0, (count + batch_size - 1) // batch_size, update_batch, rows)


def map_batch(function: Callable[[Tree], Outcome], items: Tree, axis_name: str | None = None) -> Outcome:
    """``vmap(function)(items)``. A lone item gets a plain call, in which ``lax.cond`` runs one branch and not both."""
    if len(jax.tree.leaves(items)[0]) == 1 and axis_name is None:
        return take(function(take(items, 0)), None)
    return jax.vmap(function, axis_name=axis_name)(items)


def one_by_one(function: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """A function of arrays that ``vmap`` turns into a loop on a CPU, and into a batch on other devices.

    It is for items that fill a CPU's cache alone, or whose loops differ much in length, since in a batch each waits for
    the slowest. The function cannot use a named axis of the ``vmap``.
    """
    traced_once = jax.jit(function)  # both branches, and all callers, share one trace

    @wraps(function)
    def mapped(*arrays: object) -> Outcome:
        return lax.platform_dependent(*arrays, cpu=sequential_vmap(traced_once), default=traced_once)

    return mapped
