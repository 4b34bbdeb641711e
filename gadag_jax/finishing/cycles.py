"""``cycles=True``: from the acyclic fit to the best graph with loops, and what the data cannot tell of those.

Axes: n rows, q nodes, r sources, E edges.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax import Array

from gadag_jax.errors import listing, warn
from gadag_jax.finishing import interventions, to_result
from gadag_jax.preparing.model import edge_arrays
from gadag_jax.preparing.setup import Setup
from gadag_jax.results import reasons
from gadag_jax.results.effects import instability
from gadag_jax.results.equivalence import decided_edges, in_v_structure
from gadag_jax.results.results import Result
from gadag_jax.runtime.driver import Learned
from gadag_jax.runtime.host import subkey
from gadag_jax.runtime.padding import bucket
from gadag_jax.search import feedback
from gadag_jax.search.exact import NodeFits

_EDGES_PER_NODE = 6  # in the working set: a sparse graph's two, their reverses, and as many to try
_DETOUR = 3  # rounds that may lead through poorer graphs, before the search returns to the best
_PATIENCE = 9  # rounds in a row that may gain nothing, at an effort of 1
_ROUNDING = 1  # of the criterion: equivalent graphs differ by less
_CONFIRMED = 2 * np.log(20)  # twice the log of the odds at which the rows that set a source confirm its edge


class _Walk(NamedTuple):
    done: int  # rounds
    total: int  # the rounds that there will be, unless one gains
    weights: Array | np.ndarray  # [r, r] where the next starts
    best: feedback.ScoredGraph


def with_loops(setup: Setup, learned: Learned, lam: float, stop_reason: str) -> Result:
    """The best graph that rounds of ``feedback.improve`` reach from the acyclic one."""
    fits = learned.fits
    order = learned.order
    sample = learned.calibration.problem.sample
    found = _search(setup, fits, price=lam * np.log(setup.model.n)) if setup.model.sources > 1 else None
    stop_reason = setup.monitor.stop_reason or stop_reason
    if found is not None:
        fits = _with_sources(setup, fits, found)
        order, loop = _order(np.asarray(found.weights), order)
    if found is None or (loop < 0).all():
        stopped = setup.monitor.stop_reason
        note = "the run stopped before the search for loops was done" if stopped else "the data show no loop"
        setup = replace(setup, settings=setup.settings.replace(cycles=False)).noting(note)
        return to_result.result_of(setup, sample, fits, order, lam, stop_reason, learned.states)

    because = _reasons(setup, found, loop)
    result = to_result.result_of(setup, sample, fits, order, lam, stop_reason, learned.states, because)
    for sentence in instability(result):
        warn(sentence)
    return result


def _search(setup: Setup, fits: NodeFits, price: float) -> feedback.ScoredGraph | None:
    """The best graph among the sources, or None if none is better than the acyclic one by half the price of an edge."""
    if setup.monitor.stop_reason:
        return None
    model = setup.model
    r = model.sources
    factors = np.ones((r, r)) if model.limits.factors is None else model.limits.factors[:r].T
    forbidden = np.isinf(factors) | np.eye(r, dtype=bool)
    prices = np.where(forbidden, np.inf, price * np.nan_to_num(factors, posinf=0))
    data = feedback.Feedback._make([model.gram(setup.host), *_sets_of_targets(setup), prices])

    source, target, weight = edge_arrays(fits)
    among = target < r
    start = np.zeros((r, r))
    start[source[among], target[among]] = (weight * model.scale[source] / model.scale[target])[among]
    size = min(bucket(max(_EDGES_PER_NODE * r, among.sum() + r)), r * r)
    patience = max(round(_PATIENCE * setup.config.effort), 1)

    def improved(number: int, weights: Array | np.ndarray, penalized: bool) -> feedback.ScoredGraph:
        seed = subkey(setup.key, 4, number)[0]
        return setup.host.run(feedback.improve, seed, data, weights, np.bool_(penalized), size=size)

    acyclic = improved(0, start, penalized=False)

    def beats_acyclic(graph: feedback.ScoredGraph) -> bool:
        return bool(graph.criterion < acyclic.criterion - _ROUNDING)

    def advance(walk: _Walk) -> _Walk:
        done = walk.done + 1
        found = improved(int(walk.done), walk.weights, penalized=True)
        least_gain = _ROUNDING if beats_acyclic(walk.best) else price / 2  # the first loop must beat chance
        if found.criterion < walk.best.criterion - least_gain:
            return _Walk(done, done + patience, found.weights, found)
        back = (walk.total - done) % _DETOUR == 0 or not np.isfinite(found.criterion)
        return walk._replace(done=done, weights=walk.best.weights if back else found.weights)

    first = _Walk(0, patience, acyclic.weights, acyclic)
    last = setup.monitor.loop("loops", first, advance, lambda walk: (int(walk.done), int(walk.total), None))
    return last.best if beats_acyclic(last.best) else None


def _sets_of_targets(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """[R, S] the distinct sets of sources that rows set, padded with -1, and [R] their numbers of cases."""
    observed = setup.model.observed
    r = setup.model.sources
    if observed is None:
        return np.full((1, 1), -1), np.zeros(1)
    packed, which = np.unique(np.packbits(~observed[:, :r], axis=1), axis=0, return_inverse=True)
    marks = np.unpackbits(packed, axis=1, count=r).astype(bool)
    sets = np.sort(np.where(marks, np.arange(r), -1), axis=1)[:, -max(marks.sum(1).max(), 1) :]
    return sets, np.bincount(which.ravel(), setup.model.rows.frequencies)


def _with_sources(setup: Setup, fits: NodeFits, found: feedback.ScoredGraph) -> NodeFits:
    """The fits, with those of the sources replaced. Each gets an even share of the score."""
    model = setup.model
    q = len(fits.score)
    r = model.sources
    source, target, weight = edge_arrays(fits)
    weights = np.zeros((q, r))
    weights[target, source] = weight
    weights[:r] = found.weights.T * model.scale[:r, None] / model.scale[:r]
    gram = model.gram(setup.host)
    kept = np.asarray(gram.kept[:r])
    freedom = np.asarray(gram.freedom[:r])
    score = (found.criterion - freedom @ np.log(kept / model.n)) / model.n / r
    return fits._replace(
        working_set=np.broadcast_to(np.arange(r), (q, r)),
        final_weights=weights,
        score=np.r_[np.full(r, score), fits.score[r:]],
        variance=np.r_[found.variance * model.scale[:r] ** 2 * model.n / kept, fits.variance[r:]],
    )


def _order(weights: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[r] an order against which only edges within a loop run, and [r] each node's loop, or -1."""
    import networkx as nx

    parts = nx.condensation(nx.DiGraph(weights != 0))
    rank = np.argsort(order)
    members = [sorted(parts.nodes[part]["members"], key=rank.__getitem__) for part in nx.topological_sort(parts)]
    loop = np.full(len(order), -1)
    for number, nodes in enumerate(members):
        loop[nodes] = number if len(nodes) > 1 else -1
    return np.concatenate(members).astype(np.int32), loop


def _reasons(setup: Setup, found: feedback.ScoredGraph, loop: np.ndarray) -> np.ndarray:
    """[r, r] each edge's reason, among the sources. It warns of the loops that the data do not show.

    A loop that no intervention touches fits as well if it runs backwards. And a hidden cause of two variables fits
    nearly as well as a loop through them, unless the rows that set one show that the other follows.
    """
    model = setup.model
    r = model.sources
    source, target = np.nonzero(found.weights)
    targeted = np.zeros(r, bool) if model.observed is None else np.sum(~model.observed[:, :r], 0) > 0
    known = np.zeros(len(source), bool)
    if (factors := model.limits.factors) is not None:
        known = (factors[target, source] == 0) | np.isinf(factors[source, target])
    beats_reverse = found.evidence[source, target] > _CONFIRMED
    confirmed = _interventional_evidence(setup, found, source, target) > _CONFIRMED
    in_loop = (loop[source] == loop[target]) & (loop[source] >= 0)
    touched = np.isin(loop[source], loop[targeted])
    _warn_of_loops(setup, source, target, in_loop & ~touched, in_loop & touched & ~confirmed & ~known)

    mutual = found.weights[target, source] != 0
    shown = np.where(mutual, confirmed, beats_reverse & touched)
    why = np.where(shown, reasons.INTERVENTION, reasons.UNCONFIRMED_LOOP).astype(object)

    # The edges outside the loops form an acyclic graph.
    changes = interventions.changes(setup, source, target)
    by_set_rows = (beats_reverse & (targeted[source] | targeted[target])) | changes.forward
    outside = ~in_loop
    ends = source[outside], target[outside]
    compelled = decided_edges(*ends, r, fixed=(known | by_set_rows)[outside]) & beats_reverse[outside]
    cases = {  # the first that holds is the reason
        reasons.CONTRADICTED: changes.backward[outside],
        reasons.INTERVENTION: by_set_rows[outside],
        reasons.V_STRUCTURE: compelled & in_v_structure(*ends, r),
        reasons.OTHER_EDGES: compelled,
    }
    why[outside] = np.select(list(cases.values()), list(cases), reasons.NO_EVIDENCE)

    matrix = np.full((r, r), reasons.NO_EVIDENCE, object)
    matrix[source, target] = why
    return matrix


def _warn_of_loops(
    setup: Setup, source: np.ndarray, target: np.ndarray, untouched: np.ndarray, unconfirmed: np.ndarray
) -> None:
    names = np.array(setup.table.names)[setup.columns]
    if members := names[np.unique(source[untouched])].tolist():
        warn(
            f"no intervention touches the loops through {listing(members)}, so they fit as well backwards, "
            "or may stand for a hidden common cause: set a variable in each (--targets)"
        )
    if edges := [f"{names[a]} -> {names[b]}" for a, b in zip(source[unconfirmed], target[unconfirmed], strict=True)]:
        warn(
            f"no intervention on their sources confirms the edges {listing(edges)}, which lie in loops. A hidden "
            "common cause looks the same: set those sources (--targets), or adjust for it (--covariates)"
        )


def _interventional_evidence(
    setup: Setup, found: feedback.ScoredGraph, source: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """[E] twice the log-likelihood ratio of each edge, in just the rows that set its source."""
    model = setup.model
    r = model.sources
    gained = np.zeros(len(source))
    if model.observed is None:
        return gained
    for node in np.flatnonzero(~model.observed[:, :r].all(0)):
        rows = np.flatnonzero(~model.observed[:, node])
        values = model.rows.block(rows)[:, :r] / model.rows.deviations[:r]
        children = target[source == node]
        errors = values[:, children] - values @ found.weights[:, children]
        errors_without_edge = errors + values[:, node, None] * found.weights[node, children]
        gains = (errors_without_edge**2 - errors**2) / found.variance[children]
        gained[source == node] = model.rows.frequencies[rows] @ (gains * model.observed[np.ix_(rows, children)])
    return gained
