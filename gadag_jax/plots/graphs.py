"""Pictures of a graph: which of its edges each one shows."""

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

from gadag_jax.errors import counted, suggestion
from gadag_jax.plots.drawing import draw
from gadag_jax.plots.looks import add_header, explanation, kinds_of, pens_for
from gadag_jax.plots.panels import draw_modules
from gadag_jax.plots.style import short
from gadag_jax.results.marks import Marks, leading_count, marks, shown_network, words_for
from gadag_jax.results.network import GraphLike, Names, Network, align, as_network
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import Result

MOST_EDGES = 2500
MOST_NEIGHBORS = 40
MOST_LAYERED = 150  # edges; layers of more are a tangle, or far larger than a page


def graph(run: GraphLike, truth: "GraphLike | None" = None, *, top: int | None = None, names: Names = None) -> Figure:
    """A small graph in layers, causes on the left; a large one as its ``modules``.

    Args:
        run: A result or ranking, or any other form that ``metrics`` takes. Of a ranking, the edges with a support
            of 1/2 or more count.
        truth: A true graph. Colours then mark right, reversed, wrong and missed edges.
        top: Draw this many of the strongest edges in layers, even if the graph is large.
        names: The nodes of a bare matrix.

    Returns:
        A Matplotlib figure.

    >>> figure = graph([("a", "b"), ("b", "c")])
    >>> figure.texts[0].get_text()
    '3 nodes, 2 edges'
    """
    whole, found, true = _networks(run, truth, top, names)
    most = top or int(np.clip(3 * len(whole.names), 100, MOST_EDGES))
    shown = found.take(slice(most))
    if top is None and _tangled(shown):
        return _modules(run, whole, found, true, top)
    title = f"{counted(len(whole.names), 'node')}, {_extent(shown, whole, top)}"
    if isinstance(run, Result) and run.loops:
        title += f", {counted(len(run.loops), 'loop')}"
    missed = _missed(_held(whole, shown), true)
    if len(missed.value) > max(most, len(whole.names)):
        title += f"; {most:,} of {len(missed.value):,} missed edges"
        missed = missed.take(slice(most))
    return _picture(shown, missed, true, title)


def modules(run: GraphLike, truth: "GraphLike | None" = None, *, top: int | None = None, names: Names = None) -> Figure:
    """The strongest causes with their effects, on one page. Causes that share their effects share a panel.

    Args:
        run: A result or ranking, or any other form that ``metrics`` takes.
        truth: A true graph. Colours then mark right, reversed and wrong edges.
        top: How many of the strongest edges count. By default all do or, of a ranking, as many as have a support of
            1/2 or more, up to one for each node.
        names: The nodes of a bare matrix.

    Returns:
        A Matplotlib figure.

    >>> figure = modules([("lexA", "recA"), ("lexA", "sulA"), ("araC", "araB")])
    >>> figure.texts[0].get_text()
    'The strongest modules, with 2 of 2 causes'
    """
    return _modules(run, *_networks(run, truth, top, names), top)


def neighborhood(
    run: GraphLike,
    node: str | int,
    truth: "GraphLike | None" = None,
    *,
    depth: int = 1,
    top: int | None = None,
    names: Names = None,
) -> Figure:
    """One node and those near it, in layers.

    Args:
        run: A result or ranking, or any other form that ``metrics`` takes.
        node: Its name or index.
        truth: A true graph. Colours then mark right, reversed, wrong and missed edges.
        depth: How many edges away from the node to go.
        top: The most edges to draw, nearest first; 40 by default.
        names: The nodes of a bare matrix.

    Returns:
        A Matplotlib figure.

    >>> neighborhood([("a", "b"), ("b", "c"), ("c", "d")], "b").texts[0].get_text()
    'b: 1 edge in, 1 out'
    """
    whole, found, true = _networks(run, truth, top, names)
    if depth < 1:
        raise ValueError(f"depth must be 1 or more, not {depth}")
    if node in whole.names:
        focus = whole.names.index(str(node))
    elif isinstance(node, int | np.integer) and 0 <= node < len(whole.names):
        focus = int(node)
    else:
        raise ValueError(f"the graph has no node {node!r}{suggestion(node, whole.names)}: name one of its variables")
    around = _around(found, focus, depth)
    shown = around.take(slice(top or MOST_NEIGHBORS))
    held = _held(whole, shown)
    missed = _around(_missed(held, true), focus, 1).take(slice(top or MOST_NEIGHBORS))
    title = f"{short(whole.names[focus])}: {_degrees(held, focus)}"
    if len(shown.value) < len(around.value):
        title += f"; the nearest and strongest {len(shown.value):,} of {len(around.value):,} around it"
    return _picture(shown, missed, true, title, focus)


def _networks(
    run: GraphLike, truth: "GraphLike | None", top: int | None, names: Names
) -> tuple[Network, Network, Network | None]:
    """All of the run's edges, those that may be shown, and the truth."""
    if top is not None and top < 1:
        raise ValueError(f"top must be 1 or more, not {top}")
    true = None
    if truth is not None:
        whole, true = align(run, truth, names)
    elif isinstance(run, Result):
        whole = shown_network(run)
    else:
        whole = as_network(run, names)
    if not whole.names:
        raise ValueError("the graph has no nodes to draw")
    if top is not None:
        return whole, whole, true
    return whole, whole.take(whole.claimed if whole.claimed.any() else slice(len(whole.names))), true


def _marks(ranking: Ranking, network: Network) -> Marks:
    """By name, since a truth or ``names`` may have renumbered the nodes. A node that the ranking lacks has no edge."""
    index = {name: node for node, name in enumerate(ranking.names)}
    own = np.array([index.get(name, 0) for name in network.names])
    return marks(ranking, own[network.source], own[network.target])


def _tangled(network: Network) -> bool:
    """Too large for layers. One tree never is, since its edges do not cross."""
    edges = zip(network.source, network.target, strict=True)
    return len(network.value) > MOST_LAYERED and not nx.is_tree(nx.Graph(list(edges)))


def _modules(run: GraphLike, whole: Network, found: Network, true: Network | None, top: int | None) -> Figure:
    if isinstance(run, Ranking):
        found = whole.take(slice(top or leading_count(whole)))
        found = found._replace(decided=_marks(run, found).decided)
    found = found.take(slice(top))
    extent = f"{counted(len(whole.names), 'node')}, {_extent(found, whole, top)}"
    if true is not None:
        extent += f"; {counted(len(_missed(_held(whole, found), true).value), 'true edge')} missed"
    return draw_modules(found, true, extent, *words_for(run))


def _degrees(network: Network, node: int) -> str:
    """As in "2 edges in, 1 out, 3 of undecided direction"."""
    into = network.target == node
    out_of = network.source == node
    words = f"{counted(int(np.sum(into & network.decided)), 'edge')} in, {np.sum(out_of & network.decided):,} out"
    undecided = np.sum((into | out_of) & ~network.decided)
    return f"{words}, {undecided:,} of undecided direction" if undecided else words


def _extent(shown: Network, whole: Network, top: int | None) -> str:
    count = len(shown.value)
    if count == len(whole.value):
        return counted(count, "edge")
    if top is None and count == whole.claimed.sum() and shown.claimed.all():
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


def _picture(shown: Network, missed: Network, true: Network | None, title: str, focus: int | None = None) -> Figure:
    kinds = np.r_[kinds_of(shown, true), np.full(len(missed.value), "missed")]
    both = shown.followed_by(missed)
    nodes = np.union1d(np.r_[both.source, both.target], np.array([] if focus is None else [focus], int))
    if not len(nodes):
        nodes = np.arange(min(len(shown.names), 10))
    drawn = both._replace(
        names=[shown.names[node] for node in nodes],
        source=np.searchsorted(nodes, both.source),
        target=np.searchsorted(nodes, both.target),
    )
    if focus is None and len(nodes) < len(shown.names):
        title += f"; {counted(len(shown.names) - len(nodes), 'isolated node')} left out"
    acyclic = nx.is_directed_acyclic_graph(nx.DiGraph(list(zip(shown.source, shown.target, strict=True))))
    if len(shown.value) and not shown.decided.any():
        arrangement = "No direction is decided, so left and right mean nothing"
    else:
        arrangement = "Causes on the left" if acyclic else "Causes on the left, except where a loop closes"
    note = explanation(arrangement, drawn, kinds)
    centre = None if focus is None else int(np.searchsorted(nodes, focus))
    header_width = 0.5 + max(0.105 * len(title), 0.062 * len(note))  # in inches, at about these widths of a letter
    figure = draw(drawn, pens_for(drawn, kinds), max(7.5, header_width), centre)
    add_header(figure, title, note, kinds)
    return figure
