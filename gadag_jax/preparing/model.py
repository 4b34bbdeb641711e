"""From rows on the host to a problem on a device. Axes: n rows, q nodes, the first r of which are sources."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import jax
import numpy as np
from jax import Array

from gadag_jax.adjust.rows import CHUNK_CELLS, Rows
from gadag_jax.config import Config
from gadag_jax.data.table import as_cases
from gadag_jax.data.values import dense
from gadag_jax.objectives import gram as moments
from gadag_jax.objectives.base import Sample, Size
from gadag_jax.objectives.gram import Gram, Removed, SetRows
from gadag_jax.objectives.objective import Objective, prepared
from gadag_jax.runtime.host import LARGE_ARRAY, Host
from gadag_jax.runtime.padding import allows_padding, bucket, padded, padded_limits
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.problem import Limits, Plan, Problem, problem_of

# Up to so many cases, a resample draws them one by one, which gives just the resample of the table written out.
# Beyond it that would take longer than the fit, so each row's count is drawn at once, from the same distribution.
_MOST_DRAWN_CASES = 100_000
_ROUNDING = 1e-13  # of a column's mean: a deviation below this is what float64 leaves of a constant

EdgeArrays = tuple[np.ndarray, np.ndarray, np.ndarray]  # [E] each: source, target, weight


@dataclass(frozen=True, eq=False)
class Model:
    """An objective on some rows, under knowledge."""

    objective: Objective
    rows: Rows  # [n, q]
    observed: np.ndarray | None  # [n, q] False where an intervention set the value; None if none did
    sources: int  # r
    limits: Limits
    divisor: np.ndarray | None  # [q] turns the rows' units into the objective's; None for their own deviations
    targeted: np.ndarray | bool = False  # [q] in a resample, the nodes that the whole table's rows set
    blocks: np.ndarray | None = None  # [n] in a time course, the rows of one number are resampled together
    levels: np.ndarray | None = None  # [q] how many each node has, and 0 for a number; None if all are numbers
    labels: int = 0  # so many first nodes mark what was done to each row, and have no parents
    covariates: np.ndarray | None = None  # [n, c] as the caller gave them
    surveyed: bool = False  # the rows' weights are relative ones, and no frequencies

    @property
    def n(self) -> int:
        """The number of cases, on which the price of an edge depends. With weights it is not the number of rows."""
        return self.rows.cases

    @property
    def height(self) -> int:
        """The number of rows."""
        return self.rows.shape[0]

    @property
    def first_effect(self) -> int:
        """The first node that can have parents. In a time course the sources stand for the earlier time."""
        return self.labels if self.blocks is None else self.sources

    @cached_property
    def observed_cases(self) -> np.ndarray:
        """[q] the cases in which no intervention set each node."""
        q = self.rows.shape[1]
        if self.observed is None:
            return np.full(q, float(self.n))
        row, node = np.nonzero(~self.observed)
        return self.n - np.bincount(node, self.rows.frequencies[row], q)

    @cached_property
    def scale(self) -> np.ndarray:
        """[q] the standard deviations in the objective's units."""
        return np.ones(len(self._spread)) if self.divisor is None else self._spread / self.divisor

    def take(self, rows: np.ndarray) -> "Model":
        """The model on these rows, which may repeat, and keep their relative weights. Not for frequencies."""
        weights = as_cases(self.rows.frequencies[rows]) if self.surveyed else None
        taken = replace(self, rows=self.rows.take(rows, weights), blocks=None)
        if self.covariates is not None:
            taken = replace(taken, covariates=self.covariates[rows])
        if self.observed is None:
            return taken
        return replace(taken, observed=self.observed[rows], targeted=np.any(~self.observed, axis=0))

    def resampled(self, key: np.ndarray) -> "Model":
        """The model on as many cases, drawn with replacement. Frequencies stay frequencies, of the same rows."""
        if self.rows.weights is None or self.surveyed:
            return self.take(self.drawn(key, replacing=True))
        frequencies = resampled_frequencies(key, self.rows.weights)
        return replace(self, rows=replace(self.rows, weights=frequencies).recentred())

    def drawn(self, key: np.ndarray, replacing: bool = False) -> np.ndarray:
        """[n] the rows in a random sequence, block by block. ``replacing`` draws them with replacement."""
        random = np.random.default_rng(key)
        n = self.height
        if self.blocks is None:
            return random.integers(n, size=n) if replacing else random.permutation(n)
        sizes = np.bincount(self.blocks)
        members = np.split(np.argsort(self.blocks, kind="stable"), np.cumsum(sizes)[:-1])
        chosen = random.integers(len(members), size=n) if replacing else random.permutation(len(members))
        needed = np.searchsorted(np.cumsum(sizes[chosen]), n) + 1
        return np.concatenate([members[block] for block in chosen[:needed]])[:n]

    def plan(self, config: Config) -> Plan:
        """The sizes of a fit under this config."""
        return Plan(config, self.n, len(self.scale), self.sources)

    def problem(self, host: Host, config: Config | None = None) -> Problem:
        """The moments with all that the objective adds, in the host's full precision.

        For a search under a ``config``, the arrays are padded where that may save compiling.
        """
        n, q = self.rows.shape
        r = self.sources
        if config is not None and allows_padding(self.objective, config) and q * r <= LARGE_ARRAY:
            r = bucket(r) if r == q else r  # further sources would renumber the other nodes
            q = bucket(q)
            n = bucket(n)

        sample = Sample(self._gram(host, q, r), budget=host.budget)
        sample = self._with_rows(sample, _dtype_of(host), q, n)
        if self.objective.prepare is not None:
            sample = host.on_device(prepared, sample, objective=self.objective)
        # The host's own steps read the small arrays too, so those come back from the device.
        small = {name: part for name, part in sample.gram._asdict().items() if name not in ("table", "left_out")}
        gram = sample.gram._replace(**jax.device_get(small))
        return problem_of(self.objective, sample._replace(gram=gram), padded_limits(self.limits, q, r))

    def _with_rows(self, sample: Sample, dtype: type, nodes: int, height: int) -> Sample:
        """The sample with the arrays of rows that the objective asks for, padded to these sizes."""

        def by_column(block: np.ndarray, columns: int = nodes) -> np.ndarray:
            return padded(block.T.astype(dtype, order="C"), columns, height)

        arrays: dict[str, Any] = {}  # NumPy's, which become JAX's as the sample enters a program
        if self.objective.needs_rows:
            observed = np.ones(self.rows.shape, bool) if self.observed is None else self.observed
            arrays.update(
                values=by_column(self.rows.block() * (self.scale / self._spread)),
                observed=padded(observed.T.copy(), nodes, height),
                cases=padded(self.rows.frequencies.astype(dtype), height),
            )
        if self.objective.needs_raw:
            design = self.rows.design[:, np.ptp(self.rows.design, axis=0) > 0]
            design = design - self.rows.frequencies @ design / self.n
            level_counts = np.zeros(nodes, int) if self.levels is None else padded(self.levels, nodes)
            covariates = design[:, :0] if self.covariates is None else self.covariates
            arrays.update(
                raw=by_column(dense(self.rows.values)),
                design=by_column(design, design.shape[1]),
                levels=np.arange(max(level_counts.max(), 2)) < level_counts[:, None],
                covariates=by_column(covariates, covariates.shape[1]),
                level_room=Size(bucket(int(level_counts.sum()))),
            )
        return sample._replace(**arrays)

    def gram(self, host: Host) -> Gram:
        """The moments alone."""
        return self._gram(host, len(self.scale), self.sources)

    def _gram(self, host: Host, nodes: int, sources: int) -> Gram:
        """The moments, taken in chunks of rows, and padded to these sizes."""
        dtype = _dtype_of(host)
        table = self._products(host, nodes, sources)
        varies = padded((self.rows.deviations == self._spread).astype(dtype), nodes)
        scale = padded(self.scale.astype(dtype), nodes, fill=np.median(self.scale))
        gram = moments.plain_gram(table, varies, scale, self.n, self.rows.dof_used, len(self.scale))
        if self.observed is None:
            return gram
        set_rows = moments.rows_by_target(~self.observed, sources=self.sources, also=self.targeted)
        if set_rows is None:
            return gram
        group = padded(np.asarray(set_rows.group), nodes)
        kept = padded(self.observed_cases.astype(dtype), nodes, fill=self.n)
        removed = self._removed(host, set_rows, sources)
        return host.on_device(moments.leave_out, gram, group, kept, removed, stacked=set_rows.stacks(self.sources))

    def _products(self, host: Host, nodes: int, sources: int) -> Array | np.ndarray:
        """[nodes, sources] the correlations. A large table's are summed on the device, and are not padded."""
        q = len(self.scale)
        r = self.sources
        # With a chunk far smaller than the result, adding up the results would take longer than the products.
        chunks = map(self._standardized, self.rows.scaled_chunks(max(CHUNK_CELLS, r * q // 4)))
        if q * r <= LARGE_ARRAY:
            total = reduce(np.add, (moments.products(chunk, r) for chunk in chunks))
            return padded(total.astype(_dtype_of(host)), nodes, sources)
        first = next(chunks)
        height = len(first)  # all chunks get this shape, so that they share a compiled program
        table = host.on_device(_add_products, None, first, sources=r)
        del first
        for chunk in chunks:
            table = host.on_device(_add_products, table, padded(chunk, height), sources=r)
        return table

    @cached_property
    def _spread(self) -> np.ndarray:
        """[q] the deviations, and a typical one for a column that is constant, as it can be in a resample."""
        deviations = self.rows.deviations
        constant = deviations <= _ROUNDING * np.abs(self.rows.coefficients).max(0, initial=0)
        return np.where(constant, 1.0 if constant.all() else np.median(deviations[~constant]), deviations)

    def _standardized(self, block: np.ndarray) -> np.ndarray:
        """The rows over their deviations and the root of n, in place. A constant column becomes 0."""
        block *= (self.rows.deviations == self._spread) / (self._spread * np.sqrt(self.n))
        return block

    def _removed(self, host: Host, set_rows: SetRows, sources: int) -> Removed:
        """What the rows that interventions set add to the moments, from a few pieces of them at a time."""
        count, height = set_rows.rows.shape
        q = len(self.scale)
        step = min(max(CHUNK_CELLS // (height * q), 1), count)
        roots = np.sqrt(self.rows.frequencies)

        def removed_from(first: int) -> Removed:
            # The last chunk is padded with empty pieces, so that all have one shape.
            pieces = np.arange(first, first + step)
            rows = np.asarray(set_rows.rows)[pieces % count]
            owner = set_rows.owner[pieces % count]
            real = (rows >= 0) & (pieces < count)[:, None]
            block = np.zeros((step, height, q))
            block[real] = self._standardized(self.rows.block(rows[real])) * roots[rows[real], None]
            return host.run(
                moments.removed_by,
                padded(block[..., : self.sources], step, height, sources),
                block[np.arange(step), :, owner],
                roots[rows],
                set_rows.group[owner],
                groups=len(set_rows.targeted),
                stacked=set_rows.stacks(self.sources),
            )

        parts = map(removed_from, range(0, count, step))
        return reduce(lambda total, part: jax.tree.map(np.add, total, part), parts)


def resampled_frequencies(key: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """[n] how often each row occurs among as many cases, drawn with replacement."""
    random = np.random.default_rng(key)
    cases = round(frequencies.sum())
    if cases > _MOST_DRAWN_CASES:
        return random.multinomial(cases, frequencies / cases).astype(float)
    rows = np.searchsorted(np.cumsum(frequencies), random.integers(cases, size=cases), side="right")
    return np.bincount(rows, minlength=len(frequencies)).astype(float)


def _dtype_of(host: Host) -> type:
    return np.float64 if host.float64 else np.float32


def _add_products(table: Array | None, chunk: Array, sources: int) -> Array:
    products = moments.products(chunk, sources)
    return products if table is None else table + products


def edge_arrays(fits: NodeFits) -> EdgeArrays:
    """The edges of the final fits."""
    target, slot = np.nonzero(fits.final_weights)
    return fits.working_set[target, slot].astype(int), target, fits.final_weights[target, slot].astype(float)
