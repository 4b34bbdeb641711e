"""Other rows in a graph's terms: its variables, with their levels. Axes: n rows, p nodes, c covariates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gadag_jax.data import arguments
from gadag_jax.data.categories import with_levels
from gadag_jax.data.covariates import with_design
from gadag_jax.data.samples import labels_of, names_in
from gadag_jax.data.table import Table, as_table, counted, set_aside, take_columns, unchecked, with_kinds
from gadag_jax.errors import listing, suggestion
from gadag_jax.results.results import Result
from gadag_jax.settings import ByRow, Data


class Matched(NamedTuple):
    """A table in the graph's terms."""

    table: Table  # the graph's variables, in its sequence
    observed: np.ndarray  # [n, p] False where an intervention set the value
    labels: list[tuple[str, ...]]  # [n] each row's perturbations
    foreign: np.ndarray  # [n] True where something was done that the graph lacks
    design: np.ndarray  # [n, c] the covariates
    notes: list[str]


def matched(
    result: Result, data: Data, targets: ByRow, covariates: ByRow, missing: str, perturbations: ByRow = None
) -> Matched:
    """The arguments are those of ``check``."""
    whole = data if isinstance(data, Table) else _unchecked(result, data)
    fitted = result.settings.get("covariates") or []
    aside = [name for name in names_in(covariates) or fitted if name in whole.names and name not in result.names]
    perturbations = result.settings.get("perturbations_column") if perturbations is None else perturbations
    aside += [name for name in names_in(perturbations) if name in whole.names and name not in result.names]
    whole = set_aside(whole, [*arguments.target_columns(targets, data), *aside])  # as in fit, targets skip these
    missing = whole.missing if missing == "error" else missing
    # Gaps in columns that the graph lacks do no harm, so they are settled once those are gone.
    whole = with_kinds(
        replace(whole, missing="model"),
        {name: "number" for name in result.names if name in whole.categories and name not in result.levels},
    )
    whole = replace(with_levels(whole, result.levels), missing="error")
    whole = arguments.with_perturbations(targets, whole, whole)
    place = {name: column for column, name in enumerate(whole.names)}
    if absent := [name for name in result.names if name not in place]:
        raise ValueError(
            f"the data lack the graph's {counted(len(absent), 'variable')} {listing(absent)}"
            f"{suggestion(absent[0], place.keys() - set(result.names))}: name the columns as in the fitted table"
        )
    notes, wanted = [], set(result.names)
    known = {*whole.names, *(() if whole.annotations is None else whole.annotations.columns)}
    if covariates is None and fitted:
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
    labels: list[tuple[str, ...]] = [()] * len(table)
    if perturbations is not None and (not isinstance(perturbations, str) or perturbations in known):
        labels = labels_by_row(table, perturbations, whole)
        seen = set(() if result.perturbations is None else result.perturbations.labels)
        foreign = np.array(
            [not seen.issuperset(own) if own else other for own, other in zip(labels, foreign, strict=True)]
        )
    elif result.perturbations is not None or perturbations is not None:
        notes.append("These rows name no perturbations, so all count as controls: give them as perturbations=.")
    observed = np.broadcast_to(True, table.shape) if observed.strides == (0, 0) else observed[np.ix_(rows, columns)]
    covariates = np.zeros((len(table), 0)) if design is None else design.matrix
    return Matched(table, observed, labels, foreign, covariates, notes)


def labels_by_row(table: Table, perturbations: ByRow, data: Data) -> list[tuple[str, ...]]:
    """[n] each row's labels."""
    names, rows, _ = labels_of(table, perturbations, data)
    return [tuple(names[label] for label in own) for own in np.split(rows.indices, rows.indptr[1:-1])]


def _unchecked(result: Result, data: Data) -> Table:
    """The data with all their columns. Those that the graph lacks may hold text or gaps."""
    wanted = set(result.names)
    text = map(str, data.select_dtypes(exclude=["number", "bool"])) if hasattr(data, "select_dtypes") else ()
    kinds = dict.fromkeys(result.levels, "category") if hasattr(data, "columns") else None
    table = unchecked(data, aside=[name for name in text if name not in wanted], kinds=kinds)
    if hasattr(data, "columns") or hasattr(data, "var_names"):
        return table
    if len(table.names) != len(result.names):
        raise ValueError(
            f"the data have {counted(len(table.names), 'column')}, and the graph {counted(len(wanted), 'variable')}: "
            "give samples in rows, or a frame whose columns can be matched by name"
        )
    return replace(table, names=list(result.names))
