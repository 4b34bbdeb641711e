"""Edge scores from fits to resampled rows.

The whole table is calibrated once. Each replicate is then one short search at that penalty and temperature, and an
exact solve without pruning. Axes: r sources, q nodes.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from gadag_jax.compute.batches import map_batch
from gadag_jax.compute.devices import mesh_of, spread
from gadag_jax.compute.trees import take
from gadag_jax.diagnostics.diagnosis import check_equal_noise, check_factors
from gadag_jax.finishing.to_result import EdgeScores
from gadag_jax.objectives.scores.tables import Tables
from gadag_jax.objectives.starts import Start
from gadag_jax.objectives.tuning import Scales
from gadag_jax.preparing.model import EdgeArrays, Model, edge_arrays
from gadag_jax.preparing.setup import Setup
from gadag_jax.runtime.driver import Calibration, HostRunner, calibrate
from gadag_jax.runtime.host import Host, run_on, subkey
from gadag_jax.runtime.padding import resized_orders
from gadag_jax.runtime.solves import solve
from gadag_jax.search import on_graphs, stages, tuning
from gadag_jax.search.calibration import first_start
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.operator_checks import INVALID_IN_SEARCH
from gadag_jax.search.problem import Plan, Problem, individual_of
from gadag_jax.search.runner import Runner
from gadag_jax.search.tabulation.renewals import rescored
from gadag_jax.search.tabulation.steps import promising_only


class _Recipe(NamedTuple):
    """How one replicate is fitted. These values decide the compiled program."""

    plan: Plan  # with the padded sizes, so that similar tables share a program
    start: Start  # gives its first order
    candidates: int  # of each node


class _Job(NamedTuple):
    """What all replicates share."""

    key: np.ndarray
    model: Model
    scales: Scales  # of the whole table
    order: np.ndarray | None  # of the sources, if the caller has fixed it
    needs_float64: bool
    batch_size: int  # the replicates that one device fits together
    recipe: _Recipe
    tables: Tables | None  # if the objective scores sets once: the whole table's promising ones


def bootstrap(setup: Setup, lam: float | None) -> EdgeScores:
    """Each edge's mean absolute standardised weight, and the share of replicates that hold it."""
    model = setup.model
    host = setup.host
    calibration = calibrate(host, model.problem(host, setup.config), setup.plan, setup.source_order)
    check_equal_noise(setup, calibration, calibration.order)
    check_factors(setup, calibration)
    job = _job(setup, calibration, lam)

    count = setup.config.replicates
    r = model.sources
    q = len(setup.columns)
    work = partial(_replicates, job)
    done, sums = host.replicate("bootstrap", work, count, np.zeros((3, r, q)), _add, job.batch_size)
    sizes, occurrences, weights = sums

    # Where the weights give no sign, as after a checkpoint of format 1, an edge gets that of its correlation.
    problem = calibration.problem
    correlation = np.asarray(problem.sample.gram.table)[-problem.nodes :][:q, :r].T
    weights = np.where(weights != 0, weights, correlation)
    return EdgeScores(sizes / max(done, 1), occurrences / max(done, 1), weights, done == count)


def _add(sums: np.ndarray, edges: EdgeArrays) -> np.ndarray:
    """[3, r, q] the sums of each edge's absolute weights, its occurrences and its weights, with one more replicate."""
    source, target, weight = edges
    sums[:, source, target] += [np.abs(weight), np.ones_like(weight), weight]
    return sums


def _job(setup: Setup, calibration: Calibration, lam: float | None) -> _Job:
    problem = calibration.problem if lam is None else calibration.problem.with_lam(lam / setup.score_unit)
    config = on_graphs.brief(setup.config).replace(searches=1)
    width = _width(setup, calibration, problem.lam)
    # A replicate is not calibrated, so its plan needs no number of rows, and tables of any height share its program.
    plan = Plan(config, 0, problem.nodes, problem.sources, setup.operators, prune=False, width=width)
    replicate_bytes = on_graphs.search_bytes(problem, on_graphs.sized(config, problem, problem.sources))
    return _Job(
        key=setup.key,
        model=setup.model,
        scales=Scales(problem.lam, problem.unit, problem.stiffness, problem.negligible),
        order=None if setup.source_order is None else resized_orders(setup.source_order, problem.sources),
        needs_float64=calibration.needs_float64,
        batch_size=setup.host.budget.batch_size(config.replicates, replicate_bytes),
        recipe=_Recipe(plan, first_start(problem, calibration.plan), problem.start.candidates.shape[1]),
        tables=None if problem.objective.set_score is None else setup.host.run(promising_only, problem),
    )


def _width(setup: Setup, calibration: Calibration, lam: Array) -> int:
    """The slots that a solve needs, judged by some nodes of one resample: repeated rows give a node more parents."""
    if setup.model.objective.set_score is not None:  # no node has more parents than its table has candidates
        return calibration.problem.sample.extra.tables.candidates.shape[1]
    resample = setup.model.resampled(setup.key)
    problem = resample.problem(setup.host, setup.config).with_lam(lam)
    fits = solve(setup.host, problem, calibration.order, calibration.plan._replace(prune=False), calibration.chosen)
    n_parents = np.count_nonzero(fits.weights[calibration.chosen], axis=1)
    return tuning.width_for(problem.objective, problem.sources, n_parents)


def _replicates(job: _Job, indices: list[int], host: Host) -> list[EdgeArrays]:
    """Some replicates' edges, with standardised weights."""
    keys = [subkey(job.key, index) for index in indices]
    models = [job.model.resampled(key) for key in keys]
    problems = [model.problem(host, job.recipe.plan.config).with_scales(**job.scales._asdict()) for model in models]
    if job.tables is not None:
        problems = [rescored(problem, job.tables, HostRunner(host)) for problem in problems]
    replicates = [
        (key, host.for_search(problem, job.needs_float64)) for key, problem in zip(keys, problems, strict=True)
    ]
    # Resamples of a table with interventions can differ in the shapes of their arrays, and then share no batch.
    shapes = {tuple(leaf.shape for leaf in jax.tree.leaves(problem)) for problem in problems}
    if len(shapes) == 1:
        fits = _fit_together(job, replicates, job.batch_size, host)
    else:
        fits = [_fit_together(job, [replicate], 1, host)[0] for replicate in replicates]

    edges = []
    for model, found in zip(models, fits, strict=True):
        if np.isnan(found.score).all() and any(job.recipe.plan.operators):
            raise ValueError(INVALID_IN_SEARCH)
        source, target, weight = edge_arrays(found)
        edges.append((source, target, weight * model.scale[source] / model.scale[target]))
    return edges


def _fit_together(
    job: _Job, replicates: list[tuple[np.ndarray, Problem]], batch_size: int, host: Host
) -> list[NodeFits]:
    """A batch on each device. The last batch repeats some replicates to reach its full size."""
    devices = host.devices_for(len(replicates), batch_size)
    filled = [replicates[number % len(replicates)] for number in range(len(devices) * batch_size)]
    keys, problems = jax.tree.map(lambda *parts: np.stack(parts), *filled)
    problems = problems.with_budget(problems.sample.budget.shared_by(batch_size))
    fits = run_on(devices, _fit_batches, keys, problems, job.order, recipe=job.recipe, mesh=mesh_of(devices))
    fits = jax.device_get(fits)
    return [take(fits, number) for number in range(len(replicates))]


def _fit_batches(keys: Array, problems: Problem, order: Array | None, recipe: _Recipe, mesh: Mesh | None) -> NodeFits:
    def fit_batch(order: Array | None, batch: tuple[Array, Problem]) -> NodeFits:
        return map_batch(partial(_fit_replicate, recipe, order), batch)

    return spread(fit_batch, (keys, problems), mesh, order)


def _fit_replicate(recipe: _Recipe, order: Array | None, replicate: tuple[Array, Problem]) -> NodeFits:
    key, problem = replicate
    runner = Runner()
    searching = order is None and problem.sources > 1
    if order is None:
        order = stages.first_order(problem, recipe.start, runner)
    if not searching:
        return runner.solve(problem, order, recipe.plan, ~problem.padding)
    problem = replace(problem, start=individual_of(order, recipe.candidates))
    found, _ = stages.search_once(key, problem, recipe.plan, runner, ~problem.padding)
    return found.fits
