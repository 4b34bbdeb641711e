"""Time courses as pairs of rows: what stood at one time, and what followed. Axes: n rows, m pairs, p columns."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gadag_jax.adjust.rows import CHUNK_CELLS, Rows
from gadag_jax.data.covariates import sample_frame
from gadag_jax.data.table import Table, counted, digest, is_sparse
from gadag_jax.errors import listing

if TYPE_CHECKING:
    import pandas as pd

SERIES = "series"  # the annotation that the readers give to blocks of rows between blank lines
_LEAST_PAIRS = 4
_LEAST_BLOCKS = 8  # to resample from: longer series are cut into stretches
# A gene's past is taken out in part only, as its regulators' lasting effects are in it too. Chosen on DREAM4's time
# series and on simulations, as is the even mix of each gene's own persistence with the mean of all.
_PERSISTENCE = 0.8


class Steps(NamedTuple):
    """Each row with the one before it in its series. A steady state is its own past, infinitely long ago."""

    earlier: np.ndarray  # [m] rows
    later: np.ndarray  # [m] rows
    gaps: np.ndarray  # [m] the time between them, in median steps
    blocks: np.ndarray  # [m] pairs of one number are resampled together
    note: str

    @property
    def digest(self) -> str:
        return digest(self.earlier, self.later, self.gaps)


def steps_of(table: Table, time: Any, series: Any, data: Any = None) -> Steps | None:
    """Pair the rows. One without a time, or alone in its series, is a steady state.

    Args:
        table: from ``as_table``, with the columns that ``time`` and ``series`` name set aside.
        time, series: the name of an annotation, or a value for each sample, or None.
        data: what the table was made from, if rows were dropped on the way.

    >>> from gadag_jax.data.table import as_table
    >>> steps = steps_of(as_table(np.eye(7)), [0, 3, 1, 0, 2, 4, None], list("aaabbbc"))
    >>> steps.earlier.tolist(), steps.later.tolist(), steps.gaps.tolist()
    ([0, 2, 3, 4, 6], [2, 1, 4, 5, 6], [0.5, 1.0, 1.0, 1.0, inf])
    """
    if time is None:
        if series is not None:
            raise ValueError("series needs time: give each row's time too (--time NAME)")
        return None
    import pandas as pd

    if series is None and table.annotations is not None and SERIES in table.annotations:
        series = SERIES
    times = _numbers(_column(table, time, data, "time"))
    labels = pd.Series(np.zeros(len(table))) if series is None else _column(table, series, data, "series")
    codes, timed = pd.factorize(labels)[0], np.isfinite(times)
    if (lost := np.flatnonzero(timed & (codes < 0))).size:
        raise ValueError(
            f"row {table.rows[lost[0]]} (from 0) has a time but no series: name its series or, if it is a steady "
            "state, leave its time empty too"
        )
    rows = np.flatnonzero(timed)[np.lexsort((times[timed], codes[timed]))]
    linked = codes[rows[1:]] == codes[rows[:-1]]
    earlier, later = rows[:-1][linked], rows[1:][linked]
    gaps = times[later] - times[earlier]
    if (repeats := np.flatnonzero(gaps == 0)).size:
        first, second = earlier[repeats[0]], later[repeats[0]]
        place = "" if series is None else f" in the series {str(labels.iloc[first])!r}"
        raise ValueError(
            f"a time is repeated{place}: rows {table.rows[first]} and {table.rows[second]} (from 0) both have "
            f"{times[first]:g}. Give each replicate a series of its own (series=, --series NAME), or average them"
        )
    if len(gaps) < _LEAST_PAIRS:
        raise ValueError(
            f"only {counted(len(gaps), 'row')} of {len(table):,} follow another in their series, and {_LEAST_PAIRS} "
            "are the least: check time and series, or leave them out"
        )
    steady, blocks = np.setdiff1d(np.arange(len(table)), [earlier, later]), _blocks(codes[later])
    note = f"edges run from one time to the next: {counted(len(gaps), 'step')} in {len(set(codes[later])):,} series"
    return Steps(
        np.append(earlier, steady),
        np.append(later, steady),
        np.append(gaps / np.median(gaps), np.full(len(steady), np.inf)),
        np.append(blocks, blocks.max() + 1 + np.arange(len(steady))),
        note + (f", and {counted(len(steady), 'steady state')}" if len(steady) else ""),
    )


def lagged(rows: Rows, steps: Steps, sources: int) -> Rows:
    """[m, r + p] the first r columns at the earlier time, then each column at the later one less what its past leaves.

    A column that relaxes toward the level that its parents set keeps a share of its past, which falls with the gap.
    """
    from scipy import sparse

    if not is_sparse(rows.values):  # ranks are taken of the values, where the means would come in with the gaps
        rows = replace(Rows.centred(rows.block()), dof_used=rows.dof_used)
    persistence = _persistence(rows, steps)
    fading = max(persistence.mean(), 1e-3) ** np.maximum(steps.gaps - 1, -0.5)  # 1 for the median step, 0 at rest
    before, after = rows.values[steps.earlier], rows.values[steps.later]
    if is_sparse(before):
        change = after - sparse.diags_array(fading) @ before @ sparse.diags_array(persistence)
        values = sparse.hstack([before[:, :sources], change], "csr")
    else:
        values = np.hstack([before[:, :sources], after - fading[:, None] * before * persistence])
    # The rows' adjustments go through the same steps.
    design, coefficients = rows.design[steps.earlier], rows.coefficients
    past, present = ((0, 0), (0, rows.shape[1])), ((0, 0), (sources, 0))
    pairs = Rows(values, design, np.pad(coefficients[:, :sources], past), rows.dof_used)
    pairs = pairs.minus(rows.design[steps.later], np.pad(coefficients, present))
    return pairs.minus(fading[:, None] * design, np.pad(-coefficients * persistence, present)).recentred()


def _persistence(rows: Rows, steps: Steps) -> np.ndarray:
    """[p] the share of each column's past to take out over a median step, from its correlation with that past."""
    moving = np.flatnonzero(np.isfinite(steps.gaps))
    sums = np.zeros((5, rows.shape[1]))
    for some in np.array_split(moving, math.ceil(len(moving) * rows.shape[1] / CHUNK_CELLS)):
        before, after = rows.block(steps.earlier[some]), rows.block(steps.later[some])
        sums += [part.sum(0) for part in (before, after, before**2, after**2, before * after)]
    before, after, before_squared, after_squared, product = sums / len(moving)
    variances = np.maximum((before_squared - before**2) * (after_squared - after**2), 1e-300)
    correlation = np.clip((product - before * after) / np.sqrt(variances), 0, 1)
    return _PERSISTENCE * (correlation + correlation.mean()) / 2


def _blocks(series: np.ndarray) -> np.ndarray:
    """[m] a number for each series, or for each stretch of a long one. ``series`` [m] is sorted."""
    position = np.arange(len(series)) - np.searchsorted(series, series)
    return np.cumsum(position % math.ceil(len(series) / _LEAST_BLOCKS) == 0) - 1


def _column(table: Table, given: Any, data: Any, role: str) -> "pd.Series":
    import pandas as pd

    if isinstance(given, str):
        assert table.annotations is not None
        return table.annotations[given]
    if np.ndim(given) != 1:
        raise ValueError(f"{role} must be the name of a column, or a value for each sample")
    values = given if hasattr(given, "iloc") else pd.Series(list(given))  # distinct texts are no column names here
    return sample_frame(table, values, table if data is None else data, f"values of {role}").iloc[:, 0]


def _numbers(times: "pd.Series") -> np.ndarray:
    """[n] with NaN where a row has no time. Dates and durations become seconds."""
    import pandas as pd

    if times.dtype.kind in "mM":
        times = (times - times.min()).dt.total_seconds()
    numbers = pd.to_numeric(times.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    if stray := [str(time) for time in times[np.isnan(numbers) & times.notna()].unique() if str(time).strip()]:
        raise ValueError(
            f"the times {listing(stray, 3)} are no numbers: give all in one unit without its name, and leave those of "
            "steady states empty"
        )
    return numbers
