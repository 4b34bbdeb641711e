"""Exact solves from the host, in stretches between which it looks at the clock. Axes: p nodes, r sources, K candidates.

The problem may be padded. The fits that come back are not.
"""

import time
from dataclasses import replace

import jax
import numpy as np

from gadag_jax.compute.trees import ABSENT, Numbers, take
from gadag_jax.runtime.host import Host
from gadag_jax.runtime.padding import padded, resized_orders
from gadag_jax.search import exact, tuning
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.nodes import nodes_per_batch
from gadag_jax.search.problem import Plan, Problem

_STRETCH_WORK = 2**28  # operations between two looks at the clock: about a second on a CPU
# An order is of no use without its weights. So a run that must stop goes on solving for this share of the time that it
# has had, and at least for these seconds.
_GRACE = 0.25
_LEAST_GRACE = 2.0
_FEW_FULL = 0.2  # of the nodes: so many may lack some small weights, and a median of all stays where it is


def solve(
    host: Host,
    problem: Problem,
    order: np.ndarray,
    plan: Plan,
    chosen: np.ndarray | None = None,
    hints: Numbers | None = None,
    rough: bool = False,
) -> NodeFits:
    """As ``Runner.solve``, by default for all nodes. A wider working set is compiled only if some node needs it.

    The nodes that a stopped run leaves unsolved are marked as ``full``.
    """
    problem = replace(problem, start=ABSENT, generations=None)  # so that all solves share a program
    order = resized_orders(order, problem.sources)
    widths = tuning.solve_widths(problem.objective, plan.rows, problem.sources)
    due = padded(np.ones(plan.nodes, bool) if chosen is None else chosen, problem.nodes)
    may_stay_full = _FEW_FULL * due.sum() if rough else 0
    fits = exact.unsolved(problem, widths[0], hints)
    grace = max(_GRACE * host.monitor.seconds, _LEAST_GRACE)

    def solved(problem: Problem, fits: NodeFits, nodes: np.ndarray) -> NodeFits:
        return jax.block_until_ready(host.on_device(exact.solve, problem, order, fits, nodes, np.bool_(plan.prune)))

    for width in widths[:2] if rough else widths:
        if due.sum() <= may_stay_full or grace < 0:
            break
        fits = exact.widened(fits, width)
        left = due
        for number, stretch in enumerate(_stretches(problem, order, due, width)):
            began = time.monotonic()
            fits = solved(problem, fits, stretch)
            left = left & ~stretch
            host.monitor.report_if_slow("solving", int(np.sum(due & ~left)), int(due.sum()))
            if host.monitor.stop_reason and number > 0:  # the first stretch's time is mostly compiling
                grace -= time.monotonic() - began
            if grace < 0:
                break
        if left.any() and width == widths[0]:  # they have no fit at all yet, and get one with just the required parents
            fits = solved(problem.with_lam(np.inf), fits, left)
        fits = jax.device_get(fits)
        fits = fits._replace(full=fits.full | left)
        due = due & fits.full
    without_padding = np.where(fits.working_set < plan.sources, fits.working_set, -1)
    return take(fits._replace(working_set=without_padding), slice(plan.nodes))


def _stretches(problem: Problem, order: np.ndarray, due: np.ndarray, width: int) -> list[np.ndarray]:
    """[p] bool each: the ``due`` nodes along the order, in whole batches."""
    rows = 0 if problem.sample.values is None else problem.sample.values.shape[1]
    node_work = width * (problem.sources + width * (width + rows))
    batch_size = nodes_per_batch(problem.sample, problem.nodes, width)
    size = max(_STRETCH_WORK // (node_work * batch_size), 1) * batch_size
    nodes = np.append(order, np.arange(problem.sources, problem.nodes))
    nodes = nodes[due[nodes]]
    return [np.isin(np.arange(problem.nodes), nodes[first : first + size]) for first in range(0, len(nodes), size)]
