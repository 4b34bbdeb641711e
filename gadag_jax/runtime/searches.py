"""The genetic algorithm from the host: it runs in stretches, between which the monitor reports, saves or stops."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from gadag_jax.compute.devices import mesh_of
from gadag_jax.compute.trees import take
from gadag_jax.config import Config
from gadag_jax.runtime import pausing
from gadag_jax.runtime.host import Host, placed, run_on, subkey
from gadag_jax.runtime.pacing import next_length
from gadag_jax.search import on_graphs
from gadag_jax.search.evaluate.pending import Underway
from gadag_jax.search.operator_checks import INVALID_IN_SEARCH
from gadag_jax.search.operators import Operators
from gadag_jax.search.problem import Plan, Problem
from gadag_jax.search.state import INVALID_ORDER, State

_MOST_GROWTH = 8  # the largest factor from one stretch's length to the next, since a short one is timed poorly
_LEAST_RECORDS = 64  # in a history: room for a default search of any size, so that they all share a program
# A compiled search does not read these settings, and must not be compiled anew for them.
_UNREAD = ("effort", "searches", "candidates", "transform", "threshold", "method", "replicates", "batch_bytes")


class Search(NamedTuple):
    """A search that is ready to run."""

    problem: Problem  # in the search's precision, with its start and its number of generations
    config: Config  # with all sizes filled in; its ``generations`` only say how many the history has room for
    operators: Operators
    # A program for several devices is always fully optimised, which changes its rounding. So that the number of devices
    # changes no result, so is every search that could be spread over several.
    fully_optimized: bool


def search_of(problem: Problem, plan: Plan) -> Search:
    """The search from the problem's start."""
    config = on_graphs.sized(plan.config, problem, plan.sources)
    can_be_spread = (config.population, config.searches) != (1, 1)
    room = max(config.generations or 0, _LEAST_RECORDS - 1)
    config = config.replace(generations=room, **{name: getattr(Config, name) for name in _UNREAD})
    return Search(problem, config, plan.operators, can_be_spread)


def begin(host: Host, key: np.ndarray, search: Search) -> Underway:
    """The search before anything has been scored."""
    return jax.device_get(run_on(host.devices[:1], pausing.begin, key, search.problem, config=search.config))


def devices_for(host: Host, search: Search) -> Sequence[jax.Device]:
    """As many of the host's devices as the population has batches."""
    batch_size = on_graphs.batch_size_of(search.problem, search.config)
    return host.devices_for(search.config.population or 1, batch_size)


def advance(devices: Sequence[jax.Device], key: np.ndarray, search: Search, now: Underway, batches: int) -> Underway:
    """One stretch, with the population spread over the devices, where the result stays."""
    arrays = key, now, search.problem, np.int32(batches)
    static: dict[str, Any] = {"config": search.config, "operators": search.operators, "mesh": mesh_of(devices)}
    return run_on(devices, pausing.advance, *arrays, optimized=search.fully_optimized, **static)


def run(
    host: Host, key: np.ndarray, search: Search, stage: str | None, saved: bool = True, first: Underway | None = None
) -> Underway:
    """The search to its end, or to where the monitor stops it. ``stage`` and ``saved`` are as in ``Monitor.loop``."""
    devices = devices_for(host, search)
    first = begin(host, key, search) if first is None else first
    most_evaluations = len(first.state.scores) * (int(search.problem.last_generation(search.config)) + 1)
    most_evaluations = min(most_evaluations, search.config.max_evaluations or most_evaluations)
    search = search._replace(problem=placed(search.problem, devices))

    def describe(now: Underway) -> tuple[int, int, float | None]:
        done, stop, best_score = jax.device_get((now.state.evaluations, now.state.stop, now.state.best_score))
        _refuse_invalid(stop)
        total = done if stop else max(most_evaluations, done + 1)
        return int(done), int(total), float(best_score) * host.score_unit if np.isfinite(best_score) else None

    stretch = _paced(partial(advance, devices, key, search))
    return jax.device_get(host.monitor.loop(stage, first, stretch, describe, saved))


def best_of(host: Host, key: np.ndarray, search: Search, count: int, suffix: str) -> tuple[State, bool]:
    """The best of ``count`` independent searches, and whether all have ended. ``suffix`` ends the stage's name."""
    if count == 1:
        state = run(host, key, search, f"search{suffix}").state
        return state, bool(state.stop)
    budget = search.problem.sample.budget
    batch_size = budget.batch_size(count, on_graphs.search_bytes(search.problem, search.config))
    problem = search.problem.with_budget(budget.shared_by(batch_size))
    search = search._replace(problem=problem if host.executor is None else jax.device_get(problem))
    work = partial(_independent, key, search, batch_size)
    done, best = host.replicate(f"searches{suffix}", work, count, begin(host, key, search), _better, batch_size)
    return best.state, bool(best.state.stop) and done == count


def _better(best: Underway, other: Underway) -> Underway:
    return other if other.state.best_score < best.state.best_score else best


def _independent(key: np.ndarray, search: Search, batch_size: int, indices: list[int], host: Host) -> list[Underway]:
    """The independent searches with these numbers, a batch on each device."""
    keys = [subkey(key, index) if index else key for index in indices]
    devices = host.devices_for(len(keys), batch_size)
    if len(devices) * batch_size == 1:  # the program of a lone search is compiled already
        return [run(replace(host, devices=devices), keys[0], search, None)]

    filled_keys = np.resize(keys, (len(devices) * batch_size, 2))  # the last batch repeats some searches
    first = jax.tree.map(lambda *parts: np.stack(parts), *(begin(host, key, search) for key in filled_keys))
    problem = placed(search.problem, devices)
    static: dict[str, Any] = {"config": search.config, "operators": search.operators, "mesh": mesh_of(devices)}

    def advance_all(now: Underway, batches: int) -> Underway:
        return run_on(devices, pausing.advance_each, filled_keys, now, problem, np.int32(batches), **static)

    def describe(now: Underway) -> tuple[int, int, None]:
        stops = np.asarray(now.state.stop)
        _refuse_invalid(stops)
        return int(np.count_nonzero(stops)), len(stops), None

    ends = jax.device_get(host.monitor.loop(None, first, _paced(advance_all), describe))
    return [take(ends, number) for number in range(len(keys))]


def _refuse_invalid(stops: np.ndarray) -> None:
    if np.any(stops == INVALID_ORDER):
        raise ValueError(INVALID_IN_SEARCH)


def _paced(advance: Callable[[Underway, int], Underway]) -> Callable[[Underway], Underway]:
    """``advance``, with the number of batches in each stretch chosen from the speed of the last one."""
    batches = 1

    def stretch(now: Underway) -> Underway:
        nonlocal batches
        began = time.monotonic()
        now = jax.block_until_ready(advance(now, batches))
        batches = next_length(batches, began, most=_MOST_GROWTH * batches)
        return now

    return stretch
