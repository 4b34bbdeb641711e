"""What further fits of a finished graph's nodes show: the directions that the score decides, and the edges' curves.

Nodes are the model's. Axes: E edges, M fits, W slots for parents, G grid points.
"""

from collections import defaultdict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.model.setup import Setup
from gadag_jax.objectives.base import NODES, Objective, Sample
from gadag_jax.results.curves import Curves

_BATCH = 16  # fits in one call. It is fixed, and W is a multiple of _STEP, so that most graphs share one program
_STEP = 8

Family = tuple[int, list[int]]  # a node and its parents


def holds_direction(
    setup: Setup, sample: Sample, source: np.ndarray, target: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    """[E] True at the ``asked`` edges that score clearly better than their reverse.

    Both ends of a -> b are regressed on the other parents of b, and then one on the other as well. The two ways of
    doing so are the same Gaussian model, so only a curve or the noise's shape can tell them apart.
    """
    decisive, holds = setup.model.objective.decisive, np.zeros(len(source), bool)
    if decisive is None or not asked.any():
        return holds
    parents, fits = _parents(source, target), []
    for cause, effect in zip(source[asked].tolist(), target[asked].tolist(), strict=True):
        others = [node for node in parents[effect] if node != cause]
        fits += [(cause, others), (effect, [*others, cause]), (effect, others), (cause, [*others, effect])]
    forward, backward = _refit(setup, sample, fits)[0].reshape(-1, 2, 2).sum(2).T
    holds[asked] = backward - forward > decisive(setup.model.n)
    return holds


def curves_of(
    setup: Setup, sample: Sample, source: np.ndarray, target: np.ndarray, wanted: np.ndarray
) -> Curves | None:
    """The curves of the edges ``wanted`` (indices), in the table's units about the means; None if they are lines."""
    if setup.model.objective.curves is None:
        return None
    if not len(wanted):
        return Curves(np.zeros((0, 2)), np.zeros((0, 2)))
    parents, source, target = _parents(source, target), source[wanted], target[wanted]
    children, row = np.unique(target, return_inverse=True)
    _, grid, values = _refit(setup, sample, [(child, parents[child]) for child in children.tolist()])
    slot = [parents[child].index(parent) for parent, child in zip(source.tolist(), target.tolist(), strict=True)]
    unit = setup.spread / setup.model.scale
    return Curves(grid[row, slot] * unit[source, None], values[row, slot] * unit[target, None])


def _parents(source: np.ndarray, target: np.ndarray) -> dict[int, list[int]]:
    parents = defaultdict(list)
    for parent, child in zip(source.tolist(), target.tolist(), strict=True):
        parents[child].append(parent)
    return parents


def _refit(setup: Setup, sample: Sample, fits: list[Family]) -> list[np.ndarray]:
    """[M] the score of each node with just these parents, then its ``curves`` [M, W, G] if the objective has any."""
    width = _STEP * (max(len(parents) for _, parents in fits) // _STEP + 1)
    nodes = np.zeros(_BATCH * -(-len(fits) // _BATCH), np.int32)
    slots = np.full((len(nodes), width), -1, np.int32)
    for index, (node, parents) in enumerate(fits):
        nodes[index], slots[index, : len(parents)] = node, parents
    batches = zip(nodes.reshape(-1, _BATCH), slots.reshape(-1, _BATCH, width), strict=True)
    found = [setup.host.run(_forced, sample, *batch, objective=setup.model.objective) for batch in batches]
    return [np.concatenate(parts)[: len(fits)].astype(float) for parts in zip(*found, strict=True)]


def _forced(sample: Sample, nodes: Array, slots: Array, objective: Objective) -> tuple[Array, ...]:
    def one(node: Array, parents: Array) -> tuple[Any, ...]:
        candidates, given = jnp.maximum(parents, 0), (parents >= 0).astype(sample.gram.variance.dtype)
        fit = objective.solve(sample, node, candidates, jnp.where(given, jnp.zeros_like(given), jnp.inf), given)
        return fit.score, *(() if objective.curves is None else objective.curves(sample, node, candidates, fit))

    return jax.vmap(one, axis_name=NODES)(nodes, slots)
