"""The graphs that are simulated."""

import math

import numpy as np

GRAPHS = ("random", "scale-free", "star", "bistar", "quadristar", "sixstar", "path", "full")
LONGEST_LOOP = 4  # edges. The feedback is the product of a loop's weights, and over more it is too faint to matter
# A bound on the eigenvalues of the weight matrix, with a margin below 1. A time course explodes if one has a real part
# of 1 or more, and the equations do not settle to a steady state if one has an absolute value of 1 or more.
LARGEST_GAIN = 0.8


def draw_edges(rng: np.random.Generator, graph: str, p: int, edges: int | None) -> tuple[np.ndarray, ...]:
    """The edges' sources and targets. Each source has a lower number than its target, so there is no cycle."""
    pairs = p * (p - 1) // 2
    nodes = np.arange(p)
    if graph in ("random", "scale-free"):
        edges = min(2 * p, pairs) if edges is None else edges
        if edges > pairs:
            raise ValueError(f"an acyclic graph on {p} nodes has at most {pairs} edges, not {edges}: ask for fewer")
        if graph == "scale-free":
            return _attach(rng, p, edges)
        # All pairs are numbered, target by target, and some of those numbers are drawn.
        chosen = rng.choice(pairs, edges, replace=False)
        first = nodes * (nodes - 1) // 2  # the number of each target's first pair
        target = np.searchsorted(first, chosen, side="right") - 1
        return chosen - first[target], target
    if edges is not None:
        raise ValueError(f"a {graph} graph has a fixed number of edges: leave out edges, or use random or scale-free")
    if graph == "full":
        return np.nonzero(nodes[:, None] < nodes)
    if graph == "path":
        return nodes[:-1], nodes[1:]
    if graph == "bistar":
        return nodes[2:] % 2, nodes[2:]
    if graph == "star":
        return np.zeros(p - 1, int), nodes[1:]
    # Node 0 points at three or five hubs, and the other nodes are shared out among those.
    hubs = 3 if graph == "quadristar" else 5
    return np.where(nodes[1:] <= hubs, 0, 1 + nodes[:-1] % hubs), nodes[1:]


def _attach(rng: np.random.Generator, p: int, edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Preferential attachment: each node draws its parents among the earlier ones, in proportion to their degrees."""
    degree = np.zeros(p)
    source: list[int] = []
    target: list[int] = []
    for node in range(1, p):
        # The edges that are left are shared evenly among the nodes that are left.
        count = min(node, math.ceil((edges - len(source)) / (p - node)))
        odds = np.maximum(degree[:node], 1)
        parents = rng.choice(node, count, replace=False, p=odds / odds.sum())
        degree[parents] += 1
        degree[node] = count
        source += parents.tolist()
        target += [node] * count
    return np.array(source, int), np.array(target, int)


def close_loops(rng: np.random.Generator, weights: np.ndarray, count: int, at_rest: bool) -> np.ndarray:
    """The weights with ``count`` more edges, each from a node back to an ancestor, and weak enough to be stable."""
    from scipy import sparse

    step = sparse.csr_array(weights != 0)
    reach = step  # True where a path leads that one more edge would close to a loop of at most ``LONGEST_LOOP``
    for _ in range(LONGEST_LOOP - 2):
        reach = reach + reach @ step
    ancestor, descendant = reach.nonzero()
    if count > len(ancestor):
        raise ValueError(f"this graph has room for {len(ancestor)} loops, not {count}: ask for fewer, or more edges")
    chosen = rng.choice(len(ancestor), count, replace=False)
    back = np.zeros_like(weights)
    back[descendant[chosen], ancestor[chosen]] = rng.choice(weights[weights != 0], count)
    # The new edges are weakened until the system is stable.
    gain = np.abs if at_rest else np.real
    while gain(np.linalg.eigvals(weights + back)).max() > LARGEST_GAIN:
        back *= LARGEST_GAIN
    return weights + back
