"""From arrays to a ``Sample``, as pure JAX. This is to ``fit_arrays`` what ``prepare`` and ``Model`` are to ``fit``.

Axes: n rows, p nodes, c covariates.
"""

from typing import NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from gadag_jax.compute import random
from gadag_jax.compute.batches import budget_for
from gadag_jax.compute.sums import sums_by_group
from gadag_jax.compute.trees import Numbers, Scalar
from gadag_jax.config import Config
from gadag_jax.data.weights import check_amounts, check_one_kind
from gadag_jax.objectives import gram as moments
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.gram import SetRows
from gadag_jax.objectives.objective import Objective, prepared

_ROUNDING = 100  # times the precision's epsilon: a direction among the covariates that is weaker than this is none
_FAR = 100  # deviations from 0: in float32, a column with such a mean would lose two digits


class Shifted(NamedTuple):
    """Columns that were moved towards 0 on the host, so that float32 keeps their digits."""

    values: Numbers  # [n, k] less the ``shift``
    shift: Numbers | float  # [k] or []

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape


class ArrayTable(NamedTuple):
    """The caller's arrays that have a row for each sample."""

    values: Shifted  # [n, p]
    covariates: Shifted | None  # [n, c]
    set_rows: SetRows | None
    frequencies: Numbers | None  # [n]
    sample_weight: Numbers | None  # [n]

    @property
    def weighted(self) -> bool:
        return self.frequencies is not None or self.sample_weight is not None


def table_of(
    data: ArrayLike,
    targets: ArrayLike | None,
    covariates: ArrayLike | None,
    frequencies: ArrayLike | None,
    sample_weight: ArrayLike | None,
) -> ArrayTable:
    """The arguments of ``fit_arrays``, with their shapes checked."""
    if np.ndim(data) != 2 or min(np.shape(data)) < 2:
        raise ValueError(f"the data have the shape {np.shape(data)}: give 2 rows or more, of 2 variables or more")
    n, p = np.shape(data)
    was_set = with_shape("targets", targets, (n, p))
    set_rows = None if was_set is None else moments.rows_by_target(was_set, isinstance(targets, jax.core.Tracer))
    design = None
    if covariates is not None:
        columns = with_shape("covariates", covariates, (n, *np.shape(covariates)[1:2])).reshape(n, -1)
        design = _shifted(columns) if columns.size else None
    check_one_kind(frequencies, sample_weight)
    return ArrayTable(
        values=_shifted(with_shape("data", data, (n, p))),
        covariates=design,
        set_rows=set_rows,
        frequencies=_checked_weights("frequencies", frequencies, n),
        sample_weight=_checked_weights("sample_weight", sample_weight, n),
    )


@overload
def with_shape(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Numbers: ...
@overload
def with_shape(name: str, value: None, shape: tuple[int, ...]) -> None: ...
def with_shape(name: str, value: ArrayLike | None, shape: tuple[int, ...]) -> Numbers | None:
    """The argument as an array, which must have this shape."""
    if value is None:
        return None
    if np.shape(value) != shape:
        raise ValueError(f"{name} must have the shape {shape} to go with these data, not {np.shape(value)}")
    return value if isinstance(value, jax.Array) else np.asarray(value)


def _checked_weights(name: str, given: ArrayLike | None, n: int) -> Numbers | None:
    weights = with_shape(name, given, (n,))
    if weights is None or isinstance(weights, jax.core.Tracer):
        return weights
    weights = np.asarray(weights, float)
    check_amounts(weights, name, "row {} (from 0)".format)
    return weights / weights.max() if name == "sample_weight" else weights  # any scale then fits in float32


def _shifted(columns: Numbers) -> Shifted:
    """The columns less their means where those are far from 0. Those on a device have been rounded already."""
    if isinstance(columns, jax.Array):
        return Shifted(columns, 0.0)
    columns = columns.astype(float)
    shift = np.where(np.abs(columns.mean(0)) > _FAR * columns.std(0), columns.mean(0), 0)
    return Shifted(columns - shift, shift)


def summarize(table: ArrayTable, objective: Objective, config: Config) -> tuple[Sample, Numbers, Scalar]:
    """The sample, what each column was divided by [p], and the unit of the scores."""
    dtype = float if objective.float64 else jnp.float32
    n, p = table.values.shape
    values = jnp.asarray(table.values.values, dtype)
    raw = jnp.asarray(table.values.values + table.values.shift, dtype)
    observed = moments.observed_rows(table.set_rows, n, p)
    weights = _row_weights(table, values.dtype)
    cases = weights.sum()

    standardized, spread = _standardized(values, weights)
    if config.transform == "normal_scores":
        ranks = jax.vmap(_mean_ranks, (1, None), 1)(values, weights)
        raw = jax.scipy.special.ndtri(ranks / (cases + 1))
        standardized = _standardized(raw, weights)[0]
    design = jnp.zeros((n, 0), dtype)
    if table.covariates is not None:
        design = _basis(jnp.asarray(table.covariates.values, dtype), weights)
        standardized, share_left = _standardized(_without(standardized, design, observed, weights), weights)
        spread = spread * share_left
    dof_used = design.any(0).sum()
    divisor, score_unit = objective.units(spread) if config.transform == "none" else (spread, 1.0)
    scale = spread / divisor

    gram = moments.gram_of(standardized / jnp.sqrt(cases), scale, table.set_rows, dof_used, weights)
    sample = Sample(gram, budget=budget_for(config.batch_bytes))
    if objective.needs_rows:
        sample = sample._replace(values=(standardized * scale).T, observed=observed, cases=weights)
    if objective.needs_raw:
        given = design if table.covariates is None else table.covariates.values + table.covariates.shift
        sample = sample._replace(
            raw=raw.T, design=design.T, levels=jnp.zeros((p, 2), bool), covariates=jnp.asarray(given, dtype).T
        )
    return prepared(sample, objective), divisor, score_unit


def _row_weights(table: ArrayTable, dtype: np.dtype) -> Array:
    """[n] how many cases each row stands for, by the rule of ``Table.weights``. A negative weight becomes NaN."""
    given = table.frequencies if table.sample_weight is None else table.sample_weight
    if given is None:
        return jnp.ones(table.values.shape[0], dtype)
    weights = jnp.where(given < 0, jnp.nan, given).astype(dtype)
    if table.sample_weight is None:
        return weights
    relative = weights / weights.max()
    effective_size = jnp.round(relative.sum() ** 2 / (relative @ relative))
    return relative * (effective_size / relative.sum())


def _basis(covariates: Array, weights: Array) -> Array:
    """[n, c] uncorrelated columns of mean 0 and variance 1 that span the covariates. Those left over are 0."""
    standardized = _standardized(covariates, weights)[0]
    # Any basis of the span gives the same regression, so the choice of one needs no derivative.
    scaled = lax.stop_gradient(standardized * jnp.sqrt(weights / weights.sum())[:, None])
    _, strengths, directions = jnp.linalg.svd(scaled, full_matrices=False)
    distinct = strengths > _ROUNDING * jnp.finfo(strengths.dtype).eps * strengths[0]
    distinct |= jnp.isnan(strengths)  # so that covariates which are not finite spoil the result
    basis = jnp.where(distinct, standardized @ directions.T / jnp.where(distinct, strengths, 1), 0)
    return basis - weights @ basis / weights.sum()  # a weak direction magnifies the rounding of the means


def _without(values: Array, basis: Array, observed: Array, weights: Array) -> Array:
    """[n, p] the values less their regression on the basis, by the rule of ``adjust.regression.without``."""
    n, p = values.shape
    design = jnp.column_stack([basis, jnp.ones_like(values[:, 0])])
    # Rows with the same targets have the same sum of their targets' hashes.
    hashes = jnp.sum(jnp.where(observed.T, 0, random.mix(jnp.uint32(1), jnp.arange(p))), 1)
    group = jnp.unique(hashes, return_inverse=True, size=n)[1]
    totals = sums_by_group(design * weights[:, None], group, n)
    sizes = totals[:, -1:]
    within_groups = (design - (totals / (1 + sizes))[group]) * weights[:, None]
    normal = within_groups.T @ design + jnp.diag(~design.any(0))
    return values - basis @ jnp.linalg.solve(normal, within_groups.T @ values)[:-1]


def _standardized(data: Array, weights: Array) -> tuple[Array, Array]:
    """The columns at mean 0 and variance 1, and their deviations. A constant column becomes 0, with a typical one."""
    shares = weights[:, None] / weights.sum()
    centred = data - data[weights.argmax()]  # exactly 0 in a constant column, which subtracting the mean need not give
    centred = centred - jnp.sum(shares * centred, 0)
    variance = jnp.sum(shares * centred**2, 0)
    typical = jnp.nan_to_num(jnp.nanmedian(jnp.where(variance > 0, variance, jnp.nan)), nan=1)
    spread = jnp.sqrt(jnp.where(variance > 0, variance, lax.stop_gradient(typical)))
    return centred / spread, spread


def _mean_ranks(column: Array, weights: Array) -> Array:
    """[n] each row's rank among the cases, from 1. Ties share their mean rank."""
    ranked = jnp.argsort(column)
    cases_before = jnp.pad(jnp.cumsum(weights[ranked]), (1, 0))
    below = cases_before[jnp.searchsorted(column[ranked], column, "left")]
    up_to = cases_before[jnp.searchsorted(column[ranked], column, "right")]
    return (below + up_to + 1) / 2
