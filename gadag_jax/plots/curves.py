"""The curves of an additive model, one small panel for each edge."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gadag_jax.errors import counted, suggestion
from gadag_jax.plots.style import BLUE, GREY, name_style, page, short
from gadag_jax.results.results import Result

USUAL_PANELS = 24  # what a screen holds
MOST_PANELS = 120  # what can be laid out in seconds


def curves(result: Result, *, node: str | None = None, top: int | None = None) -> Figure:
    """What each edge adds to its target, against its source, in the data's units. Undecided edges are dashed.

    Args:
        result: a fit whose objective has curves, such as ``"additive"``.
        node: a name; draw only the edges into and out of it.
        top: how many edges to draw, strongest first: 24 by default, and 120 at most.

    Returns:
        A Matplotlib figure.

    >>> from gadag_jax.results.graph import Curves, Edges
    >>> edges = Edges(np.array([0]), np.array([1]), np.array([1.4]), np.array([True]))
    >>> bend = Curves(np.array([[-1.0, 0, 1]]), np.array([[1.0, -1, 1]]))
    >>> result = Result(["dose", "growth"], edges, np.arange(2), 0.0, 2.0, "complete", None, curves=bend)
    >>> [axes.get_xlabel() for axes in curves(result).axes]
    ['dose']
    """
    if not isinstance(result, Result) or result.curves is None:
        raise ValueError("this run has no curves: they come from a fit with the objective 'additive'")
    if top is not None and top < 1:
        raise ValueError(f"top must be 1 or more, not {top!r}")
    wanted = _edges_at(result, node)
    drawn = wanted[: min(top or USUAL_PANELS, MOST_PANELS)]
    columns = math.ceil(math.sqrt(1.5 * len(drawn))) if len(drawn) > 3 else max(len(drawn), 1)
    rows = max(math.ceil(len(drawn) / columns), 1)
    figure = page(max(2.3 * columns, 4.5), 1.9 * rows + 0.5)
    for place, edge in enumerate(drawn):
        axes = figure.add_subplot(rows, columns, place + 1)
        decided = result.edges.decided[edge]
        source, target = (short(result.names[end[edge]], 20) for end in (result.edges.source, result.edges.target))
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.plot(result.curves.grid[edge], result.curves.values[edge], "-" if decided else "--", color=BLUE)
        axes.set_xlabel(source, size=9, **name_style())
        axes.set_ylabel(target, size=9, **name_style())
        axes.tick_params(labelsize=7)
        axes.spines[["top", "right"]].set_visible(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4))
    title = counted(len(wanted), "edge")
    if len(drawn) < len(wanted):
        title = f"The strongest {len(drawn)} of {title}"
    legend = "" if result.edges.decided[drawn].all() else "\ndashed if the direction is undecided"
    figure.suptitle(f"{title}: what the cause adds to the effect{legend}", size=10, weight="bold")
    return figure


def _edges_at(result: Result, node: str | None) -> np.ndarray:
    """The indices of the edges that touch the node, or of all."""
    if node is None:
        return np.arange(len(result.edges.source))
    if str(node) not in result.names:
        raise ValueError(f"there is no node {node!r}{suggestion(str(node), result.names)}: name one of the variables")
    index = result.names.index(str(node))
    return np.flatnonzero((result.edges.source == index) | (result.edges.target == index))
