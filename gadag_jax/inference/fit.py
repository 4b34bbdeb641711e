"""One graph."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from gadag_jax.config import Config
from gadag_jax.inference import report
from gadag_jax.inference.diagnosis import check_equal_noise
from gadag_jax.inference.model import Family, total
from gadag_jax.inference.pilot import Pilot, look, problem_of
from gadag_jax.inference.prepare import Options, Setup, prepare
from gadag_jax.inference.starts import residual_order
from gadag_jax.inputs import arguments
from gadag_jax.outputs.results import Result
from gadag_jax.running import driver
from gadag_jax.running.monitor import Monitor
from gadag_jax.search.genetic import STOP_REASONS, State
from gadag_jax.search.problem import Problem


class Found(NamedTuple):
    """The end of a search."""

    order: np.ndarray
    stop_reason: str
    state: State | None = None

    @property
    def candidates(self) -> np.ndarray | None:
        return None if self.state is None else np.asarray(self.state.best.candidates)


def fit(key: Any, data: Any, *, lam: float | None = None, **options: Unpack[Options]) -> Result:
    """Learn one acyclic graph from ``data``, an array, frame or table with samples in rows.

    With ``lam``, the weights minimise the objective at the returned order. Without it the penalty comes from the data,
    and weak edges are then pruned and the rest refitted. The options are ``objective="l1"``, ``config``,
    ``knowledge``, ``targets``, ``names``, ``missing``, ``order``, ``time_limit``, ``checkpoint``, ``progress``,
    ``devices`` and ``executor``; docs/api.md explains each.
    """
    lam = arguments.number("lam", lam)
    setup = prepare(key, data, {"task": "fit", "lam": lam}, options)
    if len(setup.columns) < 2:
        return edgeless(setup, lam or 0.0)
    with setup.monitor.catching_interrupts():
        return _fit(setup, lam)


def edgeless(setup: Setup, lam: float) -> Result:
    """The result where no two columns vary."""
    order = np.arange(len(setup.columns))
    families = setup.model.solve(order, 0) if len(order) else []
    return report.result_of(setup, families, order, total(families), lam, "complete")


def find_order(setup: Setup, problem: Problem) -> Found:
    """The caller's order if there is one; else the best of the config's independent searches."""
    config, monitor = setup.config, setup.monitor
    if setup.order is not None:
        return Found(setup.order, "given_order")
    if config.searches == 1:
        state = driver.search(setup.key, problem, config, monitor, setup.devices, "search", setup.score_unit)
        finished = bool(state.stop)
    else:
        done, state = driver.replicate(
            "searches",
            partial(_searches, setup.key, problem, config),
            config.searches,
            driver.blank(setup.key, problem, config),
            lambda best, state: state if state.best_score < best.best_score else best,
            monitor,
            setup.devices,
            setup.executor,
        )
        finished = done == config.searches
    reason = STOP_REASONS[state.stop] if finished else str(monitor.stop_reason)
    return Found(setup.model.tidy(np.asarray(state.best.order)), reason, state)


def _searches(
    key: np.ndarray, problem: Problem, config: Config, indices: list[int], monitor: Monitor, devices: Sequence[Any]
) -> list[State]:
    keys = [driver.subkey(key, index) if index else key for index in indices]
    return driver.search_each(keys, [problem] * len(keys), config, monitor, devices)


def _fit(setup: Setup, lam: float | None) -> Result:
    model, pilot = setup.model, look(setup.model, setup.config)
    own_lam = pilot.lam if lam is None else lam / setup.score_unit
    problem = problem_of(model, pilot, own_lam)
    found = find_order(setup, problem)
    order, families = found.order, model.solve(found.order, own_lam, found.candidates)
    if found.state is not None and setup.config.rounds != 0:
        rivals = _rivals(setup, pilot, problem, found.state, own_lam, total(families))
        order, families = min([(order, families), *rivals], key=lambda graph: total(graph[1]))
    score = total(families)
    if lam is None:
        families, lam = [model.prune(family) for family in families], own_lam * setup.score_unit
    check_equal_noise(setup, pilot, order)
    return report.result_of(setup, families, order, score, lam, found.stop_reason, found.state)


def _rivals(
    setup: Setup, pilot: Pilot, problem: Problem, state: State, lam: float, score: float
) -> Iterator[tuple[np.ndarray, list[Family]]]:
    """Other orders, solved, for the two cases in which the search can lose. ``score`` is its best order's exact one."""
    model = setup.model

    def solved(order: np.ndarray) -> tuple[np.ndarray, list[Family]]:
        return order, model.solve(order, lam)

    misjudged = abs(score - float(state.best_score)) > 0.01 * pilot.noise * len(pilot.order)
    # Beyond a few hundred nodes, a search that loses in one place tends to gain more elsewhere.
    start = solved(pilot.order) if pilot.promising or misjudged or len(pilot.order) <= 300 else None
    lost = start is not None and total(start[1]) < score + 0.002 * pilot.noise * len(pilot.order)
    if start is not None:
        yield start
    if not state.stop:  # cut short, so there is no time for more
        return
    if lost or pilot.promising:
        # Heat can break what the start had right, such as a chain. A smaller unit cools the same compiled program.
        cold = replace(problem, unit=problem.unit / np.float32(100), stiffness=problem.stiffness / np.float32(100))
        yield solved(model.tidy(driver.first_tick(setup.key, cold, setup.config, setup.devices).best.order))
    if misjudged and not len(problem.required):
        # Float32 cannot see the noise of a variable whose variance is a million times larger.
        yield solved(model.tidy(np.argsort(model.sample.scale.astype(np.float32), kind="stable")))
        if len(pilot.order) < min(len(model.sample.values), 2000):
            yield solved(model.tidy(residual_order(model.sample)))
