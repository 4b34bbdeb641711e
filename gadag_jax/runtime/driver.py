"""The stages of a fit, run from the host. Axes: p nodes, r sources, K candidates.

``HostRunner`` wraps the steps of ``search.stages`` in what a traced program cannot do. It compiles only what the data
need, chooses K and the precision from them, saves checkpoints, and stops when told to.

The problem and its individuals may be padded. The orders and fits that leave this module are not.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gadag_jax.compute.trees import Count, Flag, Numbers, Tree, take
from gadag_jax.data.machine import available_cores
from gadag_jax.objectives.base import Sample, SetScore
from gadag_jax.runtime import searches, set_scores, solves
from gadag_jax.runtime.host import LARGE_ARRAY, Host, subkey
from gadag_jax.runtime.padding import OWN_OBJECTIVES, resized_orders
from gadag_jax.runtime.searches import Search
from gadag_jax.search import restarts, stages, tuning
from gadag_jax.search.calibration import chosen_nodes
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.on_graphs import evaluation_of
from gadag_jax.search.problem import Plan, Problem, individual_of
from gadag_jax.search.runner import Runner, Searched, Shared
from gadag_jax.search.state import Individual, State
from gadag_jax.search.tabulation.requests import Requests

_FLOAT32_LIMIT = 1e-4  # of a node's variance: float32 sees a smaller residual too roughly to compare orders by it


class Calibration(NamedTuple):
    """What the fits of some nodes at the first order have shown."""

    problem: Problem  # at the penalty that the data suggest, with that order and a suitable number of candidates
    plan: Plan
    lam: float  # that penalty, also where the caller's takes its place in the problem
    chosen: np.ndarray  # [p] True at the nodes that were solved
    fits: NodeFits  # theirs, pruned

    @property
    def order(self) -> np.ndarray:
        """[r] the first order."""
        return resized_orders(self.problem.start.order, self.plan.sources)

    @property
    def needs_float64(self) -> bool:
        """Whether the search does, because some node's parents explain nearly all of its variance."""
        unexplained = self.fits.variance / self.problem.sample.gram.scale[: self.plan.nodes] ** 2
        return bool(np.any((unexplained < _FLOAT32_LIMIT) & self.fits.final_weights.any(axis=1)))


class Learned(NamedTuple):
    """The end of the stages, in the sample's units."""

    calibration: Calibration  # its problem holds the penalty that was used
    order: np.ndarray  # [r]
    candidates: np.ndarray  # each source's, as the search left them, with any padding
    fits: NodeFits
    finished: bool  # neither the time limit nor Ctrl-C has cut anything short
    states: tuple[State, ...]  # the end of each annealed search
    gain: float  # of the last search, as a multiple of what earns another
    full: float  # the share of the sources that have as many parents as candidates


class Stopped(Exception):
    """The time limit or Ctrl-C came before a step had anything to show."""


def learn(
    host: Host, key: np.ndarray, problem: Problem, plan: Plan, lam: float | None, order: np.ndarray | None
) -> Learned:
    """``stages.learn``, with all that the host has seen on the way."""
    searching = order is None and plan.sources > 1
    if searching:
        _compile_search_meanwhile(host, key, problem, plan)
    runner = HostRunner(host)
    order = None if order is None else resized_orders(order, problem.sources)
    problem = host.with_data_on_device(problem)
    problem, (individual, fits), gain = stages.learn(key, problem, plan, runner, lam, order)
    assert runner.calibration is not None
    return Learned(
        calibration=runner.calibration._replace(problem=problem),
        order=resized_orders(individual.order, plan.sources),
        candidates=individual.candidates,
        fits=fits,
        finished=runner.finished and not is_partial(host, fits),
        states=tuple(runner.states),
        gain=float(gain) if restarts.most_restarts(plan) > 1 else 0,
        full=_full_share(plan, individual, fits) if searching else 0,
    )


def calibrate(host: Host, problem: Problem, plan: Plan, order: np.ndarray | None = None) -> Calibration:
    """The first stage alone. An objective that scores sets of parents once does so for the caller's ``order`` [r]."""
    order = None if order is None else resized_orders(order, problem.sources)
    problem = host.with_data_on_device(problem)
    return _examined(host, stages.calibrate(problem, plan, HostRunner(host), given=order), plan)


def is_partial(host: Host, fits: NodeFits) -> bool:
    """Whether the run was stopped before all these nodes were solved."""
    return bool(host.monitor.stop_reason and fits.full.any())


@dataclass
class HostRunner(Runner):
    """Carries out each step as a compiled program of its own, and keeps a record of the searches."""

    host: Host
    calibration: Calibration | None = None  # once that is done
    finished: bool = True  # no search has been cut short or left out
    states: list[State] = field(default_factory=list)  # the end of each annealed search
    _has_order: bool = False  # some search has scored one
    _converted: Problem | None = None  # the last search's problem, whose sample is in its precision already

    def call(self, function: Callable[..., Tree], *arrays: object, **static: Any) -> Tree:
        return self.host.run(function, *arrays, **static)

    def without_gradient(self, tree: Tree) -> Tree:
        return tree

    def repeat(
        self, going: Callable[[Shared, Tree], Flag], body: Callable[[Shared, Tree], Tree], shared: Shared, first: Tree
    ) -> Tree:
        state = first
        with suppress(Stopped):
            while self.finished and going(shared, state):
                state = body(shared, state)
        return state

    def evolve(self, key: Numbers, problem: Problem, plan: Plan, number: Count) -> Searched:
        if not self.host.monitor.stop_reason:
            state, self.finished = self._run(np.asarray(key), self.search_of(problem, plan), plan, int(number))
            if self.finished or np.isfinite(state.best_score):
                self._has_order = True
                if number >= 0:
                    self.states.append(_without_padding(state, plan))
                return Searched(state.best, restarts.late_gain(state), True)
        self.finished = False
        if self._has_order:
            raise Stopped
        # A stopped run still returns a graph: at the order of an earlier rough fit, or else at its start.
        known = self.host.monitor.rough_order
        order = problem.start.order if known is None else resized_orders(known, problem.sources)
        return Searched(problem.start._replace(order=order), 0.0, True)

    def score_sets(self, sample: Sample, requests: Requests, set_score: SetScore) -> Numbers:
        return set_scores.score_in_stretches(self.host, sample, requests, set_score)

    def explore(self, problem: Problem, plan: Plan, number: Count) -> Numbers:
        if not self.host.monitor.stop_reason:
            key = subkey(np.zeros(2, np.uint32), int(number))
            state = searches.run(self.host, key, self.search_of(problem, plan), "first orders", saved=False).state
            if state.stop:
                return state.best.order
        self.host.monitor.checkpoint = None  # a resumed run will have other tables
        return problem.start.order

    def solve(
        self,
        problem: Problem,
        order: Numbers,
        plan: Plan,
        chosen: Numbers,
        hints: Numbers | None = None,
        rough: bool = False,
    ) -> NodeFits:
        fits = solves.solve(self.host, problem, np.asarray(order), plan, np.asarray(chosen), hints, rough)
        self.finished &= rough or not is_partial(self.host, fits)
        return fits

    def differentiable(self, problem: Problem, fits: NodeFits, pruned: bool) -> NodeFits:
        return fits

    def adapt(self, problem: Problem, plan: Plan) -> tuple[Problem, Plan]:
        self.calibration = _examined(self.host, problem, plan)
        self._converted = None  # any search so far had other tables of scores
        return self.calibration.problem, self.calibration.plan

    def enlarge(self, problem: Problem, plan: Plan, best: Individual, fits: NodeFits) -> Individual:
        any_full = _full_share(plan, best, fits) > 0
        n_parents = fits.n_parents[: plan.sources]
        count = tuning.candidates_for(problem.objective, plan.config, problem.sources, n_parents, any_full)
        return individual_of(best.order, count) if count > best.candidates.shape[1] else best

    def search_of(self, problem: Problem, plan: Plan) -> Search:
        """The search in its own precision. The moments are converted for the first search only."""
        if self.calibration is not None and self._converted is not None:
            problem = replace(problem, sample=self._converted.sample, limits=self._converted.limits)
        self._converted = self.host.for_search(problem, self.calibration is not None and self.calibration.needs_float64)
        return searches.search_of(self._converted, plan)

    def _run(self, key: np.ndarray, search: Search, plan: Plan, number: int) -> tuple[State, bool]:
        """The end of a search, and whether it was reached. One generation is soon made again, so it is not saved."""
        if number < 0:
            key = subkey(key, 0, 0, number + len(restarts.cold_starts(search.problem, plan)))
        elif number > 0:
            key = subkey(key, 0, number + 1)
        if number < 0 or plan.rough:
            stage = "first generation" if number < 0 else "rough fit"
            state = searches.run(self.host, key, search, stage, saved=False).state
            return state, bool(state.stop)
        return searches.best_of(self.host, key, search, plan.config.searches, f" {number + 1}" if number else "")


def _examined(host: Host, problem: Problem, plan: Plan) -> Calibration:
    """Solve some nodes at the first order. Their parents tell how many candidates are needed, and if it is a forest."""
    order = problem.start.order
    chosen = chosen_nodes(order, plan)
    fits = solves.solve(host, problem, order, plan._replace(prune=True), chosen, rough=True)
    count = tuning.candidates_for(problem.objective, plan.config, problem.sources, fits.n_parents[chosen])
    several_parents = np.count_nonzero(fits.final_weights[chosen], axis=1) > 1
    plan = plan._replace(forest=bool(several_parents.mean() < tuning.FOREST_SHARE))
    return Calibration(replace(problem, start=individual_of(order, count)), plan, float(problem.lam), chosen, fits)


def _full_share(plan: Plan, individual: Individual, fits: NodeFits) -> float:
    """The share of the sources that have as many parents as candidates, where there could be more candidates."""
    count = individual.candidates.shape[1]
    if not evaluation_of(plan.config).improves or count >= plan.sources - 1:
        return 0.0
    return float(np.mean(fits.n_parents[: plan.sources] >= count))


def _without_padding(state: State, plan: Plan) -> State:
    """The state with a history of just the generations that were made, and of the table's own nodes."""
    history: Any = take(state.history, slice(state.generation + 1))
    return state._replace(history=history._replace(order=resized_orders(np.asarray(history.order), plan.sources)))


def _compile_search_meanwhile(host: Host, key: np.ndarray, problem: Problem, plan: Plan) -> None:
    """While calibration runs, compile the search on a thread, for the fewest candidates, which most tables take."""
    spare_core = plan.config.searches == 1 and available_cores() > 1 and not host.monitor.stop_reason
    if not spare_core or problem.objective not in OWN_OBJECTIVES or problem.sample.gram.table.size > LARGE_ARRAY:
        return

    def compile_search() -> None:
        with suppress(Exception):  # the search itself will meet the same error, and raise it
            count = tuning.candidates_for(problem.objective, plan.config, problem.sources, np.zeros(1))
            start = individual_of(np.arange(problem.sources, dtype=np.int32), count)
            search = searches.search_of(host.for_search(restarts.from_start(problem, plan, start)), plan)
            searches.advance(searches.devices_for(host, search), key, search, searches.begin(host, key, search), 0)

    threading.Thread(target=compile_search).start()
