"""Edge scores from fits to resampled rows. Axes: r sources, q nodes, B replicates in a batch."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from gadag_jax.config import Config
from gadag_jax.diagnostics.diagnosis import check_equal_noise, check_factors
from gadag_jax.fitting.to_result import Scored
from gadag_jax.model.model import EdgeArrays, Model, edge_arrays
from gadag_jax.model.setup import Setup
from gadag_jax.running.host import Host, subkey
from gadag_jax.search import exact
from gadag_jax.search.calibration import Calibration, calibrate, solved
from gadag_jax.search.devices import mesh_of, spread
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.problem import Problem
from gadag_jax.search.sizes import brief
from gadag_jax.search.stages import quick_fit

_BATCH_PAIRS = 2**17  # B r q: a batch takes about a second on a CPU
_LEAST_BATCHES = 8  # so that progress shows, and a checkpoint keeps up


def bootstrap(setup: Setup, lam: float | None) -> Scored:
    """Each edge's mean absolute standardised weight, and the share of replicates that hold it."""
    model, host, count = setup.model, setup.host, setup.config.replicates
    pilot = calibrate(host, model.problem(host), setup.config, model.n)
    host.set_precision(pilot)
    check_equal_noise(setup, pilot, pilot.problem.start.order)
    check_factors(setup, pilot)
    scales = {name: getattr(pilot.problem, name) for name in ("lam", "unit", "stiffness", "negligible")}
    scales["lam"] = scales["lam"] if lam is None else lam / setup.score_unit
    shape = model.sources, len(setup.columns)
    most = min(_BATCH_PAIRS // (shape[0] * shape[1]), count // _LEAST_BATCHES)
    batch = next(size for size in range(max(most, 1), 0, -1) if count % size == 0)
    width = _width(setup, pilot, scales["lam"])
    sizes = {
        "size": pilot.problem.start.candidates.shape[1],
        "width": width,
        "n": model.n,
        "config": brief(setup.config),
    }
    work = partial(_replicates, setup.key, model, scales, setup.source_order, batch, sizes)

    def add(sums: np.ndarray, edges: EdgeArrays) -> np.ndarray:
        source, target, weight = edges
        sums[0, source, target] += np.abs(weight)
        sums[1, source, target] += 1
        sums[2, source, target] += weight
        return sums

    done, sums = host.replicate("bootstrap", work, count, np.zeros((3, *shape)), add, batch)
    # A checkpoint of format 1 kept no signs, and its edges get their correlation's.
    weights = np.where(sums[2] != 0, sums[2], np.asarray(pilot.problem.sample.gram.table)[-shape[1] :].T)
    return Scored(sums[0] / max(done, 1), sums[1] / max(done, 1), weights, done == count)


def _width(setup: Setup, pilot: Calibration, lam: float) -> int:
    """The slots that a solve needs, by some nodes of one resample: repeated rows give each node more parents."""
    model = setup.model.take(setup.model.drawn(setup.key, again=True))
    problem = model.problem(setup.host).with_lam(lam)
    widths, order = exact.widths(problem, model.n), pilot.problem.start.order
    fits = solved(setup.host, problem, order, pilot.chosen, widths, False, exact.unsolved(problem, widths[0]))
    return exact.width_for(problem, np.count_nonzero(fits.weights[pilot.chosen], axis=1))


def _replicates(
    key: np.ndarray,
    model: Model,
    scales: dict[str, Any],
    order: np.ndarray | None,
    batch: int,
    sizes: dict[str, Any],
    indices: list[int],
    host: Host,
) -> list[EdgeArrays]:
    """Some replicates' edges, with standardised weights."""
    keys = [subkey(key, index) for index in indices]
    models = [model.take(model.drawn(own, again=True)) for own in keys]
    problems = [host.for_search(each.problem(host).with_scales(**scales)) for each in models]
    alike = len({tuple(leaf.shape for leaf in jax.tree.leaves(problem)) for problem in problems}) == 1
    groups = [range(len(keys))] if alike else [range(i, i + 1) for i in range(len(keys))]
    found = []
    for group in groups:
        devices = host.devices[: -(-len(group) // batch)]
        grid = np.resize(group, (len(devices), batch if alike else 1))  # the last batch repeats some replicates
        pieces = [(keys[i], problems[i]) for i in grid.ravel()]
        stacked = jax.tree.map(lambda *parts, at=grid.shape: np.reshape(parts, at + parts[0].shape), *pieces)
        together = devices[0].platform != "cpu"
        fits = host.run_on(devices, _fit_batches, stacked, order, mesh=mesh_of(devices), together=together, **sizes)
        found += [NodeFits(*(part[at] for part in fits)) for at in list(np.ndindex(grid.shape))[: len(group)]]
    return [
        (source, target, weight * each.scale[source] / each.scale[target])
        for each, (source, target, weight) in zip(models, map(edge_arrays, found), strict=True)
    ]


def _fit_batches(
    pieces: tuple[Array, Problem], order: Array | None, mesh: Mesh | None, together: bool, config: Config, **sizes: Any
) -> NodeFits:
    """A batch on each device. Under ``vmap`` a loop waits for its slowest member, which pays only on an accelerator."""

    def batch(order: Array | None, own: tuple[Array, Problem]) -> NodeFits:
        def one(piece: tuple[Array, Problem]) -> NodeFits:
            return quick_fit(piece[0], piece[1], order, config, **sizes)

        return jax.vmap(one)(own) if together else jax.lax.map(one, own)

    return spread(batch, order, pieces, mesh)
