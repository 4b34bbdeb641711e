"""A rough graph, at a small part of a fit's cost, from which to choose the model. It compiles what the fit needs."""

from typing import Any, NamedTuple

import numpy as np

from gadag_jax.config import Config
from gadag_jax.diagnostics.residuals import MOST_PARENTS, Residuals, residuals_of
from gadag_jax.model.setup import Setup
from gadag_jax.running.host import Host
from gadag_jax.running.monitor import Monitor
from gadag_jax.search.calibration import calibrate
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.genetic import State
from gadag_jax.search.problem import Problem
from gadag_jax.search.restarts import best_order, completed
from gadag_jax.search.stages import at_order

_HEAT = 0.5  # of the first generation's temperature, since no later one follows to cool it


class Sketch(NamedTuple):
    """Edges among the model's nodes, each node's strongest first."""

    source: np.ndarray  # [E]
    target: np.ndarray  # [E]


class Stopped(Exception):
    """The time limit or Ctrl-C came before a sketch."""


class _Hasty(Host):
    """Ends each search after one generation."""

    def search(self, key: Any, problem: Problem, config: Config, leg: Any) -> State:
        cooler = problem.with_scales(unit=_HEAT * problem.unit, stiffness=_HEAT * problem.stiffness)
        return super().search(key, cooler, config, 0)


def sketch(setup: Setup, stage: str | None) -> Sketch:
    """The pruned graph at the penalty that the data suggest. As a ``stage``, it shows in progress and checkpoints."""
    blank = np.full((len(setup.columns), MOST_PARENTS + 1), -1, np.int32)
    done, parents = setup.monitor.loop(
        stage, (0, blank), lambda _: (1, _parents(setup, rough_fit(setup))), lambda state: (int(state[0]), 1, None)
    )
    if not done:
        raise Stopped
    return _edges(parents)


def sketch_of(setup: Setup, fits: NodeFits) -> Sketch:
    """The edges of fits that are at hand."""
    return _edges(_parents(setup, fits))


def residuals(setup: Setup, graph: Sketch, nodes: np.ndarray | None = None) -> Residuals:
    """What the graph leaves of the model's rows, for these nodes or an even choice."""
    rows = setup.model.rows
    return residuals_of(rows.values, *graph, setup.model.observed, rows.design, nodes=nodes)


def rough_fit(setup: Setup) -> NodeFits:
    """The fits behind a sketch."""
    # With a monitor of its own, a sketch is whole or absent, so that a resumed run makes the same choices.
    model, host = setup.model, _Hasty(Monitor(), setup.host.devices, setup.host.float64)
    config = Config() if setup.config.rounds == 0 else setup.config
    pilot = calibrate(host, model.problem(host), config, model.n)
    host.set_precision(pilot)
    if setup.order is not None or model.sources < 2:
        order = pilot.problem.start.order if setup.order is None else setup.source_order
        return at_order(host, pilot.problem, order, model.n, True)
    best = best_order(host, setup.key, pilot, config, model.n, True, last_leg=1)
    return completed(host, pilot.problem, best.order, best.fits, model.n, True)


def _parents(setup: Setup, fits: NodeFits) -> np.ndarray:
    """[q, MOST_PARENTS + 1] strongest first, padded with -1. The last column tells of a node that has too many."""
    strength = np.abs(fits.final) * setup.model.scale[fits.parents]
    strongest = np.argsort(-strength, axis=1, kind="stable")[:, : MOST_PARENTS + 1]
    parents = np.take_along_axis(np.where(strength > 0, fits.parents, -1), strongest, 1).astype(np.int32)
    return np.pad(parents, ((0, 0), (0, MOST_PARENTS + 1 - parents.shape[1])), constant_values=-1)


def _edges(parents: np.ndarray) -> Sketch:
    target, slot = np.nonzero(parents >= 0)
    return Sketch(parents[target, slot].astype(int), target)
