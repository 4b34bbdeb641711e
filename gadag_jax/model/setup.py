"""What the entry points take, and the run that they make of it. Axes: n rows, p columns, q nodes, r sources."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from gadag_jax.adjust.rows import Rows
from gadag_jax.adjust.time import Steps
from gadag_jax.config import Config
from gadag_jax.data.knowledge import Constraints, Knowledge
from gadag_jax.data.table import Table
from gadag_jax.model.model import Model
from gadag_jax.objectives.base import Objective
from gadag_jax.results.results import Factors
from gadag_jax.running.host import Host
from gadag_jax.running.monitor import Monitor, Progress


class Options(TypedDict, total=False):
    """The keywords that ``fit``, ``fit_path`` and ``rank_edges`` share; docs/api.md explains each."""

    objective: str | Objective
    config: Config | str | None
    knowledge: Knowledge | None
    targets: Any
    covariates: Any
    hidden: int | str
    names: Sequence[str] | None
    missing: str
    order: Sequence[int | str] | np.ndarray | None
    time_limit: float | None
    checkpoint: str | os.PathLike[str] | None
    progress: Callable[[Progress], Any] | None
    devices: str | Sequence[Any] | None
    executor: Executor | None


@dataclass(frozen=True, eq=False)
class Setup:
    """A run that is ready to start. The model holds the q columns that vary: sources first, in a canonical sequence."""

    key: np.ndarray  # [2] uint32
    table: Table  # [n, p]
    constraints: Constraints  # over its columns
    model: Model
    config: Config
    columns: np.ndarray  # [q] where each of the model's nodes stands in the table
    spread: np.ndarray  # [q] their standard deviations in the table
    score_unit: float  # turns the model's scores and penalties into the caller's
    order: np.ndarray | None  # [q] the order that the caller has fixed
    host: Host
    settings: dict[str, Any]
    factors: Factors | None = None  # [h, q] the total effects, in the table's units, of those taken out of the rows
    steps: Steps | None = None  # of a time course

    @property
    def monitor(self) -> Monitor:
        return self.host.monitor

    @property
    def source_order(self) -> np.ndarray | None:
        """[r] the caller's order of the sources."""
        return None if self.order is None else self.order[self.order < self.model.sources].astype(np.int32)

    @property
    def controls(self) -> np.ndarray:
        """[n] True in the rows that no intervention touched, be its target a node or not."""
        observed, named = self.model.observed, self.table.perturbations
        controls = np.ones(self.model.n, bool) if observed is None else np.all(observed, 1)
        pairs = self.model.blocks is not None  # whose rows are not the table's
        return np.asarray(controls if named is None or pairs else controls & np.array([not entry for entry in named]))

    def using(self, objective: Objective | None = None, rows: Rows | None = None) -> "Setup":
        """The same run under another objective, or on its rows with further adjustments."""
        objective, rows = objective or self.model.objective, rows or self.model.rows
        divisor, score_unit = units_of(objective, rows, self.config)
        return dataclasses.replace(
            self,
            model=dataclasses.replace(self.model, objective=objective, rows=rows, divisor=divisor),
            spread=self.spread * (rows.deviations / self.model.rows.deviations),
            score_unit=score_unit,
            host=dataclasses.replace(self.host, float64=objective.float64, score_unit=score_unit, searched=[]),
            settings=self.settings | about(objective),
        )

    def noting(self, sentence: str) -> "Setup":
        """The same run, with a sentence on what it has chosen."""
        return dataclasses.replace(self, settings=self.settings | {"notes": [*self.settings["notes"], sentence]})


def about(objective: Objective) -> dict[str, Any]:
    """What a result's settings say of its objective."""
    traits = {"equivalence_class": objective.equivalence_class, "shaped_noise": objective.shaped_noise}
    return {"objective": objective.name, **traits}


def units_of(objective: Objective, rows: Rows, config: Config) -> tuple[np.ndarray | None, float]:
    """The model's divisor, and the unit of its scores."""
    if config.transform != "none" or not rows.shape[1]:
        return None, 1.0
    divisor, score_unit = objective.units(rows.deviations)
    return None if divisor is rows.deviations else divisor, float(score_unit)
