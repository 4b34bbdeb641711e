"""Running compiled searches from the host: one at a time, or many replicates over devices or an executor."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, wait
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gadag_jax.config import Config
from gadag_jax.running.monitor import Monitor
from gadag_jax.search import genetic
from gadag_jax.search.devices import mesh_of, spread
from gadag_jax.search.genetic import State
from gadag_jax.search.problem import Problem
from gadag_jax.search.sizes import sized

Total = TypeVar("Total")
Work = Callable[[list[int], Monitor, Sequence[Any]], list[Any]]  # (indices, monitor, devices) -> an outcome for each

_STRETCH_SECONDS = 0.25

# On a CPU, jaxlib 0.10's older code generator compiles these programs in 60% of the time, and they run as fast.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None
compiled = partial(jax.jit, compiler_options=_OPTIONS)

blank = compiled(genetic.blank, static_argnames="config")
stretch = compiled(genetic.advance, static_argnames=("config", "mesh"))


@partial(compiled, static_argnames=("config", "mesh"))
def stretch_each(keys: Array, states: State, problems: Problem, ticks: Array, config: Config, mesh: Mesh) -> State:
    """A stretch of one search on each device."""
    return spread(
        lambda ticks, own: genetic.advance(own[0], own[1], own[2], ticks, config), ticks, (keys, states, problems), mesh
    )


def subkey(key: np.ndarray, *path: int) -> np.ndarray:
    """An independent key for a part of a run, made on the host so that nothing is compiled for it."""
    return np.random.SeedSequence(key.tolist(), spawn_key=path).generate_state(2)


def place(tree: Any, devices: Sequence[Any]) -> Any:
    """A copy on each of the devices."""
    mesh = mesh_of(devices)
    return jax.device_put(tree, NamedSharding(mesh, PartitionSpec()) if mesh else devices[0])


def search(
    key: np.ndarray,
    problem: Problem,
    config: Config,
    monitor: Monitor,
    devices: Sequence[Any],
    stage: str | None = None,
    score_unit: float = 1.0,
    state: State | None = None,
) -> State:
    """One search, with its population spread over the devices."""
    config = sized(config, problem)
    devices = devices[: config.population]
    state = blank(key, problem, config) if state is None else state
    problem = place(problem, devices)

    def advance(state: State, ticks: np.int32) -> State:
        return stretch(key, place(state, devices), problem, ticks, config, mesh_of(devices))

    def describe(state: State) -> tuple[int, int, float | None]:
        done, best = int(state.evaluations), float(state.best_score) * score_unit
        most = len(state.scores) * len(state.history.best)
        total = done if state.stop else max(min(most, config.max_evaluations or most), done + 1)
        return done, total, best if np.isfinite(best) else None

    return monitor.loop(stage, jax.device_get(state), _paced(advance), describe)


def first_tick(key: np.ndarray, problem: Problem, config: Config, devices: Sequence[Any]) -> State:
    """The warm start, improved once, by the program that ``search`` has compiled."""
    config = sized(config, problem)
    state, problem = place((jax.device_get(blank(key, problem, config)), problem), devices[:1])
    return jax.device_get(stretch(key, state, problem, np.int32(1), config, None))


def search_each(
    keys: list[np.ndarray], problems: list[Problem], config: Config, monitor: Monitor, devices: Sequence[Any]
) -> list[State]:
    """Several searches, no more than there are devices, side by side."""
    shapes = {tuple(np.shape(leaf) for leaf in jax.tree.leaves(problem)) for problem in problems}
    if len(problems) == 1 or len(shapes) > 1:
        return [search(key, problem, config, monitor, devices[:1]) for key, problem in zip(keys, problems, strict=True)]
    mesh, config = mesh_of(devices[: len(problems)]), sized(config, problems[0])
    pieces = [(key, blank(key, problem, config), problem) for key, problem in zip(keys, problems, strict=True)]
    all_keys, states, all_problems = jax.tree.map(lambda *parts: np.stack(parts), *pieces)
    states = monitor.loop(
        None,
        states,
        _paced(lambda states, ticks: stretch_each(all_keys, states, all_problems, ticks, config, mesh)),
        lambda states: (int(np.count_nonzero(states.stop)), len(keys), None),
    )
    return [jax.tree.map(lambda part, i=i: part[i], states) for i in range(len(keys))]


def replicate(
    stage: str,
    work: Work,
    count: int,
    start: Total,
    add: Callable[[Total, Any], Total],
    monitor: Monitor,
    devices: Sequence[Any],
    executor: Executor | None,
) -> tuple[int, Total]:
    """Add up the outcomes of ``count`` replicates in their sequence, wherever each ran; return how many, and the sum.

    If none has finished, the sum is the first one as far as it got. That never enters a checkpoint.
    """
    futures: dict[int, Any] = {}
    cut_short: list[Any] = []

    def advance(state: tuple[int, Total]) -> tuple[int, Total]:
        done, total = int(state[0]), state[1]
        if executor is None:
            outcomes = work(list(range(done, count))[: len(devices)], monitor, devices)
            if monitor.stop_reason:
                cut_short.extend(outcomes)
                return state
        else:
            if not futures:
                futures.update({i: executor.submit(_remote, work, i) for i in range(done, count)})
            if not wait([futures[done]], _STRETCH_SECONDS).done:
                return state
            if isinstance(futures[done].exception(), KeyboardInterrupt):  # a terminal sends Ctrl-C to a pool too
                monitor.interrupted = True
            if monitor.interrupted:
                return state
            outcomes = futures[done].result()
        for outcome in outcomes:
            total = add(total, outcome)
        return done + len(outcomes), total

    try:
        done, total = monitor.loop(stage, (0, start), advance, lambda state: (int(state[0]), count, None))
    finally:
        for future in futures.values():
            future.cancel()
    return int(done), total if done else add(total, (cut_short or work([0], monitor, devices))[0])


def _remote(work: Work, index: int) -> list[Any]:
    return work([index], Monitor(), jax.local_devices()[:1])


def _paced(advance: Callable[[State, np.int32], State]) -> Callable[[State], State]:
    """Choose each stretch's ticks from the speed of the last one."""
    ticks = 1

    def timed(state: State) -> State:
        nonlocal ticks
        began = time.monotonic()
        state = jax.device_get(advance(state, np.int32(ticks)))
        ticks = int(np.clip(ticks * _STRETCH_SECONDS / (time.monotonic() - began + 1e-6), 1, 8 * ticks))
        return state

    return timed
