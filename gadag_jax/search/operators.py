"""The paper's genetic operators, and the way to replace them. Axes: N individuals, p nodes.

Each is a pure function of an explicit key. Crossover and mutation treat one pair or one order, and the genetic
algorithm maps them over the population.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute import random
from gadag_jax.search.state import Individual

Select = Callable[[Array, Array], Array]
Crossover = Callable[[Array, Array, Array], tuple[Array, Array]]
Mutate = Callable[[Array, Array], Array]

_WORST_WEIGHT = 0.02  # under the rule ``scaled``, as in the authors' R package


class Operators(NamedTuple):
    """Genetic operators of your own, as pure JAX functions. Each one that is left out is the config's.

    The config's ``population``, ``crossover_rate`` and ``mutation_rate`` say how often they are called. They may ignore
    the user's knowledge: an order is mended for required edges when it is scored, and no order can bring in a forbidden
    edge. ``fit`` numbers the nodes in its own way, so an operator must not rely on which column a number stands for.

    Args:
        select: ``(key, scores [N]) -> [N]`` indices of the survivors. Lower scores are better.
        crossover: ``(key, first [p], second [p]) ->`` the orders of two children.
        mutate: ``(key, order [p]) ->`` one order.

    >>> Operators(mutate=lambda key, order: jnp.roll(order, 1)).select is None
    True
    """

    select: Select | None = None
    crossover: Crossover | None = None
    mutate: Mutate | None = None


def random_population(key: Array, size: int, p: int) -> Individual:
    """[N, ...] independent, uniformly random orders."""
    orders = jnp.argsort(jax.random.uniform(random.threefry(key), (size, p), jnp.float32))
    return Individual(orders.astype(jnp.int32), jnp.zeros((size, p, 0), jnp.int32))


def selection_probabilities(scores: Array, rule: str = "proportional") -> Array:
    """[N] each individual's chance to be drawn.

    ``proportional`` is the paper's rule, 1 / score. ``scaled`` is linear in the score, from 1 for the best to 0.02 for
    the worst. It is also used where some score is not positive, as 1 / score then means nothing.
    """
    finite = jnp.isfinite(scores)
    best = jnp.min(scores, where=finite, initial=jnp.inf)
    worst = jnp.max(scores, where=finite, initial=-jnp.inf)
    weights = jnp.where(worst > best, 1 - (1 - _WORST_WEIGHT) * (scores - best) / (worst - best), 1)
    if rule == "proportional":
        weights = jnp.where(best > 0, best / scores, weights)
    weights = jnp.where(finite, weights, 1e-30)  # not 0, so that the chances are equal if no score is finite
    return weights / weights.sum()


def select(key: Array, scores: Array, rule: str = "proportional") -> Array:
    """Draw the survivors, with replacement.

    Args:
        key: a JAX key.
        scores: [N], lower for better individuals.
        rule: ``"proportional"`` (to 1 / score) or ``"scaled"`` (linear, from 1 for the best to 0.02 for the worst).

    Returns:
        [N] indices into the population.

    >>> select(jax.random.key(0), jnp.array([jnp.inf, 2.0, jnp.inf])).tolist()
    [1, 1, 1]
    """
    cumulative = jnp.cumsum(selection_probabilities(scores, rule))
    draws = jax.random.uniform(key, scores.shape, jnp.float32)
    return jnp.minimum(jnp.searchsorted(cumulative, draws * cumulative[-1], side="right"), len(scores) - 1)


def cross_at(first: Array, second: Array, points: Array) -> Array:
    """One child by order-based crossover.

    Args:
        first: [p] an order, in whose places the marked nodes stay.
        second: [p] an order, in whose sequence the other nodes fill the gaps.
        points: [p] bool, by node.

    Returns:
        [p] the child's order.

    >>> cross_at(jnp.array([0, 1, 2, 3]), jnp.array([3, 2, 1, 0]), jnp.array([False, True, False, False])).tolist()
    [3, 1, 2, 0]
    """
    is_gap = ~points[first]  # by position
    fillers = second[jnp.argsort(points[second], stable=True)]  # the unmarked nodes come first, in their sequence
    return jnp.where(is_gap, fillers[jnp.cumsum(is_gap) - 1], first)


def crossover(key: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Both children, by ``cross_at`` one random set of points whose size is uniform from 0 to p.

    Args:
        key: a JAX key.
        first: [p] one parent's order.
        second: [p] the other's.

    Returns:
        [p] the two children's orders.

    >>> [child.tolist() for child in crossover(jax.random.key(0), jnp.arange(4), jnp.arange(4))]
    [[0, 1, 2, 3], [0, 1, 2, 3]]
    """
    draws = jax.random.uniform(key, (len(first) + 1,), jnp.float32)
    points = draws[1:] < draws[0]  # the rank of one draw among p + 1 is uniform
    return cross_at(first, second, points), cross_at(second, first, points)


def swap(order: Array, here: Array, there: Array) -> Array:
    """Exchange two nodes.

    Args:
        order: [p].
        here: one's position.
        there: the other's.

    Returns:
        [p] the new order.

    >>> swap(jnp.arange(4), 0, 2).tolist()
    [2, 1, 0, 3]
    """
    return order.at[here].set(order[there]).at[there].set(order[here])


def mutate(key: Array, order: Array, swaps: int = 1, rule: str = "neighbors") -> Array:
    """Exchange random pairs of nodes.

    Args:
        key: a JAX key.
        order: [p].
        swaps: how many pairs.
        rule: ``"neighbors"``, as in the paper, or ``"anywhere"``.

    Returns:
        [p] the new order.

    >>> mutate(jax.random.key(0), jnp.arange(2)).tolist()
    [1, 0]
    """
    p = len(order)
    draws = jax.random.uniform(key, (swaps, 2), jnp.float32)
    if rule == "neighbors":
        here = (draws[:, 0] * (p - 1)).astype(jnp.int32)
        there = jnp.minimum(here + 1, p - 1)
    else:
        here, there = (draws * p).astype(jnp.int32).T
    return lax.fori_loop(0, swaps, lambda i, order: swap(order, here[i], there[i]), jnp.asarray(order))


def entropy(orders: Array) -> Array:
    """The paper's H: the Shannon entropy of which node stands at a position, summed over the positions.

    Args:
        orders: [N, p] a population.

    Returns:
        One number, which is 0 if all orders are the same.

    >>> round(float(entropy(jnp.array([[0, 1, 2], [0, 2, 1]]))), 3)  # 2 log 2
    1.386
    """
    size, p = orders.shape
    position = jnp.arange(p)
    # For each individual and position: how many individuals have the same node there. Both ways give the same counts,
    # and the one that needs less memory is taken.
    if size < p:
        alike = jnp.sum(orders[:, None] == orders, 0)
    else:
        alike = jnp.zeros((p, p), jnp.int32).at[position, orders].add(1)[position, orders]
    return jnp.sum(jnp.where(alike == size, 0, jnp.log(size / alike.astype(jnp.float32)))) / size
