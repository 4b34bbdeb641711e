"""Subset selection and the lasso for one node, by pivots on a tableau of its K candidates (see ``tableau``).

A *step* lets one candidate enter the regression or leave it, and it *pays* if it lowers the penalised score. The
candidates stand before or after the node in the order, and only those before it are allowed as parents. To *toggle* one
is to move it to the node's other side.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.trees import where
from gadag_jax.objectives.solvers.tableau import (
    Prices,
    Steps,
    Tableau,
    floor_of,
    most_urgent,
    rounding,
    unswept,
    until_done,
)

_CLEARLY = 1e-4  # a difference of log variances: two fits that differ by less may be one fit, rounded in two ways
# From this many candidates on, the lasso takes in its starting parents by one factorisation, which is then much quicker
# than a pivot for each.
_MANY_CANDIDATES = 96
# After a toggle, the node is refitted by this many steps. More take longer, and too few overstate the toggle's cost.
# Subset selection gets more, since a lost parent can take several others to replace.
# With 3 there, the BIC of three hard simulations ends about 60 higher. With 2 under the lasso, 3% more edges are wrong.
_TOGGLE_STEPS = 3
_SUBSET_TOGGLE_STEPS = 5
_STEPS_PER_CANDIDATE = 8  # a limit on all steps, in case rounding makes a candidate enter and leave for ever


class Situations(NamedTuple):
    """A node's scores after each single move, with the fields of ``Survey``."""

    nested: Array  # [K + 1]
    toggles: Array  # [K]
    now: Tableau
    ahead: Tableau
    weights: Array | None  # [2 K + 1, K] those of each nested and then each toggled fit, if they were asked for


class _Admission(NamedTuple):
    """The state while the candidates are admitted one by one, as they stand in the order."""

    tableau: Tableau  # the best fit on those admitted so far
    now: Tableau  # the last such fit that used only the candidates that precede the node
    admitted: Array  # [] how many candidates have been admitted
    nested: Array  # [K + 1] the score on the first 0, 1, ..., K candidates; those before ``admitted`` are final
    weights: Array | None  # [K + 1, K] the weights of those fits


def survey(block: Array, count: Array, prices: Prices | Steps, keep_weights: bool = False) -> Situations:
    """The node's score on its first 0, 1, ..., K candidates, and the change of its score by each toggle.

    Like ``stepwise`` and ``lasso``, it runs under a ``vmap`` over nodes whose axis is named ``"nodes"``.

    Args:
        block: [K + 1, K + 1] the moments of the candidates, in their order, and of the node.
        count: how many of them precede the node.
        prices: the penalty on their weights, or the price of their edges.
        keep_weights: also return the weights behind each score.

    Returns:
        The scores ``nested`` and ``toggles``, and the tableaux ``now`` and ``ahead``, as in ``Survey``.

    >>> blocks, prices = jnp.array([[[1, 0.5], [0.5, 1]]]), Prices(toll=jnp.array([0.125]))
    >>> jax.vmap(lambda block: survey(block, 0, prices).nested, axis_name="nodes")(blocks).tolist()
    [[1.0, 0.875]]
    """
    steps = prices if isinstance(prices, Steps) else Steps(prices)
    slots = jnp.arange(len(block) - 1, dtype=jnp.int32)
    found = _admit_all(block, count, steps, keep_weights)
    if steps.logarithmic:
        found = _with_elimination(found, block, count, steps)

    def toggle(slot: Array) -> tuple[Array, Array]:
        allowed = (slots < count) ^ (slots == slot)
        tableau = steps.few_steps(found.now, allowed, _SUBSET_TOGGLE_STEPS if steps.logarithmic else _TOGGLE_STEPS)
        return steps.score(tableau) - steps.score(found.now), tableau.weights

    toggles, toggled_weights = jax.vmap(toggle)(slots)
    weights = None if found.weights is None else jnp.concatenate([found.weights, toggled_weights])
    return Situations(found.nested, toggles, found.now, found.tableau, weights)


def _admit_all(block: Array, count: Array, steps: Steps, keep_weights: bool) -> _Admission:
    """The scores of all nested sets of candidates. Each fit starts from the one before, so all take few pivots."""
    size = len(block) - 1
    slots = jnp.arange(size, dtype=jnp.int32)

    def admit(last: _Admission) -> tuple[_Admission, Array]:
        """Admit candidates until some step pays, take the best step, and note the score."""
        merit = steps.merit(last.tableau, True)
        admitted = jnp.maximum(last.admitted, jnp.min(jnp.where(merit > 0, slots + 1, size + 1)))
        tableau = steps.pivot(last.tableau, *most_urgent(jnp.where(slots < admitted, merit, 0)))
        # ``now`` follows the tableau for as long as all admitted candidates precede the node. It is chosen by a factor
        # of 0 or 1, since ``where`` on whole matrices is slow on a CPU.
        all_precede = (admitted <= count).astype(block.dtype)
        now = jax.tree.map(lambda new, old: all_precede * new + (1 - all_precede) * old, tableau, last.now)
        from_here = jnp.arange(size + 1) >= admitted
        nested = jnp.where(from_here, steps.score(tableau), last.nested)
        weights = None if last.weights is None else jnp.where(from_here[:, None], tableau.weights, last.weights)
        return _Admission(tableau, now, admitted, nested, weights), admitted <= size

    empty = unswept(block)
    weights = jnp.zeros_like(block[:, :-1]) if keep_weights else None
    first = _Admission(empty, empty, jnp.int32(0), jnp.full(size + 1, steps.score(empty)), weights)
    return until_done(admit, first, 4 * size)


def _with_elimination(found: _Admission, block: Array, count: Array, steps: Steps) -> _Admission:
    """Also try backward elimination from all candidates that precede the node, and keep that fit where it is better.

    Adding one parent at a time misses parents that help only together, as where two paths nearly cancel. That is common
    around hubs.
    """
    slots = jnp.arange(len(block) - 1, dtype=jnp.int32)
    precedes = slots < count
    enough_rows = jnp.sum(steps.open & precedes) < steps.most_parents
    backward = stepwise(block, steps, precedes & enough_rows, precedes)
    score = steps.score(backward)
    better = score < found.nested[count] - _CLEARLY
    # The fit is also open to every other nested set that holds all of its parents.
    holds_parents = jnp.arange(len(block)) >= jnp.max(jnp.where(backward.inside, slots + 1, 0))
    replaces = better & holds_parents & (score < found.nested)
    return found._replace(
        now=where(better, backward, found.now),
        nested=jnp.where(replaces, score, found.nested),
        weights=None if found.weights is None else jnp.where(replaces[:, None], backward.weights, found.weights),
    )


def stepwise(block: Array, prices: Prices | Steps, start: Array | bool, allowed: Array | bool = True) -> Tableau:
    """Subset selection: take the best step until none pays.

    Args:
        block: [K + 1, K + 1] the moments of the candidates and, last, the node.
        prices: with a ``toll`` for each edge.
        start: [K] bool, the candidates to let in first.
        allowed: [K] bool, those that may be parents.

    Returns:
        The tableau of the chosen parents, with their ``weights`` and the residual ``variance``.

    >>> blocks, prices = jnp.array([[[1, 0.5], [0.5, 1]]]), Prices(toll=jnp.array([0.125]))
    >>> jax.vmap(lambda block: stepwise(block, prices, False).weights, axis_name="nodes")(blocks).tolist()
    [[0.5]]
    """
    steps = prices if isinstance(prices, Steps) else Steps(prices)

    def step(carry: tuple[Tableau, Array]) -> tuple[tuple[Tableau, Array], Array]:
        tableau, entering = carry
        entering &= ~tableau.inside & (tableau.diagonal > steps.floor)
        # The starting parents enter first. Of them, the one with the most unexplained variance comes next, since a
        # pivot divides by that variance.
        merit = jnp.where(entering.any(), entering * tableau.diagonal, steps.merit(tableau, allowed))
        slot, due = most_urgent(merit)
        return (steps.pivot(tableau, slot, due), entering), due

    required = steps.price == 0
    first = unswept(block), (start | required) & steps.open & allowed
    return until_done(step, first, _STEPS_PER_CANDIDATE * len(block))[0]


def lasso(block: Array, shrink: Array, start: Array) -> Tableau:
    """The exact lasso, by an active-set method in which the score never rises.

    The tableau holds the minimum for the present parents and their signs. The weights move towards it in a straight
    line, and a parent whose weight reaches zero on the way leaves. Once they arrive, the best other candidate enters.
    If the parents explain that candidate wholly, it takes the place of one of them.

    Args:
        block: [K + 1, K + 1] the moments of the candidates and, last, the node.
        shrink: [K] half the penalty on each weight.
        start: [K] the weights to start from.

    Returns:
        The tableau of the solution, with its ``weights``.

    >>> blocks, shrink = jnp.array([[[1, 0.5], [0.5, 1]]]), jnp.array([0.125])
    >>> jax.vmap(lambda block: lasso(block, shrink, jnp.zeros(1)).weights, axis_name="nodes")(blocks).tolist()
    [[0.375]]
    """
    steps = Steps(Prices(shrink=shrink))
    slots = jnp.arange(len(shrink), dtype=jnp.int32)

    def step(carry: tuple[Tableau, Array]) -> tuple[tuple[Tableau, Array], Array]:
        tableau, weights = carry
        distinct = tableau.diagonal > steps.floor  # False at the candidates that the parents explain wholly
        # The parents of the starting weights enter first, with their signs. Then comes the candidate that gains most.
        from_start = (weights != 0) & ~tableau.inside & distinct
        starting = from_start.any()
        excess = jnp.abs(tableau.cross) - steps.price - rounding(tableau.weights) / 2
        gain = excess * jnp.abs(excess) / jnp.maximum(tableau.diagonal, steps.floor)
        gain = jnp.where(steps.open & ~tableau.inside, gain, 0)
        slot, wanted = most_urgent(jnp.where(starting, from_start, gain))
        sign = jnp.where(starting, weights[slot], tableau.cross[slot])

        # If the tableau's minimum keeps all signs, the weights go there at once.
        arrived = ~jnp.any(tableau.cross * tableau.sign * steps.price < 0)
        weights = jnp.where(arrived & ~starting, tableau.weights, weights)
        # Otherwise they move towards it. To exchange a parent for a candidate that the parents explain wholly, they
        # move in the direction that raises that candidate's weight and leaves the fitted values as they are.
        exchanging = arrived & wanted & ~distinct[slot]
        same_fit = jnp.sign(sign) * jnp.where(tableau.inside, -tableau.among[slot], slots == slot)
        heading = jnp.where(exchanging, same_fit, tableau.weights - weights)
        # The first weight that reaches zero on the way leaves.
        shrinking = heading * tableau.sign * steps.price < 0
        distance = jnp.where(shrinking, jnp.abs(weights / heading), jnp.inf)
        first_zero = jnp.argmin(distance).astype(jnp.int32)
        leaves = ~starting & (exchanging | ~arrived) & shrinking.any()
        stopped_at = jnp.where(slots == first_zero, 0, weights + distance[first_zero] * heading)
        due = leaves | (wanted & distinct[slot])
        tableau = steps.pivot(tableau, jnp.where(leaves, first_zero, slot), due, sign)
        return (tableau, jnp.where(leaves, stopped_at, weights)), due

    start = jnp.where(steps.open, start, 0)
    tableau = _swept(block, steps.price, jnp.sign(start)) if len(start) >= _MANY_CANDIDATES else unswept(block)
    return until_done(step, (tableau, start), _STEPS_PER_CANDIDATE * len(block))[0]


def _swept(block: Array, shrink: Array, sign: Array) -> Tableau:
    """The lasso's tableau with these signs [K], by one Cholesky factorisation in place of a pivot for each parent.

    If some of those parents explain each other wholly, it is the tableau with no parent.
    """
    inside = jnp.append(sign != 0, False)
    shrinkage = jnp.append(shrink * sign, 0)
    identity = jnp.eye(len(block), dtype=block.dtype)
    shrunk = block - jnp.outer(identity[-1], shrinkage) - jnp.outer(shrinkage, identity[-1])
    factor = lax.linalg.cholesky(jnp.where(inside & inside[:, None], shrunk, identity), symmetrize_input=False)
    rows = jnp.where(inside[:, None], jnp.where(inside, -identity, shrunk), 0)
    root = lax.linalg.triangular_solve(factor, rows, left_side=True, lower=True)
    matrix = jnp.where(inside | inside[:, None], 0, shrunk) - root.T @ root
    distinct = jnp.all(jnp.diagonal(factor) ** 2 > floor_of(block))
    return unswept(jnp.where(distinct, matrix, block))._replace(sign=jnp.where(distinct, sign, 0))


def least_squares(tableau: Tableau, shrink: Array) -> Tableau:
    """Turn a lasso's tableau into that of least squares on the same parents.

    Only the parents' entries are brought up to date. So parents may still leave, but no other candidate may enter.
    """
    shrinkage = jnp.where(tableau.inside, shrink * tableau.sign, 0)
    change = tableau.inverse @ shrinkage
    variance = tableau.variance - shrinkage @ (2 * tableau.weights + change)
    return tableau._replace(cross=tableau.cross + change, variance=variance)


def drop_weak(tableau: Tableau, droppable: Array, stays: Callable[[Array, Array, Array], Array]) -> Tableau:
    """Backward elimination: drop the ``droppable`` [K] parent that explains least, until that parent passes a test.

    The test is ``stays(residual variance without the parent, residual variance with it, number of parents)``.
    """
    steps = Steps(Prices(toll=jnp.zeros_like(tableau.sign)))

    def step(tableau: Tableau) -> tuple[Tableau, Array]:
        explained = tableau.weights**2 / jnp.abs(tableau.diagonal)
        weakness = 1 / (explained + 1e-30)
        slot, found = most_urgent(jnp.where(tableau.inside & droppable, weakness, 0))
        rss = jnp.maximum(tableau.variance, steps.floor)
        due = found & ~stays(rss + explained[slot], rss, tableau.inside.sum())
        return steps.pivot(tableau, slot, due), due

    return until_done(step, tableau, len(tableau.sign) + 1)
