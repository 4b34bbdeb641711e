"""A graph in layers, whole or around one node: which edges to show, and what their looks mean."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gadag_jax.errors import suggestion
from gadag_jax.outputs.network import Names, Network, align, as_network
from gadag_jax.plots.drawing import MARGIN, Pens, draw
from gadag_jax.plots.style import AMBER, BLUE, INK, RED, SLATE, as_text, counted, short

MOST_EDGES, MOST_NEIGHBORS = 2500, 40
# What an edge can be: its colour, its line, and whether it recedes in a crowd.
LOOKS: dict[str, tuple[str, Any, bool]] = {
    "positive": (BLUE, "-", True),
    "negative": (RED, "-", True),
    "edge": (BLUE, "-", True),
    "right": (BLUE, "-", True),
    "right pair": (BLUE, "--", True),
    "reversed": (AMBER, "-", False),
    "wrong": (RED, "-", False),
    "missed": (SLATE, ":", False),
}


def graph(run: Any, truth: Any = None, *, top: int | None = None, names: Names = None) -> Figure:
    """The graph in layers, causes on the left. With a ``truth``, colours mark right, reversed, wrong and missed edges.

    ``run`` and ``truth`` take the forms of ``metrics``. ``top`` shows that many of the strongest edges. By default
    these are at most 3p and, of a ranking, those with a support of 1/2 or more.
    Where names do not fit, only the hubs have theirs.
    """
    whole, found, true = _networks(run, truth, top, names)
    most = top or int(np.clip(3 * len(whole.names), 100, MOST_EDGES))
    shown = found.take(slice(most))
    title = f"{counted(len(whole.names), 'node')}, {_extent(shown, whole, top)}"
    missed = _missed(_held(whole, shown), true)
    if len(missed.value) > max(most, len(whole.names)):
        title += f"; {most:,} of {len(missed.value):,} missed edges"
        missed = missed.take(slice(most))
    return _picture(shown, missed, true, title)


def neighborhood(
    run: Any, node: str | int, truth: Any = None, *, depth: int = 1, top: int | None = None, names: Names = None
) -> Figure:
    """One node, by name or index, and the nodes up to ``depth`` edges away: at most ``top`` edges, nearest first."""
    whole, found, true = _networks(run, truth, top, names)
    if depth < 1:
        raise ValueError(f"depth must be 1 or more, not {depth}")
    if node in whole.names:
        focus = whole.names.index(str(node))
    elif isinstance(node, int | np.integer) and 0 <= node < len(whole.names):
        focus = int(node)
    else:
        raise ValueError(f"the graph has no node {node!r}{suggestion(node, whole.names)}")
    around = _around(found, focus, depth)
    shown = around.take(slice(top or MOST_NEIGHBORS))
    held = _held(whole, shown)
    missed = _around(_missed(held, true), focus, 1).take(slice(top or MOST_NEIGHBORS))
    parents, children = (int(np.sum(ends == focus)) for ends in (held.target, held.source))
    title = f"{short(whole.names[focus])}: {counted(parents, 'edge')} in, {children:,} out"
    if len(shown.value) < len(around.value):
        title += f"; the nearest and strongest {len(shown.value):,} of {len(around.value):,} around it"
    return _picture(shown, missed, true, title, focus)


def _networks(run: Any, truth: Any, top: int | None, names: Names) -> tuple[Network, Network, Network | None]:
    """All of the run's edges, those that may be shown, and the truth."""
    if top is not None and top < 1:
        raise ValueError(f"top must be 1 or more, not {top}")
    whole, true = (as_network(run, names), None) if truth is None else align(run, truth, names)
    if not whole.names:
        raise ValueError("the graph has no nodes to draw")
    if top is not None:
        return whole, whole, true
    return whole, whole.take(whole.claimed if whole.claimed.any() else slice(len(whole.names))), true


def _extent(shown: Network, whole: Network, top: int | None) -> str:
    count = len(shown.value)
    if count == len(whole.value):
        return counted(count, "edge")
    if top is None and count == whole.claimed.sum():
        return f"{counted(count, 'edge')} with a support of 1/2 or more"
    return f"the strongest {count:,} of {len(whole.value):,} edges"


def _held(whole: Network, shown: Network) -> Network:
    """The edges that the run claims, or that the picture shows."""
    return whole.take(whole.claimed | np.isin(whole.codes, shown.codes))


def _missed(found: Network, true: Network | None) -> Network:
    if true is None:
        return found.take(slice(0))
    return true.take(~np.isin(true.codes, np.r_[found.codes, found.reverse_codes]))


def _around(network: Network, focus: int, depth: int) -> Network:
    """The edges among the nodes within ``depth`` of the focus, nearest first."""
    distance = np.full(len(network.names), np.inf)
    distance[focus] = 0
    for _ in range(min(depth, len(distance))):
        before = distance.copy()
        np.minimum.at(distance, network.source, before[network.target] + 1)
        np.minimum.at(distance, network.target, before[network.source] + 1)
    far = distance[network.source] + distance[network.target]
    return network.take(np.argsort(far, kind="stable")[: np.isfinite(far).sum()])


def _kinds(shown: Network, true: Network | None) -> np.ndarray:
    """[E] keys of ``LOOKS``."""
    if true is None:
        return np.where(shown.value < 0, "negative", "positive" if shown.kind == "weight" else "edge")
    right, back = np.isin(shown.codes, true.codes), np.isin(shown.reverse_codes, true.codes)
    return np.select([(right | back) & ~shown.decided, right, back], ["right pair", "right", "reversed"], "wrong")


def _picture(shown: Network, missed: Network, true: Network | None, title: str, focus: int | None = None) -> Figure:
    kinds = np.r_[_kinds(shown, true), np.full(len(missed.value), "missed")]
    size = np.abs(shown.value)
    strength = np.minimum(size / np.quantile(size, 0.95), 1) if shown.kind and len(size) else np.full(len(size), 0.4)
    ends = np.r_[shown.source, missed.source, shown.target, missed.target]
    nodes = np.union1d(ends, np.array([] if focus is None else [focus], int))
    if not len(nodes):
        nodes = np.arange(min(len(shown.names), 10))
    source, target = np.split(np.searchsorted(nodes, ends), 2)
    decided = np.r_[shown.decided, missed.decided]
    drawn = shown._replace(
        names=[shown.names[node] for node in nodes],
        source=source,
        target=target,
        value=np.r_[shown.value, missed.value],
        decided=decided,
    )
    color, dashes, faint = (np.array([LOOKS[kind][part] for kind in kinds]) for part in range(3))
    pens = Pens(color, np.pad(strength, (0, len(missed.value))), np.where(decided, dashes, "--"), faint.astype(bool))

    notes = ["Causes on the left"]
    if shown.kind and len(size):
        notes.append(f"thicker for a larger {shown.kind}")
    if (drawn.value < 0).any():
        notes.append("a bar for a negative effect")
    if not decided.all():
        notes.append("dashed if the direction is open")
    if focus is None and len(nodes) < len(shown.names):
        title += f"; {counted(len(shown.names) - len(nodes), 'isolated node')} left out"
    note, centre = "; ".join(notes), None if focus is None else int(np.searchsorted(nodes, focus))
    figure = draw(drawn, pens, max(7.5, 0.5 + 0.105 * len(title), 0.5 + 0.062 * len(note)), centre)
    _header(figure, title, note, kinds)
    return figure


def _header(figure: Figure, title: str, note: str, kinds: np.ndarray) -> None:
    width, height = figure.get_size_inches()
    figure.text(MARGIN / width, 1 - 0.18 / height, title, size=12, weight="bold", color=INK, va="top", **as_text())
    figure.text(MARGIN / width, 1 - 0.45 / height, note, size=8.5, color=SLATE, va="top")
    handles = [
        Line2D([], [], color=color, linestyle=dashes, linewidth=2, label=f"{kind} ({np.sum(kinds == kind):,})")
        for kind, (color, dashes, _) in LOOKS.items()
        if kind in kinds and kind != "edge"
    ]
    if handles:
        corner = (MARGIN / width, 1 - 0.68 / height)
        style: dict[str, Any] = {"ncols": 5, "frameon": False, "borderaxespad": 0, "borderpad": 0, "fontsize": 9}
        figure.legend(handles=handles, loc="upper left", bbox_to_anchor=corner, columnspacing=1.4, **style)
