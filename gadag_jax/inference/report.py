"""From the model's nodes and units back to the caller's."""

from typing import Any

import numpy as np

from gadag_jax.inference.model import Family, edge_arrays
from gadag_jax.inference.prepare import Setup
from gadag_jax.outputs.equivalence import decided_edges
from gadag_jax.outputs.results import Edges, History, Result
from gadag_jax.search.genetic import State


def result_of(
    setup: Setup,
    families: list[Family],
    order: np.ndarray,
    score: float,
    lam: float,
    stop_reason: str,
    state: State | None = None,
) -> Result:
    """The graph of these families. ``score`` is in the model's unit, and ``lam`` in the caller's."""
    score, order = score * setup.score_unit, _table_order(setup, order)
    if state is None or state.generation < 0:
        history = History(np.array([score]), np.array([score]), np.zeros(1), order[None])
    else:
        best, mean, entropy, orders = (np.asarray(record[: state.generation + 1]) for record in state.history)
        best, mean = (record.astype(float) * setup.score_unit for record in (best, mean))
        history = History(best, mean, entropy.astype(float), _table_order(setup, orders))
    return Result(setup.names, _edges(setup, families), order, score, lam, stop_reason, history, setup.settings)


def table_matrix(setup: Setup, matrix: np.ndarray) -> np.ndarray:
    """[p, p] from the model's [q, q], with zeros for the constant columns."""
    whole = np.zeros((len(setup.names),) * 2)
    whole[np.ix_(setup.columns, setup.columns)] = matrix
    return whole


def _table_order(setup: Setup, orders: np.ndarray) -> np.ndarray:
    """[..., p], with the constant columns first."""
    constant = np.setdiff1d(np.arange(len(setup.names)), setup.columns)
    return np.concatenate([np.broadcast_to(constant, (*orders.shape[:-1], len(constant))), setup.columns[orders]], -1)


def _edges(setup: Setup, families: list[Family]) -> Edges:
    model, constraints = setup.model, setup.model.constraints
    source, target, weight = edge_arrays(families)
    divisor = setup.spread / model.sample.scale
    weight = weight * divisor[target] / divisor[source]
    required: Any = False if constraints is None else constraints.required[source, target]
    kept = np.flatnonzero((np.abs(weight) >= setup.config.threshold) | required)
    kept = kept[np.argsort(-np.abs(weight[kept]), kind="stable")]
    source, target, decided = source[kept], target[kept], np.ones(len(kept), bool)
    if model.objective.units == "free" and len(kept):
        fixed = None if constraints is None else required[kept] | np.isinf(constraints.factors[target, source])
        decided = decided_edges(source, target, len(setup.columns), ~model.sample.observed, fixed)
    return Edges(setup.columns[source], setup.columns[target], weight[kept], decided)
