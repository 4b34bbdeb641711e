"""Edge support from sampled orders."""

import math
from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from gadag_jax.inference.diagnosis import check_equal_noise
from gadag_jax.inference.fit import find_order
from gadag_jax.inference.pilot import Pilot, problem_of
from gadag_jax.inference.prepare import Setup
from gadag_jax.objectives import L1, l1
from gadag_jax.running import driver
from gadag_jax.search.devices import mesh_of, spread
from gadag_jax.search.problem import Individual, Problem
from gadag_jax.search.sampling import Sampler, sample

SUBSETS = L1._replace(survey=l1.survey_subsets, smooth=None)
_BLOCKS, _WARM_UP = 16, 4


@partial(driver.compiled, static_argnames="mesh")
def sample_each(
    keys: Array, problem: Problem, chains: Individual, sampler: Sampler, mesh: Mesh | None
) -> tuple[Individual, Array]:
    """A stretch of one chain on each device."""
    return spread(
        lambda shared, own: sample(own[0], shared[0], own[1], shared[1]), (problem, sampler), (keys, chains), mesh
    )


def posterior(setup: Setup, pilot: Pilot, lam: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each edge's score and support, and whether the sampling ran to its end. The chains start from the best order."""
    model, (n, p) = setup.model, setup.model.sample.values.shape
    problem = problem_of(model, pilot, lam)
    found = find_order(setup, problem)
    check_equal_noise(setup, pilot, found.order)
    families = [model.prune(family) for family in model.solve(found.order, pilot.lam, found.candidates)]
    noise = 1.0 if model.objective.units == "free" else model.typical_noise(families)
    temperature = 2 * noise / n
    degree = max(np.mean([len(family.parents) for family in families]), 1)
    # An edge's price in log odds: the prior against it, and what a free weight of about 1/2 costs in evidence.
    price = math.log(max(p / 2 / degree - 1, 1)) + math.log1p(n / 4) / 2
    if model.objective == L1:
        problem = replace(problem, objective=SUBSETS, lam=np.float32(temperature * price))
    elif model.objective.units == "free" and setup.settings["lam"] is None:
        problem = replace(problem, lam=np.float32(2 * price / math.log(n)))

    count = 4 if p <= 200 else 2 if p <= 1000 else 1
    devices = setup.devices[:count]
    problem = driver.place(problem, devices)
    rounds = np.int32(max(round(setup.config.effort * (4 if p <= 200 else 2)), 1))

    def advance(state: tuple) -> tuple:
        block, chains, total = state
        heat = 0 if setup.order is not None else 1 + 2 * max(1 - block / _WARM_UP, 0)
        sampler = Sampler(rounds, np.float32(temperature), np.float32(heat), np.bool_(model.objective.units != "own"))
        if block <= _WARM_UP:  # the warm-up counts only until something better is there
            total = np.zeros_like(total)
        for first in range(0, count, len(devices)):
            group = np.minimum(np.arange(first, first + len(devices)), count - 1)
            keys = np.stack([driver.subkey(setup.key, int(block), int(chain)) for chain in group])
            some = Individual(chains.order[group], chains.candidates[group])
            moved, chances = jax.device_get(sample_each(keys, problem, some, sampler, mesh_of(devices)))
            chains.order[group], chains.candidates[group] = moved
            for chance in chances[: count - first]:
                total += chance.T
        return block + 1, chains, total

    warm = found.candidates is not None and found.candidates.size
    start = Individual(found.order, found.candidates if warm else problem.start.candidates)
    chains = jax.tree.map(lambda part: np.repeat(np.asarray(part, np.int32)[None], count, 0), start)
    blocks, support = 0, np.zeros((p, p))
    # After a search that was cut short, chains saved from here would not start where an unbroken run starts them.
    if not setup.monitor.stop_reason:
        state = (0, chains, support)
        blocks, _, support = setup.monitor.loop(
            "sampling", state, advance, lambda state: (int(state[0]), _BLOCKS, None)
        )
    support = support / (count * max(blocks - _WARM_UP, 1))
    strength = np.zeros((p, p))
    for node, _, parents, weights in families:
        strength[parents, node] = np.abs(weights) * model.sample.scale[parents] / model.sample.scale[node]
    if not blocks:
        support = (strength > 0).astype(float)
    if model.constraints is not None:
        support[model.constraints.required] = 1
    # Edges that are certain to float32's precision are ranked by their strength.
    return support * (1 - 1e-6 / (1 + strength)), support, blocks == _BLOCKS
