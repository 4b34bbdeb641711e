"""From the model's q nodes and units back to the caller's p columns and units. Axes: r sources, E edges."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gadag_jax.finishing import directions, knowledge, refits
from gadag_jax.finishing.bends import bent_edges
from gadag_jax.finishing.description import described
from gadag_jax.objectives.base import Sample
from gadag_jax.preparing.model import EdgeArrays, edge_arrays
from gadag_jax.preparing.setup import Setup
from gadag_jax.results import reasons
from gadag_jax.results.graph import Curves
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import Edges, Factors, History, Result
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.state import State


class EdgeScores(NamedTuple):
    """What a ranking method finds."""

    scores: np.ndarray  # [r, q]
    support: np.ndarray  # [r, q]
    weights: np.ndarray  # [r, q] of which only the signs count
    finished: bool


def result_of(
    setup: Setup,
    sample: Sample,
    fits: NodeFits,
    order: np.ndarray,
    lam: float,
    stop_reason: str,
    restarts: Sequence[State] = (),
    because: np.ndarray | None = None,
) -> Result:
    """The graph of these fits, at this order of the sources. ``lam`` is in the caller's unit.

    A graph with loops brings its own reasons, as ``because`` [r, r].
    """
    score = float(fits.score.sum(dtype=float)) * setup.score_unit
    order = _table_order(setup, order if setup.order is None else setup.order)
    history = _history(setup, restarts, fits) or _without_search(score, order)
    noise = np.zeros(len(order))
    noise[setup.columns] = fits.variance * (setup.spread / setup.model.scale) ** 2
    edges, because, curves = _edges(setup, sample, fits, because)
    result = Result(list(setup.table.names), edges, order, score, lam, stop_reason, history, setup.record)
    result = replace(result, noise=noise, because=because, curves=curves, factors=_factors(setup, fits))
    return described(setup, result, sample)


def edgeless(setup: Setup, lam: float) -> Result:
    """The result where no column varies."""
    names = list(setup.table.names)
    order = np.arange(len(names))
    edges = Edges(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0, bool))
    result = Result(names, edges, order, 0.0, lam, "complete", _without_search(0.0, order), setup.record)
    return described(setup, replace(result, noise=np.zeros(len(names)), because=np.zeros(0, str)))


def ranking_of(setup: Setup, scored: EdgeScores, method: str) -> Ranking:
    """The ranking over the table's columns, from scores over the model's nodes.

    An edge has the sign 0 if it has no slope: at a category, or where it has a support of 1/2 or more and is bent.
    """
    scores, support, weights, finished = scored
    ordered = setup.columns[: setup.model.sources]
    sources = np.union1d(setup.constraints.sources, ordered)
    signs = np.where(weights < 0, np.int8(-1), np.int8(1)) * (scores > 0)
    if setup.model.levels is not None:
        is_number = setup.model.levels == 0
        signs *= is_number[: setup.model.sources, None] & is_number
    if setup.model.objective.takes_categories:  # such an objective scores whole sets of parents, whatever their shapes
        signs *= ~bent_edges(setup, support >= 0.5)

    def in_table(block: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(sources), len(setup.table.names)), block.dtype)
        whole[np.ix_(np.searchsorted(sources, ordered), setup.columns)] = block
        return whole

    return Ranking(
        names=list(setup.table.names),
        scores=in_table(scores),
        support=in_table(support),
        method=method,
        stop_reason="complete" if finished else str(setup.monitor.stop_reason),
        settings=setup.record,
        sources=None if len(sources) == len(setup.table.names) else sources,
        signs=in_table(signs),
    )


def _edges(
    setup: Setup, sample: Sample, fits: NodeFits, in_loops: np.ndarray | None
) -> tuple[Edges, np.ndarray, Curves | None]:
    """The edges, strongest first, with their [E] reasons and their curves.

    Directions are decided on the whole graph, before the threshold hides any of its edges.
    """
    model = setup.model
    (source, target, weight), required = _with_required(setup, edge_arrays(fits))
    is_slope = True if model.levels is None else model.levels[source] + model.levels[target] == 0
    divisor = setup.spread / model.scale
    weight = np.where(is_slope, weight * divisor[target] / divisor[source], np.abs(weight))

    known = required | setup.constraints.bars(setup.columns[target], setup.columns[source])
    if in_loops is None:
        knowledge.check(setup, sample, source, target, known, required)
        because = directions.because(setup, sample, source, target, known)
    else:
        because = np.full(len(source), reasons.KNOWLEDGE, object)
        because[~known] = in_loops[source[~known], target[~known]]
        because = because.astype(str)

    size = np.abs(weight)
    kept = np.flatnonzero((size >= setup.config.threshold) | required)
    if model.levels is not None:  # beside strengths, slopes count in standard deviations
        size = np.where(is_slope, size * setup.spread[source] / setup.spread[target], size)
    kept = kept[np.argsort(-size[kept], kind="stable")]
    decided = np.isin(because[kept], reasons.DECIDING)
    edges = Edges(setup.columns[source[kept]], setup.columns[target[kept]], weight[kept], decided)
    return edges, because[kept], refits.curves_of(setup, sample, source, target, kept)


def _with_required(setup: Setup, found: EdgeArrays) -> tuple[EdgeArrays, np.ndarray]:
    """The edges with those that are required but have a weight of exactly 0, and [E] True at all required ones."""
    source, target, weight = found
    q = len(setup.columns)
    node = np.zeros(len(setup.table.names), int)
    node[setup.columns] = np.arange(q)
    pairs = source * q + target
    required = node[setup.constraints.required] @ [q, 1]
    absent = np.setdiff1d(required, pairs)
    pairs = np.append(pairs, absent)
    return (pairs // q, pairs % q, np.append(weight, np.zeros(len(absent)))), np.isin(pairs, required)


def _factors(setup: Setup, fits: NodeFits) -> Factors | None:
    """A loading is what is left of a factor's total effect on a node when this graph's parents have had their part."""
    if setup.factors is None:
        return None
    totals = setup.factors.loadings
    divisor = setup.spread / setup.model.scale
    through_parents = np.array([np.sum(total[fits.working_set] * fits.final_weights, 1) for total in totals / divisor])
    loadings = np.zeros((len(totals), len(setup.table.names)))
    loadings[:, setup.columns] = totals - through_parents * divisor
    return Factors(loadings, setup.factors.scores)


def _table_order(setup: Setup, orders: np.ndarray) -> np.ndarray:
    """[..., p] from orders of the first nodes: the constant columns come first, and the nodes without a place last."""

    def in_each(columns: np.ndarray) -> np.ndarray:
        return np.broadcast_to(columns, (*orders.shape[:-1], len(columns)))

    constant = np.setdiff1d(np.arange(len(setup.table.names)), setup.columns)
    unordered = setup.columns[orders.shape[-1] :]
    return np.concatenate([in_each(constant), setup.columns[orders], in_each(unordered)], -1)


def _without_search(score: float, order: np.ndarray) -> History:
    return History(np.array([score]), np.array([score]), np.zeros(1), order[None])


def _history(setup: Setup, restarts: Sequence[State], fits: NodeFits) -> History | None:
    """The generations of all restarts, with the score of the nodes that the search leaves out."""
    records = [state.history for state in restarts if len(state.history[0])]
    if not records:
        return None
    best, mean, entropy, orders = (np.concatenate(parts) for parts in zip(*records, strict=True))
    is_record = best <= np.minimum.accumulate(best)
    leader = np.maximum.accumulate(np.where(is_record, np.arange(len(best)), 0))  # the best generation so far
    unordered = fits.score[setup.model.sources :].sum()
    return History(
        best=(best[leader].astype(float) + unordered) * setup.score_unit,
        mean=(mean.astype(float) + unordered) * setup.score_unit,
        entropy=entropy.astype(float),
        orders=_table_order(setup, orders[leader]),
    )
