"""``predict_intervals``: bootstrap intervals for the predicted effects of an intervention.

Each of B replicates resamples the n rows, learns a graph from them anew, and predicts from that graph. So the intervals
allow for the uncertainty of the graph as well as that of its weights.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gadag_jax.compute.random import Key
from gadag_jax.data import arguments
from gadag_jax.data.covariates import with_design
from gadag_jax.data.knowledge import Node
from gadag_jax.data.table import Table, take_rows
from gadag_jax.diagnostics.matching import labels_by_row
from gadag_jax.errors import DataWarning, warn
from gadag_jax.fitting.fit import fit
from gadag_jax.preparing.model import resampled_frequencies
from gadag_jax.preparing.prepare import prepare
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.effects import Mechanism
from gadag_jax.results.graph import entries_named
from gadag_jax.results.interventions import Amounts, Intervention, Question
from gadag_jax.runtime.host import Host, subkey
from gadag_jax.settings import Data, Settings

if TYPE_CHECKING:
    import pandas as pd

# These concern the rows or the whole run. Every other option of fit goes to each replicate as it is.
_NOT_PASSED = (
    "names",
    "targets",
    "covariates",
    "perturbations",
    "frequencies",
    "sample_weight",
    "time_limit",
    "checkpoint",
    "progress",
    "devices",
    "executor",
)


class _Job(NamedTuple):
    """What all replicates share."""

    key: np.ndarray
    table: Table
    by_row: dict[str, np.ndarray]  # the options of ``fit`` that are resampled with the rows
    options: dict[str, Any]  # its other keywords, which are passed on as they are
    intervention: Intervention


def predict_intervals(
    key: Key,
    data: Data,
    changes: Amounts = None,
    *,
    values: Amounts = None,
    knockouts: Iterable[Node] = (),
    apply: Iterable[str] = (),
    level: float = 0.9,
    replicates: int = 100,
    lam: float | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Intervals for ``Result.predict``, from graphs fitted anew to resampled rows.

    Args:
        key: As in ``fit``.
        data: As in ``fit``.
        changes: As in ``Result.predict``.
        values: As in ``Result.predict``.
        knockouts: As in ``Result.predict``.
        apply: The labels to apply, which ``Result.predict`` takes as ``perturbations``. They have another name here,
            because ``perturbations`` is also an option of ``fit``.
        level: The share of the replicates that an interval holds.
        replicates: How many graphs are fitted.
        lam: As in ``fit``.
        **options: Those of ``fit``. The time limit and the executor serve all replicates together.

    Returns:
        A frame of low, median and high, with a row for each entry of the prediction.

    >>> import gadag_jax as gadag
    >>> truth = gadag.simulate(3, 8, 200, edges=9, weight_range=(0.5, 1))
    >>> predict_intervals(0, truth.data, {"X0": 2}, replicates=19).loc["X0"].tolist()
    [2.0, 2.0, 2.0]
    """
    import pandas as pd

    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"the level of an interval must lie between 0 and 1, such as 0.9, not {level!r}")
    if not isinstance(replicates, Integral) or replicates < 2:
        raise ValueError(f"replicates must be a whole number, 2 or more, not {replicates!r}")
    if options.get("checkpoint") is not None:
        raise ValueError("intervals keep no checkpoint: leave it out, and bound the work with time_limit or replicates")
    lam = arguments.number("lam", lam)
    setup = prepare(key, data, Settings.of("intervals", lam=lam, **options))
    table = setup.table
    labels = [] if setup.labels is None else setup.labels.names
    intervention = Question(changes, values, knockouts, apply).checked(table.names, table.levels, labels)
    # A further value falls between the least and the largest of B values with the chance (B - 1) / (B + 1). This is the
    # least B for which that chance reaches the level. The rounding removes floating-point error.
    needed = math.ceil(round(2 / (1 - level), 6)) - 1
    if replicates < needed:
        warn(
            f"{replicates:,} replicates span at most a level of {(replicates - 1) / (replicates + 1):.2g}, so the "
            f"intervals are too narrow for {level:g}: ask for {needed:,} or more, or for a lower level"
        )
    passed = {name: value for name, value in options.items() if name not in _NOT_PASSED} | {"lam": lam}
    job = _Job(setup.key, table, _by_row(setup, data, options), passed, intervention)
    work = partial(_replicates, job)
    # Each replicate changes Python's global warning filters while it runs, and on threads those changes can outlast it.
    # ``catch_warnings`` restores the caller's filters at the end.
    with setup.monitor.catching_interrupts(), setup.host.explaining_lack_of_memory(), warnings.catch_warnings():
        _, found = setup.host.replicate("intervals", work, replicates, list[np.ndarray](), _appended)
    if len(found) < replicates:
        warn(
            f"the intervals were cut short, and rest on {len(found):,} of {replicates:,} replicates: give the run "
            "more time"
        )
    # A further value falls below the k-th of B with the chance k / (B + 1), which is Weibull's rule for quantiles.
    bounds = np.quantile(found, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull")
    return pd.DataFrame(bounds.T, entries_named(table.names, table.levels), ["low", "median", "high"])


def _by_row(setup: Setup, data: Data, options: dict[str, Any]) -> dict[str, np.ndarray]:
    """The options of ``fit`` that have an entry for each row, as arrays that can be resampled with the rows.

    Targets that were given by name are not among them, since the table holds those itself.
    """
    arrays = {}
    if options.get("targets") is not None and setup.table.targets is None:
        arrays["targets"] = ~arguments.observed_of(options["targets"], data, setup.table)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # ``prepare`` has shown these already
        _, design = with_design(setup.table, options.get("covariates"), data, options.get("missing", "error"))
        if options.get("perturbations") is not None:
            arrays["perturbations"] = np.fromiter(labels_by_row(setup.table, options["perturbations"], data), object)
    return arrays if design is None else arrays | {"covariates": design.matrix}


def _replicates(job: _Job, indices: list[int], host: Host) -> list[np.ndarray]:
    """The predicted changes, for each of these replicates."""
    found = []
    for index in indices:
        key = subkey(job.key, index)
        resample, rows = _resampled(key, job.table)
        options = job.options | {name: array[rows] for name, array in job.by_row.items()}
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            result = fit(key, _as_new(resample), devices=host.devices, **options)
        found.append(Mechanism(result).respond(job.intervention).changes)
    return found


def _appended(so_far: list[np.ndarray], changes: np.ndarray) -> list[np.ndarray]:
    return [*so_far, changes]


def _resampled(key: np.ndarray, table: Table) -> tuple[Table, np.ndarray]:
    """A bootstrap resample with as many cases as the table has, and the indices of its rows in the table."""
    if table.frequencies is None:
        rows = np.random.default_rng(key).integers(len(table), size=len(table))
        return take_rows(table, rows), rows
    frequencies = resampled_frequencies(key, table.frequencies)
    rows = np.flatnonzero(frequencies)
    return take_rows(replace(table, frequencies=frequencies), rows), rows


def _as_new(resample: Table) -> Table:
    """The resample as a table of its own, without the original's row names, row numbers and annotations.

    ``fit`` then matches the resampled options to its rows by position.
    """
    return replace(resample, samples=None, rows=np.arange(len(resample)), dropped=0, annotations=None, categories={})
