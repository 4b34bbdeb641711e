"""The state of a run on the host: its table, its model, and what it has chosen so far.

Each stage of a run takes a ``Setup``, and returns a new one if it changes anything. Axes: n rows, p columns, q nodes,
r sources, h hidden factors.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from gadag_jax.adjust.rows import Rows
from gadag_jax.adjust.time import TimeSteps
from gadag_jax.config import Config
from gadag_jax.data.covariates import Design
from gadag_jax.data.given_graph import GivenGraph
from gadag_jax.data.knowledge import Constraints
from gadag_jax.data.samples import Labels
from gadag_jax.data.table import Table
from gadag_jax.objectives.objective import Objective
from gadag_jax.preparing.model import Model
from gadag_jax.results.results import Factors
from gadag_jax.runtime.host import Host
from gadag_jax.runtime.monitor import Monitor
from gadag_jax.search.operators import Operators
from gadag_jax.search.problem import Plan
from gadag_jax.settings import Settings


@dataclass(frozen=True, eq=False)
class Setup:
    """A run that is ready to start. The model holds the q columns that vary: sources first, in a canonical sequence."""

    key: np.ndarray  # [2] uint32
    table: Table  # [n, p]
    constraints: Constraints  # over its columns
    model: Model
    columns: np.ndarray  # [q] where each of the model's nodes stands in the table
    spread: np.ndarray  # [q] their standard deviations in the table
    score_unit: float  # turns the model's scores and penalties into the caller's
    order: np.ndarray | None  # [q] the order that the caller has fixed
    host: Host
    settings: Settings
    identity: dict[str, Any]  # JSON values that tell this run from any other: its settings, and hashes of its data
    notes: tuple[str, ...] = ()  # sentences on what it has chosen
    factors: Factors | None = None  # the hidden ones that were taken out of the rows, with [h, q] their total effects
    steps: TimeSteps | None = None  # of a time course
    labels: Labels | None = None  # what was done to each row
    drawn: np.ndarray | None = None  # [n, q] True where a gap holds a value that was drawn for it
    covariates: Design | None = None  # as the caller gave them, and as numbers
    graph: GivenGraph | None = None  # the caller's own, over the table's columns
    operators: Operators = Operators()
    warnings: list[str] = dataclasses.field(default_factory=list)  # a result shares this list, and gets later ones

    @property
    def config(self) -> Config:
        return self.settings.config

    @property
    def plan(self) -> Plan:
        """The sizes and choices of a fit with the caller's config and operators."""
        return self.model.plan(self.config)._replace(operators=self.operators)

    @property
    def monitor(self) -> Monitor:
        return self.host.monitor

    @property
    def node_of_column(self) -> np.ndarray:
        """[p] the inverse of ``columns``, with -1 at the columns that are no nodes."""
        nodes = np.full(len(self.table.names), -1)
        nodes[self.columns] = np.arange(len(self.columns))
        return nodes

    @property
    def source_order(self) -> np.ndarray | None:
        """[r] the caller's order of the sources."""
        return None if self.order is None else self.order[self.order < self.model.sources].astype(np.int32)

    @property
    def controls(self) -> np.ndarray:
        """[n] True in the rows that no intervention touched, be its target a node or not."""
        model = self.model
        controls = np.ones(model.height, bool)
        if model.observed is not None:
            controls &= model.observed.all(1)
        if self.labels is not None:
            controls &= np.diff(self.labels.rows.indptr) == 0
        has_the_tables_rows = model.blocks is None  # those of a time course are pairs of them
        if self.table.perturbations is not None and has_the_tables_rows:
            controls &= np.array([not entry for entry in self.table.perturbations])
        return controls

    def using(self, objective: Objective | None = None, rows: Rows | None = None) -> "Setup":
        """The same run under another objective, or on its rows with further adjustments."""
        objective = objective or self.model.objective
        rows = rows or self.model.rows
        divisor, score_unit = units_of(objective, rows, self.config)
        return dataclasses.replace(
            self,
            model=dataclasses.replace(self.model, objective=objective, rows=rows, divisor=divisor),
            spread=self.spread * (rows.deviations / self.model.rows.deviations),
            score_unit=score_unit,
            host=dataclasses.replace(self.host, float64=objective.float64, score_unit=score_unit),
        )

    def noting(self, sentence: str) -> "Setup":
        """The same run, with a sentence on what it has chosen."""
        return dataclasses.replace(self, notes=(*self.notes, sentence))

    def recording(self, **facts: object) -> "Setup":
        """The same run, with JSON values that later readers of its result need."""
        return dataclasses.replace(self, identity=self.identity | facts)

    @property
    def record(self) -> dict[str, object]:
        """What a result keeps as its ``settings``."""
        device = f"{len(self.host.devices)} x {self.host.devices[0].device_kind}"
        outcome = {"device": device, "notes": list(self.notes), "warnings": self.warnings}
        return self.identity | about(self.model.objective) | outcome


def about(objective: Objective) -> dict[str, object]:
    """What a result's settings say of its objective."""
    traits = {"equivalence_class": objective.equivalence_class, "shaped_noise": objective.shaped_noise}
    return {"objective": objective.name, **traits}


def units_of(objective: Objective, rows: Rows, config: Config) -> tuple[np.ndarray | None, float]:
    """[q] what the objective divides each column by, and the factor that turns its scores into the caller's.

    The divisor is None where it is each column's own deviation. A resample is then standardised by its own.
    """
    if config.transform != "none" or not rows.shape[1]:
        return None, 1.0
    divisor, score_unit = objective.units(rows.deviations)
    return None if divisor is rows.deviations else np.asarray(divisor), float(score_unit)
