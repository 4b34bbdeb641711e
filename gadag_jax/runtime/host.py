"""Where compiled programs run, and in which precision."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec

from gadag_jax.compute.batches import Budget, budget_for
from gadag_jax.compute.conventions import conventions
from gadag_jax.compute.devices import mesh_of
from gadag_jax.objectives.base import Sample
from gadag_jax.runtime.monitor import Monitor
from gadag_jax.runtime.programs import compiled
from gadag_jax.runtime.replicates import replicate
from gadag_jax.search.problem import Problem

Value = TypeVar("Value")

LARGE_ARRAY = 2**22  # numbers: NumPy is done with a smaller array sooner than a program for it is compiled
# On a CPU, a small table's programs are compiled with less optimisation, since compiling is most of its time. Each
# entry is the most sources, the most numbers in an array, and the level for those. Level 0 compiles in a third of the
# time, and runs ten times slower. Level 2 saves a quarter, and is slower only on long rows.
_LEVELS = ((16, 4096, 0), (128, 128**2, 2))
_FULLY = 3


def subkey(key: np.ndarray, *path: int) -> np.ndarray:
    """An independent key for a part of a run, made on the host so that nothing is compiled for it."""
    return np.random.SeedSequence(key.tolist(), spawn_key=path).generate_state(2)


@dataclass(frozen=True, eq=False)
class Host:
    """Moments and exact solves are in float64, if the objective allows. Searches are in float32, if the data do."""

    monitor: Monitor
    devices: Sequence[jax.Device]
    float64: bool = True
    executor: Executor | None = None
    score_unit: float = 1.0  # turns scores into those that progress shows
    batch_bytes: int | None = None  # as in ``Config``

    @property
    def budget(self) -> Budget:
        """The working memory of one batch on each device."""
        return budget_for(self.batch_bytes, self.devices[0])

    def devices_for(self, count: int, batch_size: int) -> Sequence[jax.Device]:
        """One device for each batch of so many items, as far as there are devices."""
        return self.devices[: math.ceil(count / batch_size)]

    @contextmanager
    def explaining_lack_of_memory(self) -> Iterator[None]:
        """Within the block, a device that runs out of memory raises an error that says what to do."""
        try:
            yield
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            raise ValueError(
                f"the {self.devices[0].device_kind} ran out of memory: lower batch_bytes (--batch-bytes) from "
                f"{self.budget:,}, list the possible causes (--regulators), keep fewer variables (--top-variance K), "
                "or close other programs that use the device"
            ) from error

    def run(self, function: Callable[..., object], *arrays: object, **static: Any) -> Any:
        """``on_device``, with the results as NumPy arrays."""
        return jax.device_get(self.on_device(function, *arrays, **static))

    def on_device(
        self, function: Callable[..., Value], *arrays: object, optimized: bool = False, **static: Any
    ) -> Value:
        """``function(*arrays, **static)``, compiled, in full precision on the first device, where the results stay.

        A program for a small table is only ``optimized`` if that is asked for, since compiling takes most of its time.
        """
        level = _FULLY if optimized else _level_for(arrays)
        return _call(function, [self._exact_device], self.float64, level, arrays, static)

    @property
    def _exact_device(self) -> jax.Device:
        """The first device, or the CPU if that is a TPU, which has no float64."""
        return jax.local_devices(backend="cpu")[0] if self.devices[0].platform == "tpu" else self.devices[0]

    def put(self, tree: Value) -> Value:
        """Copy the arrays to the device that ``on_device`` uses, so that a loop of calls need not copy them again."""
        with jax.enable_x64(self.float64):
            return _put(tree, [self._exact_device])

    def with_data_on_device(self, problem: Problem) -> Problem:
        """The problem with its large arrays on the first device, so that they are not sent again for each program."""
        sample = problem.sample
        table, values, raw = self.put((sample.gram.table, sample.values, sample.raw))
        return replace(problem, sample=sample._replace(gram=sample.gram._replace(table=table), values=values, raw=raw))

    def for_search(self, problem: Problem, needs_float64: bool = False) -> Problem:
        """The problem in the searches' precision. To convert the moments just once, keep the result."""
        if needs_float64 and self.devices[0].platform != "tpu":
            return problem
        return jax.tree.map(self._in_float32, problem)

    def replicate(
        self,
        stage: str,
        work: Callable[..., list[Any]],
        count: int,
        start: Value,
        add: Callable[[Value, Any], Value],
        batch: int = 1,
    ) -> tuple[int, Value]:
        """``replicates.replicate``, where ``work(indices, host)`` gets up to ``batch`` indices for each device."""
        local = partial(work, host=self)
        remote = partial(_on_worker, work, self.float64, self.batch_bytes)
        return replicate(stage, local, remote, count, start, add, self.monitor, self.executor, batch, len(self.devices))

    def _in_float32(self, array: Array) -> Array | np.ndarray:
        if array.dtype != np.float64:
            return array
        return self.on_device(_as_float32, array) if array.size > LARGE_ARRAY else np.asarray(array, np.float32)


def run_on(
    devices: Sequence[jax.Device], function: Callable[..., Any], *arrays: object, optimized: bool = True, **static: Any
) -> Any:
    """Like ``Host.on_device``, in the precision of the problem among the arrays, with a copy on each device."""
    level = _FULLY if optimized else _level_for(arrays)
    return _call(function, devices, _in_float64(arrays), level, arrays, static)


def placed(problem: Problem, devices: Sequence[jax.Device]) -> Problem:
    """The problem on the devices, so that a loop of calls does not copy it each time."""
    with jax.enable_x64(_in_float64(problem)):
        return _put(problem, devices)


def _call(
    function: Callable[..., Value], devices: Sequence[jax.Device], x64: bool, level: int, arrays: tuple, static: dict
) -> Value:
    with jax.enable_x64(x64), conventions():
        return compiled(function, devices[0].platform, tuple(static), level)(*_put(arrays, devices), **static)


def _put(tree: Value, devices: Sequence[jax.Device]) -> Value:
    mesh = mesh_of(devices)
    return jax.device_put(tree, NamedSharding(mesh, PartitionSpec()) if mesh else devices[0])


def _sample_in(tree: object) -> Sample | None:
    parts = jax.tree.leaves(tree, lambda part: isinstance(part, Sample))
    return next((part for part in parts if isinstance(part, Sample)), None)


def _in_float64(tree: object) -> bool:
    sample = _sample_in(tree)
    return sample is not None and sample.gram.variance.dtype == np.float64


def _level_for(tree: object) -> int:
    if (sample := _sample_in(tree)) is None:
        return _FULLY
    sources = sample.gram.table.shape[-1]
    largest = max(leaf.size for leaf in jax.tree.leaves(sample))
    return next((level for most, numbers, level in _LEVELS if sources <= most and largest <= numbers), _FULLY)


def _as_float32(array: Array) -> Array:
    return array.astype(np.float32)


def _on_worker(
    work: Callable[[list[int], Host], list[Any]], float64: bool, batch_bytes: int | None, indices: list[int]
) -> list[Any]:
    return work(indices, Host(Monitor(), jax.local_devices()[:1], float64, batch_bytes=batch_bytes))
