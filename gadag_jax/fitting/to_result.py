"""From the model's q nodes and units back to the caller's p columns and units. Axes: r sources."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gadag_jax.data.values import deviations_of, means_of
from gadag_jax.fitting import refits
from gadag_jax.model.model import edge_arrays
from gadag_jax.model.setup import Setup
from gadag_jax.objectives.base import Sample
from gadag_jax.results.curves import Curves
from gadag_jax.results.equivalence import decided_edges
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import Edges, Factors, History, Result
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.genetic import State

_LEAST_CONTROLS = 10  # the means of fewer rows are further off than those that include the interventions


class Scored(NamedTuple):
    """What a ranking method finds."""

    scores: np.ndarray  # [r, q]
    support: np.ndarray  # [r, q]
    weights: np.ndarray  # [r, q] of which only the signs count
    finished: bool
    note: str | None = None  # on what it chose


def result_of(
    setup: Setup,
    sample: Sample,
    fits: NodeFits,
    order: np.ndarray,
    lam: float,
    stop_reason: str,
    legs: Sequence[State] = (),
) -> Result:
    """The graph of these fits, at this order of the sources. ``lam`` is in the caller's unit."""
    score = float(fits.score.sum(dtype=float)) * setup.score_unit
    order = _table_order(setup, order if setup.order is None else setup.order)
    history = _history(setup, legs, fits) or History(np.array([score]), np.array([score]), np.zeros(1), order[None])
    noise = np.zeros(len(order))
    noise[setup.columns] = fits.variance * (setup.spread / setup.model.scale) ** 2
    (edges, curves), names = _edges(setup, sample, fits), list(setup.table.names)
    fitted: dict[str, Any] = {
        "means": _means(setup),
        "noise": noise,
        "curves": curves,
        "factors": _factors(setup, fits),
    }
    fitted |= {"deviations": deviations_of(setup.table.values), "control_means": _control_means(setup)}
    return Result(names, edges, order, score, lam, stop_reason, history, setup.record, **fitted)


def edgeless(setup: Setup, lam: float) -> Result:
    """The result where no column varies."""
    names, nothing = list(setup.table.names), np.zeros(0, int)
    order, edges = np.arange(len(names)), Edges(nothing, nothing, np.zeros(0), np.zeros(0, bool))
    history = History(np.zeros(1), np.zeros(1), np.zeros(1), order[None])
    return Result(names, edges, order, 0.0, lam, "complete", history, setup.record, _means(setup), np.zeros(len(names)))


def ranking_of(setup: Setup, scored: Scored, method: str) -> Ranking:
    """From blocks over the model's nodes."""
    scores, support, weights, finished, _ = scored
    ordered = setup.columns[: setup.model.sources]
    sources = np.union1d(setup.constraints.sources, ordered)

    def in_table(block: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(sources), len(setup.table.names)), block.dtype)
        whole[np.ix_(np.searchsorted(sources, ordered), setup.columns)] = block
        return whole

    return Ranking(
        list(setup.table.names),
        in_table(scores),
        in_table(support),
        method,
        "complete" if finished else str(setup.monitor.stop_reason),
        setup.record,
        None if len(sources) == len(setup.table.names) else sources,
        in_table(np.where(weights < 0, np.int8(-1), np.int8(1)) * (scores > 0)),
    )


def _means(setup: Setup) -> np.ndarray:
    return means_of(setup.table.values)


def _control_means(setup: Setup) -> np.ndarray | None:
    """[p] over the rows without a target; None if that is all of them, or too few."""
    controls = setup.controls
    return means_of(setup.table.values[controls]) if _LEAST_CONTROLS <= controls.sum() < controls.size else None


def _factors(setup: Setup, fits: NodeFits) -> Factors | None:
    """A loading is what is left of a factor's total effect on a node when this graph's parents have had their part."""
    if setup.factors is None:
        return None
    totals, divisor = setup.factors.loadings, setup.spread / setup.model.scale
    through_parents = np.array([np.sum(total[fits.parents] * fits.final, 1) for total in totals / divisor])
    loadings = np.zeros((len(totals), len(setup.table.names)))
    loadings[:, setup.columns] = totals - through_parents * divisor
    return Factors(loadings, setup.factors.scores)


def _table_order(setup: Setup, orders: np.ndarray) -> np.ndarray:
    """[..., p] from orders of the first nodes: the constant columns come first, and the nodes without a place last."""
    constant, rest = np.setdiff1d(np.arange(len(setup.table.names)), setup.columns), setup.columns[orders.shape[-1] :]
    constant, rest = (np.broadcast_to(part, (*orders.shape[:-1], len(part))) for part in (constant, rest))
    return np.concatenate([constant, setup.columns[orders], rest], -1)


def _history(setup: Setup, legs: Sequence[State], fits: NodeFits) -> History | None:
    """The generations of all legs, with the score of the nodes that the search leaves out."""
    records = [[record[: leg.generation + 1] for record in leg.history] for leg in legs if leg.generation >= 0]
    if not records:
        return None
    best, mean, entropy, orders = (np.concatenate(parts) for parts in zip(*records, strict=True))
    leader = np.maximum.accumulate(np.where(best <= np.minimum.accumulate(best), np.arange(len(best)), 0))
    rest = fits.score[setup.model.sources :].sum()
    best, mean = ((record.astype(float) + rest) * setup.score_unit for record in (best[leader], mean))
    return History(best, mean, entropy.astype(float), _table_order(setup, orders[leader]))


def _edges(setup: Setup, sample: Sample, fits: NodeFits) -> tuple[Edges, Curves | None]:
    """Directions are decided on the whole graph, before the threshold hides any of its edges."""
    model, constraints, p = setup.model, setup.constraints, len(setup.table.names)
    source, target, weight = edge_arrays(fits)
    divisor = setup.spread / model.scale
    weight = weight * divisor[target] / divisor[source]
    codes, demanded = setup.columns[source] * p + setup.columns[target], constraints.required @ [p, 1]
    unweighted = np.setdiff1d(demanded, codes)  # required edges whose weight is exactly 0
    codes, weight = np.append(codes, unweighted), np.append(weight, np.zeros(len(unweighted)))
    (source, target), required, decided = np.divmod(codes, p), np.isin(codes, demanded), np.ones(len(codes), bool)
    node = np.zeros(p, int)
    node[setup.columns] = np.arange(len(setup.columns))
    ends = node[source], node[target]
    if model.objective.equivalence_class and len(codes):
        was_set = None if model.observed is None else ~model.observed
        fixed = required | constraints.bars(target, source)
        decided = decided_edges(*ends, len(setup.columns), was_set, fixed)
        if (held := refits.holds_direction(setup, sample, *ends, ~decided)).any():
            decided = decided_edges(*ends, len(setup.columns), was_set, fixed | held)
    kept = np.flatnonzero((np.abs(weight) >= setup.config.threshold) | required)
    kept = kept[np.argsort(-np.abs(weight[kept]), kind="stable")]
    if (curves := refits.curves_of(setup, sample, *ends, kept)) is not None:
        curves = curves._replace(grid=curves.grid + _means(setup)[source[kept], None])
    return Edges(source[kept], target[kept], weight[kept], decided[kept]), curves
