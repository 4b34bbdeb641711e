"""All that a caller can say of a run, as one value. A new option is a field here, a flag, and a stage."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Union

from gadag_jax.config import Config, config_of
from gadag_jax.errors import suggestion

if TYPE_CHECKING:
    import jax
    import networkx as nx
    import numpy as np
    import pandas as pd
    from anndata import AnnData
    from numpy.typing import ArrayLike
    from scipy.sparse import sparray, spmatrix

    from gadag_jax.data.knowledge import Knowledge
    from gadag_jax.data.table import Table
    from gadag_jax.objectives.objective import Objective
    from gadag_jax.results.results import Result
    from gadag_jax.search.operators import Operators

OBJECTIVES = ("auto", "l1", "bic", "nongaussian", "additive", "mixed")  # those that go by a plain name

# These unions name their members as text, so that none of those libraries has to be imported.
Data = Union["ArrayLike", "sparray", "spmatrix", "pd.DataFrame", "AnnData", "Table"]  # with samples in rows
# The name of a column or annotation, several such names, or one entry for each sample.
ByRow = Union[str, Sequence[object], "np.ndarray", "jax.Array", "pd.Series", "pd.DataFrame", None]
# A matrix, a list or frame of edges, a networkx graph, or an earlier fit.
GraphLike = Union["ArrayLike", "sparray", "spmatrix", "pd.DataFrame", "nx.DiGraph", "Result"]

# The options that only some entry points take.
_TASKS = {
    "lam": ("fit", "rank", "intervals"),
    "lams": ("path",),
    "time": ("rank",),
    "series": ("rank",),
    "cycles": ("fit", "intervals"),
    "graph": ("fit", "intervals"),
}


class Progress(NamedTuple):
    """What a ``progress`` callback receives."""

    stage: str
    done: int
    total: int
    best: float | None  # the lowest score so far, where the stage has one
    seconds: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """The keywords of ``fit``, ``fit_path`` and ``rank_edges``, whose docstrings explain them."""

    task: str = "fit"  # or "path", "rank" or "intervals"

    # The model.
    objective: "str | Objective" = "l1"
    config: Config = Config()
    lam: float | None = None
    lams: list[float] | None = None
    operators: "str | Operators | None" = None
    hidden: int | str = 0
    cycles: bool = False
    knowledge: "Knowledge | None" = None
    order: "Sequence[int | str] | np.ndarray | None" = None
    graph: GraphLike | None = None

    # The table, and what is known of its rows.
    names: Sequence[str] | None = None
    kinds: Mapping[str, str] | None = None
    missing: str = "error"
    targets: ByRow = None
    perturbations: ByRow = None
    covariates: ByRow = None
    frequencies: ByRow = None
    sample_weight: ByRow = None
    time: ByRow = None
    series: ByRow = None

    # How the work is run. None of these changes a result that is complete.
    time_limit: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: Callable[[Progress], object] | None = None
    devices: "str | Sequence[jax.Device] | None" = None
    executor: Executor | None = None

    @staticmethod
    def of(task: str, **options: Any) -> "Settings":
        """From the keywords of an entry point."""
        known = [field.name for field in dataclasses.fields(Settings)[1:] if task in _TASKS.get(field.name, [task])]
        for name in options.keys() - known:
            raise TypeError(f"unknown argument {name!r}{suggestion(name, known)}")
        options["config"] = config_of(options.get("config"))
        return Settings(task=task, **options)

    def __post_init__(self) -> None:
        if self.auto and (given := [name for name in ("lam", "lams") if getattr(self, name) is not None]):
            raise ValueError(
                f"{given[0]} means something else under each objective, so it cannot go with 'auto': leave it out, or "
                "name the objective that a run without it chooses"
            )
        if not isinstance(self.cycles, bool):
            raise ValueError(f"cycles must be True or False, not {self.cycles!r}")

    def plain(self) -> dict[str, object]:
        """The settings that are JSON values as they stand, which a result records and a checkpoint compares."""
        names = ["task", "auto", "hidden", "cycles", "lams" if self.task == "path" else "lam"]
        method = {"method": self.config.method} if self.task == "rank" else {}
        return {name: getattr(self, name) for name in names} | method

    @property
    def auto(self) -> bool:
        """Whether the data are to choose the objective."""
        return isinstance(self.objective, str) and self.objective == "auto"

    @property
    def kind_of_weights(self) -> str | None:
        """Which of ``frequencies`` and ``sample_weight`` is given, if any."""
        if self.frequencies is not None:
            return "frequencies"
        return None if self.sample_weight is None else "sample_weight"

    def replace(self, **changes: Any) -> "Settings":
        """A copy with some settings changed."""
        return dataclasses.replace(self, **changes)
