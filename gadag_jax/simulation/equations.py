"""How simulated values come about: noise, the curves of edges, and the equations at rest and over time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Each has mean 0 and variance 1.
DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, tuple[int, int]], np.ndarray]] = {
    "gaussian": lambda rng, size: rng.standard_normal(size),
    "exponential": lambda rng, size: rng.standard_exponential(size) - 1,
    "uniform": lambda rng, size: rng.uniform(-(3**0.5), 3**0.5, size),
    "t3": lambda rng, size: rng.standard_t(3, size) / 3**0.5,
    "laplace": lambda rng, size: rng.laplace(0, 0.5**0.5, size),
    "gumbel": lambda rng, size: (rng.gumbel(size=size) - np.euler_gamma) * 6**0.5 / np.pi,
}
# Functions of a parent in standard deviations. Each bends within the range where most values lie.
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": lambda z: np.tanh(2 * z),
    "softplus": lambda z: np.logaddexp(0, 3 * z),
    "sine": lambda z: np.sin(1.5 * z),
    "absolute": np.abs,
    "bump": lambda z: np.exp(-(z**2)),
}
MIXTURES = {"monotone": ("tanh", "softplus"), "mixed": ("tanh", "sine", "absolute", "bump")}
CURVES = (*MIXTURES, *SHAPES)

DECAY = 0.5  # per unit of time, so that a row remembers 60% of the row one unit before it
SUBSTEPS = 10  # of Euler's method from one row to the next
START_SPREAD = 3  # a series starts this many noise deviations from rest, as after a perturbation


class Equations(NamedTuple):
    """What each node gets from its parents."""

    weights: np.ndarray  # [p, p]
    curves: dict[tuple[int, int], str]  # the shape of every edge, or empty if all are straight
    scales: np.ndarray  # [p] roughly each node's standard deviation

    def from_parents(self, node: int, columns: np.ndarray) -> np.ndarray:
        """[n] the sum over a node's edges, given the values ``columns`` [p, n]."""
        parents = np.flatnonzero(self.weights[:, node])
        values = columns[parents]
        for row, parent in enumerate(parents.tolist() if self.curves else ()):
            shape = self.curves[parent, node]
            mean, deviation = _MOMENTS[shape]
            values[row] = self.scales[parent] * (SHAPES[shape](values[row] / self.scales[parent]) - mean) / deviation
        return self.weights[parents, node] @ values

    def all_from_parents(self, columns: np.ndarray) -> np.ndarray:
        """[p, n] that sum for every node."""
        if not self.curves:
            return self.weights.T @ columns
        return np.array([self.from_parents(node, columns) for node in range(len(columns))])


class Drive(NamedTuple):
    """What reaches the nodes from outside the graph. All are [p, n]."""

    noise: np.ndarray
    factors: np.ndarray  # the hidden factors' sum
    targets: np.ndarray  # True where an intervention sets the value
    forced: np.ndarray  # the value that it sets


def _moments(shape: Callable[[np.ndarray], np.ndarray]) -> tuple[float, float]:
    """Mean and standard deviation at a standard normal input."""
    z = np.linspace(-6, 6, 1201)
    density = np.exp(-(z**2) / 2)
    mean = np.average(shape(z), weights=density)
    return float(mean), float(np.sqrt(np.average((shape(z) - mean) ** 2, weights=density)))


_MOMENTS = {name: _moments(shape) for name, shape in SHAPES.items()}


def draw_equations(
    rng: np.random.Generator, weights: np.ndarray, order: np.ndarray, variances: np.ndarray, curves: str | None
) -> Equations:
    """Give each edge a shape. Scales come from the weights, so that the curves do not depend on the rows drawn."""
    if curves is None:
        return Equations(weights, {}, np.ones(len(order)))
    edges = [(source, target) for source, target in np.argwhere(weights).tolist()]
    shapes = rng.choice(MIXTURES.get(curves, (curves,)), len(edges)).tolist()
    totals = variances.copy()
    for node in order:
        totals[node] += weights[:, node] ** 2 @ totals
    return Equations(weights, dict(zip(edges, shapes, strict=True)), np.sqrt(totals))


def sample_at_rest(equations: Equations, order: np.ndarray, drive: Drive) -> np.ndarray:
    """[p, n] independent samples, in which each node is what its parents give plus its drive."""
    columns = np.zeros_like(drive.noise)
    for node in order:
        values = equations.from_parents(node, columns) + drive.noise[node] + drive.factors[node]
        columns[node] = np.where(drive.targets[node], drive.forced[node], values)
        if np.abs(values).max() > 1e100:
            raise ValueError("the values grow past 1e100 along the graph's paths: use fewer edges or smaller weights")
    return columns


def sample_steady_states(weights: np.ndarray, drive: Drive) -> np.ndarray:
    """[p, n] solutions of ``x = x @ weights + drive``, in which an intervention cuts the edges into its target."""
    columns = np.where(drive.targets, drive.forced, drive.noise + drive.factors)
    patterns, pattern = np.unique(drive.targets, axis=1, return_inverse=True)
    for index, was_set in enumerate(patterns.T):
        rows = pattern.ravel() == index
        columns[:, rows] = np.linalg.solve(np.eye(len(weights)) - (weights * ~was_set).T, columns[:, rows])
    return columns


def draw_times(rng: np.random.Generator, n: int, count: int, uneven: bool) -> tuple[np.ndarray, np.ndarray]:
    """[n] each row's time and series. Uneven series differ in length, and their steps lie between 0.25 and 1.75."""
    shares = rng.uniform(0.5, 1.5, count)
    spare = n - 2 * count
    lengths = 2 + (rng.multinomial(spare, shares / shares.sum()) if uneven else (spare + np.arange(count)) // count)
    steps = [rng.uniform(0.25, 1.75, length - 1) if uneven else np.ones(length - 1) for length in lengths]
    return np.concatenate([np.r_[0, np.cumsum(each)] for each in steps]), np.repeat(np.arange(count), lengths)


def sample_over_time(equations: Equations, time: np.ndarray, drive: Drive) -> np.ndarray:
    """[p, n] time courses of ``dx/dt = DECAY * (parents + factors - x)``, with noise added at the end of each step.

    A series begins wherever ``time`` is 0. An intervention holds its node throughout the step that leads to its row.
    """
    columns = np.where(drive.targets, drive.forced, START_SPREAD * drive.noise + drive.factors)
    has_next = np.r_[time[1:] > 0, False]
    rows = np.flatnonzero(time == 0)
    while len(rows := rows[has_next[rows]] + 1):  # all series advance together
        noise, factors, targets, forced = (part[:, rows] for part in drive)
        decay = DECAY * (time[rows] - time[rows - 1])
        state = columns[:, rows - 1]
        for _ in range(SUBSTEPS):
            state = np.where(targets, forced, state)
            state = state + decay / SUBSTEPS * (equations.all_from_parents(state) + factors - state)
        renewed = np.sqrt(1 - np.exp(-2 * decay))  # keeps a node without parents at its noise variance
        columns[:, rows] = np.where(targets, forced, state + renewed * noise)
    return columns
