"""Which edges of a run go into the page, and in what form."""

from typing import Any

import numpy as np

from gadag_jax.errors import printable
from gadag_jax.io.runs import AnyRun
from gadag_jax.results.curves import Curves
from gadag_jax.results.marks import leading_count, marks
from gadag_jax.results.network import Network, as_network
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import PenaltyPath, Result

MOST_EDGES = 100_000  # about 3 MB, which can be mailed
BEST_OF_EACH = 3  # edges into and out of every node that are kept past that limit, so that a search finds something
ONE_WAY = 0.6  # of all that a curve rises and falls, its net change: four fifths go one way
DIGITS = 6  # significant ones


def page_data(run: AnyRun) -> dict[str, Any]:
    """JSON values: the names, and one graph or those of a path. ``first`` is the graph that the page opens with."""
    graphs = list(run) if isinstance(run, PenaltyPath) else [run]
    names, networks = graphs[0].names, [as_network(graph) for graph in graphs]
    sizes = np.array([len(network.value) for network in networks])
    # All graphs of a path share the room: the sparse ones whole, the dense ones in equal parts.
    most = max((MOST_EDGES - np.r_[0, np.sort(sizes).cumsum()[:-1]]) // np.arange(len(sizes), 0, -1))
    best = 0 if len(graphs) > 1 else BEST_OF_EACH
    return {
        "names": names,
        "labels": [printable(name) for name in names],
        "graphs": [_graph(graph, network, int(most), best) for graph, network in zip(graphs, networks, strict=True)],
        "first": int(np.argmin(np.where(sizes > 0, np.abs(sizes - len(names)), np.inf))),
    }


def _graph(run: Result | Ranking, whole: Network, most: int, best: int) -> dict[str, Any]:
    """Edges as columns, strongest first. The first ``complete`` of ``total`` have no gaps, and ``shown`` are shown."""
    total = len(whole.value)
    held = whole.take((np.arange(total) < most) | (_places(whole.source) < best) | (_places(whole.target) < best))
    columns = {"source": held.source.tolist(), "target": held.target.tolist(), whole.kind: _rounded(held.value)}
    if isinstance(run, Ranking):
        support, direction, sign, decided = marks(run, held.source, held.target)
        columns |= {"support": _rounded(support, 3), "direction": _rounded(direction, 3)}
        if sign.any():
            columns["sign"] = sign.tolist()
        lam, shown = None, leading_count(whole)
    else:
        lam, shown, decided = float(run.lam), total, held.decided
        if run.curves is not None:
            columns["sign"] = _trends(run, run.curves, held).tolist()
    columns["decided"] = decided.astype(int).tolist()
    complete = min(total, most)
    return {
        "columns": columns,
        "value": whole.kind,
        "lam": lam,
        "total": total,
        "complete": complete,
        "shown": min(shown, complete),
    }


def _trends(result: Result, curves: Curves, held: Network) -> np.ndarray:
    """[E] +1 where a held edge's curve mostly rises, -1 where it mostly falls, and 0 where it does both."""
    steps = np.diff(curves.values)
    trend = np.sign(steps.sum(1)) * (np.abs(steps.sum(1)) > ONE_WAY * np.abs(steps).sum(1))
    codes = result.edges.source.astype(np.int64) * len(result.names) + result.edges.target
    by_code = np.argsort(codes)
    return trend[by_code[np.searchsorted(codes[by_code], held.codes)]].astype(int)


def _places(node: np.ndarray) -> np.ndarray:
    """[E] how many earlier edges have the same node."""
    by_node = np.argsort(node.astype(np.min_scalar_type(node.max(initial=0))), kind="stable")  # short ones sort fast
    counts = np.bincount(node)
    places = np.empty(len(node), int)
    places[by_node] = np.arange(len(node)) - np.repeat(counts.cumsum() - counts, counts)
    return places


def _rounded(values: np.ndarray, digits: int = DIGITS) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in np.nan_to_num(values).tolist()]
