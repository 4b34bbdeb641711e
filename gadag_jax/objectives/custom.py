"""Objectives from a researcher's own loss or solver. Axes: n rows, r sources, K candidate parents.

They take the rules of ``l1``, with a typical node's loss in place of the noise variance, and work in float32.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gadag_jax.objectives import l1, pivoting
from gadag_jax.objectives.base import Fit, Objective, Posterior, Sample, Smooth, Start, Survey
from gadag_jax.objectives.pivoting import Prices
from gadag_jax.objectives.starts import forest_order

Loss = Callable[[Array], Array]
Solver = Callable[[Array, Array, Array, Array], tuple[Array, Array]]

_MOST_STEPS = 60  # of reweighting; a Huber loss needs about ten
_SETTLED = 3e-4  # of the residuals' deviation: a step that moves them less is the last
_STEP_SIZES = (1.0, 0.5, 0.2, 0.05, 0.0)
_ROUNDING = 1e-6  # of a score in float32


class Regression(NamedTuple):
    """A node's rows."""

    x: Array  # [K, n]
    y: Array  # [n]
    share: Array  # [n] 1 / n, or 0 where an intervention set y


def from_loss(loss: Loss, name: str = "custom") -> Objective:
    """The objective ``sum(loss(X - XG - intercepts)) / n + lam * |G|_1``.

    Around a fit, the loss is a weighted sum of squares, whose lasso the pivots of ``l1`` solve. Scores are then taken
    from the loss itself.

    Args:
        loss: maps residuals, in the data's units, to losses of 0 or more, element by element. It must be smooth.
        name: what results and checkpoints call the objective.

    >>> from_loss(lambda residual: jnp.sqrt(1 + residual**2) - 1, "pseudo-Huber").name
    'pseudo-Huber'
    """
    return _on_rows(name, loss)._replace(
        solve=_Bound(_solve_loss, loss),
        survey=_Bound(_survey_loss, loss),
        prune=_Bound(_prune_loss, loss),
        smooth=_Bound(_smooth, loss),
    )


def from_solver(solve: Solver, name: str = "custom") -> Objective:
    """An objective from a pure JAX function that fits one node.

    Args:
        solve: ``(x [n, K], y [n], share [n], penalty [K]) -> (score, weights [K])`` regresses y on x. ``share`` is each
            row's weight in the score: 1 / n, or 0 if an intervention set y. ``penalty`` is ``lam`` for each column: at
            infinity the weight must be zero, and at 0 it must be free. Without penalties the score must be positive.
        name: what results and checkpoints call the objective.

    >>> from_solver(lambda x, y, share, penalty: (share @ y**2, jnp.zeros_like(penalty)), "no edges").name
    'no edges'
    """
    return _on_rows(name, _square)._replace(
        solve=_Bound(_solve_own, solve),
        survey=_Bound(_survey_own, solve),
        prune=_Bound(_prune_own, solve),
        least_width=_all_sources,
    )


class _Bound(partial):
    """A ``partial`` that equals its copies, so that a worker process compiles a search once for all replicates."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Bound) and (self.func, self.args) == (other.func, other.args)

    def __hash__(self) -> int:
        return hash((self.func, self.args))


def _on_rows(name: str, loss: Loss) -> Objective:
    return l1.L1._replace(
        name=name,
        gains=_Bound(_gains, loss),
        units=_as_they_are,
        starts=_starts,
        effort=_effort,
        posterior=_posterior,
        smooth=None,
        refit=None,
        needs_rows=True,
        float64=False,
        equal_noise=False,
    )


def _square(residual: Array) -> Array:
    return residual**2


def _as_they_are(deviations: Any) -> tuple[Any, Any]:
    return deviations**0, 1.0


def _starts(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """Those of ``l1`` but its second, which is not worth a generation at this cost."""
    return l1.equal_noise_starts(n, r, False)[:1] + (forest_order,) * forest


def _all_sources(r: int) -> int:
    """Nothing says which sources a solver of one's own wants, so the last solve offers it all."""
    return r


def _effort(r: int) -> float:
    """Each round passes over the rows, and costs far more than one of ``l1``."""
    return 1 / 3


def _posterior(objective: Objective, n: int, noise: float, odds: float, lam: float | None, usual: float) -> Posterior:
    return Posterior(objective, usual if lam is None else lam, 2 * noise / n, False)


def _regression(sample: Sample, node: Array, candidates: Array) -> Regression:
    return Regression(sample.values[candidates], sample.values[node], sample.observed[node] / sample.gram.n)


def _slope(loss: Loss) -> Loss:
    return jax.grad(lambda residual: jnp.sum(loss(residual)))


def _curvature(loss: Loss, residual: Array) -> Array:
    """[n] of a parabola that has the loss's slope at each residual and at 0, unless the loss itself bends more."""
    slope, small = _slope(loss), 1e-3 * jnp.std(residual) + 1e-15
    away = jnp.where(jnp.abs(residual) < small, small, residual)
    at, bend = jax.jvp(slope, (away,), (jnp.ones_like(away),))
    return jnp.maximum(jnp.maximum((at - slope(jnp.zeros(1, away.dtype))) / away, bend), 1e-15)


def _charge(penalty: Array, weights: Array) -> Array:
    return jnp.sum(jnp.where(weights != 0, penalty * jnp.abs(weights), 0), -1)


def _fit(rows: Regression, score: Array, weights: Array, residual: Array) -> Fit:
    share = rows.share / (rows.share.sum() + 1e-30)
    return Fit(score, weights, share @ (residual - share @ residual) ** 2, residual)


def _gains(loss: Loss, sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    """One coordinate step from the fit, at the loss's mean curvature."""
    share, sources = sample.observed[node] / sample.gram.n, sample.gram.sources
    slope = share * _slope(loss)(fit.detail)
    bend = share @ _curvature(loss, fit.detail) * sample.gram.scale[:sources] ** 2 + 1e-30
    excess = jnp.abs(sample.values[:sources] @ (slope - share * slope.sum())) - penalty
    parents = jnp.where(fit.weights != 0, candidates, sources)
    return (excess * jnp.abs(excess) / (2 * bend)).at[parents].set(fit.weights**2 * bend[candidates] / 2, mode="drop")


class _Quadratic(NamedTuple):
    """The loss near some residuals, as a weighted regression."""

    block: Array  # [K + 1, K + 1] standardised moments of the candidates and the working response
    means: Array  # [K + 1]
    scale: Array  # [K + 1]

    def shrink(self, penalty: Array) -> Array:
        return penalty / (2 * self.scale[:-1] * self.scale[-1])

    def standardized(self, weights: Array) -> Array:
        return weights * self.scale[:-1] / self.scale[-1]

    def solution(self, rows: Regression, standardized: Array) -> tuple[Array, Array]:
        """The weights [..., K] in the data's units, and their residuals [..., n]."""
        weights = standardized * self.scale[-1] / self.scale[:-1]
        intercept = self.means[-1] - weights @ self.means[:-1]
        return weights, rows.y - weights @ rows.x - intercept[..., None]


def _quadratic(loss: Loss, rows: Regression, residual: Array) -> _Quadratic:
    curvature = _curvature(loss, residual)
    weight = rows.share * curvature / 2
    both = jnp.vstack([rows.x, rows.y - residual + _slope(loss)(residual) / curvature])
    means = both @ weight / (weight.sum() + 1e-30)
    both = (both - means[:, None]) * jnp.sqrt(weight)
    moments = both @ both.T
    scale = jnp.sqrt(jnp.diagonal(moments)) + 1e-15
    return _Quadratic(moments / scale / scale[:, None], means, scale)


def _solve_loss(loss: Loss, sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    """Reweighted lasso fits, each followed as far as it lowers the score."""
    rows, sizes = _regression(sample, node, candidates), jnp.array(_STEP_SIZES, penalty.dtype)[:, None]

    def step(fit: Fit) -> tuple[Fit, Array]:
        model = _quadratic(loss, rows, fit.detail)
        tableau = pivoting.lasso(model.block, model.shrink(penalty), model.standardized(fit.weights))
        weights, residual = model.solution(rows, tableau.weights)
        weights, residual = sizes * weights + (1 - sizes) * fit.weights, sizes * residual + (1 - sizes) * fit.detail
        scores = loss(residual) @ rows.share + _charge(penalty, weights)
        size = jnp.argmax(scores <= jnp.nanmin(scores) * (1 + _ROUNDING))
        moving = jnp.std(residual[size] - fit.detail) > _SETTLED * jnp.std(fit.detail)
        return _fit(rows, scores[size], weights[size], residual[size]), moving

    start = jnp.where(jnp.isfinite(penalty), start, 0)
    return pivoting.until_done(step, _fit(rows, 0 * start[0], start, rows.y - start @ rows.x), _MOST_STEPS)


def _survey_loss(loss: Loss, sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """The loss is made quadratic just once, at the lasso's residuals: an error in the weights costs only its square."""
    rows, size = _regression(sample, node, candidates), len(candidates)
    preceding = jnp.where(jnp.arange(size) < count, penalty, jnp.inf)
    plain = l1.solve(sample, node, candidates, preceding, jnp.zeros_like(penalty))
    model = _quadratic(loss, rows, rows.y - plain.weights @ rows.x)
    found = pivoting.survey(model.block, count, Prices(shrink=model.shrink(penalty)), keep_weights=True)
    weights, residuals = model.solution(rows, found.weights)  # type: ignore[arg-type]
    scores = loss(residuals) @ rows.share + _charge(penalty, weights)
    toggles = jnp.where(found.toggles != 0, scores[size + 1 :] - scores[count], 0)
    now, residual = model.solution(rows, found.now.weights)
    return Survey(scores[: size + 1], toggles, _fit(rows, scores[count], now, residual))


def _prune_loss(loss: Loss, sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    """As under ``l1``, on the quadratic around the penalised fit; the parents that stay are refitted."""
    rows = _regression(sample, node, candidates)
    model = _quadratic(loss, rows, fit.detail)
    tableau = pivoting.stepwise(model.block, Prices(toll=jnp.where(fit.weights != 0, 0 * fit.score, jnp.inf)), False)
    # The quadratic is the loss less a constant.
    constant = (
        rows.share @ loss(model.solution(rows, tableau.weights)[1]) / model.scale[-1] ** 2 - tableau.matrix[-1, -1]
    )

    def stays(without: Array, score: Array, parents: Array) -> Array:
        return l1.edge_stays(sample.gram, node, without + constant, score + constant, parents)

    tableau = pivoting.drop_weak(tableau, penalty > 0, stays)
    free = jnp.where(tableau.inside, 0 * fit.score, jnp.inf)
    return _solve_loss(loss, sample, node, candidates, free, model.solution(rows, tableau.weights)[0])


def _smooth(loss: Loss, sample: Sample) -> Smooth:
    sources = sample.gram.sources
    values, share = sample.values[:sources], sample.observed[:sources] / sample.gram.n

    def total(weights: Array) -> Array:
        return jnp.sum(share * loss(values - weights @ values), (-2, -1))

    bend = jnp.max(_slope(_slope(loss))(jnp.append(values, 1e-6 * jnp.std(values))))
    return Smooth(total, _slope(total), bend * jnp.linalg.norm(values @ values.T / sample.gram.n))


def _solve_own(solve: Solver, sample: Sample, node: Array, candidates: Array, penalty: Array, start: Any = None) -> Fit:
    rows, allowed = _regression(sample, node, candidates), jnp.isfinite(penalty)
    score, weights = solve(rows.x.T * allowed, rows.y, rows.share, penalty)
    weights = jnp.where(allowed, weights, 0).astype(penalty.dtype)
    return _fit(rows, score.astype(penalty.dtype), weights, rows.y - weights @ rows.x)


def _survey_own(solve: Solver, sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    rows, size, slots = _regression(sample, node, candidates), len(candidates), jnp.arange(len(candidates))
    allowed = jnp.concatenate([slots < jnp.arange(size + 1)[:, None], (slots < count) ^ jnp.eye(size, dtype=bool)])
    scores, weights = jax.vmap(partial(solve, rows.x.T, rows.y, rows.share))(jnp.where(allowed, penalty, jnp.inf))
    matters = (weights[count] != 0) | (weights[size + 1 + slots, slots] != 0)
    now, ahead = (_fit(rows, scores[at], weights[at], rows.y - weights[at] @ rows.x) for at in (count, size))
    return Survey(scores[: size + 1], jnp.where(matters, scores[size + 1 :] - scores[count], 0), now, ahead)


def _prune_own(solve: Solver, sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    """As under ``l1``, with a fit by the solver for each parent that is dropped."""
    block, scale = sample.gram.block(node, candidates), sample.gram.scale[candidates]

    def refit(parents: Array) -> Fit:
        return _solve_own(solve, sample, node, candidates, jnp.where(parents, 0 * fit.score, jnp.inf))

    def step(fit: Fit) -> tuple[Fit, Array]:
        parents = fit.weights != 0
        swept = pivoting.stepwise(block, Prices(toll=jnp.where(parents, 0 * fit.score, jnp.inf)), False)
        explained = jnp.where(swept.inside, (fit.weights * scale) ** 2 / -swept.diagonal, 0)
        slot, found = pivoting.most_urgent(jnp.where(parents & (penalty > 0), 1 / (explained + 1e-30), 0))
        smaller = refit(parents.at[slot].set(False))
        due = found & ~l1.edge_stays(sample.gram, node, smaller.score, fit.score, parents.sum())
        return jax.tree.map(partial(jnp.where, due), smaller, fit), due

    return pivoting.until_done(step, refit(fit.weights != 0), len(candidates))
