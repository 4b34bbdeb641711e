"""One node's regression on some of its K candidates, kept so that letting one in or out is a cheap, exact step.

A *tableau* is the matrix of second moments of the candidates and the node, *swept* on the present parents (Goodnight,
1979). It then holds the parents' weights, the residual variance, and each other candidate's covariance and variance
given the parents. A *pivot* lets one candidate in or out, and refits the other parents with it, in K^2 operations. For
the lasso, it is the soft-threshold step on that candidate's partial covariance. Unlike gradient steps, a few pivots are
exact however ill-conditioned the moments are. Everything is in the units of standardised data.

A *step* is such a pivot, and its *merit* is positive if it lowers the score. Shapes are fixed in JAX, so each step
comes with a flag, ``due``: if that is False, the step is computed but changes nothing.

These functions run under a ``vmap`` over nodes. ``lax.optimization_barrier`` marks small values that XLA would
otherwise compute anew for each entry of a large result.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.trees import ABSENT, Tree
from gadag_jax.objectives.base import NODES

_URGENT = 1e9  # the merit of dropping a parent that is no longer allowed, which must come before any other step
# A step must gain this share of the residual variance, which is about eight times float32's precision. A smaller gain
# may be rounding error, and steps for such gains could undo each other for ever.
_LEAST_MERIT = 1e-6


class Prices(NamedTuple):
    """The penalty of a regression: ``shrink`` for the lasso, or else ``toll`` for subset selection.

    The score of weights w is ``link(residual variance) + 2 * shrink @ |w| + toll @ (w != 0)``. A value of infinity
    forbids that candidate as a parent.
    """

    shrink: Array = ABSENT  # [K] for the lasso: half the penalty on each weight's size
    toll: Array = ABSENT  # [K] for subset selection: the price of each edge
    logarithmic: bool = False  # the link is the logarithm, not the identity
    most_parents: Array | float = jnp.inf  # a limit on their number, which applies only under the logarithm


class Tableau(NamedTuple):
    """The moments of the candidates and the node, swept on the parents.

    It is one symmetric matrix, but its parts are stored apart, so that the operations on each can be vectorised.
    """

    among: Array  # [K, K] the candidates' part
    # [K] the diagonal of ``among``. For a candidate that is no parent, it is its variance given the parents. For a
    # parent, it is -1 divided by its variance given the other parents.
    diagonal: Array
    cross: Array  # [K] each parent's weight, and each other candidate's covariance with the residual
    variance: Array  # [] of the residual, plus the lasso's penalty
    sign: Array  # [K] of each parent's weight as it came in; 0 at the other candidates

    @property
    def inside(self) -> Array:
        """[K] True at the parents."""
        return self.sign != 0

    @property
    def weights(self) -> Array:
        """[K] the parents' weights, and 0 at the other candidates."""
        return jnp.where(self.inside, self.cross, 0)

    @property
    def inverse(self) -> Array:
        """[K, K] the inverse of the parents' moments, and 0 elsewhere."""
        return jnp.where(self.inside & self.inside[:, None], -self.among, 0)

    @property
    def matrix(self) -> Array:
        """[K + 1, K + 1] the whole tableau, with the node last."""
        return jnp.block([[self.among, self.cross[:, None]], [self.cross, self.variance]])


def unswept(block: Array) -> Tableau:
    """The tableau with no parent, from the moments [K + 1, K + 1] of the candidates and, last, the node."""
    among = block[:-1, :-1]
    cross = block[-1, :-1]
    diagonal = jnp.where(jnp.eye(len(among), dtype=bool), among, 0).sum(axis=0)  # quicker than a gather
    return Tableau(among, diagonal, cross, block[-1, -1], jnp.zeros_like(cross))


def floor_of(array: Array) -> float:
    """The smallest share of a variance that the array's precision tells from zero, after some dozens of pivots."""
    return 3e-6 if array.dtype == jnp.float32 else 2e-14


def rounding(weights: Array) -> Array:
    """[] the size of the rounding error in a covariance with the residual, for a fit with these ``weights`` [K]."""
    return 4 * jnp.finfo(weights.dtype).eps * (1 + jnp.sum(jnp.abs(weights)))


def most_urgent(merit: Array) -> tuple[Array, Array]:
    """The index of the largest merit, and whether that is positive.

    A plain maximum vectorises on a CPU, and ``argmax`` does not. So each index is written into the lowest bits of its
    merit, and read from the maximum. That works because positive floats compare as their bits do.
    """
    index_bits = 2 ** len(merit).bit_length() - 1
    bits = lax.bitcast_convert_type(merit.astype(jnp.float32), jnp.int32)
    best = jnp.max((bits & ~index_bits) | jnp.arange(len(merit), dtype=jnp.int32))
    return best & index_bits, best > index_bits


def until_done(step: Callable[[Tree], tuple[Tree, Array]], state: Tree, most_steps: int) -> Tree:
    """Repeat ``state, busy = step(state)`` until no node of the batch is busy.

    All nodes of the batch take the same number of steps. So ``step`` must leave the state of a node that is done as it
    is. That is cheaper than a loop which selects between the old and the new state of each node.
    """

    def going(carry: tuple[Tree, Array, Array]) -> Array:
        _, any_busy, steps = carry
        return (any_busy > 0) & (steps < most_steps)

    def advance(carry: tuple[Tree, Array, Array]) -> tuple[Tree, Array, Array]:
        state, _, steps = carry
        state, busy = step(state)
        return state, lax.pmax(busy.astype(jnp.int32), NODES), steps + 1

    return lax.while_loop(going, advance, (state, jnp.int32(1), jnp.int32(0)))[0]


class Steps:
    """The score of a tableau at its candidates' prices, and the steps that lower it."""

    def __init__(self, prices: Prices) -> None:
        self.lasso = prices.toll is None
        self.logarithmic = prices.logarithmic
        self.most_parents = prices.most_parents
        price = prices.shrink if self.lasso else prices.toll
        self.open = jnp.isfinite(price)  # [K] False at the barred candidates
        self.price = jnp.where(self.open, price, 0)
        self.floor = floor_of(price)

    def score(self, tableau: Tableau) -> Array:
        """[] the penalised score, as ``Prices`` defines it."""
        if self.lasso:
            # The tableau charges each weight by the sign with which it came in, which is wrong once it crosses zero.
            crossed = jnp.maximum(-tableau.cross * tableau.sign, 0)
            return tableau.variance + 4 * jnp.sum(self.price * crossed)
        misfit = jnp.log(jnp.maximum(tableau.variance, self.floor)) if self.logarithmic else tableau.variance
        return misfit + jnp.sum(jnp.where(tableau.inside, self.price, 0))

    def merit(self, tableau: Tableau, allowed: Array | bool) -> Array:
        """[K] positive where letting a candidate in or out lowers the score, and largest for the most urgent step."""
        variance = jnp.maximum(tableau.variance, self.floor)
        may_enter = allowed & self.open & (tableau.diagonal > self.floor)  # else the parents explain it wholly
        explained = tableau.cross**2 / jnp.abs(tableau.diagonal)  # of the node's variance, by this candidate alone
        if self.lasso:
            enter = jnp.maximum(jnp.abs(tableau.cross) - self.price, 0) ** 2 / tableau.diagonal
            has_crossed_zero = tableau.cross * tableau.sign * self.price < 0
            leave = jnp.where(has_crossed_zero, 1 + explained, 0)  # more than any candidate can gain by entering
        elif self.logarithmic:
            # The price is converted into a change of the variance, so that no logarithm has to be taken for each
            # candidate.
            enter = jnp.minimum(explained, variance - self.floor) + variance * jnp.expm1(-self.price)
            leave = variance * jnp.expm1(self.price) - explained
            may_enter &= (jnp.sum(tableau.inside) + 1 <= self.most_parents) | (self.price == 0)
        else:
            enter = explained - self.price
            leave = self.price - explained
        of_parents = jnp.where(allowed, leave, _URGENT)
        of_others = jnp.where(may_enter, enter, 0)
        merit = jnp.where(tableau.inside, of_parents, of_others)
        return merit - _LEAST_MERIT * variance

    def pivot(self, tableau: Tableau, slot: Array, due: Array, sign: Array | None = None) -> Tableau:
        """If ``due``, drop the candidate at ``slot`` if it is a parent, and otherwise make it one.

        A new parent's weight is penalised as if it had the sign of ``sign`` or, by default, that of its covariance with
        the residual. The candidate's row and column are cleared, and then the whole matrix changes by an outer product.
        """
        stepped, update, inverse = self.pivot_vectors(tableau, tableau.among[slot], slot, due, sign)
        others = (jnp.arange(len(update), dtype=jnp.int32) != slot) | ~due
        # A CPU multiplies by a vector of 0 and 1 several times faster than it selects.
        others, update, scaled = lax.optimization_barrier(jnp.stack([others, update, update * inverse]))
        return stepped._replace(among=tableau.among * others * others[:, None] - update[:, None] * scaled)

    def pivot_vectors(
        self, tableau: Tableau, row: Array, slot: Array, due: Array, sign: Array | None = None
    ) -> tuple[Tableau, Array, Array]:
        """``pivot`` on all parts but ``among``, of which it needs only the candidate's ``row``.

        It also returns the vector and the factor of the outer product by which ``among`` has to change.
        """
        here = (jnp.arange(len(row), dtype=jnp.int32) == slot) & due
        cross = tableau.cross[slot]
        inverse = jnp.where(due, 1 / tableau.diagonal[slot], 0)
        new_sign = jnp.copysign(jnp.ones_like(cross), cross if sign is None else sign)
        new_sign = jnp.where(tableau.sign[slot] != 0, 0, new_sign)
        if self.lasso:  # soft thresholding
            cross = cross - self.price[slot] * new_sign
        inverse, cross, new_sign = lax.optimization_barrier(jnp.stack([inverse, cross, new_sign]))
        update = jnp.where(here, jnp.where(tableau.inside, 1, -1), row)
        unshrunk = self.price * tableau.sign if self.lasso else 0  # a parent that leaves is no longer shrunk
        stepped = tableau._replace(
            diagonal=jnp.where(here, 0, tableau.diagonal) - update**2 * inverse,
            cross=jnp.where(here, unshrunk, tableau.cross) - update * (cross * inverse),
            variance=tableau.variance - cross**2 * inverse,
            sign=jnp.where(here, new_sign, tableau.sign),
        )
        return stepped, update, inverse

    def few_steps(self, start: Tableau, allowed: Array, count: int) -> Tableau:
        """The tableau after ``count`` steps, each the one with the most merit. Its part ``among`` is left empty.

        The outer products are kept as vectors, and applied to just the rows that the next steps need. So a step takes K
        operations, and not K^2.
        """
        slots = jnp.arange(len(allowed), dtype=jnp.int32)

        def step(carry: tuple[Tableau, Array, Array], number: Array) -> tuple[tuple[Tableau, Array, Array], None]:
            tableau, updates, scaled = carry
            slot, due = most_urgent(self.merit(tableau, allowed))
            factors = lax.optimization_barrier(scaled[:, slot])
            row = start.among[slot] - sum(factor * update for factor, update in zip(factors, updates, strict=True))
            stepped, update, inverse = self.pivot_vectors(tableau, row, slot, due)
            update += jnp.where(slots == slot, tableau.diagonal, 0)  # so the product also clears the row and column
            return (stepped, updates.at[number].set(update), scaled.at[number].set(update * inverse)), None

        no_updates = jnp.zeros((count - 1, len(slots)), start.cross.dtype)  # the last step's is never read
        first = start._replace(among=no_updates[:0]), no_updates, no_updates
        (last, _, _), _ = lax.scan(step, first, jnp.arange(count))
        return last
