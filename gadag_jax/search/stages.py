"""A whole fit, in three stages: calibrate, search and solve. Axes: p nodes, r sources, K candidates.

A ``Problem`` holds the arrays of a fit, and a ``Plan`` its sizes and settings. The heavy steps go to a ``Runner``,
which either traces them into one program, or runs them one by one from Python. Only the second kind can ``adapt`` sizes
to the data, and only the first has derivatives. A runner's methods are:

    evolve              the genetic algorithm, from the problem's first individual
    solve               the exact fits of some nodes at an order
    call, repeat        any other pure function, and a while loop
    adapt, enlarge      more candidates for each node where the data need them: after calibration, and after a search
    without_gradient    the same arrays as constants, since a choice among orders or parents has no derivative
    differentiable      fits as functions of the data, with each node's parents held

A *start* is a quick heuristic that gives a first order without a search. Each objective lists some, best first.
``restarts.py`` holds the tuned rules of which searches are made, how hot they are, and when another pays.

``fit`` and ``fit_arrays`` both call ``learn``. A path of penalties and a bootstrap call ``calibrate``, and then
``search_once`` for each penalty or resample.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gadag_jax.compute.trees import ABSENT, Count, Flag, Numbers, Scalar, where
from gadag_jax.objectives.starts import Start
from gadag_jax.search import calibration, exact, restarts, tuning
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.problem import Plan, Problem, individual_of, sort_by_tier
from gadag_jax.search.runner import Runner
from gadag_jax.search.state import Individual
from gadag_jax.search.tabulation.renewals import tabulate


class Solved(NamedTuple):
    """An order with the exact fits of some or all of its nodes."""

    individual: Individual
    fits: NodeFits

    @property
    def score(self) -> Array:
        return self.fits.score.sum()


class Restarts(NamedTuple):
    """The searches that have been made so far."""

    # [] of the next search. The annealed ones count from 0, so that their draws do not depend on how many cold ones
    # come before them. Those count up to -1.
    number: Count
    best: Solved
    start: Individual  # of the next annealed search: the best individual, perhaps with more candidates
    work: Numbers  # [] of the annealed searches, as a share of what all may take
    gain: Numbers  # [] the last search's progress in the score, divided by the least that justifies another
    promising: Flag  # [] True if another is likely to pay


class Outcome(NamedTuple):
    """The end of a fit."""

    problem: Problem  # calibrated, with the penalty that was used
    best: Solved  # with the fits of all nodes
    gain: Scalar = 0  # [] as in ``Restarts``


def learn(
    key: Numbers, problem: Problem, plan: Plan, runner: Runner, lam: ArrayLike | None, order: Numbers | None
) -> Outcome:
    """Calibrate, search for the best order, and solve every node at it.

    A given ``lam`` takes the place of the one that the data suggest, and a given ``order`` [r] that of the search.
    """
    problem = calibrate(problem, plan, runner, lam, order)
    problem, plan = runner.adapt(problem, plan)
    if lam is not None:
        problem = problem.with_lam(lam)

    if order is not None or plan.sources < 2:
        individual = problem.start if order is None else problem.start._replace(order=order)
        fits = runner.solve(problem, individual.order, plan, np.ones(plan.nodes, bool))
        return Outcome(problem, Solved(individual, fits))

    searches = search(key, problem, plan, runner)
    best = searches.best
    if plan.sources < plan.nodes:
        # The nodes that are no sources come after all sources in every order, so they are solved just once.
        others = runner.solve(problem, best.individual.order, plan, np.arange(plan.nodes) >= plan.sources)
        best = best._replace(fits=exact.joined(best.fits, others, plan.sources))
    return Outcome(problem, best, searches.gain)


def calibrate(
    problem: Problem, plan: Plan, runner: Runner, lam: ArrayLike | None = None, given: Numbers | None = None
) -> Problem:
    """The problem with a first order, and with the penalty and the temperature that suit its noise level.

    The noise can only be measured in a fit, whose penalty depends on the noise. So it is first guessed from nodes
    without parents, and then measured in a fit at the penalty for that guess.

    An objective with a ``set_score`` also scores its promising sets of parents now. Which those are depends on the
    caller's own ``lam`` and ``given`` order, which are used for nothing else here.
    """
    order = first_order(problem, calibration.first_start(problem, plan), runner)
    noise: Numbers = np.ones((), problem.lam.dtype)
    if calibration.needs_noise(problem.objective, plan):
        chosen = calibration.chosen_nodes(order, plan)
        pruning = plan._replace(prune=True)
        # A statistic of many nodes needs no exact fit of each, so these two solves are ``rough``.
        edgeless = runner.without_gradient(problem).with_lam(np.inf)
        parentless = runner.solve(edgeless, order, pruning, chosen, rough=True)
        guess = calibration.guessed_noise(edgeless, parentless, chosen)
        at_guess = at_noise(problem, plan, guess, runner)
        fits = runner.solve(at_guess, order, pruning, chosen, rough=True)
        fits = runner.differentiable(problem, fits, pruned=True)  # since the penalty depends on the data through these
        noise = calibration.measured_noise(problem, fits, chosen, guess)
    candidate_count = min(plan.config.candidates or tuning.TRACED_CANDIDATES, plan.sources - 1)
    problem = replace(at_noise(problem, plan, noise, runner), start=individual_of(order, candidate_count))
    if problem.objective.set_score is None:
        return problem
    at_own_lam = problem if lam is None else problem.with_lam(lam)
    return tabulate(at_own_lam, plan, runner, given).with_lam(problem.lam)


def first_order(problem: Problem, start: Start, runner: Runner) -> Array:
    """[r] the order from one of the objective's starts, mended to obey the user's knowledge."""
    bare = replace(problem, start=ABSENT)  # so that the compiled program does not depend on the number of candidates
    return runner.call(calibration.start_order, runner.without_gradient(bare), start=start)


def at_noise(problem: Problem, plan: Plan, noise: Numbers, runner: Runner) -> Problem:
    """The problem with the penalty and the temperature that suit this noise level."""
    objective = problem.objective
    cases = problem.sample.gram.n if plan.traced_cases else plan.rows  # the sum of the rows' weights may be traced
    scales = objective.scales(cases, plan.nodes, noise)
    if objective.rescale is not None:
        scales = runner.call(objective.rescale, problem.sample, scales)
    return problem.with_scales(**scales._asdict())


def search(key: Numbers, problem: Problem, plan: Plan, runner: Runner) -> Restarts:
    """The best of several searches, with the exact fits of its sources.

    First, each of the objective's starts gets a *cold* search: one generation with next to no heat, since annealing can
    break what a start had right, such as a long chain. Then come annealed searches from the best order, for as long as
    they pay. One loop makes both kinds, so that a traced fit holds the genetic algorithm only once.

    The paper's method has neither cold searches nor restarts. For it the loop runs once, from a random population.
    """
    starts = restarts.cold_starts(problem, plan)
    # Calibration has made the order of the first start already.
    orders = [problem.start.order, *(first_order(problem, start, runner) for start in starts[1:])]
    xp = problem.start.order.__array_namespace__()
    widest = tuning.solve_widths(problem.objective, plan.rows, problem.sources)[-1]
    zero = np.zeros((), problem.lam.dtype)
    first = Restarts(
        number=np.int32(-len(starts)),
        best=Solved(problem.start, exact.unsolved(problem, widest)),
        start=problem.start,
        work=zero,
        gain=zero,
        promising=np.True_,
    )
    shared = key, problem, xp.stack(orders)
    return runner.repeat(partial(_worth_another, plan), partial(_restart, plan, runner, len(starts)), shared, first)


def _worth_another(plan: Plan, shared: tuple[Numbers, Problem, Numbers], so_far: Restarts) -> Flag:
    """Whether to make the next search. ``shared`` is the key, the problem and the cold searches' first orders."""
    _, problem, _ = shared
    affordable = so_far.work + restarts.work_of(problem, plan, so_far.start) <= 1
    obligatory = so_far.number <= 0  # the cold searches, and the first annealed one
    wanted = obligatory | (so_far.promising & affordable)
    return wanted & (so_far.number < restarts.most_restarts(plan))


def _restart(
    plan: Plan, runner: Runner, cold_count: int, shared: tuple[Numbers, Problem, Numbers], so_far: Restarts
) -> Restarts:
    """Make one more search, and keep its result if that is the best.

    Then judge from its gain whether another is likely to pay, and prepare that one's first individual.
    """
    key, problem, cold_orders = shared
    cold = so_far.number < 0
    made = so_far.number + cold_count
    cold_order = cold_orders.take(made, axis=0, mode="clip")
    start = so_far.start._replace(order=where(cold, cold_order, so_far.start.order))

    is_source = np.arange(plan.nodes) < plan.sources
    from_start = restarts.from_start(problem, plan, start, cold)
    found, late_gain = search_once(key, from_start, plan, runner, is_source, so_far.number)
    is_best = (made == 0) | restarts.improves(problem, found.score, so_far.best.score)
    best = where(is_best, found, so_far.best)

    # The first annealed search nearly always gains much on its start. What its later half gained says more.
    gained = where(so_far.number <= 0, late_gain, so_far.best.score - found.score)
    gain = gained / restarts.least_gain(problem, plan, start)
    # If the parents of some nodes have crowded their candidates, the next search gets more, and so may find more.
    next_start = where(cold, best.individual, runner.enlarge(problem, plan, *best))
    return Restarts(
        number=so_far.number + 1,
        best=best,
        start=next_start,
        work=where(cold, so_far.work, so_far.work + restarts.work_of(problem, plan, start)),
        gain=gain,
        promising=(gain > 1) | (next_start.candidates.size > start.candidates.size),
    )


def search_once(
    key: Numbers, problem: Problem, plan: Plan, runner: Runner, chosen: Numbers, number: Count = 0
) -> tuple[Solved, Scalar]:
    """The genetic algorithm from the problem's start, and then the exact fits of the ``chosen`` [p] nodes.

    It also returns by how much the later half of the generations lowered the score. Each ``number`` has its own draws.
    """
    searched = runner.evolve(key, problem, plan, number)
    found = solve_individual(problem, searched.best, plan, runner, chosen)
    # A traced search cannot raise an error. If an operator has returned no permutation, it tells so by scores of NaN,
    # which no later search replaces.
    score = where(searched.valid, found.fits.score, found.fits.score * np.nan)
    return found._replace(fits=found.fits._replace(score=score)), searched.late_gain


def solve_individual(problem: Problem, individual: Individual, plan: Plan, runner: Runner, chosen: Numbers) -> Solved:
    """The exact fits of the ``chosen`` [p] nodes, which start from the individual's candidates if it has any."""
    order = sort_by_tier(individual.order, problem.limits)
    candidates = individual.candidates if individual.candidates.size else problem.start.candidates
    return Solved(Individual(order, candidates), runner.solve(problem, order, plan, chosen, candidates))
