"""The ``stacked`` ranking, which the preset ``genes`` uses. docs/genes.md lists its steps.

Each node is regressed on the sources in two ways. A ridge regression gives every source a small weight. A sparse
regression selects a few parents, and is repeated on many random parts of the rows, called *replicates*. An edge's score
blends the two, and is then adjusted for hubs, for the effects of perturbations and for an acyclic order.

Axes: n rows, q nodes that are regressed, r sources. Within this file an array of edges is [q, r], with targets in rows.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gadag_jax.adjust.rows import Matrix, Rows
from gadag_jax.diagnostics.rough_fit import Stopped, rough_graph
from gadag_jax.genes import stacking
from gadag_jax.genes.held_out import cross_validate
from gadag_jax.genes.screens import edge_odds
from gadag_jax.genes.stacking import Selection, Tasks
from gadag_jax.genes.views import tasks_of, view_of
from gadag_jax.objectives.scores.bic import BIC
from gadag_jax.preparing.model import Model
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.equivalence import decided_edges
from gadag_jax.runtime.host import Host, subkey

# The numbers from here to ``_EITHER_WAY`` were chosen on the data sets of configs/genes.toml.

# The damping is chosen on half of the rows. A fit to all rows needs less, and gets this share of it.
_DAMPING = 0.75
# A node counts as a clear target of a source if its ridge weight is this many times that source's mean absolute weight.
_TARGET_WEIGHT = 5.0
# The share of those targets in the source's estimated activity. More helps on the E. coli arrays, and does harm where a
# source is measured well.
_ACTIVITY = 1 / 3
# The ``lam`` of the sparse fits, which is half of the least default of ``bic``. Weak edges can only be ranked if some
# replicates select them.
_LAM = 1.0
# ``lam`` is this many times higher if perturbations have moved every source, since their effects then rank the weak
# edges. It rises in proportion to the share of such sources.
_TESTED_PRICE = 3.5
_LEAST_SHARE = 0.02  # each of the two fits gets at least this share of the blend, so that it breaks the other's ties
_HUBS = 2.5  # the exponent that favours hubs is this times the sparse fits' share, and at most 1
# A score is multiplied by this power of its edge's odds from perturbations. More does harm in real data, where a
# perturbation moves many genes that are not its direct targets.
_ODDS_POWER = 1 / 3
_ORDER_FROM = 0.3  # an acyclic graph is searched for only if the sparse fits have at least this share
_AGAINST_ORDER = 0.5  # the factor on the score of an edge that this graph reverses or lacks, if that share is 1
_EITHER_WAY = 0.75  # without that graph, the factor on every edge between two sources, since its reverse fits as well

# From this many rows on, random parts of the table give similar fits. So a third of the replicates will do, each on a
# part so small that together they read about every row once, but on at least half this many rows.
_LONG = 8000
# A score is divided by the caller's factor on its edge's penalty. That may be 0, so it counts as at least this.
_LEAST_FACTOR = 0.01


class Stacked(NamedTuple):
    """What the ranking finds."""

    scores: np.ndarray  # [r, q]
    support: np.ndarray  # [r, q] the share of replicates that select the edge, less where its reverse is likelier
    weights: np.ndarray  # [r, q] with the sign of each edge
    finished: bool  # False if the run was stopped early
    note: str  # tells the user which share and which damping were chosen


def stacked(setup: Setup, ranks: Rows, lam: float | None) -> Stacked:
    """Ridge and sparse regressions of each node on the sources, blended as held-out rows suggest.

    Args:
        setup: the run.
        ranks: its rows as normal scores, or as they are if the config asks for no such transform.
        lam: the caller's penalty for the sparse fits, if any.
    """
    model = setup.model
    config = setup.config
    host = replace(setup.host, float64=False)
    values = view_of(model, model.rows)
    ranked = view_of(model, ranks)
    tasks = tasks_of(setup)
    odds, tested = edge_odds(setup)
    if odds is not None:
        odds = odds[-len(tasks.nodes) :]  # in a time course, the first nodes are not regressed

    validation = cross_validate(setup.key, host, ranked, tasks)
    damping = _DAMPING * validation.damping
    share = config.sparse_share
    if share is None:
        share = float(np.clip(validation.share, _LEAST_SHARE, 1 - _LEAST_SHARE))
    ridge_finished, dense = _ridge(host, values, tasks, np.float32(damping), activities=share < 0.5)

    # Outliers can sway a selection, so two replicates in three use the ranks. But ranks flatten the large effects of
    # knockouts. So if most sources were perturbed, two in three use the values.
    views = [values, ranked, values if tested > 0.5 else ranked]
    count = config.replicates if model.height < _LONG else math.ceil(config.replicates / 3)
    half_of_rows = math.ceil(model.height / 2)
    height = min(half_of_rows, max(model.height // count, _LONG // 2))
    price = np.float32((_LAM if lam is None else lam) * (1 + (_TESTED_PRICE - 1) * tested))
    priced = tasks
    if odds is not None:  # an edge is cheaper the likelier the perturbations make it
        factors = 1 if tasks.factors is None else tasks.factors
        priced = tasks._replace(factors=factors / odds)
    selections = partial(_selections, setup.key, views, priced, price, height)
    no_sums = np.zeros((3, *dense.shape), np.float32)
    done, sums = host.replicate("resampling", selections, count, no_sums, _add)
    absolute_strengths, signed_strengths, times_selected = sums

    hubs = min(_HUBS * share, 1) if config.favor_hubs else 0
    signed = host.run(stacking.blend, dense, absolute_strengths, signed_strengths, np.float32(share), np.float32(hubs))
    scores = np.abs(signed)
    support = times_selected / max(done, 1)
    if odds is not None:
        _apply_effects(scores, support, odds**_ODDS_POWER, acyclic=setup.steps is None)
    finished = validation.finished and ridge_finished and done >= count
    if config.ordered and share >= _ORDER_FROM and setup.order is None and model.sources > 1:
        try:
            _apply_order(setup, scores, support, share)
        except Stopped:
            finished = False
    elif setup.order is None:
        scores[: model.sources] *= _EITHER_WAY
    _apply_knowledge(scores, support, tasks.factors)
    note = f"the sparse fits have a share of {share:.2f}, and the ridge fits a damping of {damping:.2g}"
    return Stacked(scores.T, support.T, signed.T, finished, note)


def _ridge(host: Host, view: Model, tasks: Tasks, damping: np.float32, activities: bool) -> tuple[bool, np.ndarray]:
    """Whether the ridge fits finished, and [q, r] their rescaled weights.

    With ``activities``, a second pass replaces each source by its estimated activity, and fits again. That reads all
    rows once more, and adds nothing where the sparse fits have the larger share.
    """

    def advance(state: tuple[int, np.ndarray]) -> tuple[int, np.ndarray]:
        done, weights = state
        here = view
        shifted = tasks
        if done:  # the activities become the first columns, and so the sources
            here = replace(view, rows=_activities(view.rows, tasks, weights).beside(view.rows))
            shifted = tasks._replace(nodes=tasks.nodes + view.sources)
        return done + 1, host.run(stacking.rescaled_ridge, here.gram(host), shifted, damping)

    passes = 1 + activities
    start = 0, np.zeros((len(tasks.nodes), view.sources), np.float32)
    done, weights = host.monitor.loop("ridge passes", start, advance, lambda state: (int(state[0]), passes, None))
    if not done:  # even a run that was stopped at once needs some scores
        _, weights = advance(start)
    return done == passes, weights


def _activities(rows: Rows, tasks: Tasks, weights: np.ndarray) -> Rows:
    """[n, r] each source's estimated activity: a weighted mean of the source and of its clearest targets.

    A regulator's own expression is a noisy measure of how active it is, and the genes that it regulates are another.
    They are chosen and weighted by the rescaled ridge ``weights`` [q, r].
    """
    from scipy.sparse import csr_array, diags_array

    def standardizing(rows: Rows) -> Matrix:
        """The diagonal matrix that scales each column to the variance 1, and a constant one to 0."""
        return diags_array(1 / np.where(rows.deviations > 0, rows.deviations, np.inf), format="csr")

    excess = np.abs(weights) - _TARGET_WEIGHT
    scale = standardizing(rows)
    allowed = True if tasks.factors is None else np.isfinite(tasks.factors)
    node, source = np.nonzero((excess > 0) & allowed)
    signed = np.sign(weights[node, source]) * excess[node, source]
    # A matrix whose columns give each source's sum of its standardised targets. The sums are then standardised too.
    targets = scale @ csr_array((signed, (tasks.nodes[node], source)), (rows.shape[1], weights.shape[1]))
    targets = targets @ standardizing(rows.times(targets))
    return rows.times((1 - _ACTIVITY) * scale[:, : weights.shape[1]] + _ACTIVITY * targets)


def _selections(
    key: np.ndarray, views: list[Model], tasks: Tasks, lam: np.float32, height: int, indices: list[int], host: Host
) -> list[Selection]:
    """The sparse fits of these replicates. Each uses ``height`` random rows, and the next of the ``views`` in turn."""

    def begun(index: int) -> Selection:
        view = views[index % len(views)]
        own = replace(host, devices=[host.devices[index % len(host.devices)]])
        rows = np.sort(view.drawn(subkey(key, 2, index))[:height])
        return own.on_device(stacking.forward, view.take(rows).gram(own), tasks, lam, host.budget)

    # All are started before any is waited for, so that the devices work at the same time.
    running = [begun(index) for index in indices]
    return [Selection(*map(np.asarray, found)) for found in running]


def _add(sums: np.ndarray, selection: Selection) -> np.ndarray:
    """Add one replicate to the ``sums`` [3, q, r] of each edge's absolute strength, signed strength and selections."""
    node, slot = np.nonzero(selection.strength)
    strength = selection.strength[node, slot]
    sums[:, node, selection.parents[node, slot]] += [np.abs(strength), strength, np.ones_like(strength)]
    return sums


def _apply_effects(scores: np.ndarray, support: np.ndarray, factors: np.ndarray, acyclic: bool) -> None:
    """Multiply the scores by the ``factors`` [q, r] from perturbations, in place.

    If the graph is ``acyclic``, two sources can be joined in only one direction. So the direction with the smaller
    factor is also multiplied by the ratio of the two.
    """
    r = scores.shape[1]
    scores *= factors
    if acyclic:
        against = np.minimum(factors[:r] / factors[:r].T, 1)
        scores[:r] *= against
        support[:r] *= against


def _apply_order(setup: Setup, scores: np.ndarray, support: np.ndarray, share: float) -> None:
    """Search for one acyclic graph among the sources, and lower the scores of the edges that it lacks, in place.

    A regression on all other sources also selects a node's children, and its children's other parents. An acyclic graph
    has neither. An edge whose direction the graph leaves open is lowered in both directions, but by less.
    """
    model = setup.model
    r = setup.model.sources
    observed = None if model.observed is None else model.observed[:, :r]
    limits = model.limits
    among_sources = replace(
        model,
        objective=BIC if model.objective.equal_noise else model.objective,  # standardising leaves no equal noise
        rows=model.rows.select(np.arange(r)),
        observed=observed,
        divisor=None,
        limits=limits._replace(factors=None if limits.factors is None else limits.factors[:r]),
    )
    host = replace(setup.host, float64=among_sources.objective.float64)
    sources_alone = replace(setup, model=among_sources, columns=setup.columns[:r], host=host)
    source, target = rough_graph(sources_alone, "ordering")
    decided = np.ones(len(source), bool)
    if among_sources.objective.equivalence_class:
        fixed = setup.constraints.bars(setup.columns[target], setup.columns[source])
        decided = decided_edges(source, target, r, None if observed is None else ~observed, fixed)
    factors = np.full((r, r), _AGAINST_ORDER, np.float32)
    factors[source[~decided], target[~decided]] = np.sqrt(_AGAINST_ORDER)
    factors[target[~decided], source[~decided]] = np.sqrt(_AGAINST_ORDER)
    factors[target[decided], source[decided]] = 1
    scores[:r] *= factors**share
    support[:r] *= np.minimum(factors / factors.T, 1)


def _apply_knowledge(scores: np.ndarray, support: np.ndarray, factors: np.ndarray | None) -> None:
    """Divide the scores by the caller's ``factors`` [q, r], in place. Forbidden edges get 0, and required ones lead."""
    np.fill_diagonal(scores, 0)
    if factors is not None:
        scores /= np.maximum(factors, _LEAST_FACTOR)
        scores[factors == 0] += scores.max() + 1
        support[factors == 0] = 1
