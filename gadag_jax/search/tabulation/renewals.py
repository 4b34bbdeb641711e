"""Filling the tables of an objective that scores sets of parents once (``objectives.scores.tables``).

The tables and the order improve in turn. At the present order, a *renewal* takes three steps for all nodes:

1. It screens the sources: it scores each as one more parent, added to the node's best parents.
2. It chooses the node's candidates anew: its parents, its children and their parents, and the sources that gain most.
3. It scores the promising subsets of those, in passes from small to large.

A search in the new tables then gives the next order, for as long as that is better. If every source is a candidate,
the best order is read off the tables instead. Axes: p nodes, r sources.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gadag_jax.compute.trees import ABSENT, Count, Flag, Numbers, where
from gadag_jax.config import Config
from gadag_jax.objectives.base import SetScore
from gadag_jax.objectives.scores.tables import Tables, with_tables
from gadag_jax.objectives.tuning import Scales
from gadag_jax.search import restarts, tuning
from gadag_jax.search.operators import Operators
from gadag_jax.search.problem import Plan, Problem, individual_of
from gadag_jax.search.runner import Runner
from gadag_jax.search.tabulation import steps
from gadag_jax.search.tabulation.requests import requests_of
from gadag_jax.search.tabulation.steps import Screening, Situation

_MOST_RENEWALS = 8  # only a safeguard: bnlearn's networks need two to five
_MOST_PASSES = 12  # in one renewal. Each pass reaches sets of one more member, and a table has 12 candidates at most

# These are traced inside a program, and NumPy scalars when the host runs the loop.


class _Renewals(NamedTuple):
    """The state after some renewals, each with its search."""

    number: Count  # how many renewals are done
    tables: Tables
    screening: Screening
    order: Numbers  # [r] the best so far
    score: Numbers  # [] of that order
    promising: Flag  # True if the last renewal gained enough to try another


class _Passes(NamedTuple):
    """The state within step 3."""

    number: Count  # how many passes are done
    tables: Tables
    growing: Numbers  # [p] True at the nodes that have scored new sets in the last pass


def tabulate(problem: Problem, plan: Plan, runner: Runner, order: Numbers | None = None) -> Problem:
    """The problem with filled tables, the temperature that suits them, and the best order so far as its start.

    With a given ``order`` [r] there is no search, and the tables are filled for that order alone.
    """
    # These searches only prepare for the caller's own, so they are always of the default kind.
    config = Config(effort=plan.config.effort, candidates=plan.config.candidates)
    plan = plan._replace(config=config, operators=Operators())
    count = tuning.candidates_for(problem.objective, config, problem.sources, np.zeros(1))
    searching = order is None and plan.sources > 1
    constant = runner.without_gradient(problem)
    prices, tables, screening = runner.call(steps.begin, replace(constant, start=ABSENT))
    order = problem.start.order if order is None else order
    if not searching:
        prices = runner.call(steps.within_order, Situation(prices, order, problem.sample.budget))
    first = _Renewals(np.int32(0), tables, screening, order, np.full((), np.inf, prices.dtype), np.True_)
    body = partial(_renew_and_search, plan, runner, count, searching)
    last = runner.repeat(_worth_another_renewal, body, (constant, prices), first)
    return replace(_using(problem, last.tables, runner), start=individual_of(last.order, count))


def rescored(problem: Problem, whole: Tables, runner: Runner) -> Problem:
    """The problem of a resample, with new scores for the sets that are ``promising`` in the whole table."""
    is_listed = ~np.isnan(np.take_along_axis(np.asarray(whole.scores), np.asarray(whole.shortlist), 1))
    requests = runner.call(requests_of, whole.shortlist, np.int32(-1), is_listed)
    scores = runner.score_sets(with_tables(problem.sample, whole), requests, _set_score(problem))
    tables = runner.call(steps.with_scores, whole, requests, scores)
    return replace(problem, sample=with_tables(problem.sample, tables))


def _worth_another_renewal(shared: tuple[Problem, Numbers], so_far: _Renewals) -> Flag:
    return so_far.promising & (so_far.number < _MOST_RENEWALS)


def _renew_and_search(
    plan: Plan, runner: Runner, candidates: int, searching: bool, shared: tuple[Problem, Numbers], so_far: _Renewals
) -> _Renewals:
    """Renew the tables and, if ``searching``, look for a better order with working sets of ``candidates`` sources."""
    problem, prices = shared
    situation = Situation(prices, so_far.order, problem.sample.budget)
    tables, screening = _renewed(problem, runner, situation, so_far.tables, so_far.screening)
    tables, score = runner.call(steps.shortlisted, situation, tables)
    order = so_far.order
    start = individual_of(so_far.order, candidates)
    if searching:
        if tables.candidates.shape[1] == problem.sources:  # every source is a candidate, so no search is needed
            found: Numbers = runner.call(steps.best_order, situation, tables)
        else:
            search = restarts.from_start(_using(problem, tables, runner), plan, start)
            found = runner.explore(search, plan, so_far.number)
        found_score = runner.call(steps.shortlisted, situation._replace(order=found), tables)[1]
        order, score = where(found_score < score, (found, found_score), (order, score))
    promising = so_far.score - score > restarts.least_gain(problem, plan, start)
    return _Renewals(so_far.number + 1, tables, screening, order, score, promising)


def _renewed(
    problem: Problem, runner: Runner, situation: Situation, tables: Tables, screening: Screening
) -> tuple[Tables, Screening]:
    """One renewal: the three steps that the module's docstring lists."""
    requests, parents = runner.call(steps.screening_requests, situation, tables, screening)
    scores = runner.score_sets(with_tables(problem.sample, tables), requests, _set_score(problem))
    pairs = problem.sample.extra.pairs
    tables, screening = runner.call(steps.with_new_candidates, situation, tables, screening, parents, scores, pairs)
    first = _Passes(np.int32(0), tables, np.ones(problem.nodes, bool))
    last = runner.repeat(_worth_another_pass, partial(_one_pass, runner), (problem, situation), first)
    return last.tables, screening


def _worth_another_pass(shared: tuple[Problem, Situation], so_far: _Passes) -> Flag:
    return so_far.growing.any() & (so_far.number < _MOST_PASSES)


def _one_pass(runner: Runner, shared: tuple[Problem, Situation], so_far: _Passes) -> _Passes:
    """Choose each node's next subsets, score them, and enter them in the tables."""
    problem, situation = shared
    requests = runner.call(steps.subset_requests, situation, so_far.tables, so_far.growing)
    scores = runner.score_sets(with_tables(problem.sample, so_far.tables), requests, _set_score(problem))
    tables = runner.call(steps.with_scores, so_far.tables, requests, scores)
    was_scored = scores == scores  # False at NaN. Unlike ``isnan``, one expression serves both NumPy and JAX
    return _Passes(so_far.number + 1, tables, was_scored.any(axis=1))


def _using(problem: Problem, tables: Tables, runner: Runner) -> Problem:
    """The problem with these tables, at the temperature that suits them."""
    problem = replace(problem, sample=with_tables(problem.sample, tables))
    scales = Scales(problem.lam, problem.unit, problem.stiffness, problem.negligible)
    return problem.with_scales(**runner.call(steps.scales_for, tables, scales)._asdict())


def _set_score(problem: Problem) -> SetScore:
    assert problem.objective.set_score is not None
    return problem.objective.set_score
