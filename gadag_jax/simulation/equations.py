"""How simulated values come about: the noise, the curves of edges, and the equations of the three kinds of rows.

Rows are independent samples of an acyclic graph, steady states of a graph with loops, or time courses. Arrays of values
are [p, n] here, with a row for each node. Axes: p nodes, n samples.
"""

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

# The rate at which a node relaxes, per unit of time. A value then keeps exp(-0.5), or 60%, of its distance from its
# resting point over one unit, so that neighbouring rows are related but not alike.
DECAY = 0.5
SUBSTEPS = 10  # of Euler's method from one row to the next, so that each covers only a twentieth of that distance
START_SPREAD = 3  # a series starts about this many standard deviations of the noise from rest, as after a perturbation
_LARGEST_VALUE = 1e100  # well short of 1e154, beyond which a value's square overflows


class Equations(NamedTuple):
    """The effect of each edge: its weight times the parent, or times a curve of the parent."""

    weights: np.ndarray  # [p, p]
    curves: dict[tuple[int, int], str]  # the shape of every edge, or empty if all are straight
    scales: np.ndarray  # [p] roughly each node's standard deviation

    def from_parents(self, node: int, columns: np.ndarray) -> np.ndarray:
        """[n] the sum over a node's edges, given the values ``columns`` [p, n]."""
        parents = np.flatnonzero(self.weights[:, node])
        values = columns[parents]
        if self.curves:
            # A curve is applied to the standardised parent, and is scaled back to about the parent's own variance.
            for row, parent in enumerate(parents.tolist()):
                shape = self.curves[parent, node]
                mean, deviation = _MOMENTS[shape]
                curved = SHAPES[shape](values[row] / self.scales[parent])
                values[row] = self.scales[parent] * (curved - mean) / deviation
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
    """Draw a shape for each edge, if ``curves`` asks for any.

    The nodes' standard deviations are computed from the weights, as if each node's parents were independent. They are
    not measured on the data, so the curves do not depend on which rows are drawn.
    """
    if curves is None:
        return Equations(weights, {}, np.ones(len(order)))
    edges = [(source, target) for source, target in np.argwhere(weights).tolist()]
    shapes = rng.choice(MIXTURES.get(curves, (curves,)), len(edges)).tolist()
    totals = variances.copy()
    for node in order:
        totals[node] += weights[:, node] ** 2 @ totals
    return Equations(weights, dict(zip(edges, shapes, strict=True)), np.sqrt(totals))


def sample_at_rest(equations: Equations, order: np.ndarray, drive: Drive) -> np.ndarray:
    """[p, n] independent samples, in which each node is the sum of its parents' effects, its noise and the factors."""
    columns = np.zeros_like(drive.noise)
    for node in order:
        values = equations.from_parents(node, columns) + drive.noise[node] + drive.factors[node]
        columns[node] = np.where(drive.targets[node], drive.forced[node], values)
        if np.abs(values).max() > _LARGEST_VALUE:
            raise ValueError("the values grow past 1e100 along the graph's paths: use fewer edges or smaller weights")
    return columns


def sample_steady_states(weights: np.ndarray, drive: Drive) -> np.ndarray:
    """[p, n] solutions of ``x = x @ weights + drive``, in which an intervention cuts the edges into its target."""
    columns = np.where(drive.targets, drive.forced, drive.noise + drive.factors)
    # The rows that have the same targets share one system of equations.
    patterns, pattern = np.unique(drive.targets, axis=1, return_inverse=True)
    for index, was_set in enumerate(patterns.T):
        rows = pattern.ravel() == index
        columns[:, rows] = np.linalg.solve(np.eye(len(weights)) - (weights * ~was_set).T, columns[:, rows])
    return columns


def draw_times(rng: np.random.Generator, n: int, count: int, uneven: bool) -> tuple[np.ndarray, np.ndarray]:
    """[n] each row's time and series. Uneven series differ in length, and their steps lie between 0.25 and 1.75."""
    shares = rng.uniform(0.5, 1.5, count)
    spare = n - 2 * count  # every series has two rows, and these are shared out
    if uneven:
        lengths = 2 + rng.multinomial(spare, shares / shares.sum())
        steps = [rng.uniform(0.25, 1.75, length - 1) for length in lengths]
    else:
        lengths = 2 + (spare + np.arange(count)) // count
        steps = [np.ones(length - 1) for length in lengths]
    times = np.concatenate([np.r_[0, np.cumsum(each)] for each in steps])
    return times, np.repeat(np.arange(count), lengths)


def sample_over_time(equations: Equations, time: np.ndarray, drive: Drive) -> np.ndarray:
    """[p, n] time courses of ``dx/dt = DECAY * (parents + factors - x)``, with noise added at the end of each step.

    A series begins wherever ``time`` is 0. An intervention holds its node throughout the step that leads to its row.
    """
    columns = np.where(drive.targets, drive.forced, START_SPREAD * drive.noise + drive.factors)
    has_next = np.r_[time[1:] > 0, False]
    rows = np.flatnonzero(time == 0)
    while has_next[rows].any():
        rows = rows[has_next[rows]] + 1  # the next row of each series that has one
        noise, factors, targets, forced = (part[:, rows] for part in drive)
        decay = DECAY * (time[rows] - time[rows - 1])
        state = columns[:, rows - 1]
        for _ in range(SUBSTEPS):
            state = np.where(targets, forced, state)
            state = state + decay / SUBSTEPS * (equations.all_from_parents(state) + factors - state)
        # The new noise makes up for the variance that has decayed, so a node without parents tends to its noise
        # variance.
        renewed = np.sqrt(1 - np.exp(-2 * decay))
        columns[:, rows] = np.where(targets, forced, state + renewed * noise)
    return columns
