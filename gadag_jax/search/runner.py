"""How the stages of a fit are carried out. Axes: p nodes, r sources, K candidates.

``stages`` says what is done, and hands each heavy step to a runner. This runner traces all steps into one JAX program,
which is what ``fit_arrays`` and a bootstrap's replicates need. ``fit`` uses a subclass, ``runtime.driver.HostRunner``,
which runs the steps one by one from Python. It can therefore choose sizes from the data, watch the clock and save.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute import random
from gadag_jax.compute.batches import map_in_batches, one_by_one
from gadag_jax.compute.trees import Count, Flag, Numbers, Scalar, Tree, take
from gadag_jax.objectives.base import Sample, SetScore
from gadag_jax.search import exact, genetic, on_graphs, restarts, tuning
from gadag_jax.search.derivatives import differentiable
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.problem import Plan, Problem
from gadag_jax.search.state import INVALID_ORDER, Individual, State
from gadag_jax.search.tabulation.requests import Requests, score_due

Shared = TypeVar("Shared")


class Searched(NamedTuple):
    """The end of a search."""

    best: Individual
    late_gain: Scalar  # [] how much the later half of its generations lowered the score
    valid: Flag  # [] False if an operator returned an order that was no permutation


class Runner:
    """Carries out each step by tracing it."""

    def call(self, function: Callable[..., Tree], *arrays: object, **static: Any) -> Tree:
        """A pure function of arrays."""
        return function(*arrays, **static)

    def without_gradient(self, tree: Tree) -> Tree:
        """The same values, through which no derivative is taken."""
        return lax.stop_gradient(tree)

    def repeat(
        self, going: Callable[[Shared, Tree], Flag], body: Callable[[Shared, Tree], Tree], shared: Shared, first: Tree
    ) -> Tree:
        """``state = body(shared, state)`` for as long as ``going(shared, state)``. It has no derivative."""

        def loop(shared: Shared, first: Tree) -> Tree:
            return lax.while_loop(lambda state: going(shared, state), lambda state: body(shared, state), first)

        return one_by_one(loop)(*self.without_gradient((shared, first)))

    def evolve(self, key: Numbers, problem: Problem, plan: Plan, number: Count) -> Searched:
        """The genetic algorithm from the problem's start, as the best of the config's independent searches.

        ``number`` tells the searches of one fit apart, so that each has its own random draws.
        """
        config = on_graphs.sized(plan.config, problem, plan.sources)
        budget = problem.sample.budget
        batch_size = budget.batch_size(config.searches, on_graphs.search_bytes(problem, config))
        problem = problem.with_budget(budget.shared_by(batch_size))
        algorithm = on_graphs.algorithm_for(problem, config, plan.operators)

        def search(key: Array) -> State:
            return genetic.run(key, on_graphs.first_state(key, problem, config), algorithm)

        keys = random.mix(jnp.asarray(key), number * config.searches + jnp.arange(config.searches)[:, None])
        states = map_in_batches(search, keys, batch_size)
        best = take(states, jnp.argmin(states.best_score))
        return Searched(best.best, restarts.late_gain(best), jnp.all(states.stop != INVALID_ORDER))

    def score_sets(self, sample: Sample, requests: Requests, set_score: SetScore) -> Numbers:
        """The scores of the sets of parents that are due, and NaN at the others."""
        return score_due(sample, requests, set_score)

    def explore(self, problem: Problem, plan: Plan, number: Count) -> Numbers:
        """[r] the best order of a search that only helps to fill the tables of scores. Its key is always the same."""
        return self.evolve(jnp.zeros(2, jnp.uint32), problem, plan, number).best.order

    def solve(
        self,
        problem: Problem,
        order: Numbers,
        plan: Plan,
        chosen: Numbers,
        hints: Numbers | None = None,
        rough: bool = False,
    ) -> NodeFits:
        """The exact fits of the ``chosen`` [p] nodes at the ``order`` [r], in wider and wider working sets.

        ``hints`` [r, K] are the sources to try first. ``rough`` fits only serve a statistic, so a few may lack parents.
        """
        widths = (plan.width,) if plan.width else tuning.solve_widths(problem.objective, plan.rows, problem.sources)

        def solve_widely(problem: Problem, order: Array, due: Array, hints: Numbers | None) -> NodeFits:
            fits = jax.tree.map(jnp.asarray, exact.unsolved(problem, widths[0], hints))
            for width in widths[:1] if rough else widths:
                fits = exact.solve(problem, order, exact.widened(fits, width), due, plan.prune)
                due = fits.full
            return fits

        return one_by_one(solve_widely)(
            *self.without_gradient((problem, jnp.asarray(order), jnp.asarray(chosen), hints))
        )

    def differentiable(self, problem: Problem, fits: NodeFits, pruned: bool) -> NodeFits:
        """The same fits, as functions of the problem whose derivatives hold each node's parents."""
        return differentiable(problem, fits, pruned)

    def adapt(self, problem: Problem, plan: Plan) -> tuple[Problem, Plan]:
        """After calibration, the problem and the plan with sizes that suit the data. Traced sizes cannot change."""
        return problem, plan

    def enlarge(self, problem: Problem, plan: Plan, best: Individual, fits: NodeFits) -> Individual:
        """After a search, its best individual with more candidates if its ``fits`` need them. Again, not if traced."""
        return best
