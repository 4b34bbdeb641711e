"""The first stage: all that the caller gave, checked and matched to one table. Axes: n rows, p columns."""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from gadag_jax.adjust import gaps
from gadag_jax.adjust.time import TimeSteps, steps_of
from gadag_jax.data import arguments
from gadag_jax.data.categories import with_categories, without_categories
from gadag_jax.data.convert import as_table
from gadag_jax.data.covariates import Design, with_design
from gadag_jax.data.given_graph import GivenGraph, given_graph
from gadag_jax.data.knowledge import Constraints, resolve
from gadag_jax.data.samples import Labels, labels_of, names_in
from gadag_jax.data.table import Table
from gadag_jax.data.weights import note_on_weights, with_weights, written_out
from gadag_jax.errors import listing
from gadag_jax.objectives.objective import Objective
from gadag_jax.settings import Data, Settings


class Inputs(NamedTuple):
    """The table, and what is known of its rows and columns."""

    table: Table
    design: Design | None  # the covariates
    steps: TimeSteps | None  # of a time course
    observed: np.ndarray | None  # [n, p] False where an intervention set the value; None if none did
    labels: Labels | None  # the perturbations
    constraints: Constraints
    order: np.ndarray | None  # [p] one that the caller has fixed
    graph: GivenGraph | None  # likewise
    notes: list[str]
    given: Table  # before its categories became variables


def inputs_of(data: Data, settings: Settings, objective: Objective) -> Inputs:
    """Check the caller's arguments. Columns of labels become variables if the objective takes categories."""
    given = as_table(data, settings.names, settings.missing, _columns_aside(data, settings), settings.kinds)
    given = with_weights(given, settings.frequencies, settings.sample_weight, data)
    given, design = with_design(given, settings.covariates, data, settings.missing)
    if (settings.auto or objective.takes_categories) and not settings.cycles:
        table = with_categories(given)
    else:
        table = without_categories(given, _needs_numbers(settings))
    notes = [*table.notes[len(given.notes) :], *note_on_weights(table)]
    if table.weights is not None and (part := _part_without_weights(table, settings, objective)):
        table = written_out(table, part)
    if not np.array_equal(table.rows, given.rows):  # written out, or rows with a gap in a category were dropped
        table, design = with_design(table, settings.covariates, data, settings.missing)
    arguments.check_size(table, settings.knowledge)
    _check_indices(table, data, settings)

    notes += [] if design is None else [design.note]
    steps = steps_of(table, settings.time, settings.series, data)
    labels = None if settings.perturbations is None else labels_of(table, settings.perturbations, data)
    table = arguments.with_perturbations(settings.targets, data, table)
    observed = arguments.observed_of(settings.targets, data, table)
    nothing_set = observed.strides == (0, 0) or observed.all()  # the first spares a pass over a broadcast True
    loops = steps is not None or settings.cycles
    constraints = resolve(settings.knowledge, table.names, loops=loops, other_names=table.other_names)
    order = arguments.order_of(settings.order, table.names, constraints)
    graph = None if settings.graph is None else given_graph(settings.graph, table, constraints)
    return Inputs(
        table, design, steps, None if nothing_set else observed, labels, constraints, order, graph, notes, given
    )


def _columns_aside(data: Data, settings: Settings) -> list[str]:
    """The columns that an option names, and that are therefore no variables."""
    aside = [*arguments.target_columns(settings.targets, data), *names_in(settings.covariates)]
    single = (settings.time, settings.perturbations, settings.frequencies, settings.sample_weight)
    aside += [name for name in single if isinstance(name, str)]
    series = names_in(settings.series)
    # A list with a word for each row holds the series themselves, and no columns' names.
    if series and (isinstance(settings.series, str) or len(series) < _row_count(data)):
        aside += series
    return aside


def _row_count(data: Data) -> int:
    """Sparse matrices have a shape but no length, and nested lists have a length but no shape."""
    if hasattr(data, "shape"):
        return data.shape[0]
    return len(data) if isinstance(data, Sized) else 0


def _needs_numbers(settings: Settings) -> str | None:
    """The flag that rules out an objective for categories, if one does."""
    if settings.cycles:
        return "--cycles"
    return None if settings.time is None else "--time"


def _part_without_weights(table: Table, settings: Settings, objective: Objective) -> str | None:
    """What this run uses that needs a row for each case, if anything does."""
    if settings.time is not None:
        raise ValueError(
            "a time course pairs each row with the next, and such a pair has no weight: leave out time (--time), or "
            "the frequencies or sample_weight"
        )
    if gaps.any_in(table):
        return "missing='model', which draws a value for each gap,"
    if objective.needs_rows and not objective.weighs_rows:
        return f"the objective {objective.name!r}, which does not set weighs_rows,"
    if settings.task == "rank" and settings.config.method == "stacked" and table.frequencies is not None:
        return "the method 'stacked', which splits the cases in halves,"
    return None


def _check_indices(table: Table, data: Data, settings: Settings) -> None:
    """Refuse to drop columns silently where an argument may count them."""
    by_index = (settings.knowledge, settings.targets, settings.order, settings.graph)
    about_nodes = any(argument is not None for argument in by_index)
    if about_nodes and table.left_out and not isinstance(data, Table):
        raise ValueError(
            f"the columns {listing(table.left_out)} have missing values, and dropping them would shift the others' "
            "indices: drop them first, and give knowledge, targets, order and graph for the columns that remain"
        )
