"""The paper's Algorithm 1: proximal gradient descent on ``loss(w) + sum(penalty * |w|)``, and its accelerated form.

One step moves the weights down the gradient of the loss by 1 / L, where L bounds the loss's curvature, and then shrinks
each towards zero by ``penalty / L`` (soft thresholding). The paper then sets the weights that go against the order to
zero. Here an infinite penalty on those weights does that in the same step.

The weights of one problem are a matrix of a x b, and any axes before those hold a batch of problems.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from gadag_jax.compute.conventions import conventions
from gadag_jax.compute.trees import ABSENT, where

if TYPE_CHECKING:
    import optax


class ProximalState(NamedTuple):
    """The last two axes hold one problem; any before them hold a batch."""

    iterate: Array  # [..., a, b] the latest result of a proximal step
    momentum: Array  # [..., 1, 1] the number t of steps since the last restart; the momentum is t / (t + 3)


class Solution(NamedTuple):
    """What ``minimize`` found, for each problem of the batch."""

    weights: Array  # [..., a, b]
    steps: Array  # [...]
    converged: Array  # [...] False where the steps ran out, or the weights are not finite


def proximal_gradient(
    lipschitz: ArrayLike, penalty: ArrayLike, accelerated: bool = False
) -> "optax.GradientTransformation":
    """The step ``w <- soft_threshold(w - gradient / L, penalty / L)``; an infinite penalty projects a weight to zero.

    This form is for users who write their own optax loop. The search calls ``minimize``, which takes the same steps.

    Accelerated (FISTA, restarted when the momentum points uphill), the parameters are the point ahead at which the
    next gradient is taken, and the solution is the state's ``iterate``.

    Args:
        lipschitz: L, a bound on the loss's curvature.
        penalty: for each weight, or one for all.
        accelerated: whether to use momentum.

    Returns:
        An optax optimiser, whose parameters are one array [..., a, b].

    >>> optimizer, weights = proximal_gradient(2.0, 1.0), jnp.zeros((1, 2))
    >>> optimizer.update(jnp.array([[-3.0, 0.5]]), optimizer.init(weights), weights)[0].tolist()
    [[1.0, 0.0]]
    """
    import optax

    threshold = jnp.asarray(penalty) / lipschitz

    def update(updates: Array, state: ProximalState, params: Array = ABSENT) -> tuple[Array, ProximalState]:
        iterate = _proximal_step(params, updates, 1 / jnp.asarray(lipschitz), threshold)
        point, state = _extrapolated(params, iterate, state) if accelerated else (iterate, _at_rest(iterate))
        return point - params, state

    return optax.GradientTransformation(_at_rest, update)


def _proximal_step(weights: Array, gradient: Array, rate: Array, threshold: Array) -> Array:
    """A gradient step, and then soft thresholding: each weight moves ``threshold`` towards zero, and stops there."""
    moved = weights - rate * gradient
    return moved - lax.clamp(-threshold, moved, threshold)


def _at_rest(weights: Array) -> ProximalState:
    """The state without momentum."""
    return ProximalState(weights, jnp.zeros((*weights.shape[:-2], 1, 1), weights.dtype))


def _extrapolated(point: Array, iterate: Array, state: ProximalState) -> tuple[Array, ProximalState]:
    """FISTA's next point, after a proximal step from ``point`` to ``iterate``: further along the last advance.

    The momentum restarts whenever the step points against that advance (O'Donoghue and Candes, 2015).
    """
    advance = iterate - state.iterate
    uphill = jnp.sum((point - iterate) * advance, axis=(-2, -1), keepdims=True) > 0
    momentum = jnp.where(uphill, 0, state.momentum)
    return iterate + momentum / (momentum + 3) * advance, ProximalState(iterate, momentum + 1)


class _Descent(NamedTuple):
    """A batch of problems between two steps."""

    point: Array  # [..., a, b] where the next gradient is taken
    state: ProximalState
    steps: Array  # [...] that each has taken
    going: Array  # [...] False once it has converged


@conventions()
def minimize(
    gradient: Callable[[Array], Array],
    lipschitz: ArrayLike,
    penalty: Array,
    *,
    max_steps: ArrayLike,
    tolerance: ArrayLike,
    accelerated: bool = False,
    start: Array | None = None,
) -> Solution:
    """Solve a batch of problems, ``penalty`` [..., a, b], from zero or from ``start``. Each stops on its own.

    The plain form stops when a step's Frobenius norm is within ``tolerance``, as in the paper. The accelerated form
    stops when 2 L times that norm is, which bounds the violation of the optimality conditions.

    Args:
        gradient: of the loss, [..., a, b] -> [..., a, b].
        lipschitz: L, a bound on the loss's curvature.
        penalty: for each weight.
        max_steps: one number for the batch, after which a problem stops unconverged.
        tolerance: of the stopping rule.
        accelerated: whether to use momentum.
        start: the first weights.

    Returns:
        The ``weights``, and for each problem its ``steps`` and whether it ``converged``.

    >>> minimize(lambda w: 2 * (w - 3), 2.0, jnp.array([[2.0, jnp.inf]]), max_steps=9, tolerance=0).weights.tolist()
    [[2.0, 0.0]]
    """
    rate = 1 / jnp.asarray(lipschitz)
    threshold = penalty / lipschitz
    least_step = tolerance * rate / 2 if accelerated else tolerance

    def step(now: _Descent) -> _Descent:
        going = now.going[..., None, None]  # a problem that has converged stands still while the others go on
        iterate = jnp.where(going, _proximal_step(now.point, gradient(now.point), rate, threshold), now.point)
        still_going = jnp.sum((iterate - now.point) ** 2, axis=(-2, -1)) > least_step**2
        point, state = iterate, now.state
        if accelerated:
            point, state = where(going, _extrapolated(now.point, iterate, state), (now.point, state))
        return _Descent(point, state, jnp.where(now.going, now.steps + 1, now.steps), still_going)

    start = jnp.zeros_like(penalty) if start is None else start
    batch = penalty.shape[:-2]
    first = _Descent(start, _at_rest(start), jnp.zeros(batch, jnp.int32), jnp.ones(batch, bool))
    last = lax.while_loop(lambda now: jnp.any(now.going & (now.steps < max_steps)), step, first)
    weights = last.state.iterate if accelerated else last.point
    diverged = ~jnp.isfinite(weights).all(axis=(-2, -1))
    return Solution(weights, last.steps, converged=~last.going & ~diverged)


def order_penalty(order: Array, penalty: ArrayLike) -> Array:
    """[..., target, source]: ``penalty`` where the source precedes the target in ``order`` [..., p], else infinity.

    Args:
        order: causes first.
        penalty: one number, or [..., target, source].

    Returns:
        The penalty with which ``minimize`` solves that order.

    >>> order_penalty(jnp.array([1, 0]), 0.5).tolist()
    [[inf, 0.5], [inf, inf]]
    """
    rank = jnp.argsort(order)
    return jnp.where(rank[..., None, :] < rank[..., :, None], penalty, jnp.inf)
