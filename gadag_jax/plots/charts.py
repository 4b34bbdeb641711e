"""Pictures with axes: the weight matrix, the search's history, the penalty path and P/R curves."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gadag_jax import metrics
from gadag_jax.errors import counted
from gadag_jax.plots.layout import layers, spread
from gadag_jax.plots.style import AMBER, BLUE, GREY, INK, RED, name_style, page, short
from gadag_jax.results.network import GraphLike, Names, Network, Pairs, align, as_network
from gadag_jax.results.results import PenaltyPath, Result

MOST_CELLS = 200  # along each side of a matrix
MOST_TICKS = 100  # names along it
MOST_LINES = 3000  # of a path
_PATH_COLORS = {"positive": BLUE, "negative": RED, "no sign": GREY, "true edge": BLUE, "false edge": RED}


def matrix(run: GraphLike, *, names: Names = None) -> Figure:
    """Weights or scores, causes in rows, in the fitted order.

    Past 200 nodes, a cell stands for a block of nodes, and shows the strongest of its edges.

    Args:
        run: A result or ranking, or any other form that ``metrics`` takes.
        names: The nodes of a bare matrix.

    Returns:
        A Matplotlib figure.

    >>> matrix([("a", "b"), ("b", "c")]).axes[0].get_title("left")
    '3 nodes, causes first'
    """
    network = as_network(run, names)
    p = len(network.names)
    order = _causes_first(run, network)
    block = math.ceil(p / MOST_CELLS)  # nodes along the side of one cell
    side = math.ceil(p / block)
    cell = np.argsort(order) // block
    filled, strongest = np.unique(cell[network.source] * side + cell[network.target], return_index=True)
    # One scale of colours cannot show edges with a sign beside edges without one. It then shows sizes, in grey.
    all_signed = network.sign.all() and (network.kind != "score" or (network.value < 0).any())
    values = network.shown_value[strongest] if all_signed else np.abs(network.value[strongest])
    image = np.full((side, side), np.nan)
    image.flat[filled] = values
    largest = np.sort(np.abs(values))[-4 * p :]
    limit = np.quantile(largest, 0.98, method="higher") if len(values) else 1  # a few huge ones would pale the rest

    size = 6 if p <= 30 else 10
    figure = page(size + 1, size)
    axes = figure.subplots()
    shown = axes.imshow(
        image,
        extent=(-0.5, side * block - 0.5, side * block - 0.5, -0.5),
        interpolation="none",
        cmap="RdBu" if all_signed else "Greys",
        vmin=-limit if all_signed else 0,
        vmax=limit,
    )
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.6)
    beyond = "neither" if largest.max(initial=0) <= limit else "both" if all_signed else "max"
    sign_dropped = not all_signed and network.kind in ("weight", "strength")
    label = f"{network.kind}, without its sign" if sign_dropped else network.kind
    figure.colorbar(shown, label=label, shrink=0.6, extend=beyond)
    place = "" if p <= MOST_TICKS else " (place in the order)"
    axes.set(xlabel=f"effect{place}", ylabel=f"cause{place}")
    blocks = f"; each cell is the strongest of {block} × {block}" if block > 1 else ""
    axes.set_title(f"{counted(p, 'node')}, causes first{blocks}", loc="left", weight="bold")
    if p <= MOST_TICKS:
        _name_cells(axes, [short(network.names[node], 20) for node in order])
    if p <= 12:
        for row, column, value in zip(*np.divmod(filled, side), values, strict=True):
            ink = "white" if abs(value) > 0.6 * limit else INK
            axes.text(column, row, f"{value:.2g}", ha="center", va="center", size=8, color=ink)
    return figure


def history(result: Result) -> Figure:
    """Best and mean score, the population's entropy, and each node's place in the best order, by generation.

    Args:
        result: What ``fit`` returns.

    Returns:
        A Matplotlib figure.

    >>> from gadag_jax.results.results import History
    >>> steps = History(np.array([2.0, 1]), np.array([3.0, 2]), np.array([1.0, 0]), np.array([[0, 1], [1, 0]]))
    >>> history(Result(["a", "b"], None, steps.orders[-1], 1.0, 0.1, "entropy", steps)).axes[0].get_title("left")
    'Score 1; stopped by: entropy'
    """
    if not isinstance(result, Result):
        raise ValueError(f"only the result of a fit has a history, not a {type(result).__name__}")
    best, mean, entropy, orders = result.history
    generations = np.arange(len(best))
    p = len(result.names)
    figure, (scores, diversity, places) = _panels((8, 8.5), 3, 1, sharex=True, height_ratios=(2, 1.2, 3.5))
    marker = "o" if len(best) <= 30 else ""
    scores.plot(generations, mean, color=AMBER, marker=marker, markersize=3, label="population mean")
    scores.plot(generations, best, color=BLUE, marker=marker, markersize=3, label="best so far")
    scores.legend(frameon=False)
    scores.ticklabel_format(axis="y", useOffset=False)
    scores.set_ylabel("score (lower is better)")
    scores.set_title(f"Score {result.score:.6g}; stopped by: {result.stop_reason}", loc="left", weight="bold")
    diversity.plot(generations, entropy, color=BLUE, marker=marker, markersize=3)
    diversity.set(ylabel="diversity (entropy)", ylim=np.array([-0.05, 1.1]) * (entropy.max() or 1))

    position = np.argsort(orders, axis=1)
    if p <= 25:
        for node, name in enumerate(result.names):
            (line,) = places.plot(generations, position[:, node], marker=marker, markersize=3)
            places.text(
                1.01,
                position[-1, node],
                short(name),
                transform=places.get_yaxis_transform(),
                color=line.get_color(),
                va="center",
                size=9,
                **name_style(),
            )
        places.set_ylim(p - 0.5, -0.5)
    else:
        image = places.imshow(position[-1][orders].T, aspect="auto", interpolation="nearest", cmap="viridis")
        figure.colorbar(image, label="the node's place in the final order", pad=0.01)
        places.grid(False)
    places.set(xlabel="generation", ylabel="place in the best order")
    for axis in (places.xaxis, places.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def path(penalty_path: PenaltyPath, truth: "GraphLike | None" = None) -> Figure:
    """Each edge's weight, and the number of edges, as the penalty falls.

    Args:
        penalty_path: What ``fit_path`` returns.
        truth: A true graph. Colours then mark the false edges.

    Returns:
        A Matplotlib figure.

    >>> from gadag_jax.results.results import Edges
    >>> edges = Edges(np.array([0]), np.array([1]), np.array([0.5]), np.array([True]))
    >>> graphs = [Result(["a", "b"], edges, np.arange(2), 1.0, lam, "entropy", None) for lam in (1, 0.1)]
    >>> path(PenaltyPath(graphs, "complete")).axes[0].get_title("left")
    '1 edge along the path'
    """
    if not isinstance(penalty_path, PenaltyPath) or not len(penalty_path):
        raise ValueError("a path is drawn from what fit_path returns, and needs at least one graph")
    lams = penalty_path.lams
    graphs = [as_network(result) for result in penalty_path]
    every, true = (as_network(penalty_path), None) if truth is None else align(penalty_path, truth)
    graphs = [graph._replace(names=every.names) for graph in graphs]
    first = every.take(slice(MOST_LINES))
    weights = np.zeros((len(first.value), len(lams)))
    signed = np.zeros(weights.shape, bool)
    for step, graph in enumerate(graphs):
        _, line, edge = np.intersect1d(first.codes, graph.codes, return_indices=True)
        weights[line, step] = graph.shown_value[edge]
        signed[line, step] = graph.sign[edge] != 0
    if true is None:
        kinds = _path_kinds(weights, signed)
    else:
        kinds = np.where(np.isin(first.codes, true.codes), "true edge", "false edge")

    figure, (lines, counts) = _panels((8.5, 7), 2, 1, sharex=True, height_ratios=(3, 1))
    opacity = float(np.clip(np.sqrt(25 / max(len(weights), 1)), 0.2, 1))
    curves = [np.c_[lams, weight] for weight in weights]
    colors = [_PATH_COLORS[kind] for kind in kinds]
    lines.add_collection(LineCollection(curves[::-1], colors=colors[::-1], alpha=opacity, linewidths=0.4 + opacity))
    lines.autoscale_view()
    if keys := [Line2D([], [], color=color, label=kind) for kind, color in _PATH_COLORS.items() if kind in kinds]:
        lines.legend(handles=keys, frameon=False, loc="upper left")
    lines.set_ylabel(graphs[0].kind)
    part = f"The first {MOST_LINES:,} of " if len(every.value) > MOST_LINES else ""
    lines.set_title(f"{part}{counted(len(every.value), 'edge')} along the path", loc="left", weight="bold")
    labels = [
        f"{short(first.names[a], 14)} → {short(first.names[b], 14)}"
        for a, b in zip(first.source, first.target, strict=True)
    ]
    _label_ends(lines, weights[:, -1], labels)
    counts.plot(lams, [len(graph.value) for graph in graphs], "o-", color=INK, markersize=3, label="all edges")
    if true is not None:
        hits = [np.isin(graph.codes, true.codes).sum() for graph in graphs]
        counts.plot(lams, hits, "o-", color=BLUE, markersize=3, label="true edges")
        counts.legend(frameon=False)
    if lams.min() > 0:
        counts.set_xscale("log")
        counts.set_xticks(np.geomspace(lams.max(), lams.min(), 6))
        counts.minorticks_off()
    counts.xaxis.set_major_formatter("{x:.2g}")
    counts.set(xlabel="penalty (lam)", ylabel="edges", xmargin=0)
    counts.invert_xaxis()
    return figure


def pr_curves(
    estimates: "GraphLike | Mapping[str, GraphLike]", truth: GraphLike, *, names: Names = None, pairs: Pairs = None
) -> Figure:
    """Precision against recall, for directed edges and for pairs.

    Args:
        estimates: One estimate, or a dict of them by label.
        truth: The true graph.
        names: The nodes of a bare matrix.
        pairs: The ordered pairs that count, as in ``metrics.compare``.

    Returns:
        A Matplotlib figure.

    >>> pr_curves([("a", "b")], [("a", "b")]).axes[0].get_legend().texts[0].get_text()
    'estimate: AUPR 1.000'
    """
    labelled = estimates if isinstance(estimates, Mapping) else {"estimate": estimates}
    if not labelled:
        raise ValueError("there is no curve to draw: give at least one estimate")
    aligned = [align(estimate, truth, names) for estimate in labelled.values()]
    figure, panels = _panels((10, 4.8), 1, 2, sharey=True)
    for axes, directed in zip(panels, (True, False), strict=True):
        labels = []
        for label, graphs in zip(labelled, aligned, strict=True):
            precision, recall, _ = metrics.pr_curve(*graphs, directed=directed, pairs=pairs)
            gains = np.diff(recall, prepend=0) > 0  # the steps whose area is the AUPR
            axes.step(np.r_[0, recall[gains]], np.r_[precision[gains][:1].sum(), precision[gains]], linewidth=1.8)
            labels.append(f"{short(str(label), 40)}: AUPR {np.diff(recall, prepend=0) @ precision:.3f}")
        axes.axhline(precision[-1], color=GREY, linestyle=":")
        labels.append(f"chance: {precision[-1]:.2g}")
        # Given at once, a label that begins with an underscore would be dropped by matplotlib 3.9.
        legend = axes.legend(axes.lines, [" "] * len(labels), fontsize=9)
        for text, words in zip(legend.get_texts(), labels, strict=True):
            text.set(text=words, **name_style())
        axes.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel="recall")
        axes.set_title("Directed edges" if directed else "Undirected pairs", loc="left", weight="bold")
    panels[0].set_ylabel("precision")
    return figure


def _causes_first(run: GraphLike, network: Network) -> np.ndarray:
    """[p] the run's own order or, if it has none, one that its strongest edges follow."""
    order = getattr(run, "order", None)
    if isinstance(order, np.ndarray):
        return order
    p = len(network.names)
    best = network.take(slice(min(2 * p, 2500)))
    return np.argsort(layers(best.source, best.target, p), kind="stable")


def _name_cells(axes: Axes, labels: list[str]) -> None:
    """Name the rows and the columns of a matrix, and rule lines between them."""
    p = len(labels)
    font = min(9, 560 / p)
    axes.set_xticks(range(p), labels, rotation=90, size=font, **name_style())
    axes.set_yticks(range(p), labels, size=font, **name_style())
    axes.tick_params(length=0)
    for rule in (axes.hlines, axes.vlines):
        rule(np.arange(p) + 0.5, -0.5, p - 0.5, color="#e8ebee", linewidth=0.4)


def _path_kinds(weights: np.ndarray, signed: np.ndarray) -> np.ndarray:
    """[E] keys of ``_PATH_COLORS``, from [E, steps] weights and from where those have a sign."""
    total = np.sum(weights * signed, axis=1)
    return np.select([total > 0, total < 0], ["positive", "negative"], "no sign")


def _panels(size: tuple[float, float], rows: int, columns: int, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = page(*size)
    panels = list(figure.subplots(rows, columns, **options))
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e8ebee")
        axes.set_axisbelow(True)
    return figure, panels


def _label_ends(axes: Axes, ends: np.ndarray, labels: list[str]) -> None:
    """Name the lines that end farthest from 0, in the right margin."""
    chosen = np.argsort(-np.abs(ends))[: min(12, np.count_nonzero(ends))]
    chosen = chosen[np.argsort(ends[chosen])]
    low, high = axes.get_ylim()
    room = np.full(len(chosen), (high - low) / 32)
    heights = np.minimum(spread(ends[chosen], room), high - np.cumsum(room)[::-1] + room)
    heights = np.maximum(heights, low + np.cumsum(room) - room)
    leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5)}
    for line, height in zip(chosen, heights, strict=True):
        axes.annotate(
            labels[line],
            (1, ends[line]),
            (1.05, height),
            xycoords=axes.get_yaxis_transform(),
            arrowprops=leader,
            va="center",
            size=8,
            **name_style(),
        )
