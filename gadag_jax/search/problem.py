"""What the search works on. Axes: p nodes, the first r of which are sources; K candidates; E required edges.

Only sources are ordered. The other nodes can be nobody's parent, so they stand behind all sources, in any sequence.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from gadag_jax.compute.batches import Budget
from gadag_jax.compute.trees import ABSENT, Count, Numbers, SameArray
from gadag_jax.config import Config
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.objective import Objective
from gadag_jax.search.operators import Operators
from gadag_jax.search.state import Individual

# While required edges are enforced, neighbours stand up to this far apart, so that nodes can be pushed in between.
# Times the most sources that a fit accepts, 30,000, it still fits in 32 bits.
_SPACING = 1024


class Limits(NamedTuple, Generic[SameArray]):
    """Prior knowledge, by index. Each part is None if there is no such knowledge."""

    # [p, r] on lam, by target and source: infinity forbids the edge, and 0 requires it.
    factors: SameArray | None = None
    # [E, 2] the source and target of each required edge between two sources. A row (r, r) is padding: JAX drops what is
    # written at an index past the end.
    required: SameArray | None = None
    # [r] each source's tier, such as its time. No allowed edge points to an earlier tier.
    tiers: SameArray | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A tree of arrays, so that new data of the same shape, or a new ``lam``, need no new compilation.

    ``gadag_jax.make_problem`` makes one.
    """

    objective: Objective = field(metadata={"static": True})
    sample: Sample
    limits: Limits
    lam: Array  # [] the strength of the penalty
    # When annealing is at the config's temperature T, moves are drawn at a temperature of T * unit in the score's
    # units, and the penalty is lam + T * stiffness.
    unit: Array  # []
    stiffness: Array  # []
    negligible: Array  # [] a change of a node's score too small to matter; the yardstick for other thresholds
    start: Individual = ABSENT  # where local search starts; absent if nothing is searched
    generations: Count | None = None  # [] the number of the last generation; if absent, the config says it

    @property
    def nodes(self) -> int:
        """p, with the dummy nodes that pad the arrays, so that tables of similar sizes can share a program."""
        return len(self.sample.gram.scale)

    @property
    def sources(self) -> int:
        """r, with any dummy nodes."""
        return self.sample.gram.sources

    @property
    def padding(self) -> Array:
        """[p] True at the dummy nodes, which come last. They get no edge, and no score."""
        return jnp.arange(self.nodes) >= self.sample.gram.p

    def with_lam(self, lam: ArrayLike) -> "Problem":
        """The same problem at another penalty."""
        return self.with_scales(lam=lam)

    def with_scales(self, **scales: ArrayLike) -> "Problem":
        """The same problem with another ``lam``, ``unit``, ``stiffness`` or ``negligible``, in its precision."""
        one = np.ones((), self.sample.gram.variance.dtype)
        changes: dict[str, Any] = {name: (one * value).astype(one.dtype) for name, value in scales.items()}
        return replace(self, **changes)

    def with_budget(self, budget: Budget) -> "Problem":
        """The same problem with another amount of working memory for its batches."""
        return replace(self, sample=self.sample._replace(budget=budget))

    def last_generation(self, config: Config) -> Count:
        """The number of the generation after which a search ends, for a config with its sizes filled in.

        The problem's own limit comes first. It is an array, so that short and long searches share one compiled program.
        """
        return (config.generations or 0) if self.generations is None else self.generations

    def penalty(self, node: Array) -> Array:
        """[r] ``lam`` for each possible parent of the node: infinity where the edge is forbidden, 0 where required."""
        factors = 1 if self.limits.factors is None else self.limits.factors[node].astype(self.lam.dtype)
        is_padding = self.padding[node] | self.padding[: self.sources]
        factors = jnp.where(is_padding, jnp.inf, factors).astype(self.lam.dtype)
        # Forbidden and required edges stay out of the product, since 0 x infinity would spoil it or its derivative.
        fixed = jnp.isinf(factors) | (factors == 0)
        return jnp.where(fixed, factors, self.lam * jnp.where(fixed, 1, factors))


class Plan(NamedTuple):
    """All about a fit that is not an array. The sizes are the table's own, without the problem's dummy nodes.

    Only a runner that pads the problem sees the two differ, and it also pads each mask of nodes that it is given.
    """

    config: Config
    rows: int
    nodes: int
    sources: int
    operators: Operators = Operators()
    prune: bool = True  # weak edges are dropped, and the others refitted without a penalty
    restarts: int = 8  # the most annealed searches
    rough: bool = False  # a quick first look at the data is wanted, so an annealed search ends after one generation
    forest: bool = True  # it may be that no node has two parents, so the first order for such graphs is worth trying
    width: int | None = None  # the size of the exact solve's working sets; None to widen them as each node needs
    traced_cases: bool = False  # the rows have weights, whose sum is ``gram.n`` and may differ from ``rows``


def problem_of(objective: Objective, sample: Sample, limits: Limits) -> Problem:
    """A problem whose penalty and temperature are still to be calibrated."""
    return Problem(objective, sample, limits, *np.ones(4, sample.gram.variance.dtype))


def individual_of(order: Numbers, candidates: int) -> Individual:
    """An order with so many arbitrary candidates for each node, which the first rounds of a search replace."""
    xp = order.__array_namespace__()
    nodes = xp.arange(len(order), dtype="int32")
    return Individual(order, (nodes[:, None] + xp.arange(1, candidates + 1, dtype="int32")) % len(order))


def ranks(order: Array) -> Array:
    """[r] each source's position in the order."""
    return jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))


def enforce_required(order: Array, required: Array | None) -> Array:
    """The order mended so that every required edge points forwards, unless those edges form a cycle.

    The target of an edge that points backwards is pushed to just after its source, until no such edge is left.
    """
    if required is None:
        return order
    source, target = required.T
    r = len(order)

    def any_reversed(carry: tuple[int, Array]) -> Array:
        pushes, position = carry
        return (pushes < r) & jnp.any((position[target] <= position[source]) & (target < r))

    def push(carry: tuple[int, Array]) -> tuple[int, Array]:
        pushes, position = carry
        return pushes + 1, position.at[target].max(position[source] + 1, mode="drop")

    _, position = lax.while_loop(any_reversed, push, (0, ranks(order) * min(r, _SPACING)))
    return jnp.argsort(position).astype(order.dtype)


def sort_by_tier(order: SameArray, limits: Limits) -> SameArray:
    """The order sorted by tier. No node loses an allowed parent, and some gain one, so the score cannot rise."""
    return order if limits.tiers is None else order[limits.tiers[order].argsort(stable=True)]
