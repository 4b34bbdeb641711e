"""A rough graph, at a small part of a fit's cost, from which to choose the model. The fit reuses its programs."""

from typing import NamedTuple

import numpy as np

from gadag_jax.config import Config
from gadag_jax.preparing.setup import Setup
from gadag_jax.runtime.driver import Stopped, learn
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.on_graphs import evaluation_of

MOST_PARENTS = 32  # of a node in a rough graph: one with more is not worth a residual test


class RoughGraph(NamedTuple):
    """Edges among the model's nodes, each node's strongest first."""

    source: np.ndarray  # [E]
    target: np.ndarray  # [E]


def rough_graph(setup: Setup, stage: str | None) -> RoughGraph:
    """The pruned graph after one generation at the data's penalty. As a ``stage``, it is shown and saved.

    If the run stops first, this raises ``Stopped``. A half-finished graph would lead a resumed run to other choices.
    """
    model = setup.model
    host = setup.host
    # Without a local search, one generation finds next to nothing.
    config = setup.config if evaluation_of(setup.config).improves else Config()
    plan = model.plan(config)._replace(restarts=1, rough=True)

    def advance(state: tuple[int, np.ndarray]) -> tuple[int, np.ndarray]:
        learned = learn(host, setup.key, model.problem(host, config), plan, None, setup.source_order)
        if learned.finished or host.monitor.rough_order is None:
            host.monitor.rough_order = learned.order
        return (1, _parents(setup, learned.fits)) if learned.finished else state

    blank = np.full((len(setup.columns), MOST_PARENTS + 1), -1, np.int32)
    done, parents = setup.monitor.loop(stage, (0, blank), advance, lambda state: (int(state[0]), 1, None))
    if not done:
        raise Stopped
    return _edges(parents)


def graph_of(setup: Setup, fits: NodeFits) -> RoughGraph:
    """The edges of fits that are at hand."""
    return _edges(_parents(setup, fits))


def _parents(setup: Setup, fits: NodeFits) -> np.ndarray:
    """[q, MOST_PARENTS + 1] strongest first, padded with -1. The last column tells of a node that has too many."""
    strength = np.abs(fits.final_weights) * setup.model.scale[fits.working_set]
    strongest = np.argsort(-strength, axis=1, kind="stable")[:, : MOST_PARENTS + 1]
    parents = np.take_along_axis(np.where(strength > 0, fits.working_set, -1), strongest, 1).astype(np.int32)
    return np.pad(parents, ((0, 0), (0, MOST_PARENTS + 1 - parents.shape[1])), constant_values=-1)


def _edges(parents: np.ndarray) -> RoughGraph:
    target, slot = np.nonzero(parents >= 0)
    return RoughGraph(parents[target, slot].astype(int), target)
