"""Running the pure stages from the host: each as a compiled program, and searches in stretches under a monitor."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gadag_jax.config import Config
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.conventions import conventions
from gadag_jax.running.monitor import Monitor
from gadag_jax.running.replicates import replicate
from gadag_jax.search import genetic
from gadag_jax.search.devices import mesh_of, spread
from gadag_jax.search.genetic import State
from gadag_jax.search.machine import Machine
from gadag_jax.search.problem import Problem
from gadag_jax.search.sizes import sized

Value = TypeVar("Value")

_STRETCH_SECONDS = 0.25
_LARGE = 2**22  # numbers: a smaller array is converted sooner than a program for that is compiled
# jaxlib 0.10's older code generator compiles these programs in 60% of the time, and they run as fast.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# Unoptimised programs compile three times sooner, which on a sample of this size outweighs their slowness.
_TINY_SOURCES, _TINY_ARRAY = 16, 4096


@cache
def compiled(function: Callable[..., Any], platform: str, static: tuple[str, ...], tiny: bool) -> Any:
    """The function under ``jit``, with the options that suit the platform."""
    options: dict[str, Any] = _CPU_OPTIONS | {"xla_backend_optimization_level": 0 if tiny else 3}
    return jax.jit(function, static_argnames=static, compiler_options=options if platform == "cpu" else None)


def subkey(key: np.ndarray, *path: int) -> np.ndarray:
    """An independent key for a part of a run, made on the host so that nothing is compiled for it."""
    return np.random.SeedSequence(key.tolist(), spawn_key=path).generate_state(2)


@dataclass(eq=False)
class Host(Machine):
    """Moments and exact solves are in float64, if the objective allows. Searches are in float32, if the data do."""

    monitor: Monitor
    devices: Sequence[Any]
    float64: bool = True
    executor: Executor | None = None
    score_unit: float = 1.0  # turns scores into those that progress shows
    needs_float64: bool = False  # searches are in float64 too
    searched: list[State] = field(default_factory=list)  # the end of each annealed leg
    stopped_early: bool = False  # work was left undone

    @property
    def halted(self) -> bool:  # type: ignore[override]
        self.stopped_early |= self.monitor.stop_reason is not None
        return self.stopped_early

    def set_precision(self, pilot: Any) -> None:
        self.needs_float64 = self.float64 and bool(pilot.needs_float64) and self.devices[0].platform != "tpu"

    def run(self, function: Callable[..., Any], *arrays: Any, **static: Any) -> Any:
        """``keep``, with the results as NumPy arrays."""
        return jax.device_get(self.keep(function, *arrays, **static))

    def keep(self, function: Callable[..., Value], *arrays: Any, **static: Any) -> Value:
        """In full precision on the first device, where the results stay. A TPU leaves float64 to the CPU."""
        device = self.devices[0] if self.devices[0].platform != "tpu" else jax.local_devices(backend="cpu")[0]
        return self._call(function, [device], self.float64, _is_tiny(arrays), arrays, static)

    def run_on(self, devices: Sequence[Any], function: Callable[..., Value], *arrays: Any, **static: Any) -> Value:
        """In the searches' precision, with a copy of the arrays on each of the devices."""
        return jax.device_get(self._call(function, devices, self.needs_float64, False, arrays, static))

    def for_search(self, problem: Problem) -> Problem:
        """The problem in the searches' precision. To convert the moments just once, keep the result."""
        if self.needs_float64 or problem.lam.dtype == np.float32:
            return problem
        return jax.tree.map(self._in_float32, problem)

    def search(self, key: Any, problem: Problem, config: Config, leg: Any) -> State:
        problem, leg = self.for_search(problem), int(leg)
        config, suffix = sized(config, problem), "" if leg == 1 else f" {leg}"
        key = key if leg == 1 else subkey(key, 0, leg % 2**32)
        if leg <= 0:
            state, ticks = self.blank(key, problem, config), np.int32(0 if self.halted else 1)
            return self._advance(self.devices[:1], key, problem, config, state, ticks)
        if config.searches == 1:
            done, state = 1, self.one_search(key, problem, config, f"search{suffix}")
        else:
            work = partial(_searches, key, problem if self.executor is None else jax.device_get(problem), config)
            done, state = self.replicate(
                f"searches{suffix}", work, config.searches, self.blank(key, problem, config), _better
            )
        self.stopped_early |= not (state.stop and done == config.searches)
        self.searched.append(state)
        return state

    def blank(self, key: np.ndarray, problem: Problem, config: Config) -> State:
        return self.run_on(self.devices[:1], genetic.blank, key, problem, config=sized(config, problem))

    def one_search(
        self, key: np.ndarray, problem: Problem, config: Config, stage: str | None = None, state: State | None = None
    ) -> State:
        """With its population spread over the devices. ``problem`` comes from ``for_search``."""
        config = sized(config, problem)
        devices = self.devices[: config.population]
        state = self.blank(key, problem, config) if state is None else state
        with jax.enable_x64(self.needs_float64):
            problem = _placed(problem, devices)

        advance = partial(self._advance, devices, key, problem, config)

        def describe(state: State) -> tuple[int, int, float | None]:
            done, best = int(state.evaluations), float(state.best_score) * self.score_unit
            most = len(state.scores) * len(state.history.best)
            total = done if state.stop else max(min(most, config.max_evaluations or most), done + 1)
            return done, total, best if np.isfinite(best) else None

        return self.monitor.loop(stage, jax.device_get(state), _paced(advance), describe)

    def replicate(
        self,
        stage: str,
        work: Callable[[list[int], "Host"], list[Any]],
        count: int,
        start: Value,
        add: Callable[[Value, Any], Value],
        batch: int = 1,
    ) -> tuple[int, Value]:
        """``replicates.replicate``, where ``work(indices, host)`` gets up to ``batch`` indices for each device."""
        remote = partial(_on_worker, work, self.float64, self.needs_float64)
        local = partial(_here, work, self)
        return replicate(stage, local, remote, count, start, add, self.monitor, self.executor, batch, len(self.devices))

    def _in_float32(self, array: Any) -> Any:
        if array.dtype != np.float64:
            return array
        return self.keep(_single, array) if array.size > _LARGE else np.asarray(array, np.float32)

    def _advance(
        self, devices: Sequence[Any], key: np.ndarray, problem: Problem, config: Config, state: State, ticks: np.int32
    ) -> State:
        # A program for several devices is always optimised, and rounds accordingly. So must any that could be one.
        tiny = config.population == config.searches == 1 and _is_tiny((problem,))
        arrays, static = (key, state, problem, ticks), {"config": config, "mesh": mesh_of(devices)}
        return jax.device_get(self._call(genetic.advance, devices, self.needs_float64, tiny, arrays, static))

    def _call(self, function: Any, devices: Sequence[Any], wide: bool, tiny: bool, arrays: tuple, static: dict) -> Any:
        with jax.enable_x64(wide), conventions():
            return compiled(function, devices[0].platform, tuple(static), tiny)(*_placed(arrays, devices), **static)


def _is_tiny(arrays: tuple) -> bool:
    """Whether the arrays hold a sample, and only a tiny one."""
    samples = [
        part for part in jax.tree.leaves(arrays, lambda part: isinstance(part, Sample)) if isinstance(part, Sample)
    ]
    return (
        bool(samples)
        and samples[0].gram.table.shape[-1] <= _TINY_SOURCES
        and all(leaf.size <= _TINY_ARRAY for leaf in jax.tree.leaves(samples))
    )


def _single(array: Array) -> Array:
    return array.astype(np.float32)


def _placed(tree: Any, devices: Sequence[Any]) -> Any:
    mesh = mesh_of(devices)
    return jax.device_put(tree, NamedSharding(mesh, PartitionSpec()) if mesh else devices[0])


def _here(work: Any, host: Host, indices: list[int]) -> list[Any]:
    return work(indices, host)


def _on_worker(work: Any, float64: bool, needs_float64: bool, indices: list[int]) -> list[Any]:
    return work(indices, Host(Monitor(), jax.local_devices()[:1], float64, needs_float64=needs_float64))


def _better(best: State, state: State) -> State:
    return state if state.best_score < best.best_score else best


def _searches(key: np.ndarray, problem: Problem, config: Config, indices: list[int], host: Host) -> list[State]:
    """Independent searches, one on each device."""
    keys, devices = [subkey(key, index) if index else key for index in indices], host.devices[: len(indices)]
    if len(keys) == 1:
        return [replace(host, devices=devices).one_search(keys[0], problem, config)]
    states = jax.tree.map(lambda *parts: np.stack(parts), *(host.blank(key, problem, config) for key in keys))

    def advance(states: State, ticks: np.int32) -> State:
        return host.run_on(
            devices, _advance_each, np.stack(keys), states, problem, ticks, config=config, mesh=mesh_of(devices)
        )

    states = host.monitor.loop(None, states, _paced(advance), lambda now: (int(np.sum(now.stop != 0)), len(keys), None))
    return [jax.tree.map(lambda part, i=i: part[i], states) for i in range(len(keys))]


def _advance_each(keys: Array, states: State, problem: Problem, ticks: Array, config: Config, mesh: Mesh) -> State:
    return spread(
        lambda shared, own: genetic.advance(own[0], own[1], shared[0], shared[1], config),
        (problem, ticks),
        (keys, states),
        mesh,
    )


def _paced(advance: Callable[[State, np.int32], State]) -> Callable[[State], State]:
    """Choose each stretch's ticks from the speed of the last one."""
    ticks = 1

    def timed(state: State) -> State:
        nonlocal ticks
        began = time.monotonic()
        state = advance(state, np.int32(ticks))
        ticks = int(np.clip(ticks * _STRETCH_SECONDS / (time.monotonic() - began + 1e-6), 1, 8 * ticks))
        return state

    return timed
