"""How well a graph holds on other rows, for those who have no true graph. Axes: n rows, p nodes, c covariates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gadag_jax.adjust import transforms
from gadag_jax.data import arguments
from gadag_jax.data.covariates import names_in, with_design
from gadag_jax.data.table import Table, as_table, counted, dense, hash_of, set_aside, take_columns, unchecked
from gadag_jax.data.values import means_of
from gadag_jax.diagnostics import new_rows, residuals
from gadag_jax.diagnostics.verdict import Check, Sign
from gadag_jax.errors import listing, suggestion
from gadag_jax.results.effects import Mechanism
from gadag_jax.results.results import Result, as_result

MOST_CELLS = 10_000_000  # the likelihood holds a few dense copies of its rows
LEAST_ROWS = 1000  # that it takes of a wide table all the same


class Matched(NamedTuple):
    """A table in the graph's terms."""

    table: Table  # the graph's variables, in its sequence
    observed: np.ndarray  # [n, p] False where an intervention set the value
    foreign: np.ndarray  # [n] True where an intervention set something that the graph lacks
    design: np.ndarray  # [n, c] the covariates
    notes: list[str]


def check(result: Result, data: Any, *, targets: Any = None, covariates: Any = None, missing: str = "error") -> Check:
    """Test a graph on rows that it has not seen: their likelihood, their interventions and their residuals.

    Args:
        result: The graph, from ``fit`` or ``load_run``.
        data: A frame, table or AnnData, whose columns are matched by name, or an array with the graph's columns.
        targets: The variables that an intervention set in each row, as in ``fit``.
        covariates: As in ``fit``. By default, the columns or annotations that are named like those of the fit.
        missing: As in ``fit``.

    >>> from gadag_jax import fit, simulate
    >>> data = simulate(0, 8, 400).data
    >>> report = check(fit(0, data[:200]), data[200:])
    >>> report.gain > 0, report.fitted_rows
    (True, False)
    """
    mechanism = Mechanism(as_result(result))
    table, observed, foreign, design, notes = _matched(result, data, targets, covariates, missing)
    n, p = table.shape
    rows = np.linspace(0, n - 1, min(n, max(MOST_CELLS // p, LEAST_ROWS))).round().astype(int)
    values, counted_in = _as_fitted(result, dense(table.values[rows]), design[rows]), observed[rows]
    errors, causes = new_rows.unexplained(mechanism, values), design[rows]
    if result.factors is not None:
        causes = np.c_[causes, new_rows.factor_scores(result.factors, new_rows.adjusted(errors, counted_in, causes))]
    if n < (least := 1 + causes.shape[1] + new_rows.LEAST_FREEDOM):
        raise ValueError(f"the data have {counted(n, 'row')}, and a check needs {least}: give more samples, in rows")
    gain, error, explained = new_rows.likelihood(values, errors, counted_in, causes)

    # The measures of residuals fit straight edges anew. Curves are taken out as they are.
    if result.curves is None:
        seen = residuals.residuals_of(values, mechanism.source, mechanism.target, counted_in, causes)
    else:
        seen = residuals.residuals_of(errors, np.zeros(0, int), np.zeros(0, int), counted_in, causes)
    labels = [table.samples[row] if table.samples else int(table.rows[row]) for row in rows]
    if _was_ranked(result) and result.deviations is None:
        notes.append("A run of format 1 on normal scores lacks its scales, so heavy tails can lower its likelihood.")
    if result.curves is not None and result.factors is not None:
        notes.append("The curves were fitted to values rid of the hidden factors, which these rows still hold.")
    if not len(seen.nodes):
        notes.append("There are too few rows to judge the residuals.")

    interventions = None
    if not foreign.all():
        kept = np.flatnonzero(~foreign) if foreign.any() else slice(None)
        interventions = new_rows.compare_shifts(mechanism, table.values[kept], observed[kept], design[kept])
    if foreign.any():
        notes.append(
            f"Interventions on variables that the graph lacks ({counted(foreign.sum(), 'row')}) are not scored."
        )
    if interventions is None and not observed[~foreign].all():
        notes.append("The interventions are not scored: add rows without a target, to measure their shifts from.")
    return Check(
        rows=len(rows),
        fitted_rows=were_fitted(result, table),
        gain=gain,
        gain_error=error,
        explained=_series(explained, result.names),
        interventions=interventions,
        residuals=_signs(result, seen, labels) if len(seen.nodes) else {},
        weighted=any("differences between perturbations" in note for note in result.settings.get("notes", ())),
        notes=tuple(notes),
    )


def were_fitted(result: Result, table: Table) -> bool:
    """Whether these are the rows of the fit. Their means tell so in any sequence, and after rounding in a file."""
    if len(table) != result.settings.get("n"):
        return False
    if hash_of(table) == result.settings.get("data_hash"):
        return True
    if result.means is None or result.noise is None:
        return False
    # Centred tables all have the same means, so these must stand out from 0 to prove anything.
    tolerance = 1e-3 * np.sqrt(result.noise / len(table))
    means = means_of(table.values)
    return bool(np.any(np.abs(means) > 100 * tolerance) and np.allclose(means, result.means, 1e-9, tolerance))


def _matched(result: Result, data: Any, targets: Any, covariates: Any, missing: str) -> Matched:
    whole = data if isinstance(data, Table) else _unchecked(result, data)
    fitted = result.settings.get("covariates") or []
    aside = [name for name in names_in(covariates) or fitted if name in whole.names and name not in result.names]
    whole = set_aside(whole, [*arguments.target_columns(targets, data), *aside])  # as in fit, targets skip these
    whole = arguments.with_perturbations(targets, whole, whole)
    place = {name: column for column, name in enumerate(whole.names)}
    if absent := [name for name in result.names if name not in place]:
        raise ValueError(
            f"the data lack the graph's {counted(len(absent), 'variable')} {listing(absent)}"
            f"{suggestion(absent[0], place.keys() - set(result.names))}: name the columns as in the fitted table"
        )
    notes, wanted = [], set(result.names)
    if covariates is None and fitted:
        known = {*whole.names, *(() if whole.annotations is None else whole.annotations.columns)}
        if lacking := [name for name in fitted if name not in known]:
            notes.append(f"The fit adjusted for {listing(lacking)}, which these rows lack: give it as covariates=.")
        covariates = [name for name in fitted if name in known] or None
    needed = [column for column, name in enumerate(whole.names) if name in wanted or name in names_in(covariates)]
    table = whole if len(needed) == len(whole.names) else take_columns(whole, np.array(needed), "")
    table = as_table(table, missing="error" if missing == "drop-columns" else missing, aside=names_in(covariates))
    table, design = with_design(table, covariates, whole, missing)
    if table.names != result.names:
        sequence = {name: column for column, name in enumerate(table.names)}
        table = take_columns(table, np.array([sequence[name] for name in result.names]), "")

    rows = np.searchsorted(whole.rows, table.rows)
    observed = arguments.observed_of(targets if whole.targets is None else None, whole, whole)
    columns = np.array([place[name] for name in result.names])
    if whole.perturbations is not None:
        foreign = np.array([not wanted.issuperset(whole.perturbations[row]) for row in rows])
    else:
        foreign = np.sum(~np.delete(observed, columns, 1)[rows], axis=1) > 0
    observed = np.broadcast_to(True, table.shape) if observed.strides == (0, 0) else observed[np.ix_(rows, columns)]
    return Matched(table, observed, foreign, np.zeros((len(table), 0)) if design is None else design.matrix, notes)


def _unchecked(result: Result, data: Any) -> Table:
    """The data with all their columns. Those that the graph lacks may hold text or gaps."""
    wanted = set(result.names)
    if hasattr(data, "select_dtypes"):
        table = unchecked(
            data,
            aside=[str(name) for name in data.select_dtypes(exclude=["number", "bool"]) if str(name) not in wanted],
        )
    else:
        table = unchecked(data)
    if hasattr(data, "columns") or hasattr(data, "var_names"):
        return table
    if len(table.names) != len(result.names):
        raise ValueError(
            f"the data have {counted(len(table.names), 'column')}, and the graph {counted(len(wanted), 'variable')}: "
            "give samples in rows, or a frame whose columns can be matched by name"
        )
    return replace(table, names=list(result.names))


def _was_ranked(result: Result) -> bool:
    """Whether the fit took normal scores. With the effects of knockouts, it only standardises."""
    config, targeted = result.settings.get("config", {}), result.settings.get("targets_hash")
    return config.get("transform") == "normal_scores" and not (config.get("knockout_effects") and targeted)


def _as_fitted(result: Result, values: np.ndarray, design: np.ndarray) -> np.ndarray:
    """[n, p] the values as the fit saw its own, in the units of the weights."""
    if ranked := _was_ranked(result):
        scores = transforms.normal_scores(values)
        deviations = values.std(0) if result.deviations is None else result.deviations
        values = scores * (deviations / np.where(np.ptp(scores, axis=0) > 0, scores.std(0), np.inf))
    if result.curves is not None and (ranked or design.shape[1]):
        values = result.means + new_rows.adjusted(values, np.ones(values.shape, bool), design)
    return values


def _signs(result: Result, seen: residuals.Residuals, labels: list[Any]) -> dict[str, Sign]:
    """Each measure of the residuals, with the option that helps unless the fit has it already."""
    shaped, any_variances = (result.settings.get(trait) for trait in ("shaped_noise", "equivalence_class"))
    under_skew = (
        "--objective nongaussian can turn them into directions"
        if result.curves is None
        else "they can turn a straight edge round, so compare with --objective nongaussian"
    )
    outliers = [labels[row] for row in residuals.outlying_rows(seen)]
    ranks = 'transform = "normal_scores" in a --config file'
    measures = {
        "hidden_factors": (
            residuals.hidden_factors(seen),
            "name them with --covariates, or " + ("use --hidden auto" if result.factors is None else "raise --hidden"),
        ),
        "curves": (
            residuals.curves(seen),
            "use --objective additive" if result.curves is None else f"try logarithms, or {ranks}",
        ),
        "skew_or_tails": (residuals.skew_or_tails(seen), None if shaped else under_skew),
        "unequal_noise": (
            residuals.unequal_noise(seen),
            None if any_variances else "use --objective bic, as this objective takes its directions from equal noise",
        ),
        "outlying_rows": (
            residuals.Finding(
                bool(outliers),
                len(outliers),
                f"{len(outliers):,} of the {len(seen.rows):,} rows examined"
                + (f": {listing(outliers, 3)}" if outliers else ""),
            ),
            "look at them, and leave them out with --where"
            + ("" if _was_ranked(result) else f" or tame them with {ranks}"),
        ),
    }
    return {name: Sign(bool(found), text, remedy) for name, ((found, _, text), remedy) in measures.items()}


def _series(values: np.ndarray, names: list[str]) -> Any:
    import pandas as pd

    return pd.Series(values, names, name="explained")
