"""Surveys of a Gaussian node, by exact coordinate steps on its small block of the Gram matrix.

A step lets one candidate in or out and re-fits the other parents with it, which is one pivot of the sweep operator.
For the lasso it is the proximal (soft-threshold) step on that candidate's partial covariance. Unlike gradient steps,
a few pivots are exact however ill-conditioned the block is.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.base import NODES, Survey
from gadag_jax.objectives.gram import Gram

FLOOR = 3e-6  # float32 cannot tell a smaller share of a variance from zero


class Prices(NamedTuple):
    """The score of standardised weights w is ``link(rss) + 2 * shrink @ |w| + toll @ (w != 0)``."""

    shrink: Array | None = None  # [p] for the lasso
    toll: Array | None = None  # [p] for subset selection
    logarithmic: bool = False  # the link is the logarithm, not the identity


class Tableau(NamedTuple):
    """The block of [candidates, node], swept on the parents."""

    # [K + 1, K + 1]. The last row holds each parent's weight, each other candidate's covariance with the residual,
    # and the penalised residual variance. The diagonal holds a candidate's variance given the parents or, for a
    # parent, minus the inverse of its variance given the others.
    matrix: Array
    sign: Array  # [K] of each parent's weight as it came in, 0 for the others


def survey(gram: Gram, node: Array, candidates: Array, count: Array, prices: Prices) -> Survey:
    """The node's ``Survey``, in units of its variance (or of its logarithm)."""
    size = len(candidates)
    slots = jnp.arange(size, dtype=jnp.int32)
    block = _Block(prices, candidates, gram.kept[node])

    def admit(carry: tuple) -> tuple:
        """Let candidates in, in sequence, until one step pays; take the best step; note the score."""
        tableau, now, level, nested, steps = carry
        merit = block.merit(tableau, True)
        level = jnp.maximum(level, jnp.min(jnp.where(merit > 0, slots + 1, size + 1)))
        tableau = block.pivot(tableau, *_most_urgent(jnp.where(slots < level, merit, 0)))
        present = (level <= count).astype(jnp.float32)  # a product, as a select of whole matrices is slow on a CPU
        now = jax.tree.map(lambda new, old: present * new + (1 - present) * old, tableau, now)
        nested = jnp.where(jnp.arange(size + 1) >= level, block.score(tableau), nested)
        return tableau, now, level, nested, steps + 1

    empty = Tableau(gram.block(node, jnp.append(candidates, node)), jnp.zeros(size, jnp.float32))
    full, now, _, nested, _ = lax.while_loop(
        # A node that is done takes steps that change nothing, which is cheaper than masking it.
        lambda carry: (lax.pmin(carry[2], NODES) <= size) & (carry[4] < 4 * size),
        admit,
        (empty, empty, jnp.int32(0), jnp.full(size + 1, block.score(empty)), 0),
    )

    def toggle(slot: Array) -> Array:
        allowed, tableau = (slots < count) ^ (slots == slot), now
        # Too few steps only overstate a toggle's cost. Unrolled, the compiler computes just the rows that are read.
        for _ in range(5 if prices.logarithmic else 3):
            tableau = block.pivot(tableau, *_most_urgent(block.merit(tableau, allowed)))
        return block.score(tableau) - block.score(now)

    gain = _gains(gram, node, candidates, prices, now)
    # Co-parents, which only the prospect shows, hardly help the lasso's search, and cost a tenth of its time.
    prospect = gain if block.lasso else _gains(gram, node, candidates, prices, full)
    return Survey(nested, jax.vmap(toggle)(slots), now.sign != 0, gain, prospect)


def _most_urgent(merit: Array) -> tuple[Array, Array]:
    """Where the merit is largest, and whether it is positive there.

    The slot rides in the merit's lowest bits, because a plain maximum vectorises on a CPU and ``argmax`` does not.
    """
    low = 2 ** len(merit).bit_length() - 1
    bits = lax.bitcast_convert_type(merit.astype(jnp.float32), jnp.int32)
    best = jnp.max((bits & ~low) | jnp.arange(len(merit), dtype=jnp.int32))
    return best & low, best > low


class _Block:
    """The steps on one node's tableau, at its candidates' prices."""

    def __init__(self, prices: Prices, candidates: Array, rows: Array) -> None:
        self.lasso, self.logarithmic = prices.toll is None, prices.logarithmic
        price = jnp.asarray(prices.shrink if self.lasso else prices.toll)[candidates]
        self.open = jnp.isfinite(price)
        self.price = jnp.where(self.open, price, 0)
        self.most_parents = (rows - 1) / 2  # nearer to n parents, the logarithm rewards a chance fit without bound

    def score(self, tableau: Tableau) -> Array:
        weights, variance = tableau.matrix[-1, :-1], tableau.matrix[-1, -1]
        if self.lasso:  # a weight that has crossed zero was charged with the wrong sign
            return variance + 4 * jnp.sum(self.price * jnp.maximum(-weights * tableau.sign, 0))
        fit = jnp.log(jnp.maximum(variance, FLOOR)) if self.logarithmic else variance
        return fit + jnp.sum(jnp.where(tableau.sign != 0, self.price, 0))

    def merit(self, tableau: Tableau, allowed: Array | bool) -> Array:
        """[K] positive where a step is due, and largest for the most urgent."""
        last, variance = tableau.matrix[-1, :-1], jnp.maximum(tableau.matrix[-1, -1], FLOOR)
        diagonal, inside = jnp.diagonal(tableau.matrix)[:-1], tableau.sign != 0
        may_enter = allowed & self.open & (diagonal > FLOOR)
        explained = last**2 / jnp.abs(diagonal)
        if self.lasso:
            enter = jnp.maximum(jnp.abs(last) - self.price, 0) ** 2 / diagonal
            leave = jnp.where(last * tableau.sign * self.price < 0, 1 + explained, 0)
        elif self.logarithmic:
            enter = jnp.minimum(explained, variance - FLOOR) + variance * jnp.expm1(-self.price)
            leave = variance * jnp.expm1(self.price) - explained
            may_enter &= jnp.sum(inside) + 1 <= self.most_parents
        else:
            enter, leave = explained - self.price, self.price - explained
        return jnp.where(inside, jnp.where(allowed, leave, 1e9), jnp.where(may_enter, enter, 0)) - 1e-6 * variance

    def pivot(self, tableau: Tableau, slot: Array, due: Array) -> Tableau:
        """Let the candidate in if it is out, and out if it is in; do nothing unless ``due``."""
        index = jnp.arange(len(tableau.matrix))
        here, last = (index == slot) & due, index == len(index) - 1
        row, old_sign = tableau.matrix[slot], tableau.sign[slot]
        new_sign = jnp.where(old_sign != 0, 0, jnp.copysign(jnp.float32(1), row[-1]))
        shrink = jnp.where(last, self.price[slot], 0) if self.lasso else 0
        inverse = jnp.where(due, 1 / row[slot], 0)
        row = row - shrink * new_sign
        swept = jnp.where(here, -inverse, row * jnp.abs(inverse)) + shrink * old_sign
        rest = tableau.matrix - row[:, None] * (row * inverse)
        matrix = jnp.where(here[:, None], swept, jnp.where(here, swept[:, None], rest))
        return Tableau(matrix, jnp.where(here[:-1], new_sign, tableau.sign))


def _gains(gram: Gram, node: Array, candidates: Array, prices: Prices, tableau: Tableau) -> Array:
    """[p] what one step would gain by letting each node in or, for a parent, lose by letting it out."""
    inside, variance = tableau.sign != 0, jnp.maximum(tableau.matrix[-1, -1], FLOOR)
    weights = jnp.where(inside, tableau.matrix[-1, :-1], 0)
    if prices.toll is None:
        # Whether a lasso weight leaves zero depends on the covariance alone, so a bound on the overlap will do. Row by
        # row, the compiler needs just one pass.
        rows = [gram.rows(node, candidate[None])[0] for candidate in candidates]
        fitted = sum(weight * row for weight, row in zip(weights, rows, strict=True))
        overlap = reduce(jnp.maximum, (jnp.where(on, row**2, 0) for on, row in zip(inside, rows, strict=True)))
    else:
        block = gram.rows(node, candidates)
        inverse = jnp.where(inside & inside[:, None], -tableau.matrix[:-1, :-1], 0)
        # Fused with the sum below, this product runs ten times slower on a CPU.
        product = lax.optimization_barrier(jnp.vstack([inverse, weights]) @ block)
        fitted, overlap = product[-1], jnp.sum(product[:-1] * block, 0)
    covariance = gram.rows(node, node[None])[0] - fitted
    unexplained = jnp.maximum(gram.diagonal(node) - overlap, 10 * FLOOR)
    excess = jnp.abs(covariance) - (0 if prices.shrink is None else prices.shrink)
    enter, stay = excess * jnp.abs(excess) / unexplained, weights**2 / -jnp.diagonal(tableau.matrix)[:-1]
    if prices.logarithmic:
        enter, stay = -jnp.log(jnp.maximum(1 - enter / variance, FLOOR)), jnp.log1p(stay / variance)
    gain = enter.at[jnp.where(inside, candidates, len(enter))].set(stay, mode="drop")
    return gain if prices.toll is None else gain - prices.toll
