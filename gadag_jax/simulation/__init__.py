"""Test problems: a random graph, and samples of a model on it."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gadag_jax.errors import suggestion, warn
from gadag_jax.simulation import equations, kinds
from gadag_jax.simulation.equations import CURVES, DISTRIBUTIONS
from gadag_jax.simulation.graphs import GRAPHS, close_loops, draw_edges

if TYPE_CHECKING:
    import pandas as pd

    from gadag_jax.compute.random import Key

NOISES = {"equal": (1, 1), "unequal": (0.5, 2), "nearly-equal": (0.7, 1.4)}  # the range of the variances
_LARGEST_PRECISE = 1e12  # float64 has about 16 digits, so in larger values fewer than four are left for the noise


class _Fields(NamedTuple):
    data: np.ndarray  # [n, p]
    weights: np.ndarray  # [p, p] in the data's units; [i, j] is the edge i -> j
    order: np.ndarray  # [p] one true order, causes first; edges that close loops run against it
    names: list[str]
    noise_variances: np.ndarray  # [p] in the data's units
    targets: np.ndarray | None  # [n, p] True where a value was set by an intervention


class Simulation(_Fields):
    """Data with the truth behind them.

    It unpacks into ``data, weights, order, names, noise_variances, targets``. The attributes below are no part of the
    tuple, and are None unless their option was given.
    """

    curves: dict[tuple[int, int], str] | None = None  # the shape of each edge (source, target)
    factors: np.ndarray | None = None  # [n, h] the hidden factors' values
    loadings: np.ndarray | None = None  # [h, p] their direct effects, in the data's units
    batch: np.ndarray | None = None  # [n] each row's batch, as text
    time: np.ndarray | None = None  # [n] from 0 in each series
    series: np.ndarray | None = None  # [n] each row's series, from 0
    levels: dict[str, list[str]] | None = None  # of each category, whose column in ``data`` numbers them from 0

    def to_frame(self) -> "pd.DataFrame":
        """The data as a user would have them: with the variables' names, and with categories as text."""
        import pandas as pd

        frame = pd.DataFrame(self.data, columns=self.names)
        for name, levels in (self.levels or {}).items():
            frame[name] = frame[name].map(dict(enumerate(levels)))
        return frame

    def _replace(self, /, **changes: Any) -> Self:  # type: ignore[misc, override]
        """A copy with some fields changed, which keeps the attributes that are no part of the tuple."""
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed


def simulate(
    key: "Key",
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
    shift: float = 0.0,
    spread: float = 2.0,
    distribution: str = "gaussian",
    curves: str | None = None,
    hidden: int = 0,
    batches: int = 0,
    confounding: float = 0.7,
    series: int = 0,
    uneven: bool = False,
    loops: int = 0,
    values: str = "numbers",
    categories: float = 0.0,
    gaps: float = 0.0,
    gaps_by: str = "chance",
) -> Simulation:
    """Draw a DAG on p shuffled nodes, and n samples of ``X = X @ weights + noise``.

    The DAG depends only on the key, p and the next four options, so one graph can give many kinds of data.

    Args:
        key: A JAX key or an integer seed.
        p: How many variables.
        n: How many samples.
        graph: "random", "scale-free", or one of the fixed shapes in ``GRAPHS``.
        edges: How many edges a random or scale-free graph has; 2p by default.
        weight_range: Weights are uniform in this range.
        signed: Give each weight a random sign.
        noise: "equal" for variances of 1; "unequal" draws them from [0.5, 2], and "nearly-equal" from [0.7, 1.4].
        standardize: Scale each variable to mean 0 and variance 1, and the truth with it.
        targets: Bool [n, p]. Where True, the value is ``shift + spread * unit noise``, whatever the parents.
        shift: The mean of a value set by an intervention. Untouched nodes have a mean near 0.
        spread: Its standard deviation. A knockout has a negative shift and little spread.
        distribution: Of the noise: "gaussian", "exponential", "uniform", "t3", "laplace" or "gumbel".
        curves: Bend every edge: "tanh", "softplus", "sine", "absolute" or "bump"; "monotone" draws from the first two,
            and "mixed" from all but softplus. A curve adds about as much variance as a straight edge of its weight.
        hidden: How many unmeasured standard normal factors enter every node's equation.
        batches: How many batches share the rows. Each adds its own offset to every measured variable.
        confounding: The size of those effects, which are normal. The standard deviation of a factor's loading is this
            times that of the node's noise. That of a batch's offset is this times that of the variable.
        series: Make the rows this many time courses, in which each node relaxes toward the sum over its edges.
        uneven: Give the series unequal lengths and steps.
        loops: Add this many edges, each of which closes a cycle. Without ``series``, the rows are steady states.
        values: "numbers", "counts" (Poisson, with a log link) or "binary" (0 or 1, with a logistic link).
        categories: The share of the variables that are categories, of two to four levels. See ``to_frame``.
        gaps: The share of the values that are missing (NaN).
        gaps_by: "chance", or "column" for gaps that are likelier where some complete column is high.

    Returns:
        The data, with the true weights and order.

    >>> truth = simulate(0, 10, 200, curves="mixed", batches=4)
    >>> truth.data.shape, int(np.count_nonzero(truth.weights)), len(set(truth.batch))
    ((200, 10), 20, 4)
    """
    p = _count("p", p, 1)
    n = _count("n", n, 2 if standardize else 1)
    graph = _choice("graph", str(graph).replace("_", "-"), GRAPHS)
    edges = None if edges is None else _count("edges", edges, 0)
    _choice("noise", noise, tuple(NOISES))
    _choice("distribution", distribution, tuple(DISTRIBUTIONS))
    if curves is not None:
        _choice("curves", curves, CURVES)
    _check_sizes(weight_range, shift, spread, confounding)
    _check_design(n, hidden, batches, series, uneven, loops)
    _check_kinds(values, categories, gaps, gaps_by)
    discrete = values != "numbers" or categories > 0
    if discrete and (curves or series or loops or batches or standardize):
        raise ValueError(
            "counts, 0/1 values and categories take no curves, series, loops, batches or standardize: leave those "
            "out, or simulate plain numbers"
        )
    if loops and curves and not series:
        raise ValueError("a steady state with loops needs straight edges: leave out curves, or give series")
    targets = _as_targets(targets, n, p)
    # Each part has a random stream of its own, so that one option does not change what is drawn for the others.
    streams = np.random.default_rng(_seed(key)).spawn(9)
    for_graph, for_variances, for_samples, for_curves, for_factors = streams[:5]
    for_batches, for_times, for_kinds, for_gaps = streams[5:]

    order = for_graph.permutation(p)
    source, target = (order[ends] for ends in draw_edges(for_graph, graph, p, edges))
    weights = np.zeros((p, p))
    weights[source, target] = for_graph.uniform(*weight_range, len(source))
    if signed:
        weights[source, target] *= for_graph.choice([-1, 1], len(source))
    if loops:
        weights = close_loops(for_graph, weights, loops, at_rest=not series)
    variances = for_variances.uniform(*NOISES[noise], p)
    model = equations.draw_equations(for_curves, weights, order, variances, curves)

    unit_noise = DISTRIBUTIONS[distribution](for_samples, (n, p)).T.copy()
    loadings = confounding * np.sqrt(variances) * for_factors.standard_normal((hidden, p))
    factors = for_factors.standard_normal((n, hidden))
    drive = equations.Drive(
        noise=np.sqrt(variances)[:, None] * unit_noise,
        factors=loadings.T @ factors.T if hidden else np.broadcast_to(0.0, (p, n)),
        targets=np.broadcast_to(False, (p, n)) if targets is None else targets.T,
        forced=unit_noise if targets is None else shift + spread * unit_noise,
    )
    names = [f"X{node}" for node in range(p)]
    extras: dict[str, object] = {"curves": model.curves} if curves else {}  # the attributes beside the tuple
    if series:
        time, series_of_row = equations.draw_times(for_times, n, series, uneven)
        extras.update(time=time, series=series_of_row)
        data = equations.sample_over_time(model, time, drive).T.copy()
    elif loops:
        data = equations.sample_steady_states(weights, drive).T.copy()
    elif categories:
        level_counts = for_kinds.integers(2, len(kinds.LEVELS) + 1, p)
        is_category = for_kinds.permutation(p) < round(categories * p)
        levels = level_counts * is_category
        extras["levels"] = {names[node]: list(kinds.LEVELS[: levels[node]]) for node in np.flatnonzero(levels)}
        data = kinds.sample_mixed(for_kinds, weights, order, drive, levels).T.copy()
    elif discrete:
        columns, weights = kinds.sample_counts(for_kinds, weights, order, drive, binary=values == "binary")
        data = columns.T.copy()
    else:
        data = equations.sample_at_rest(model, order, drive).T.copy()
    if (largest := np.abs(data).max()) > _LARGEST_PRECISE:
        warn(f"values reach {largest:.0e}, where rounding hides the noise: use fewer edges or smaller weights")
    if batches:
        offsets = confounding * data.std(axis=0) * for_batches.standard_normal((batches, p))
        batch = for_batches.permutation(n) % batches
        data += offsets[batch]
        extras["batch"] = np.array([f"batch{index + 1}" for index in batch])
    if standardize:
        deviations = data.std(axis=0)
        if not deviations.all():
            raise ValueError("a variable that is set to one value in every row cannot be standardized: give a spread")
        data = (data - data.mean(axis=0)) / deviations
        source, target = np.nonzero(weights)
        weights[source, target] *= deviations[source] / deviations[target]
        variances = variances / deviations**2
        loadings = loadings / deviations
    if hidden:
        extras.update(factors=factors, loadings=loadings)
    if gaps:
        data[kinds.draw_gaps(for_gaps, data, gaps, gaps_by)] = np.nan
    simulation = Simulation(data, weights, order, names, variances, targets)
    vars(simulation).update(extras)
    return simulation


def _check_sizes(weight_range: tuple[float, float], shift: float, spread: float, confounding: float) -> None:
    if np.shape(weight_range) != (2,) or not -np.inf < weight_range[0] <= weight_range[1] < np.inf:
        raise ValueError(f"weight_range must be two finite numbers, the lower first, not {weight_range!r}")
    for name, value in {"shift": shift, "spread": spread, "confounding": confounding}.items():
        if not isinstance(value, int | float | np.number) or not np.isfinite(value):
            raise ValueError(f"{name} must be a finite number, not {value!r}")
        if name != "shift" and value < 0:
            raise ValueError(f"{name} must be 0 or more, not {value!r}")


def _check_design(n: int, hidden: int, batches: int, series: int, uneven: bool, loops: int) -> None:
    for name, value in {"hidden": hidden, "batches": batches, "series": series, "loops": loops}.items():
        _count(name, value, 0)
    if batches > n:
        raise ValueError(f"{n} samples cannot fill {batches} batches: ask for fewer, or more samples")
    if 2 * series > n:
        raise ValueError(f"{series} series need at least {2 * series} samples, not {n}: ask for fewer, or more samples")
    if uneven and not series:
        raise ValueError("uneven steps belong to time courses: give a number of series too")


def _check_kinds(values: str, categories: float, gaps: float, gaps_by: str) -> None:
    _choice("values", values, kinds.VALUES)
    _choice("gaps_by", gaps_by, kinds.GAPS_BY)
    for name, share in {"categories": categories, "gaps": gaps}.items():
        if not isinstance(share, int | float | np.number) or not 0 <= share <= 1:
            raise ValueError(f"{name} must be a share from 0 to 1, not {share!r}")
    if categories and values != "numbers":
        raise ValueError(f"categories go with plain numbers, not with {values}: leave out one of the two")


def _as_targets(targets: ArrayLike | None, n: int, p: int) -> np.ndarray | None:
    if targets is None:
        return None
    if np.shape(targets) != (n, p) or not np.isin(targets, (0, 1)).all():
        raise ValueError(f"targets must be a boolean array of shape ({n}, {p}): a row for each sample")
    return np.array(targets, bool)


def _seed(key: "Key") -> list[int]:
    """The key as a seed for NumPy. An integer gives the same as its JAX key does, but needs no import of JAX."""
    if isinstance(key, int | np.integer):
        return list(divmod(_count("the seed", key, 0), 2**32))  # the words of jax.random.key(seed)
    from gadag_jax.compute.random import key_of

    return np.asarray(key_of(key)).tolist()


def _count(name: str, value: object, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _choice(name: str, value: str, known: tuple[str, ...]) -> str:
    if value not in known:
        raise ValueError(f"unknown {name} {value!r}{suggestion(value, known)}: choose from {', '.join(known)}")
    return value
