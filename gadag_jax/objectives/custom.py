"""Objectives from a researcher's own loss or solver. Axes: n rows, p nodes, K candidate parents."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.objectives.base import Objective, Sample, Smooth, Survey
from gadag_jax.objectives.l1 import default_lam
from gadag_jax.objectives.proximal import minimize

Loss = Callable[[Array], Array]
Solver = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


class Rows(NamedTuple):
    """The data themselves, a node in each row."""

    values: Any  # [p, n] centred
    share: Any  # [p, n] 1 / n, or 0 where an intervention set the value


def from_solver(solve: Solver, name: str = "custom") -> Objective:
    """An objective from a pure JAX function that fits one node.

    ``solve(x [n, K], y [n], share [n], penalty [K]) -> (score, weights [K])`` regresses y on x. ``share`` is each row's
    weight in the score: 1 / n, or 0 if an intervention set y. ``penalty`` is ``lam`` for each column: at infinity the
    weight must be zero, and at 0 it must be free. Without penalties the score must be positive, like a mean loss.
    """
    return Objective(name, _rows_of, _Bound(_survey, solve, _square), _Bound(_solve, solve), default_lam)


def from_loss(loss: Loss, name: str = "custom") -> Objective:
    """The objective ``sum(loss(X - XG - intercepts)) / n + lam * |G|_1``, solved by autodiff and proximal steps.

    ``loss`` maps residuals, in the data's units, to losses of 0 or more, element by element.
    """
    quick, exact = _Bound(_fit_loss, loss, 40, 0.0), _Bound(_fit_loss, loss, 5000, 1e-5)
    survey, solve = _Bound(_survey, quick, loss), _Bound(_solve, exact)
    return Objective(name, _rows_of, survey, solve, default_lam, _Bound(_smooth, loss))


class _Bound(partial):
    """A ``partial`` that equals its copies, so that a worker process compiles a search once for all replicates."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Bound) and (self.func, self.args) == (other.func, other.args)

    def __hash__(self) -> int:
        return hash((self.func, self.args))


@partial(jax.jit, static_argnums=0)
def _call(solve: Solver, *arguments: Array) -> tuple[Array, Array]:
    return solve(*arguments)


def _square(residual: Array) -> Array:
    return residual**2


def _rows_of(sample: Sample) -> Rows:
    return Rows(sample.values.T, sample.observed.T / len(sample.values))


def _slope(loss: Loss) -> Loss:
    return jax.grad(lambda residual: jnp.sum(loss(residual)))


def _curvature(loss: Loss, values: Array) -> Array:
    """The largest second derivative of the loss, over zero and the residuals of the empty graph."""
    return jnp.max(_slope(_slope(loss))(jnp.append(values, 1e-6 * jnp.std(values))))


def _fit_loss(
    loss: Loss, steps: int, tolerance: float, x: Array, y: Array, share: Array, penalty: Array
) -> tuple[Array, Array]:
    """A ``Solver`` for any loss, on columns scaled to unit variance and a free intercept."""
    design = jnp.column_stack([x, jnp.ones_like(y)])
    scale = jnp.sqrt(share @ design**2) + 1e-30
    design = design / scale
    moments = design.T * share @ design
    # |M^4|_F^(1/4) bounds the largest eigenvalue closely. It ignores the penalty, so that two fits whose penalties
    # differ only at columns that stay out take the very same steps.
    lipschitz = _curvature(loss, y) * jnp.linalg.norm(jnp.linalg.matrix_power(moments / len(scale), 4)) ** 0.25
    lipschitz *= len(scale)
    prices = jnp.append(penalty, 0) / scale

    def mean_loss(weights: Array) -> Array:
        return share @ loss(y - design @ weights[0])

    limit = tolerance * lipschitz * jnp.std(y)
    weights = minimize(
        jax.grad(mean_loss), lipschitz, prices[None], max_steps=steps, tolerance=limit, accelerated=True
    )[0]
    charge = jnp.sum(jnp.where(weights[0] != 0, prices * jnp.abs(weights[0]), 0))
    return mean_loss(weights) + charge, (weights[0] / scale)[:-1]


def _survey(
    solve: Solver, loss: Loss, rows: Rows, node: Array, candidates: Array, count: Array, penalty: Array
) -> Survey:
    size, slots = len(candidates), jnp.arange(len(candidates))
    x, y, share = rows.values[candidates].T, rows.values[node], rows.share[node]
    allowed = jnp.concatenate([slots < jnp.arange(size + 1)[:, None], (slots < count) ^ jnp.eye(size, dtype=bool)])
    scores, weights = jax.vmap(partial(solve, x, y, share))(jnp.where(allowed, penalty[candidates], jnp.inf))
    toggles = scores[size + 1 :] - scores[count]
    variance = _curvature(loss, y) * (rows.values**2 @ share) + 1e-30

    def gains(fitted: Array) -> Array:
        """One coordinate step from the fit, by a quadratic bound on the loss."""
        slope = _slope(loss)(y - x @ fitted)
        excess = jnp.abs(rows.values @ (share * (slope - share @ slope))) - penalty
        stay = jnp.zeros_like(excess).at[candidates].set(fitted**2 * variance[candidates] / 2)
        return jnp.where(stay > 0, stay, excess * jnp.abs(excess) / (2 * variance))

    parents = weights[count] != 0
    toggles = jnp.where(parents | (weights[size + 1 + slots, slots] != 0), toggles, 0)
    return Survey(scores[: size + 1], toggles, parents, gains(weights[count]), gains(weights[size]))


def _solve(solve: Solver, rows: Rows, node: int, penalty: np.ndarray, likely: np.ndarray) -> tuple[float, np.ndarray]:
    # The allowed columns, padded with barred ones to one of two widths, so that only two programs are compiled.
    columns = np.argsort(np.isinf(penalty), kind="stable")[: 16 if np.isfinite(penalty).sum() <= 16 else None]
    allowed = np.isfinite(penalty[columns])
    arguments = rows.values[columns].T * allowed, rows.values[node], rows.share[node], penalty[columns]
    with jax.default_matmul_precision("highest"):
        score, weights = _call(solve, *jax.tree.map(np.float32, arguments))
    if not np.isfinite(score):
        raise ValueError("the objective gave a score that is not finite: check its loss or solver on these data")
    column = np.zeros(len(penalty))
    column[columns[allowed]] = np.asarray(weights)[allowed]
    return float(score), column


def _smooth(loss: Loss, rows: Rows) -> Smooth:
    def total(weights: Array) -> Array:
        return jnp.sum(rows.share * loss(rows.values - weights @ rows.values), (-2, -1))

    bound = _curvature(loss, rows.values) * jnp.linalg.norm(rows.values @ rows.values.T / rows.values.shape[1])
    return Smooth(total, _slope(total), bound)
