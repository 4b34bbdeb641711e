"""What the search works on. Axes: p nodes, K candidate parents of each, E required edges."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.base import Objective


class Individual(NamedTuple):
    """An order, and the working sets that warm-start its solves."""

    order: Any  # [p] causes first
    candidates: Any  # [p, K] the nodes that each node considers as parents; K is 0 without local search


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A tree of arrays, so that new data of the same shape, or a new ``lam``, need no new compilation."""

    objective: Objective = field(metadata={"static": True})
    statistics: Any
    lam: Any  # []
    unit: Any  # [] of temperature, in the score's terms
    stiffness: Any  # [] how much lam rises with the temperature
    start: Individual
    factors: Any  # [target, source] on lam, infinite where an edge is forbidden; None without knowledge
    required: Any  # [E, 2] source, target

    def with_lam(self, lam: Any) -> "Problem":
        """The same problem at another penalty."""
        return replace(self, lam=jnp.asarray(lam, jnp.float32))

    def penalty(self, node: Array) -> Array:
        """[p] ``lam`` for each possible parent of the node."""
        if self.factors is None:
            return jnp.full(len(self.start.order), self.lam)
        return jnp.where(jnp.isinf(self.factors[node]), jnp.inf, self.lam * self.factors[node])


def ranks(order: Array) -> Array:
    """[p] each node's position."""
    return jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))


def obey(order: Array, required: Array) -> Array:
    """The order with the target of each required edge pushed behind its source."""
    if not len(required):
        return order
    source, target = required.T
    place = lax.while_loop(
        lambda place: jnp.any(place[target] <= place[source]),
        lambda place: place.at[target].max(place[source] + 1),
        ranks(order) * min(len(order), 1024),  # with room between neighbours, so that a target lands right behind
    )
    return jnp.argsort(place).astype(order.dtype)
