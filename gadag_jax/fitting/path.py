"""``fit_path``: graphs along a path of penalties.

Each search starts from the best order at the neighbouring penalty. The usual way, from the largest penalty down, would
start with a nearly empty graph, which says little about the order. So the path starts in the middle, at the penalty
that suits the data. It goes down from there to the smallest penalty, and then up from the middle to the largest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from gadag_jax.compute.random import Key
from gadag_jax.compute.trees import Count, Numbers, take
from gadag_jax.config import Config
from gadag_jax.data import arguments
from gadag_jax.diagnostics import diagnosis
from gadag_jax.finishing import to_result
from gadag_jax.fitting.start import ready_to_search, started
from gadag_jax.genes.labels import without_labels
from gadag_jax.objectives.base import Sample
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.results import PenaltyPath
from gadag_jax.runtime import driver, searches
from gadag_jax.runtime.driver import Calibration, HostRunner, Stopped
from gadag_jax.runtime.host import Host, subkey
from gadag_jax.runtime.padding import resized_orders
from gadag_jax.runtime.solves import solve
from gadag_jax.search import restarts, stages
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.on_graphs import brief, evaluation_of
from gadag_jax.search.problem import Plan, Problem
from gadag_jax.search.runner import Searched
from gadag_jax.search.stages import Solved
from gadag_jax.search.state import STOP_REASONS, Individual
from gadag_jax.search.tuning import PAPER_POPULATION
from gadag_jax.settings import Data, Settings

_POINTS = 30  # penalties on the default path: enough for a smooth plot, and each one costs a search
_FIRST_VISITS = 4  # short searches at the first penalty, which has no neighbour's order to start from
# The largest penalty is found by multiplying by this factor until no edge is left. So it is too large by at most this
# factor, and a smaller factor would take more solves.
_RAISE = 1.5
_LOWEST = 0.25  # the smallest penalty, as a share of the one that suits the data. Graphs are already dense there
_FREE = 1e-10  # an edge whose factor on the penalty is smaller than this is as good as free, so no penalty removes it
# Under a limit on the evaluations, the paper's algorithm gets a population so small that it can run this many
# generations at each penalty. A single generation would be no more than a random sample of orders.
_LEAST_GENERATIONS = 4


class PathPoint(NamedTuple):
    """One graph of a path."""

    lam: float  # on the scale of the raw data
    order: np.ndarray  # of the sources
    fits: NodeFits
    stop_reason: str


class Walk(NamedTuple):
    """The graphs of a path, and what they share."""

    points: list[PathPoint]  # those that were reached, largest penalty first
    stop_reason: str
    sample: Sample
    setup: Setup  # with what the checks of the model have noted


def fit_path(key: Key, data: Data, *, lams: Sequence[float] | np.ndarray | None = None, **options: Any) -> PenaltyPath:
    """One unpruned graph for each penalty, largest first; by default 30, from the empty graph to a dense one.

    Each search starts from its neighbour's order, and all share one compiled program.

    Args:
        key: a JAX key, or its seed.
        data: as for ``fit``.
        lams: the penalties, in any sequence.
        **options: the keywords of ``fit``, but for ``cycles`` and ``graph``.

    Returns:
        A sequence of results, with their ``lams`` and one ``stop_reason``.

    >>> import gadag_jax as gadag
    >>> path = fit_path(0, gadag.simulate(3, 8, 200).data, lams=[0.5, 100])
    >>> path.lams.tolist(), len(path[0].edges.weight)
    ([100.0, 0.5], 0)
    """
    given = None if lams is None else _descending(lams)
    with started(key, data, Settings.of("path", lams=given, **options)) as setup:
        if not len(setup.columns):
            return PenaltyPath([to_result.edgeless(setup, lam) for lam in given or [0.0]], "complete")
        setup = ready_to_search(setup)
        if given is None and len(setup.columns) == 1:  # no penalty changes a graph of one node
            given = [0.0]
        path = walk(setup, given)
        results = [
            to_result.result_of(path.setup, path.sample, point.fits, point.order, point.lam, point.stop_reason)
            for point in path.points
        ]
        return PenaltyPath([without_labels(result, setup) for result in results], path.stop_reason)


def _descending(lams: Sequence[float] | np.ndarray) -> list[float]:
    if np.ndim(lams) != 1 or not len(lams):
        raise ValueError("lams must be a list of one penalty or more: leave it out for a path chosen from the data")
    return sorted((arguments.number("each of lams", lam) or 0.0 for lam in lams), reverse=True)


class _Progress(NamedTuple):
    """What a checkpoint keeps of a path. Axes: L penalties."""

    visits: int  # how many searches have been made; the first penalty gets several
    best: Individual  # [L, ...] the best order so far at each penalty, with its nodes' candidate parents
    stop_reasons: np.ndarray  # [L] why the search at each penalty ended


@dataclass
class _PathRunner(HostRunner):
    """Runs the search at one penalty. The path shows and saves its progress between searches, and not within one."""

    stop_reason: str = ""  # of the last search

    def evolve(self, key: Numbers, problem: Problem, plan: Plan, number: Count) -> Searched:
        key = subkey(np.asarray(key), int(number))
        search = self.search_of(problem, plan)
        first = jax.tree.map(np.array, searches.begin(self.host, key, search))
        # The paper's first population is random. After the first search, one member is the neighbour's best order.
        if number:
            first.state.population.order[0] = problem.start.order
        end = searches.run(self.host, key, search, None, first=first).state
        if not end.stop:
            raise Stopped
        self.stop_reason = STOP_REASONS[end.stop]
        return Searched(end.best, 0.0, True)


def walk(setup: Setup, lams: list[float] | None) -> Walk:
    """The graphs at these penalties, which descend and are on the scale of the raw data. None chooses them from it."""
    model = setup.model
    host = setup.host
    unit = setup.score_unit
    calibration = driver.calibrate(host, model.problem(host, setup.config), setup.plan, setup.source_order)
    grid = _default_lams(host, calibration) * unit if lams is None else np.array(lams)
    middle = _nearest_in_ratio(grid / unit, calibration.lam)
    searching = setup.order is None and model.sources > 1
    repeats = _FIRST_VISITS if searching and evaluation_of(setup.config).improves else 1
    to_smallest = range(middle + 1, len(grid))
    to_largest = range(middle - 1, -1, -1)
    visits = [middle] * repeats + [*to_smallest, *to_largest]  # each search's index into the grid

    config = _config(setup.config, len(grid), model.sources)
    plan = calibration.plan._replace(config=config, prune=False, restarts=0)
    problem = replace(calibration.problem, start=_first_individual(setup, calibration, plan))
    # If the run was stopped already, its first order is unfinished. A resumed run must find that order anew, and so
    # must not be given a checkpoint of a path that started from the unfinished one.
    if host.monitor.stop_reason:
        host.monitor.checkpoint = None
    runner = _PathRunner(host, calibration, stop_reason="complete" if setup.order is None else "given_order")
    all_nodes = np.ones(plan.nodes, bool)
    points: dict[int, PathPoint] = {}

    def solved(index: int, individual: Individual) -> Solved:
        at_penalty = problem.with_lam(grid[index] / unit)
        return Solved(individual, runner.solve(at_penalty, individual.order, plan, all_nodes, individual.candidates))

    def add_point(index: int, found: Solved, stop_reason: str) -> None:
        order = resized_orders(found.individual.order, model.sources)
        points[index] = PathPoint(float(grid[index]), order, found.fits, stop_reason)

    def visit(progress: _Progress) -> _Progress:
        index = visits[progress.visits]
        neighbour = take(progress.best, index - np.sign(index - middle))  # one step towards the middle
        if not searching:
            found = solved(index, neighbour)
        else:
            at_penalty = restarts.from_start(problem.with_lam(grid[index] / unit), plan, neighbour)
            try:
                found, _ = stages.search_once(setup.key, at_penalty, plan, runner, all_nodes, int(progress.visits))
            except Stopped:
                return progress
        progress.best.order[index] = found.individual.order
        progress.best.candidates[index] = found.individual.candidates
        progress.stop_reasons[index] = runner.stop_reason
        add_point(index, found, runner.stop_reason)
        return progress._replace(visits=progress.visits + 1)

    starts = jax.tree.map(lambda part: np.repeat(part[None], len(grid), axis=0), problem.start)
    progress = _Progress(0, starts, np.full(len(grid), "", "U16"))
    progress = host.monitor.loop("path", progress, visit, lambda now: (int(now.visits), len(visits), None))
    # A checkpoint keeps only orders, so the graphs from before a resume are solved again. So is the first graph of a
    # run that was stopped before any search, so that no path is empty.
    reached = set(visits[: max(progress.visits, 1)])
    for index in reached - points.keys():
        stop_reason = str(progress.stop_reasons[index] or host.monitor.stop_reason)
        add_point(index, solved(index, take(progress.best, index)), stop_reason)

    diagnosis.check_precision(setup, points[middle].fits)
    setup = diagnosis.check_equal_noise(setup, calibration, points[middle].order)
    setup = diagnosis.check_factors(setup, calibration)
    stop_reason = "complete" if progress.visits == len(visits) else str(host.monitor.stop_reason)
    return Walk([points[index] for index in sorted(points)], stop_reason, problem.sample, setup)


def _nearest_in_ratio(lams: np.ndarray, lam: float) -> int:
    """The index of the penalty that is nearest to ``lam`` on a logarithmic scale."""
    ratios = np.maximum(lams / lam, np.finfo(float).tiny)  # a penalty of 0 has no logarithm
    return int(np.argmin(np.abs(np.log(ratios))))


def _first_individual(setup: Setup, calibration: Calibration, plan: Plan) -> Individual:
    """The caller's order, or else the best of the objective's starts after one generation without annealing."""
    problem = calibration.problem
    if setup.source_order is not None:
        return problem.start._replace(order=resized_orders(setup.source_order, problem.sources))
    if plan.sources < 2:
        return problem.start
    return stages.search(setup.key, problem, plan, HostRunner(setup.host, calibration)).best.individual


def _config(config: Config, points: int, sources: int) -> Config:
    """The config of the short search at one penalty. A limit on the evaluations is shared among the path's points."""
    if config.max_evaluations is None:
        return brief(config)
    evaluations = max(config.max_evaluations // points, 1)
    config = config.replace(max_evaluations=evaluations)
    if not evaluation_of(config).improves and config.population is None:  # the paper's algorithm
        affordable = max(evaluations // _LEAST_GENERATIONS, 2)
        config = config.replace(population=min(PAPER_POPULATION * sources, affordable))
    return brief(config)


def _default_lams(host: Host, calibration: Calibration) -> np.ndarray:
    """Penalties with evenly spaced logarithms.

    The largest should give an empty graph at any order. It is raised until it does so at the starting order and at the
    reverse of that, since every possible edge is allowed in one of the two.
    """
    problem = calibration.problem
    plan = calibration.plan._replace(prune=False)
    factors = problem.limits.factors
    top = calibration.lam
    for order in (calibration.order, calibration.order[::-1]):
        has_parents = np.ones(plan.nodes, bool)
        while has_parents.any() and not host.monitor.stop_reason:
            fits = solve(host, problem.with_lam(top), order, plan, has_parents, rough=True)
            is_edge = fits.weights != 0
            if factors is not None:
                is_edge &= np.take_along_axis(factors[: plan.nodes], fits.working_set, 1) > _FREE
            has_parents = is_edge.any(1)
            if has_parents.any():
                top *= _RAISE
    return np.geomspace(top, calibration.lam * _LOWEST, _POINTS)
