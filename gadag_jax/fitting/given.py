"""A fit of the caller's own graph, with no search. Axes: q nodes, E edges."""

from dataclasses import replace

import numpy as np

from gadag_jax.compute.trees import ABSENT, take
from gadag_jax.diagnostics import diagnosis
from gadag_jax.diagnostics.residuals import parents_of
from gadag_jax.finishing import to_result
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.results import Result
from gadag_jax.runtime.driver import HostRunner
from gadag_jax.runtime.padding import padded
from gadag_jax.search import calibration, stages, tuning
from gadag_jax.search.given import solve_graph
from gadag_jax.search.problem import Problem


def fit_graph(setup: Setup, lam: float | None) -> Result:
    """Fit the weights of the graph that the caller gave, and score it. ``lam`` is on the scale of the raw data."""
    assert setup.graph is not None
    problem = _at_penalty(setup, lam)
    node_of = setup.node_of_column
    source, target = node_of[setup.graph.edges].T
    parents = parents_of(np.arange(problem.nodes), source, target)
    # Each node's list of parents is padded to the usual length of a solve, unless some node has more. So most graphs
    # share one compiled program.
    usual_width = tuning.solve_widths(problem.objective, setup.plan.rows, problem.sources)[0]
    width = max(usual_width, parents.shape[1])
    parents = padded(parents.astype(np.int32), problem.nodes, width, fill=-1)
    padded_fits = setup.host.run(solve_graph, problem, parents, refit=lam is None)
    fits = take(padded_fits, slice(len(setup.columns)))
    diagnosis.check_precision(setup, fits)

    # From here on the edges count as required. So each is kept however small its weight, and its direction is decided.
    order = node_of[setup.graph.order]
    order = order[order >= 0]  # a constant column is no node
    setup = replace(setup, order=order, constraints=setup.constraints._replace(required=setup.graph.edges))
    used_lam = float(problem.lam) * setup.score_unit if lam is None else lam
    return to_result.result_of(setup, problem.sample, fits, order, used_lam, "given_graph")


def _at_penalty(setup: Setup, lam: float | None) -> Problem:
    """The problem at the penalty that a search would use.

    The penalty does not depend on the given graph, so the scores of different graphs can be compared.
    """
    problem = setup.model.problem(setup.host, setup.config)
    if lam is not None:
        return problem.with_lam(lam / setup.score_unit)
    runner = HostRunner(setup.host)
    if calibration.needs_noise(problem.objective, setup.plan):
        return replace(stages.calibrate(problem, setup.plan, runner), start=ABSENT)
    return stages.at_noise(problem, setup.plan, np.ones((), problem.lam.dtype), runner)
