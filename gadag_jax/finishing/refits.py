"""Nodes regressed on given parents, once a graph is finished: for the evidence of directions, and for curves.

Nodes are the model's. Parents come in slots, of which the empty ones hold -1. Axes: M fits, W slots, G grid points.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.compute.batches import one_by_one
from gadag_jax.diagnostics.residuals import parents_of
from gadag_jax.objectives.base import NODES, Sample
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.objective import Objective
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.graph import Curves

_BATCH = 16  # fits in one call. It is fixed, and W is a multiple of _STEP, so that most graphs share one program
_STEP = 8
_ROUNDING = 1e-12  # of a variance
_MOST_NUMBERS = 2**22  # in the blocks of moments that are inverted together


class Addition(NamedTuple):
    """M questions of one form: how much better does a node fit with one more parent?"""

    node: np.ndarray  # [M]
    added: np.ndarray  # [M] the further parent
    given: np.ndarray  # [M, W] the parents that it has in both fits

    def select(self, which: np.ndarray) -> "Addition":
        return Addition(self.node[which], self.added[which], self.given[which])


class LeastSquares(NamedTuple):
    """Some sources, each regressed on its parents."""

    variances: np.ndarray  # [M] of the residuals, in the sample's units
    slopes: np.ndarray  # [M, W] between standardised columns; 0 in the empty slots


def least_squares(gram: Gram, nodes: np.ndarray, slots: np.ndarray) -> LeastSquares:
    """From the moments alone, on the host."""
    left = np.zeros(len(nodes))
    slopes = np.zeros(slots.shape)
    for batch, places, inverse in _inverse_moments(gram, nodes, slots):
        left[batch] = 1 / inverse[:, -1, -1]
        slopes[batch[:, None], places] = -inverse[:, -1, :-1] * left[batch, None]
    unit = np.asarray(gram.scale) ** 2 * float(gram.n) / np.asarray(gram.kept)
    return LeastSquares(np.maximum(left, _ROUNDING) * unit[nodes], slopes)


def gaussian_gains(gram: Gram, asked: Addition) -> np.ndarray:
    """[M] twice the Gaussian log-likelihood that each addition gains: ``-m log(1 - partial correlation^2)``."""
    explained = np.zeros(len(asked.node))
    for batch, _, inverse in _inverse_moments(gram, asked.node, np.column_stack([asked.given, asked.added])):
        explained[batch] = inverse[:, -1, -2] ** 2 / (inverse[:, -1, -1] * inverse[:, -2, -2])
    return -np.asarray(gram.freedom)[asked.node] * np.log1p(-np.clip(explained, 0, 1 - _ROUNDING))


def gains(setup: Setup, sample: Sample, asked: Addition, by_objective: np.ndarray) -> np.ndarray:
    """[M] twice the log-likelihood that each addition gains: the objective's where ``by_objective`` [M], else Gaussian.

    A run that was stopped has no time to compile. Gaussian gains then have to do or, where they mean nothing, NaN.
    """
    objective = setup.model.objective
    found = gaussian_gains(sample.gram, asked)
    if not by_objective.any():
        return found
    if setup.monitor.stop_reason:
        return np.where(by_objective & objective.needs_raw, np.nan, found)
    node, added, given = asked.select(by_objective)
    without = np.column_stack([given, np.full(len(node), -1)])
    both = np.vstack([without, np.column_stack([given, added])])
    before, after = np.split(_scores(setup, sample, np.tile(node, 2), both), 2)
    assert objective.decisive is not None
    found[by_objective] = (before - after) * math.log(setup.model.n) / objective.decisive(setup.model.n)
    return found


def gains_together(setup: Setup, sample: Sample, asked: Sequence[tuple[Addition, np.ndarray]]) -> list[np.ndarray]:
    """``gains`` for each addition and its ``by_objective``. A fit that several of them need is made only once."""
    additions, by_objective = zip(*asked, strict=True)
    nodes, added, given = zip(*additions, strict=True)
    width = max(slots.shape[1] for slots in given)
    widened = [np.pad(slots, ((0, 0), (0, width - slots.shape[1])), constant_values=-1) for slots in given]
    whole = Addition(np.concatenate(nodes), np.concatenate(added), np.vstack(widened))
    found = gains(setup, sample, whole, np.concatenate(by_objective))
    return np.split(found, np.cumsum([len(each) for each in nodes])[:-1])


def curves_of(
    setup: Setup, sample: Sample, source: np.ndarray, target: np.ndarray, wanted: np.ndarray
) -> Curves | None:
    """The curves of the edges ``wanted`` (indices), in the table's units about the means; None if they are lines."""
    if setup.model.objective.curves is None:
        return None
    if not len(wanted):
        return Curves(np.zeros((0, 2)), np.zeros((0, 2)))
    children, row = np.unique(target[wanted], return_inverse=True)
    slots = parents_of(children, source, target)
    _, grid, values = _refit(setup, sample, children, slots)
    slot = np.argmax(slots[row] == source[wanted, None], 1)
    unit = setup.spread / setup.model.scale
    return Curves(grid[row, slot] * unit[source[wanted], None], values[row, slot] * unit[target[wanted], None])


def _inverse_moments(
    gram: Gram, nodes: np.ndarray, slots: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The inverse moments of each fit's k parents and, last, its node, in batches of B fits with the same k.

    Yields:
        [B] the fits' indices, [B, k] their filled slots, and the [B, k + 1, k + 1] inverses.
    """
    table = np.asarray(gram.table)
    left_out = np.asarray(gram.left_out)
    group = np.asarray(gram.group)[nodes]
    offset = group * (0 if left_out.shape[1] else gram.sources)
    counts = np.sum(slots >= 0, 1)
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        numbers = len(alike) * (count + 1) * (count + 1 + left_out.shape[1])
        for batch in np.array_split(alike, 1 + numbers // _MOST_NUMBERS):
            places = np.nonzero(slots[batch] >= 0)[1].reshape(len(batch), count)
            members = np.column_stack([slots[batch[:, None], places], nodes[batch]])
            blocks = table[offset[batch, None, None] + members[:, :, None], members[:, None]].astype(float)
            if left_out.shape[1]:
                removed = left_out[group[batch, None], :, members]
                blocks -= removed @ removed.swapaxes(1, 2)
            yield batch, places, np.linalg.inv(blocks + _ROUNDING * np.eye(count + 1))


def _scores(setup: Setup, sample: Sample, nodes: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """[M] the objective's score of each node with just these parents. Equal fits are made once."""
    packed = -np.sort(-slots)[:, : np.sum(slots >= 0, 1).max()]
    fits, place = np.unique(np.column_stack([nodes, packed]), axis=0, return_inverse=True)
    nodes = fits[:, 0]
    parents = fits[:, 1:]
    # A fit's time grows quickly with its slots, so the many with few parents are not padded to the widest.
    widths = _STEP * np.ceil(np.maximum(np.sum(parents >= 0, 1), 1) / _STEP).astype(int)
    scores = np.zeros(len(fits))
    for width in np.unique(widths):
        alike = widths == width
        scores[alike] = _refit(setup, sample, nodes[alike], parents[alike, :width])[0]
    return scores[place.ravel()]


def _refit(setup: Setup, sample: Sample, nodes: np.ndarray, slots: np.ndarray) -> list[np.ndarray]:
    """[M] the score of each node with just these parents, then its ``curves`` [M, W, G] if the objective has any."""
    count = len(nodes)
    spare_fits = (0, -count % _BATCH)
    spare_slots = (0, -slots.shape[1] % _STEP)
    nodes = np.pad(nodes, spare_fits).astype(np.int32)
    slots = np.pad(slots, (spare_fits, spare_slots), constant_values=-1).astype(np.int32)
    batches = zip(nodes.reshape(-1, _BATCH), slots.reshape(-1, _BATCH, slots.shape[1]), strict=True)
    sample = setup.host.put(sample)
    found = [setup.host.run(_forced, sample, *batch, objective=setup.model.objective) for batch in batches]
    return [np.concatenate(parts)[:count].astype(float) for parts in zip(*found, strict=True)]


def _forced(sample: Sample, nodes: Array, slots: Array, objective: Objective) -> tuple[Array, ...]:
    def fit_one(node: Array, parents: Array) -> tuple[Array, ...]:
        candidates = jnp.maximum(parents, 0)
        if objective.set_score is not None:  # its ``solve`` would also score the set without each parent
            return (one_by_one(objective.set_score)(sample, node, candidates, parents >= 0),)
        is_parent = (parents >= 0).astype(sample.gram.variance.dtype)
        penalty = jnp.where(is_parent, jnp.zeros_like(is_parent), jnp.inf)  # 0 forces an edge, and inf forbids it
        fit = objective.solve(sample, node, candidates, penalty, is_parent)
        curves = () if objective.curves is None else objective.curves(sample, node, candidates, fit)
        return fit.score, *curves

    return jax.vmap(fit_one, axis_name=NODES)(nodes, slots)
