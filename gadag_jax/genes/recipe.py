"""The ``stacked`` ranking, which the preset ``genes`` uses. docs/genes.md has the recipe, and what each part adds.

Axes: n rows, q nodes, r sources.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gadag_jax.fitting.to_result import Scored
from gadag_jax.genes import stacking
from gadag_jax.genes.held_out import verdict_of
from gadag_jax.genes.screens import edge_odds
from gadag_jax.genes.stacking import Selection, Tasks
from gadag_jax.genes.views import views_of
from gadag_jax.model.model import Model
from gadag_jax.model.rough_fit import Stopped, sketch
from gadag_jax.model.setup import Setup
from gadag_jax.objectives.bic import BIC
from gadag_jax.results.equivalence import decided_edges
from gadag_jax.running.host import Host, subkey

# These were chosen on the sets of configs/genes.toml, and on simulations.
_LAM = 1.0  # half of bic's least: to rank weak edges, a replicate must pick some of them
_VIEW_WEIGHTS = (2.0, 1.0)  # of the ridge fits to the values and to their ranks
_MORE_DAMPING = 1.5  # a ranking gains from more shrinkage than a prediction does
_LEAST_SHARE = 0.02  # of either fit, so that it breaks the other's ties
_HUBS = 1.75  # the power of a source's reach, for each unit of the sparse share; at most 1
_ORDER_FROM = 0.3  # the sparse share below which no acyclic graph is searched for
_AGAINST_ORDER = 0.5  # what remains of an edge that the graph reverses or lacks, at a sparse share of 1
_EITHER_WAY = 0.85  # without that graph, of every edge between two sources, since its reverse fits as well
# Where all sources were tested by a perturbation; in proportion where some were.
_TESTED_PRICE = 3.5  # on lam: the perturbations then speak for the weak edges
_TESTED_SHARE = 0.7  # the least sparse share, as only the sparse fits tell a direct effect from an indirect one
_LEAST_TRUST = 0.2  # the power of a perturbation's odds in dense data, where everything moves everything; at most 1
_EFFECT_ALONE = 0.5  # what odds of 4 add to an edge that no regression found, beside a typical score of 1

_PASSES, _LEAST_ROWS = 2, 2000  # in a long table all replicates together read the rows so often, or so many each
_LEAST_FACTOR = 0.01  # a prior weight on an edge multiplies its score by no more than the inverse of this


def stacked(setup: Setup, lam: float | None) -> Scored:
    """Ridge and sparse regressions of each node on the sources, blended as held-out rows suggest."""
    model, config, host = setup.model, setup.config, replace(setup.host, float64=False)
    views, tasks = views_of(setup)
    odds, tested = edge_odds(setup)
    odds = None if odds is None else odds[model.first_effect :]

    verdict = verdict_of(setup.key, host, views[-1], tasks)
    damping, share = _MORE_DAMPING * verdict.damping, config.sparse_share
    if share is None:
        share = float(np.clip(verdict.share, max(_TESTED_SHARE * tested, _LEAST_SHARE), 1 - _LEAST_SHARE))

    ridges = partial(_ridges, views, tasks, np.float32(damping))
    start = np.zeros((len(tasks.nodes), model.sources), np.float32)
    fitted, dense = host.replicate("ridge", ridges, len(views), start, np.add)

    # Single rows sway a selection most, so the ranks get two replicates in three; but they flatten knockouts' effects.
    turns = [views[0], views[-1], views[0 if tested > 0.5 else -1]]
    height = min(-(-model.n // 2), max(_PASSES * model.n // config.replicates, _LEAST_ROWS))
    price = np.float32((_LAM if lam is None else lam) * (1 + (_TESTED_PRICE - 1) * tested))
    priced = tasks if odds is None else tasks._replace(factors=(1 if tasks.factors is None else tasks.factors) / odds)
    selections = partial(_selections, setup.key, turns, priced, price, height)
    no_sums = np.zeros((3, *dense.shape), np.float32)
    done, sums = host.replicate("resampling", selections, config.replicates, no_sums, _add)

    hubs = min(_HUBS * share * (1 - tested), 1) if config.favor_hubs else 0
    signed = host.run(stacking.blend, dense, sums[0], sums[1], np.float32(share), np.float32(hubs))
    scores, support = np.abs(signed), sums[2] / max(done, 1)
    if odds is not None:
        _heed_effects(scores, support, odds, max(share, tested), model.blocks is None)
    finished = verdict.finished and fitted == len(views) and done == config.replicates
    if config.ordered and share >= _ORDER_FROM and setup.order is None and model.sources > 1:
        try:
            _heed_order(setup, scores, support, share)
        except Stopped:
            finished = False
    elif setup.order is None:
        scores[: model.sources] *= _EITHER_WAY
    _heed_knowledge(scores, support, tasks.factors)
    note = f"the sparse fits have a share of {share:.2f}, and the ridge fits a damping of {damping:.2g}"
    return Scored(scores.T, support.T, signed.T, finished, note)


def _ridges(views: list[Model], tasks: Tasks, damping: Any, indices: list[int], host: Host) -> list[np.ndarray]:
    return [_VIEW_WEIGHTS[i] * host.run(stacking.ridge, views[i].gram(host), tasks, damping) for i in indices]


def _selections(
    key: np.ndarray, views: list[Model], tasks: Tasks, lam: Any, height: int, indices: list[int], host: Host
) -> list[Selection]:
    """Some replicates, each on ``height`` rows and on a device of its own. The views take turns."""

    def begun(index: int) -> Selection:
        view, own = views[index % len(views)], replace(host, devices=[host.devices[index % len(host.devices)]])
        rows = np.sort(view.drawn(subkey(key, 2, index))[:height])
        return own.keep(stacking.forward, view.take(rows).gram(own), tasks, lam)

    return [Selection(*map(np.asarray, found)) for found in [begun(index) for index in indices]]


def _add(sums: np.ndarray, selection: Selection) -> np.ndarray:
    """[3, q, r] each edge's absolute strengths, its signed ones, and how often it was chosen."""
    node, slot = np.nonzero(selection.strength)
    strength = selection.strength[node, slot]
    sums[:, node, selection.parents[node, slot]] += [np.abs(strength), strength, np.ones_like(strength)]
    return sums


def _heed_effects(scores: np.ndarray, support: np.ndarray, odds: np.ndarray, trust: float, acyclic: bool) -> None:
    """An effect raises its edge, also where no regression found it, and lowers the reverse edge."""
    r, factors = scores.shape[1], np.sqrt(odds) ** (_LEAST_TRUST + (1 - _LEAST_TRUST) * trust)
    scores *= factors / (np.sqrt(np.mean(scores**2)) + 1e-12)
    scores += _EFFECT_ALONE * trust * np.maximum(factors - 1, 0)
    if acyclic:
        against = np.minimum(factors[:r] / factors[:r].T, 1)
        scores[:r] *= against
        support[:r] *= against


def _heed_order(setup: Setup, scores: np.ndarray, support: np.ndarray, share: float) -> None:
    """Among the sources, keep the edges of one acyclic graph, and lower the rest: their reverses, and co-parents."""
    model, r = setup.model, setup.model.sources
    observed, limits = None if model.observed is None else model.observed[:, :r], model.limits
    among_sources = replace(
        model,
        objective=BIC if model.objective.equal_noise else model.objective,  # standardising leaves no equal noise
        rows=model.rows.select(np.arange(r)),
        observed=observed,
        divisor=None,
        limits=limits._replace(factors=None if limits.factors is None else limits.factors[:r]),
    )
    host = replace(setup.host, float64=among_sources.objective.float64)
    source, target = sketch(replace(setup, model=among_sources, columns=setup.columns[:r], host=host), "ordering")
    decided = np.ones(len(source), bool)
    if among_sources.objective.equivalence_class:
        fixed = setup.constraints.bars(setup.columns[target], setup.columns[source])
        decided = decided_edges(source, target, r, None if observed is None else ~observed, fixed)
    factors = np.full((r, r), _AGAINST_ORDER, np.float32)
    factors[source[~decided], target[~decided]] = factors[target[~decided], source[~decided]] = np.sqrt(_AGAINST_ORDER)
    factors[target[decided], source[decided]] = 1
    scores[:r] *= factors**share
    support[:r] *= np.minimum(factors / factors.T, 1)


def _heed_knowledge(scores: np.ndarray, support: np.ndarray, factors: np.ndarray | None) -> None:
    """Forbidden edges score 0, and required ones come first."""
    np.fill_diagonal(scores, 0)
    if factors is not None:
        scores /= np.maximum(factors, _LEAST_FACTOR)
        scores[factors == 0] += scores.max() + 1
        support[factors == 0] = 1
