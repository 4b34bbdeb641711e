"""The paper's Algorithm 1: proximal gradient descent on ``loss(w) + sum(penalty * |w|)``, and its accelerated form."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from gadag_jax.objectives.conventions import conventions

if TYPE_CHECKING:
    import optax


class ProximalState(NamedTuple):
    """The last two axes hold one problem; any before them hold a batch."""

    iterate: Array  # [..., a, b] the latest result of a proximal step
    momentum: Array  # [..., 1, 1] steps since the last restart


class Solution(NamedTuple):
    """What ``minimize`` found, for each problem of the batch."""

    weights: Array  # [..., a, b]
    steps: Array  # [...]
    converged: Array  # [...] False where the steps ran out


def proximal_gradient(
    lipschitz: ArrayLike, penalty: ArrayLike, accelerated: bool = False
) -> "optax.GradientTransformation":
    """The step ``w <- soft_threshold(w - gradient / L, penalty / L)``; an infinite penalty projects a weight to zero.

    Accelerated (FISTA, restarted when the momentum points uphill), the parameters are the point ahead at which the
    next gradient is taken, and the solution is the state's ``iterate``.

    Args:
        lipschitz: L, a bound on the loss's curvature.
        penalty: for each weight, or one for all.
        accelerated: whether to use momentum.

    >>> optimizer, weights = proximal_gradient(2.0, 1.0), jnp.zeros((1, 2))
    >>> optimizer.update(jnp.array([[-3.0, 0.5]]), optimizer.init(weights), weights)[0].tolist()
    [[1.0, 0.0]]
    """
    import optax

    threshold = jnp.asarray(penalty) / lipschitz

    def init(params: Any) -> ProximalState:
        return ProximalState(params, jnp.zeros((*params.shape[:-2], 1, 1), params.dtype))

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Array, ProximalState]:
        moved = params - updates / lipschitz
        iterate = moved - lax.clamp(-threshold, moved, threshold)
        if not accelerated:
            return iterate - params, state._replace(iterate=iterate)
        advance = iterate - state.iterate
        uphill = jnp.sum((params - iterate) * advance, (-2, -1), keepdims=True) > 0
        momentum = jnp.where(uphill, 0, state.momentum)
        return iterate + momentum / (momentum + 3) * advance - params, ProximalState(iterate, momentum + 1)

    return optax.GradientTransformation(init, update)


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
        lipschitz, penalty, accelerated: as for ``proximal_gradient``.
        max_steps, tolerance: when to stop.
        start: the first weights.

    >>> minimize(lambda w: 2 * (w - 3), 2.0, jnp.array([[2.0, jnp.inf]]), max_steps=9, tolerance=0).weights.tolist()
    [[2.0, 0.0]]
    """
    optimizer = proximal_gradient(lipschitz, penalty, accelerated)
    limit = tolerance / (2 * jnp.asarray(lipschitz)) if accelerated else tolerance

    def step(carry: tuple) -> tuple:
        params, state, steps, active = carry
        updates, new_state = optimizer.update(gradient(params), state, params)
        change = jnp.sum((new_state.iterate - params) ** 2, (-2, -1))  # type: ignore[union-attr]
        params, state = jax.tree.map(
            lambda new, old: jnp.where(active[..., None, None], new, old),
            (params + updates, new_state),
            (params, state),
        )
        return params, state, steps + active, active & (change > limit**2)

    params, batch = jnp.zeros_like(penalty) if start is None else start, penalty.shape[:-2]
    params, state, steps, active = lax.while_loop(
        lambda carry: jnp.any(carry[3] & (carry[2] < max_steps)),
        step,
        (params, optimizer.init(params), jnp.zeros(batch, jnp.int32), jnp.ones(batch, bool)),
    )
    return Solution(state.iterate if accelerated else params, steps, ~active)  # type: ignore[union-attr]


def order_penalty(order: Array, penalty: ArrayLike) -> Array:
    """[..., target, source]: ``penalty`` where the source precedes the target in ``order`` [..., p], else infinity.

    >>> order_penalty(jnp.array([1, 0]), 0.5).tolist()
    [[inf, 0.5], [inf, inf]]
    """
    rank = jnp.argsort(order)
    return jnp.where(rank[..., None, :] < rank[..., :, None], penalty, jnp.inf)
