"""Which of a table's columns become nodes, and their adjusted values. Axes: n rows, p columns, q nodes."""

from typing import NamedTuple

import numpy as np

from gadag_jax.adjust import gaps, transforms
from gadag_jax.adjust.regression import explained_wholly, without
from gadag_jax.adjust.rows import Matrix, Rows
from gadag_jax.data.table import Table
from gadag_jax.data.values import dense
from gadag_jax.errors import listing, warn
from gadag_jax.preparing.inputs import Inputs


class Nodes(NamedTuple):
    """The columns that vary. The possible parents come first."""

    rows: Rows  # [n, q] centred, transformed, and less the covariates' effects
    columns: np.ndarray  # [q] where each stands in the table
    spread: np.ndarray  # [q] the standard deviations in the table's units, less the covariates' share


def nodes_of(inputs: Inputs, transform: str) -> Nodes:
    """The nodes are numbered by their values and not by their places, so that a seed gives one graph in any layout."""
    table = inputs.table
    values = gaps.roughly_filled(table)
    columns = _varying_columns(inputs, values)
    all_vary = len(columns) == len(table.names)  # a large table is then spared a copy
    rows = Rows.centred(values if all_vary else values[:, columns], table.weights)
    spread = rows.deviations
    if transform == "normal_scores":
        rows = Rows.centred(_normal_scores(table, values)[:, columns], table.weights)
    if inputs.design is not None and len(columns):
        adjusted = without(rows, inputs.design.matrix, inputs.observed)
        spread = spread * (adjusted.deviations / rows.deviations)
        rows = adjusted

    sequence = transforms.canonical_sequence(rows, _names(table, columns))
    is_source = np.isin(columns[sequence], inputs.constraints.sources)
    sequence = sequence[np.argsort(~is_source, kind="stable")]
    return Nodes(rows.select(sequence), columns[sequence], spread[sequence])


def level_counts(table: Table, columns: np.ndarray) -> np.ndarray | None:
    """[q] how many levels each of these columns has, and 0 for a number. None if the table has no category."""
    if not table.levels:
        return None
    return np.array([len(table.levels.get(name, ())) for name in _names(table, columns)])


def _normal_scores(table: Table, filled: Matrix) -> Matrix:
    """[n, p] gaps take no part in the ranks, and categories keep their ``filled`` codes."""
    scores = transforms.normal_scores(dense(table.values) if gaps.any_in(table) else filled, table.weights)
    if not table.levels:
        return scores
    return np.where(np.isin(table.names, list(table.levels)), filled, scores)


def _varying_columns(inputs: Inputs, values: Matrix) -> np.ndarray:
    """[q] the columns that are neither constant nor wholly explained by the covariates. Others get a warning."""
    table = inputs.table
    is_constant = transforms.constant_columns(values)
    _check_required_edges(inputs, is_constant)
    if is_constant.any():
        warn(f"constant columns become isolated nodes: {listing(_names(table, np.flatnonzero(is_constant)))}")
    varying = np.flatnonzero(~is_constant)
    if inputs.design is None:
        return varying

    covariates_by_column = explained_wholly(Rows.centred(values), inputs.design, varying)
    if not covariates_by_column:
        return varying
    explained = np.array(list(covariates_by_column))
    covariates = list(dict.fromkeys(name for names in covariates_by_column.values() for name in names))
    cause = f"the covariates {listing(covariates)} explain the variables {listing(_names(table, explained))} wholly"
    if np.isin(inputs.constraints.required, explained).any():
        raise ValueError(f"{cause}, and required edges touch them: drop those edges, or those covariates")
    if len(explained) == len(varying):
        raise ValueError(f"{cause}, and no other is left: leave those covariates out")
    warn(f"{cause}, so these become isolated nodes")
    return np.setdiff1d(varying, explained)


def _check_required_edges(inputs: Inputs, is_constant: np.ndarray) -> None:
    """A required edge's weight needs two cases in which its target was not set, and two ends that vary."""
    table = inputs.table
    required = inputs.constraints.required
    if inputs.observed is not None:
        targets = np.unique(required[:, 1])
        frequencies = np.ones(len(table)) if table.frequencies is None else table.frequencies
        unset_cases = frequencies @ inputs.observed[:, targets]
        if always_set := _names(table, targets[unset_cases < 2]):
            raise ValueError(
                f"required edges point to {listing(always_set)}, which interventions set in nearly every row, so "
                "those edges cannot be fitted: drop them"
            )
    ends = np.unique(required)
    if constant := _names(table, ends[is_constant[ends]]):
        raise ValueError(f"required edges touch the constant columns {listing(constant)}: drop those edges")


def _names(table: Table, columns: np.ndarray) -> list[str]:
    return [table.names[column] for column in columns]
