"""Learn a large, sparse directed graph from a table.

The names in ``__all__`` are the public interface. They load on first use, so that ``gadag --help`` needs no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # type checkers and editors cannot follow ``__getattr__``, and read the names here
    from gadag_jax import metrics as metrics
    from gadag_jax import objectives as objectives
    from gadag_jax import plots as plots
    from gadag_jax import search as search
    from gadag_jax.config import Config as Config
    from gadag_jax.data.knowledge import Knowledge as Knowledge
    from gadag_jax.diagnostics.check import check as check
    from gadag_jax.errors import DataWarning as DataWarning
    from gadag_jax.fitting.arrays import fit_arrays as fit_arrays
    from gadag_jax.fitting.fit import fit as fit
    from gadag_jax.fitting.intervals import predict_intervals as predict_intervals
    from gadag_jax.fitting.path import fit_path as fit_path
    from gadag_jax.fitting.problem import make_problem as make_problem
    from gadag_jax.fitting.ranking import rank_edges as rank_edges
    from gadag_jax.io.runs import load_run as load_run
    from gadag_jax.io.runs import save_run as save_run
    from gadag_jax.io.tables import read_table as read_table
    from gadag_jax.objectives.objective import Objective as Objective
    from gadag_jax.results.ranking import Ranking as Ranking
    from gadag_jax.results.results import PenaltyPath as PenaltyPath
    from gadag_jax.results.results import Result as Result
    from gadag_jax.search.on_graphs import init as init
    from gadag_jax.search.on_graphs import run as run
    from gadag_jax.search.on_graphs import step as step
    from gadag_jax.simulation import simulate as simulate

__version__ = "0.4.0"

_HOMES = {
    "fit": "fitting.fit",
    "fit_arrays": "fitting.arrays",
    "fit_path": "fitting.path",
    "rank_edges": "fitting.ranking",
    "predict_intervals": "fitting.intervals",
    "check": "diagnostics.check",
    "make_problem": "fitting.problem",
    "init": "search.on_graphs",
    "step": "search.on_graphs",
    "run": "search.on_graphs",
    "Config": "config",
    "Knowledge": "data.knowledge",
    "Objective": "objectives.objective",
    "Result": "results.results",
    "Ranking": "results.ranking",
    "PenaltyPath": "results.results",
    "DataWarning": "errors",
    "simulate": "simulation",
    "read_table": "io.tables",
    "load_run": "io.runs",
    "save_run": "io.runs",
}
_MODULES = ("metrics", "objectives", "plots", "search")
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> object:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
