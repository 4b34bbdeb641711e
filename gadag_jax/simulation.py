"""Test problems: a random DAG, and samples of its linear Gaussian model."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from gadag_jax.errors import DataWarning, suggestion

GRAPHS = ("random", "scale-free", "star", "bistar", "quadristar", "sixstar", "path", "full")
NOISES = ("equal", "unequal")


class Simulation(NamedTuple):
    """Data with the truth behind them."""

    data: np.ndarray  # [n, p]
    weights: np.ndarray  # [p, p] in the data's units; [i, j] is the edge i -> j
    order: np.ndarray  # [p] one true order, causes first
    names: list[str]
    noise_variances: np.ndarray  # [p] in the data's units
    targets: np.ndarray | None  # [n, p] True where a value was set by an intervention


def simulate(
    key: Any,
    p: int,
    n: int,
    *,
    graph: str = "random",
    edges: int | None = None,
    weight_range: tuple[float, float] = (0, 1),
    signed: bool = False,
    noise: str = "equal",
    standardize: bool = False,
    targets: np.ndarray | None = None,
) -> Simulation:
    """Draw a DAG on p shuffled nodes, and n samples of ``X = X @ weights + noise``.

    ``key`` is a JAX key or an integer seed. "random" and "scale-free" graphs have ``edges`` edges (2p by default); the
    other ``GRAPHS`` are fixed shapes. Weights are uniform in ``weight_range``, with a random sign if ``signed``. Noise
    variances are 1, or uniform in [0.5, 2] if "unequal". Where ``targets`` (bool [n, p]) is True, the value is drawn
    from N(0, 2^2) whatever the parents. The graph does not depend on n, the noise or the targets.
    """
    p, n = _count("p", p, 1), _count("n", n, 2 if standardize else 1)
    graph = _choice("graph", str(graph).replace("_", "-"), GRAPHS)
    _choice("noise", noise, NOISES)
    if np.shape(weight_range) != (2,) or not -np.inf < weight_range[0] <= weight_range[1] < np.inf:
        raise ValueError(f"weight_range must be two finite numbers, the lower first, not {weight_range!r}")
    if targets is not None:
        targets = np.array(targets)
        if targets.shape != (n, p) or not np.isin(targets, (0, 1)).all():
            raise ValueError(f"targets must be a boolean array of shape ({n}, {p}): a row for each sample")
        targets = targets.astype(bool)
    for_graph, for_variances, for_samples = np.random.default_rng(_seed(key)).spawn(3)

    order = for_graph.permutation(p)
    source, target = (order[ends] for ends in _shape(for_graph, graph, p, edges))
    weights = np.zeros((p, p))
    weights[source, target] = for_graph.uniform(*weight_range, len(source))
    if signed:
        weights[source, target] *= for_graph.choice([-1, 1], len(source))
    variances = np.ones(p) if noise == "equal" else for_variances.uniform(0.5, 2, p)
    data = _sample(for_samples, weights, order, variances, n, targets)
    if standardize:
        spread = data.std(axis=0)
        data = (data - data.mean(axis=0)) / spread
        weights[source, target] *= spread[source] / spread[target]
        variances = variances / spread**2
    return Simulation(data, weights, order, [f"X{node}" for node in range(p)], variances, targets)


def _shape(rng: np.random.Generator, graph: str, p: int, edges: int | None) -> tuple[np.ndarray, ...]:
    """Sources and targets, each source below its target."""
    pairs, nodes = p * (p - 1) // 2, np.arange(p)
    if graph in ("random", "scale-free"):
        edges = min(2 * p, pairs) if edges is None else _count("edges", edges, 0)
        if edges > pairs:
            raise ValueError(f"an acyclic graph on {p} nodes has at most {pairs} edges, not {edges}: ask for fewer")
        if graph == "scale-free":
            return _attach(rng, p, edges)
        chosen, first = rng.choice(pairs, edges, replace=False), nodes * (nodes - 1) // 2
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
    hubs = 3 if graph == "quadristar" else 5
    return np.where(nodes[1:] <= hubs, 0, 1 + nodes[:-1] % hubs), nodes[1:]


def _attach(rng: np.random.Generator, p: int, edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Preferential attachment: each node draws its parents among the earlier ones, in proportion to their degrees."""
    degree = np.zeros(p)
    source: list[int] = []
    target: list[int] = []
    for node in range(1, p):
        count = min(node, math.ceil((edges - len(source)) / (p - node)))
        odds = np.maximum(degree[:node], 1)
        parents = rng.choice(node, count, replace=False, p=odds / odds.sum())
        degree[parents] += 1
        degree[node] = count
        source += parents.tolist()
        target += [node] * count
    return np.array(source, int), np.array(target, int)


def _sample(
    rng: np.random.Generator,
    weights: np.ndarray,
    order: np.ndarray,
    variances: np.ndarray,
    n: int,
    targets: np.ndarray | None,
) -> np.ndarray:
    columns = rng.standard_normal((n, len(order))).T.copy()
    for node in order:
        parents = np.flatnonzero(weights[:, node])
        values = weights[parents, node] @ columns[parents] + np.sqrt(variances[node]) * columns[node]
        columns[node] = values if targets is None else np.where(targets[:, node], 2 * columns[node], values)
        if np.abs(values).max() > 1e100:
            raise ValueError("the values grow past 1e100 along the graph's paths: use fewer edges or smaller weights")
    if (largest := np.abs(columns).max()) > 1e12:
        message = f"values reach {largest:.0e}, where rounding hides the noise: use fewer edges or smaller weights"
        warnings.warn(message, DataWarning, stacklevel=3)
    return columns.T.copy()


def _seed(key: Any) -> list[int]:
    if isinstance(key, int | np.integer):
        return list(divmod(_count("the seed", key, 0), 2**32))  # the words of jax.random.key(seed)
    import jax

    try:
        return np.asarray(jax.random.key_data(key)).ravel().tolist()
    except TypeError:
        raise ValueError(f"key must be a JAX key or an integer seed, not {type(key).__name__}") from None


def _count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _choice(name: str, value: str, known: tuple[str, ...]) -> str:
    if value not in known:
        raise ValueError(f"unknown {name} {value!r}{suggestion(value, known)}: choose from {', '.join(known)}")
    return value
