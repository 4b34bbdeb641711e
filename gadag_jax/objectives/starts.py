"""Orders that are built without a search, for the search to start from. Each public function here is a ``Start``.

Most rest on one fact: if all nodes have the same noise, a node varies least once all its causes are accounted for.

Choices are made in float32. That rounds away the last bits, by which a change of unit would break ties differently.

Axes: n rows, p nodes, r sources, k slots for one node's parents.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.solvers.tableau import floor_of

# (sample, factors, lam) -> order [r]. ``factors`` [target, source] multiply ``lam``, and infinity forbids an edge.
Start = Callable[[Sample, Array | None, Array], Array]

# The most sources for which a start is worth its cost. Times are those of one core, and errors are true edges that
# point against the start's order.
# The residual order takes r^3 operations, or a second at this limit. In a simulation of that size with 4,000 edges, it
# has 242 errors, where the greedy order has 349.
MOST_FOR_RESIDUAL_ORDER = 2000
# The sparsest order takes 0.6 s at this limit, and 6 s at twice that. On graphs of 300 nodes with hubs, a fit that
# starts from it has a quarter fewer wrong edges than one that starts from the greedy order.
MOST_FOR_SPARSEST_ORDER = 400

# The greedy order takes (r k)^2 operations, so more sources get fewer slots. With 12 slots it has a tenth to a fifth
# fewer errors than with 3, but at 4,000 sources it then takes 30 s, and not 3.
_GREEDY_SLOTS = ((500, 12), (2000, 6), (math.inf, 3))  # (up to so many sources, k)
# A parent must explain this many times log(r) / n of what is left of a node's variance. The best of r unrelated sources
# explains about 2 by chance, so this is a little lenient. With 3, a fit of 400 nodes is about as accurate.
_HELPFUL = 1.5

# The sparsest order. A squared partial correlation counts as an edge from a threshold on, in units of log(n) / n. The
# last threshold is that of the default ``bic``. Around hubs one early mistake spoils an order, and the best of these
# four ends with a tenth fewer wrong edges than one alone.
_THRESHOLDS = (0.7, 1.0, 1.4, 2.0)
# More sources get only the last threshold, since each costs a whole elimination. At 300, all four changed no fit.
_MOST_FOR_ALL_THRESHOLDS = 200
# So many nodes are tried for each place, at r^2 operations each. On random graphs of 100 nodes and 400 edges, the order
# has 102 errors if 1 is tried, 62 if 8 are, and 20 if 32 are. The search mends most errors, so more would hardly pay.
_LIKELY_SINKS = 8


class _Regressions(NamedTuple):
    """Each source's least-squares fit on up to k of the placed ones. Sources are the last axis, which vectorises."""

    parents: Array  # [k, r]
    basis: Array  # [k, k, r] orthonormal combinations of those parents, one in each row; 0 for an empty slot
    fitted: Array  # [k, r] the source's correlation with each combination
    used: Array  # [r] how many slots are filled
    unexplained: Array  # [r] the share of its variance that is left, or infinity once it is placed


def greedy_order(sample: Sample, factors: Array | None, lam: Array) -> Array:
    """Always place next the node with the least residual variance, given the parents that it has so far.

    That node then becomes a parent of every other node whose fit it clearly improves, by one step of Gram-Schmidt. The
    penalty is ignored, since shrunken weights would hide which nodes are explained by their parents.
    """
    gram = sample.gram
    r = gram.sources
    slots = next(slots for most, slots in _GREEDY_SLOTS if r <= most)
    variance = gram.scale[:r] ** 2
    least_share = _HELPFUL * jnp.log(jnp.minimum(gram.p, r)) / gram.n

    def place(fits: _Regressions, _: None) -> tuple[_Regressions, Array]:
        node = jnp.argmin(jnp.float32(variance * fits.unexplained)).astype(jnp.int32)
        correlation = gram.table[node]
        floor = floor_of(correlation)

        # For each source, the part of the new node that is orthogonal to that source's parents.
        overlap = jnp.sum(fits.basis * correlation[fits.parents], 1)  # [k, r]
        new_variance = 1 - jnp.sum(overlap**2, 0)
        scaling = lax.rsqrt(jnp.maximum(new_variance, floor))
        next_slot = jnp.arange(slots)[:, None] == fits.used
        combination = (next_slot - jnp.sum(overlap[:, None] * fits.basis, 0)) * scaling
        fitted = (correlation - jnp.sum(overlap * fits.fitted, 0)) * scaling

        helps = (fitted**2 > least_share * fits.unexplained) & (new_variance > floor) & (fits.used < slots)
        helps &= _may_be_parent(node, factors, r)
        fills = next_slot & helps
        unexplained = jnp.maximum(fits.unexplained - helps * fitted**2, floor)
        return _Regressions(
            parents=jnp.where(fills, node, fits.parents),
            basis=jnp.where(fills[:, None], combination, fits.basis),
            fitted=jnp.where(fills, fitted, fits.fitted),
            used=fits.used + helps,
            unexplained=unexplained.at[node].set(jnp.inf),
        ), node

    without_parents = _Regressions(
        parents=jnp.zeros((slots, r), jnp.int32),
        basis=jnp.zeros((slots, slots, r), variance.dtype),
        fitted=jnp.zeros((slots, r), variance.dtype),
        used=jnp.zeros(r, jnp.int32),
        unexplained=jnp.ones_like(variance),
    )
    _, order = lax.scan(place, without_parents, length=r)
    return order


def one_parent_order(sample: Sample, factors: Array | None, lam: Array) -> Array:
    """Always place next the node with the least residual variance, given the one placed node that explains it best.

    It is a poorer order than the greedy one, but its errors differ, and so do the minima that a search finds from it.
    """
    r = sample.gram.sources
    variance = jnp.float32(sample.gram.scale[:r] ** 2)

    def place(residual: Array, _: None) -> tuple[Array, Array]:
        """``residual`` [r] is each node's least variance so far, or infinity once it is placed."""
        node = jnp.argmin(residual).astype(jnp.int32)
        may_gain = jnp.isfinite(residual) & _may_be_parent(node, factors, r)
        given_node = variance * (1 - jnp.float32(sample.gram.table[node]) ** 2)
        residual = jnp.where(may_gain, jnp.minimum(residual, given_node), residual)
        return residual.at[node].set(jnp.inf), node

    _, order = lax.scan(place, variance, length=r)
    return order


def _may_be_parent(node: Array, factors: Array | None, r: int) -> Array | bool:
    """[r] False at the sources to which an edge from the node is forbidden."""
    return True if factors is None else jnp.isfinite(factors[:r, node])


def residual_order(sample: Sample, factors: Array | None, lam: Array) -> Array:
    """Always place next the node with the least residual variance, given all those placed.

    With equal noise and many more rows than nodes, that is a true order. It is a Cholesky factorisation of the
    correlations that pivots on the smallest entry.
    """
    correlation = sample.gram.correlation
    r = sample.gram.sources
    variance = sample.gram.scale[:r] ** 2

    def place(carry: tuple[Array, Array], position: Array) -> tuple[tuple[Array, Array], Array]:
        cholesky, unexplained = carry
        node = jnp.argmin(jnp.float32(variance * unexplained)).astype(jnp.int32)
        column = (correlation[node] - cholesky @ cholesky[node]) / jnp.sqrt(unexplained[node])
        # A node that the placed ones explain wholly adds nothing to them.
        column = jnp.where(unexplained[node] > floor_of(unexplained), column, 0)
        cholesky = cholesky.at[:, position].set(column)
        unexplained = (unexplained - column**2).at[node].set(jnp.inf)
        return (cholesky, unexplained), node

    _, order = lax.scan(place, (jnp.zeros_like(correlation), jnp.ones_like(variance)), jnp.arange(r))
    return order


def sparsest_order(sample: Sample, factors: Array | None, lam: Array) -> Array:
    """From the last place backwards, always take the node whose removal leaves the fewest partial correlations.

    The parents of a node are partially correlated as long as that node is given. Removing a node without children ends
    those correlations, while removing any other creates new ones among its neighbours (the idea of Squires,
    Amaniampong and Uhler, 2020). This needs many more rows than nodes, but neither equal noise nor any unit.

    Each threshold for an edge gives one order, and the order with the fewest edges is returned.
    """
    gram = sample.gram
    r = gram.sources
    diagonal = jnp.eye(r, dtype=bool)
    multiples = _THRESHOLDS if r <= _MOST_FOR_ALL_THRESHOLDS else _THRESHOLDS[-1:]
    thresholds = jnp.float32(jnp.array(multiples) * jnp.log(gram.n) / gram.n)
    ridge = jnp.minimum(gram.p, r) * floor_of(gram.table)  # so that collinear columns have an inverse too
    whole_precision = jnp.linalg.inv(gram.correlation + ridge * diagonal)

    def remove(
        threshold: Array, carry: tuple[Array, Array], _: None
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Take out one node. It gives that node, and how many parents it has by the last threshold."""
        precision, removed = carry
        scaling = jnp.where(removed, 0, lax.rsqrt(jnp.abs(jnp.diagonal(precision))))
        # These are the partial correlations with their signs turned, which does not matter to their squares.
        correlation = jnp.where(diagonal, 0, jnp.float32(precision * scaling * scaling[:, None]))
        degree = _count_edges(correlation**2, threshold)
        likely_sinks = lax.top_k(jnp.where(removed, -jnp.inf, -degree), min(_LIKELY_SINKS, r))[1]

        def edges_if_last(node: Array) -> Array:
            """The node's own edges, and those that remain among the others without it."""
            with_node = correlation[node]
            inflation = jnp.where(diagonal[node], 0, 1 / jnp.maximum(1 - with_node**2, 1e-7))
            squares = (correlation - with_node * with_node[:, None]) ** 2 * inflation * inflation[:, None]
            return _count_edges(jnp.where(diagonal, 0, squares), threshold).sum() / 2 + degree[node]

        edges = jnp.where(removed[likely_sinks], jnp.inf, jax.vmap(edges_if_last)(likely_sinks))
        node = likely_sinks[jnp.argmin(edges)]
        of_the_rest = precision - precision[node] * precision[node][:, None] / precision[node, node]
        n_parents = _count_edges(correlation[node] ** 2, thresholds[-1])
        return (of_the_rest, removed.at[node].set(True)), (node, n_parents)

    def eliminate(threshold: Array) -> tuple[Array, Array]:
        first = whole_precision, jnp.zeros(r, bool)
        _, (order, n_parents) = lax.scan(partial(remove, threshold), first, length=r, reverse=True)
        return order, n_parents

    orders, n_parents = lax.map(eliminate, thresholds)
    return orders[jnp.argmin(n_parents.sum(1))]


def _count_edges(squares: Array, threshold: Array) -> Array:
    """The edges in each row of squared partial correlations. One below the threshold counts as that fraction of one."""
    return jnp.minimum(squares * (1 / threshold), 1).sum(-1)


def forest_order(sample: Sample, factors: Array | None, lam: Array) -> Array:
    """An order of the lasso's best graph in which no node has two parents, along the tree of strongest correlations.

    Moves of single nodes cannot turn a long chain round, so trees need a start that is right from the beginning.
    """
    scale = jnp.float32(sample.gram.scale[: sample.gram.sources])
    nodes, links = _spanning_tree(sample)
    # With one parent, the lasso lowers a node's score by (|covariance| - lam / 2)^2 over the parent's variance.
    covariance = jnp.float32(jnp.abs(sample.gram.correlation[nodes, links])) * scale[nodes] * scale[links]
    shrunk_square = jnp.where(nodes == links, 0, jnp.maximum(covariance - jnp.float32(lam) / 2, 0) ** 2)
    gain_down = shrunk_square / scale[links] ** 2
    gain_up = shrunk_square / scale[nodes] ** 2
    if factors is not None:
        gain_down = jnp.where(jnp.isinf(factors[nodes, links]), 0, gain_down)
        gain_up = jnp.where(jnp.isinf(factors[links, nodes]), 0, gain_up)
    return jnp.argsort(_depths(_Branch(nodes, links, gain_down, gain_up))).astype(jnp.int32)


class _Branch(NamedTuple):
    """A pair of the spanning tree, or [r] of them from the root on. The root is at the top."""

    node: Array
    link: Array  # the node above it; the root's is itself
    gain_down: Array  # of the edge link -> node
    gain_up: Array  # of the edge node -> link


def _spanning_tree(sample: Sample) -> tuple[Array, Array]:
    """Prim's algorithm: [r] the nodes in the sequence in which they join the tree, and [r] the node that each joins."""
    r = sample.gram.sources

    def join(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        # Each node's strongest correlation with the tree, or -1 once it has joined; and with which node that is.
        strength, link = carry
        node = jnp.argmax(strength).astype(jnp.int32)
        with_node = jnp.abs(jnp.float32(sample.gram.table[node]))
        stronger = (with_node > strength) & (strength >= 0)
        strength = jnp.where(stronger, with_node, strength).at[node].set(-1)
        return (strength, jnp.where(stronger, node, link)), (node, link[node])

    _, (nodes, links) = lax.scan(join, (jnp.zeros(r, jnp.float32), jnp.zeros(r, jnp.int32)), length=r)
    return nodes, links


def _depths(tree: _Branch) -> Array:
    """[r] numbers that rise along each edge, once the tree's pairs are directed to gain most with one parent a node.

    It is a dynamic programme. A pass from the leaves finds each node's best parent among the nodes below it, and a
    pass from the root then settles whether the node takes that one or its link.
    """
    r = len(tree.node)

    def from_leaves(carry: tuple[Array, Array], branch: _Branch) -> tuple[tuple[Array, Array], Array]:
        # What each node gains by its best parent from below, and which node that is.
        gain_below, parent_below = carry
        link_advantage = jnp.maximum(branch.gain_down - gain_below[branch.node], 0)
        # If the node becomes its link's parent, it cannot also be its child, and so gives up that advantage.
        net_gain = branch.gain_up - link_advantage
        is_best = net_gain > gain_below[branch.link]
        parent_below = parent_below.at[branch.link].set(jnp.where(is_best, branch.node, parent_below[branch.link]))
        return (gain_below.at[branch.link].max(net_gain), parent_below), link_advantage > 0

    none_below = jnp.zeros(r, jnp.float32), jnp.full(r, -1, jnp.int32)
    (_, parent_below), prefers_link = lax.scan(from_leaves, none_below, tree, reverse=True)

    def from_root(carry: tuple[Array, Array], pair: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], None]:
        depth, has_parent_above = carry
        node, link, prefers = pair
        points_up = (parent_below[link] == node) & ~has_parent_above[link]
        depth = depth.at[node].set(depth[link] + jnp.where(points_up, -1, 1))
        return (depth, has_parent_above.at[node].set(prefers & ~points_up)), None

    undirected = jnp.zeros(r, jnp.int32), jnp.zeros(r, bool)
    (depth, _), _ = lax.scan(from_root, undirected, (tree.node, tree.link, prefers_link))
    return depth
