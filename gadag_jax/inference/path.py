"""Graphs along a path of penalties."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import jax
import numpy as np

from gadag_jax.config import Config
from gadag_jax.inference import report
from gadag_jax.inference.diagnosis import check_equal_noise
from gadag_jax.inference.fit import edgeless
from gadag_jax.inference.model import Family, Model, total
from gadag_jax.inference.pilot import Pilot, look, problem_of
from gadag_jax.inference.prepare import Options, Setup, prepare
from gadag_jax.inputs import arguments
from gadag_jax.outputs.results import PenaltyPath
from gadag_jax.running import driver
from gadag_jax.search.genetic import STOP_REASONS, State
from gadag_jax.search.problem import Individual, Problem
from gadag_jax.search.sizes import brief

_POINTS = 30
_FIRST_VISITS = 4  # the first penalty has no neighbour to start from, so it is searched several times over


class Point(NamedTuple):
    """One graph of a path."""

    lam: float  # in the caller's unit
    order: np.ndarray
    families: list[Family]
    stop_reason: str


def fit_path(
    key: Any, data: Any, *, lams: Sequence[float] | np.ndarray | None = None, **options: Unpack[Options]
) -> PenaltyPath:
    """One unpruned graph for each penalty, largest first; by default 30, from the empty graph to a dense one.

    Each search starts from its neighbour's order, and all share one compiled program. The options are ``fit``'s.
    """
    chosen = None
    if lams is not None:
        if np.ndim(lams) != 1 or not len(lams):
            raise ValueError("lams must be a list of one penalty or more: leave it out for a path chosen from the data")
        chosen = sorted((arguments.number("each of lams", lam) or 0.0 for lam in lams), reverse=True)
    setup = prepare(key, data, {"task": "path", "lams": chosen}, options)
    if len(setup.columns) < 2:
        return PenaltyPath([edgeless(setup, lam) for lam in chosen or [0.0]], "complete")
    with setup.monitor.catching_interrupts():
        points, stop_reason = walk(setup, look(setup.model, setup.config), chosen)
    results = [
        report.result_of(setup, families, order, total(families), lam, reason)
        for lam, order, families, reason in points
    ]
    return PenaltyPath(results, stop_reason)


def walk(setup: Setup, pilot: Pilot, lams: list[float] | None) -> tuple[list[Point], str]:
    """The graphs that were reached, largest penalty first, and why the walk ended.

    It starts at the penalty that suits the data and goes outwards, since a near-empty graph says little of the order.
    """
    model, monitor, unit = setup.model, setup.monitor, setup.score_unit
    grid = _default_lams(model, pilot) * unit if lams is None else np.array(lams)
    first = int(np.argmin(np.abs(np.log(grid / unit / pilot.lam + 1e-300))))
    repeats = 1 if setup.config.rounds == 0 or setup.order is not None else _FIRST_VISITS
    visits = [first] * repeats + [*range(first + 1, len(grid)), *range(first - 1, -1, -1)]
    problem, config = problem_of(model, pilot, pilot.lam), _config(setup.config, len(grid), len(pilot.order))
    points: dict[int, Point] = {}

    def solve(at: int, found: Individual, reason: str) -> Point:
        order = model.tidy(found.order) if setup.order is None else setup.order
        return Point(float(grid[at]), order, model.solve(order, grid[at] / unit, found.candidates), reason)

    def advance(state: tuple) -> tuple:
        done, bests, reasons = state
        at = visits[done]
        found, reason = jax.tree.map(lambda part: part[at - np.sign(at - first)], bests), "given_order"
        if setup.order is None:
            key, here = (
                driver.subkey(setup.key, int(done)),
                replace(problem, lam=np.float32(grid[at] / unit), start=found),
            )
            end = driver.search(key, here, config, monitor, setup.devices, state=_first_state(key, here, config, done))
            if not end.stop:
                return state
            found = found._replace(order=end.best.order) if config.rounds == 0 else end.best
            reason = STOP_REASONS[end.stop]
        bests.order[at], bests.candidates[at], reasons[at] = found.order, found.candidates, reason
        if done + 1 >= repeats:
            points[at] = solve(at, found, reason)
        return done + 1, bests, reasons

    starts = jax.tree.map(lambda part: np.repeat(part[None], len(grid), 0), problem.start)
    state = (0, starts, np.full(len(grid), "", "U16"))
    done, bests, reasons = monitor.loop("path", state, advance, lambda state: (int(state[0]), len(visits), None))
    for at in set(visits[: max(done, 1)]) - points.keys():  # those from a checkpoint, or the start if there are none
        points[at] = solve(
            at, jax.tree.map(lambda part, at=at: part[at], bests), str(reasons[at] or monitor.stop_reason)
        )
    check_equal_noise(setup, pilot, points[first].order)
    return [points[at] for at in sorted(points)], "complete" if done == len(visits) else str(monitor.stop_reason)


def _first_state(key: np.ndarray, problem: Problem, config: Config, visit: int) -> State:
    """The paper's search starts at random, so the last penalty's best order is put among its first population."""
    state = jax.tree.map(np.array, driver.blank(key, problem, config))
    if visit:
        state.population.order[0] = problem.start.order
    return state


def _config(config: Config, points: int, p: int) -> Config:
    """Short searches, which share the budget of evaluations."""
    if config.max_evaluations is not None:
        config = config.replace(max_evaluations=max(config.max_evaluations // points, 1))
        if config.rounds == 0 and config.population is None:
            config = config.replace(population=min(5 * p, max((config.max_evaluations or 0) // 4, 2)))
    return brief(config)


def _default_lams(model: Model, pilot: Pilot) -> np.ndarray:
    """Evenly spaced logarithms, from a penalty that admits no edge in either direction to a quarter of the data's."""
    top = pilot.lam
    for order in (pilot.order, pilot.order[::-1]):
        nodes = list(order)
        while nodes := [family.node for family in model.solve(order, top, nodes=nodes) if _pays(model, family)]:
            top *= 1.5
    return np.geomspace(top, pilot.lam / 4, _POINTS)


def _pays(model: Model, family: Family) -> bool:
    """Whether the family holds an edge that a larger penalty would remove."""
    if model.constraints is None:
        return bool(len(family.parents))
    return bool(model.constraints.factors[family.parents, family.node].any())
