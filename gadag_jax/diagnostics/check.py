"""How well a graph holds on other rows, for those who have no true graph. Axes: n rows, p nodes, c covariates."""

import numpy as np

from gadag_jax.adjust.regression import regressed_out
from gadag_jax.data.table import Table, hash_of
from gadag_jax.data.values import dense, means_of
from gadag_jax.diagnostics import new_rows, residuals
from gadag_jax.diagnostics.matching import Matched, matched
from gadag_jax.diagnostics.shifts import compare_shifts
from gadag_jax.diagnostics.verdict import Check, Sign
from gadag_jax.errors import counted, listing
from gadag_jax.results.effects import Mechanism, instability
from gadag_jax.results.results import Result, as_result
from gadag_jax.settings import ByRow, Data

MOST_CELLS = 10_000_000  # the likelihood holds a few dense copies of its rows
LEAST_ROWS = 1000  # that it takes of a wide table all the same


def check(
    result: Result,
    data: Data,
    *,
    targets: ByRow = None,
    covariates: ByRow = None,
    missing: str = "error",
    perturbations: ByRow = None,
) -> Check:
    """Test a graph on rows that it has not seen: their likelihood, their interventions and their residuals.

    Args:
        result: The graph, from ``fit`` or ``load_run``.
        data: A frame, table or AnnData, whose columns are matched by name, or an array with the graph's columns.
        targets: The variables that an intervention set in each row, as in ``fit``.
        covariates: As in ``fit``. By default, the columns or annotations that are named like those of the fit.
        missing: As in ``fit``. Gaps need no remedy if the fit took them into its model.
        perturbations: As in ``fit``. By default, the column or annotation that is named like that of the fit.

    Returns:
        The figures, and a few plain sentences on them: print it.

    >>> from gadag_jax import fit, simulate
    >>> data = simulate(0, 8, 400).data
    >>> report = check(fit(0, data[:200]), data[200:])
    >>> report.gain > 0, report.fitted_rows
    (True, False)
    """
    import pandas as pd

    mechanism = Mechanism(as_result(result))
    given = matched(result, data, targets, covariates, missing, perturbations)
    table, (n, p) = given.table, given.table.shape
    rows = residuals.evenly(n, max(MOST_CELLS // p, LEAST_ROWS))
    labels, causes = [given.labels[row] for row in rows], given.design[rows]
    scored = new_rows.rows_of(mechanism, dense(table.values[rows]), given.observed[rows], labels)
    scored = new_rows.as_fitted(result, scored, causes)
    errors = new_rows.unexplained(mechanism, scored)
    if result.factors is not None:
        rest = regressed_out(errors, causes, scored.counted)[0]
        causes = np.c_[causes, new_rows.factor_scores(result.factors, rest)]
    if n < (least := 1 + causes.shape[1] + new_rows.LEAST_FREEDOM):
        raise ValueError(f"the data have {counted(n, 'row')}, and a check needs {least}: give more samples, in rows")
    gain, error, explained = new_rows.likelihood(mechanism, scored, errors, causes)
    samples = [table.samples[row] if table.samples else int(table.rows[row]) for row in rows]
    signs, interventions = _signs(mechanism, scored, errors, causes, samples), compare_shifts(mechanism, given)
    return Check(
        rows=len(rows),
        fitted_rows=were_fitted(result, table),
        gain=gain,
        gain_error=error,
        explained=pd.Series(explained, result.names, name="explained"),
        interventions=interventions,
        residuals=signs,
        weighted=result.settings.get("perturbation_weight", 1) != 1,
        notes=(*given.notes, *_limits(result, given, bool(signs), interventions is not None)),
    )


def were_fitted(result: Result, table: Table) -> bool:
    """Whether these are the rows of the fit. Their means tell so in any sequence, and after rounding in a file."""
    if len(table) != result.settings.get("n"):
        return False
    if hash_of(table) == result.settings.get("categories_hash" if result.levels else "data_hash"):
        return True
    if result.means is None or result.noise is None:
        return False
    # Centred tables all have the same means, so these must stand out from 0 to prove anything.
    tolerance = 1e-3 * np.sqrt(result.noise / len(table))
    means = means_of(table.values)
    return bool(np.any(np.abs(means) > 100 * tolerance) and np.allclose(means, result.means, 1e-9, tolerance))


def _limits(result: Result, given: Matched, has_residuals: bool, has_interventions: bool) -> list[str]:
    """A sentence on each thing that could not be checked, or only in part."""
    notes = [f"{sentence[0].upper()}{sentence[1:]}." for sentence in instability(result)]
    if new_rows.was_ranked(result) and result.deviations is None:
        notes.append("This run on normal scores lacks its scales, so heavy tails can lower its likelihood.")
    if result.curves is not None and result.factors is not None:
        notes.append("The curves were fitted to values rid of the hidden factors, which these rows still hold.")
    if not has_residuals and new_rows.gaussian_nodes(result).any():
        notes.append("There are too few rows to judge the residuals.")
    if foreign := given.foreign.sum():
        notes.append(f"Interventions that the graph knows nothing of ({counted(foreign, 'row')}) are not scored.")
    if not has_interventions and not given.observed[~given.foreign].all():
        notes.append("The interventions are not scored: add rows without a target, to measure their shifts from.")
    return notes


def _signs(
    mechanism: Mechanism, rows: new_rows.NewRows, errors: np.ndarray, design: np.ndarray, samples: list[str | int]
) -> dict[str, Sign]:
    """Each measure of the residuals, with the option that helps unless the fit has it already."""
    result, nodes = mechanism.graph, np.flatnonzero(new_rows.gaussian_nodes(mechanism.graph))
    if not len(nodes):
        return {}
    # The measures fit the edges anew by least squares. Where that is not the model, the parents are taken out first.
    refitted = mechanism.linear and not result.loop_nodes and not rows.pushes.any()
    values, edges = (rows.values, slice(None)) if refitted else (errors, slice(0))
    seen = residuals.residuals_of(values, mechanism.source[edges], mechanism.target[edges], rows.counted, design, nodes)
    if not len(seen.nodes):
        return {}
    shaped, any_variances = (result.settings.get(trait) for trait in ("shaped_noise", "equivalence_class"))
    under_skew = (
        "--objective nongaussian can turn them into directions"
        if result.curves is None
        else "they can turn a straight edge round, so compare with --objective nongaussian"
    )
    outliers = [samples[row] for row in residuals.outlying_rows(seen)]
    ranks = 'transform = "normal_scores" in a --config file'
    measures = {
        "hidden_factors": (
            residuals.hidden_factors(seen),
            "name them with --covariates, or " + ("use --hidden auto" if result.factors is None else "raise --hidden"),
        ),
        "curves": (residuals.curves(seen), "use --objective additive"),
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
            + ("" if new_rows.was_ranked(result) else f" or tame them with {ranks}"),
        ),
    }
    if not refitted:  # without the parents, no curve can show
        del measures["curves"]
    if result.levels or result.loop_nodes:  # no objective for such a graph treats the noise otherwise
        del measures["skew_or_tails"], measures["unequal_noise"]
    return {name: Sign(bool(found), text, remedy) for name, ((found, _, text), remedy) in measures.items()}
