"""What ``fit`` and ``fit_path`` return. ``[i, j]`` is always the edge i -> j, among p nodes."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gadag_jax.data.table import counted
from gadag_jax.errors import DataWarning, printable
from gadag_jax.results.effects import Mechanism
from gadag_jax.results.frames import frame_of, graph_of
from gadag_jax.results.graph import Edges, Factors, Graph, History
from gadag_jax.results.interventions import Amounts
from gadag_jax.results.prediction import Prediction
from gadag_jax.results.ranking import Ranking

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

__all__ = ["Edges", "Factors", "History", "PenaltyPath", "Result", "as_result"]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Graph):
    """One graph, and the questions that it answers."""

    @cached_property
    def direct_effects(self) -> "pd.DataFrame":
        """A frame of perturbations by variables: what each adds to a variable itself, apart from its parents."""
        import pandas as pd

        if self.perturbations is None:
            return pd.DataFrame(columns=self.names, dtype=float)
        labels, source, target, weight = self.perturbations
        effects = np.zeros((len(labels), len(self.names)))
        effects[source, target] = weight
        return pd.DataFrame(effects, labels.tolist(), self.names)

    def effects(self) -> np.ndarray:
        """[p, p] total effects, over all paths: row i is ``predict({i: 1})``, so the diagonal holds 1.

        >>> from gadag_jax import fit, simulate
        >>> truth = simulate(0, 3, 5000, graph="path", weight_range=(0.9, 0.9))
        >>> fit(0, truth.data).effects()[truth.order[0], truth.order].round(1)
        array([1. , 0.9, 0.8])
        """
        if undecided := int(np.sum(~self.edges.decided)):
            message = (
                f"the effects of the variables at the ends of {counted(undecided, 'undecided edge')} depend on a "
                "direction that the data leave open: predict says which for each variable"
            )
            warnings.warn(message, DataWarning, stacklevel=2)
        return Mechanism(self).total_effects()

    def predict(self, changes: Amounts = None, *, values: Amounts = None, knockouts: Iterable[Any] = ()) -> "pd.Series":
        """The expected change of every variable, by name, when some are forced and no longer follow their parents.

        A ``DataWarning`` says where the answer depends on an undecided direction.

        Args:
            changes: How far to shift each of these variables, by name or index, in the data's units.
            values: The value to set each of these to.
            knockouts: Variables to set to 0.

        >>> from gadag_jax import fit, simulate
        >>> truth = simulate(0, 3, 5000, graph="path", weight_range=(0.9, 0.9))
        >>> fit(0, truth.data).predict({truth.order[1]: 1}).iloc[truth.order].round(1).tolist()
        [0.0, 1.0, 0.9]
        """
        return Prediction(self, changes, values, knockouts).warn().to_series()

    def paths(
        self, changes: Amounts = None, *, values: Amounts = None, knockouts: Iterable[Any] = (), top: int = 3
    ) -> "pd.DataFrame":
        """The main paths behind ``predict``: variable, path (a tuple of names), and the change that the path carries.

        Args:
            changes, values, knockouts: As in ``predict``.
            top: How many paths to give for each variable.

        >>> from gadag_jax import fit, simulate
        >>> truth = simulate(0, 3, 5000, graph="path", weight_range=(0.9, 0.9))
        >>> [len(path) for path in fit(0, truth.data).paths({truth.order[0]: 1}).path]
        [2, 3]
        """
        return Prediction(self, changes, values, knockouts).warn().paths(top)

    def paper_form(self) -> tuple[np.ndarray, np.ndarray]:
        """The paper's permutation matrix P and strictly lower triangular T, with ``weights = P @ T @ P.T``."""
        effects_first = self.order[::-1]
        return np.eye(len(self.names))[:, effects_first], self.weights[np.ix_(effects_first, effects_first)]

    def to_frame(self) -> "pd.DataFrame":
        """The edges, strongest first: source, target, weight and, if the objective can leave one open, decided."""
        columns = {"weight": self.edges.weight}
        if self.settings.get("equivalence_class"):
            columns["decided"] = self.edges.decided
        return frame_of(self.names, self.edges.source, self.edges.target, columns)

    def to_networkx(self) -> "nx.DiGraph":
        """A directed graph over all the names, with the columns of ``to_frame`` as edge attributes."""
        return graph_of(self.names, self.to_frame())

    def __repr__(self) -> str:
        undecided = int(np.sum(~self.edges.decided))
        lines = [
            f"Acyclic graph: {counted(len(self.names), 'node')}, {counted(len(self.edges.weight), 'edge')}"
            + (f", {undecided} of undecided direction" if undecided else ""),
            f"score {self.score:.6g} at lam {self.lam:.4g}; stopped by: {self.stop_reason}",
            *self.settings.get("notes", ()),
        ]
        for source, target, weight, decided in zip(*(column[:5] for column in self.edges), strict=True):
            lines.append(f"  {self.names[source]} {'->' if decided else '--'} {self.names[target]}  {weight:+.3g}")
        return "\n".join(map(printable, lines))


@dataclass(frozen=True, eq=False, repr=False)
class PenaltyPath:
    """Graphs along a path of penalties, largest penalty first. Index it or loop over it for each ``Result``."""

    results: list[Result]
    stop_reason: str

    @property
    def lams(self) -> np.ndarray:
        """The penalty of each graph."""
        return np.array([result.lam for result in self.results])

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __repr__(self) -> str:
        notes = [printable(note) for result in self.results[:1] for note in result.settings.get("notes", ())]
        graphs = (f"  lam {result.lam:<10.4g} {counted(len(result.edges.weight), 'edge')}" for result in self)
        return "\n".join([f"Path of {counted(len(self), 'graph')}; stopped by: {self.stop_reason}", *notes, *graphs])


def as_result(run: object) -> Result:
    """``run`` if it is one graph with weights; else an error that says how to get one."""
    if isinstance(run, Result):
        return run
    if isinstance(run, Ranking):
        raise ValueError("a ranking has scores and no weights, so it predicts nothing: use a graph from fit")
    if isinstance(run, PenaltyPath):
        raise ValueError("a path holds many graphs: choose one, as in path[-1]")
    raise ValueError(f"expected a graph from fit or load_run, not a {type(run).__name__}")
