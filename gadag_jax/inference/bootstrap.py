"""Edge scores from fits to resampled rows."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gadag_jax.config import Config
from gadag_jax.inference.diagnosis import check_equal_noise
from gadag_jax.inference.model import Model, edge_arrays, sample_of
from gadag_jax.inference.pilot import Pilot, problem_of, start_order
from gadag_jax.inference.prepare import Setup
from gadag_jax.running import driver
from gadag_jax.running.monitor import Monitor
from gadag_jax.search.sizes import brief

EdgeArrays = tuple[np.ndarray, np.ndarray, np.ndarray]


def bootstrap(setup: Setup, pilot: Pilot, lam: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each edge's mean absolute standardised weight, the share of replicates that hold it, and whether all ran."""
    check_equal_noise(setup, pilot, pilot.order)
    count, p = setup.config.replicates, len(pilot.order)
    work = partial(_replicates, setup.key, setup.model, pilot, lam, brief(setup.config), setup.order)

    def add(sums: np.ndarray, edges: EdgeArrays) -> np.ndarray:
        source, target, weight = edges
        sums[0, source, target] += np.abs(weight)
        sums[1, source, target] += 1
        return sums

    done, sums = driver.replicate(
        "bootstrap", work, count, np.zeros((2, p, p)), add, setup.monitor, setup.devices, setup.executor
    )
    return sums[0] / max(done, 1), sums[1] / max(done, 1), done == count


def _replicates(
    key: np.ndarray,
    model: Model,
    pilot: Pilot,
    lam: float,
    config: Config,
    order: np.ndarray | None,
    indices: list[int],
    monitor: Monitor,
    devices: Sequence[Any],
) -> list[EdgeArrays]:
    keys, models = [driver.subkey(key, index) for index in indices], []
    for own in keys:
        rows = np.random.default_rng(own).integers(len(model.sample.values), size=len(model.sample.values))
        sample = sample_of(model.sample.values[rows], model.sample.observed[rows])
        if config.transform != "none" or model.objective.units == "free":
            sample = sample._replace(values=sample.values / sample.scale, scale=np.ones_like(sample.scale))
        models.append(Model(model.objective, sample, model.constraints))
    if order is None:
        problems = [problem_of(each, pilot._replace(order=start_order(each)), lam) for each in models]
        bests = [state.best for state in driver.search_each(keys, problems, config, monitor, devices)]
        graphs = [each.solve(each.tidy(best[0]), lam, best[1]) for each, best in zip(models, bests, strict=True)]
    else:
        graphs = [each.solve(order, lam) for each in models]
    return [
        (source, target, weight * each.sample.scale[source] / each.sample.scale[target])
        for each, (source, target, weight) in zip(models, map(edge_arrays, graphs), strict=True)
    ]
