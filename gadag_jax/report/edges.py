"""Which edges of a run go into the page, and in what form."""

from dataclasses import replace
from typing import Any

import numpy as np

from gadag_jax.errors import printable
from gadag_jax.io.runs import AnyRun
from gadag_jax.results.marks import leading_count, marks, words_for
from gadag_jax.results.network import Network, as_network, with_label_nodes
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import PenaltyPath, Result

MOST_EDGES = 100_000  # about 3 MB, which can be mailed
BEST_OF_EACH = 3  # edges into and out of every node that are kept past that limit, so that a search finds something
ONE_WAY = 0.6  # of all that a curve rises and falls, its net change: four fifths go one way
OTHER_UNITS = 30  # times another's spread; the weights of such columns do not compare, so edges go by their strength
DIGITS = 6  # significant ones


def page_data(run: AnyRun) -> dict[str, Any]:
    """JSON values: the names, and one graph or those of a path. ``first`` is the graph that the page opens with."""
    graphs = list(run) if isinstance(run, PenaltyPath) else [run]
    networks = [_network(graph) for graph in graphs]
    names = networks[0].names
    sizes = np.array([len(network.value) for network in networks])
    # All graphs of a path share the room: the sparse ones whole, the dense ones in equal parts.
    most = max((MOST_EDGES - np.r_[0, np.sort(sizes).cumsum()[:-1]]) // np.arange(len(sizes), 0, -1))
    best = 0 if len(graphs) > 1 else BEST_OF_EACH
    return {
        "names": names,
        "variables": len(graphs[0].names),  # any further names are those of perturbations
        "words": words_for(graphs[0]),
        "labels": [printable(name) for name in names],
        "graphs": [_graph(graph, network, int(most), best) for graph, network in zip(graphs, networks, strict=True)],
        "first": int(np.argmin(np.where(sizes > 0, np.abs(sizes - len(names)), np.inf))),
    }


def _network(run: Result | Ranking) -> Network:
    if isinstance(run, Result) and run.deviations is not None and run.perturbations is None and not run.levels:
        spread = run.deviations[np.union1d(run.edges.source, run.edges.target)]
        if len(spread) and spread.max() > OTHER_UNITS * spread.min():
            return as_network(replace(run, edges=run.edges._replace(weight=run.strengths)))._replace(kind="strength")
    return with_label_nodes(run)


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
        columns |= _further_columns(run, held)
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


def _further_columns(result: Result, held: Network) -> dict[str, list[Any]]:
    """What categories, curves and loops add to the edges that the page holds."""
    columns: dict[str, list[Any]] = {}
    size, ends = len(held.names), list(zip(held.source.tolist(), held.target.tolist(), strict=True))
    index = {edge: at for at, edge in enumerate(zip(*(end.tolist() for end in result.edges[:2]), strict=True))}
    if held.kind == "strength":
        slopes = _rounded(result.edges.weight[[index[edge] for edge in ends]])
        columns["strength"] = _rounded(np.abs(held.value))
        columns["weight"] = [slope if signed else None for slope, signed in zip(slopes, held.signed, strict=True)]
    if result.curves is not None:  # +1 where a curve mostly rises, -1 where it mostly falls, and 0 where it does both
        steps = np.diff(result.curves.values)
        trends = np.sign(steps.sum(1)) * (np.abs(steps.sum(1)) > ONE_WAY * np.abs(steps).sum(1))
        columns["sign"] = [
            int(trends[index[edge]] if edge in index else np.sign(value))
            for edge, value in zip(ends, held.value, strict=True)
        ]
    if result.loop_nodes:
        loop = np.arange(size)
        for nodes in result.loop_nodes:
            loop[nodes] = nodes[0]
        columns["loop"] = (loop[held.source] == loop[held.target]).astype(int).tolist()
    return columns


def _places(node: np.ndarray) -> np.ndarray:
    """[E] how many earlier edges have the same node."""
    by_node = np.argsort(node.astype(np.min_scalar_type(node.max(initial=0))), kind="stable")  # short ones sort fast
    counts = np.bincount(node)
    places = np.empty(len(node), int)
    places[by_node] = np.arange(len(node)) - np.repeat(counts.cumsum() - counts, counts)
    return places


def _rounded(values: np.ndarray, digits: int = DIGITS) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in np.nan_to_num(values).tolist()]
