"""A table as a ``Problem``, for those who call the search's pure functions themselves."""

import jax
import numpy as np

from gadag_jax.adjust import gaps
from gadag_jax.adjust.rows import Rows
from gadag_jax.config import Config
from gadag_jax.data import arguments
from gadag_jax.data.knowledge import Knowledge
from gadag_jax.objectives.builtin import objective_of
from gadag_jax.objectives.domains import check_parts
from gadag_jax.objectives.objective import Objective
from gadag_jax.preparing.inputs import inputs_of
from gadag_jax.preparing.limits import limits_of
from gadag_jax.preparing.model import Model
from gadag_jax.preparing.nodes import level_counts
from gadag_jax.runtime.driver import calibrate
from gadag_jax.runtime.host import Host
from gadag_jax.runtime.monitor import Monitor
from gadag_jax.search.problem import Problem
from gadag_jax.search.tuning import CANDIDATE_COUNTS
from gadag_jax.settings import ByRow, Data, Settings


def make_problem(
    data: Data,
    lam: float | None = None,
    *,
    objective: str | Objective = "l1",
    knowledge: Knowledge | None = None,
    targets: ByRow = None,
    candidates: int | None = None,
) -> Problem:
    """The input of the pure ``init``, ``step`` and ``run``.

    Unlike ``fit``, this leaves the table's columns as they are: node i is column i, in its own units, and every node
    has a place in the order.

    Args:
        data: as for ``fit``.
        lam: the penalty; by default it comes from the data.
        objective: a built-in one's name, or an ``Objective``.
        knowledge: as for ``fit``.
        targets: as for ``fit``.
        candidates: the number of possible parents that each node weighs at once; by default it follows from the data.

    Returns:
        The moments, the penalty and a first order, as a tree of arrays on a device.

    >>> import gadag_jax as gadag
    >>> float(make_problem(gadag.simulate(0, 8, 200).data, lam=0.5).lam)
    0.5
    """
    lam = arguments.number("lam", lam)
    objective = objective_of(objective)
    inputs = inputs_of(data, Settings(knowledge=knowledge, targets=targets), objective)
    table = inputs.table
    p = len(table.names)
    if p < 2 or gaps.any_in(table):
        raise ValueError("a search needs 2 variables or more, and no gaps: give a complete table with more columns")
    check_parts(objective, table.values, table.names, inputs.observed)

    columns = np.arange(p)
    model = Model(
        objective=objective,
        rows=Rows.centred(table.values),
        observed=inputs.observed,
        sources=p,
        limits=limits_of(inputs.constraints, columns, p),
        divisor=np.ones(p),
        levels=level_counts(table, columns),
    )
    regulators = len(inputs.constraints.sources)
    if candidates is None and regulators < CANDIDATE_COUNTS[0]:  # so few that each node can weigh them all
        candidates = regulators
    host = Host(Monitor(), arguments.devices_of(None), objective.float64)
    problem = calibrate(host, model.problem(host), model.plan(Config(candidates=candidates))).problem
    if lam is not None:
        problem = problem.with_lam(lam)
    return jax.device_put(host.for_search(problem))
