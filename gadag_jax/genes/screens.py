"""Three further uses of perturbed rows, beyond leaving the values that were set out of their nodes' regressions.

1. The shifts caused by targets that are not in the table are regressed out.
2. With ``knockout_effects``, an edge costs less if perturbing its source changed its target.
3. With ``perturbation_weight``, the differences between perturbations count more than the noise within each.

Axes: n rows, q nodes, r sources, G perturbations.
"""

from dataclasses import replace

import numpy as np

from gadag_jax.adjust.regression import shifts_of, without
from gadag_jax.compute.trees import take
from gadag_jax.errors import listing
from gadag_jax.genes.knockouts import Effects, effects_of
from gadag_jax.preparing.setup import Setup

# A target that is no node needs this many rows for its shift to be regressed out. The shift's standard error is then
# below a fifth of a standard deviation.
_LEAST_ROWS = 30
# Only this many perturbations, those with the most rows, are regressed out or weighted. Each takes a dense column of n
# numbers, so the limit bounds the memory.
_MOST_GROUPS = 256
_PRICE_POWER = 0.5  # in a fit, an edge's price is divided by this power of its ``Effects.odds``, which tempers them
# Unless the method is ``stacked``, an edge's price is multiplied by (_NEUTRAL_Z / z)^2, where z is the size of the
# effect in standard errors, kept within the bounds. Configs of version 1 ask for this rule. Both numbers were chosen on
# DREAM4's knockouts.
_NEUTRAL_Z = 2.0
_Z_BOUNDS = (0.5, 10)


def weight_perturbations(setup: Setup) -> Setup:
    """The setup after all three steps above. The ``stacked`` ranking takes only the first, and then ``edge_odds``."""
    setup = without_unmeasured(setup)
    setup = _with_prices_from_effects(setup)
    return _with_weighted_shifts(setup)


def edge_odds(setup: Setup) -> tuple[np.ndarray | None, float]:
    """The evidence of perturbations for each edge.

    Returns:
        [q, r] a factor on each edge's odds, or None if there is no such evidence. Then the share of the sources that
        some perturbation has moved, from 0 to 1.
    """
    model = setup.model
    if not setup.config.knockout_effects or (effects := _effects(setup)) is None:
        return None, 0.0
    odds = np.ones((model.rows.shape[1], model.sources), np.float32)
    odds[:, effects.targets] = effects.odds().T
    return odds, float(effects.tested.sum() / (model.sources - model.labels))


def without_unmeasured(setup: Setup) -> Setup:
    """Regress out the perturbations whose targets are no nodes.

    Such a perturbation is a common cause of all the genes that it moves, and would give false edges among them. If the
    run has labels, nothing is done, since those are already in the graph as such causes.
    """
    nodes = {setup.table.names[i] for i in setup.columns}
    rows_of: dict[str, list[int]] = {}
    for row, entry in enumerate(setup.table.perturbations or ()):
        for name in set(entry) - nodes:
            rows_of.setdefault(name, []).append(row)
    frequencies = setup.model.rows.frequencies
    cases = {name: frequencies[rows].sum() for name, rows in rows_of.items()}
    names = sorted(rows_of, key=lambda name: (-cases[name], name))[:_MOST_GROUPS]
    # A perturbation of all rows only shifts the means, which centring has removed.
    names = [name for name in names if cases[name] >= _LEAST_ROWS and len(rows_of[name]) < setup.model.height]
    if not names or setup.model.labels:
        return setup
    marks = np.zeros((setup.model.height, len(names)))
    for column, name in enumerate(names):
        marks[rows_of[name], column] = 1
    setup = setup.using(rows=without(setup.model.rows, marks))
    return setup.noting(f"took out the shifts of the perturbations that are no nodes: {listing(names)}")


def _effects(setup: Setup) -> Effects | None:
    """The effects of perturbing each source, or None if no source was perturbed.

    A row perturbs the nodes that it sets, and those after which its labels are named.
    """
    model = setup.model
    count = setup.model.labels
    # The row and the node of each perturbed value.
    pairs = np.zeros((2, 0), int) if model.observed is None else np.array(np.nonzero(~model.observed))
    if count and setup.labels is not None and model.limits.factors is not None and setup.steps is None:
        from scipy.sparse import csr_array

        # A label's edge to the node that it is named after has the factor 0.
        is_named_after = csr_array(model.limits.factors[:, :count].T == 0)
        named = setup.labels.rows @ is_named_after
        pairs = np.unique(np.hstack([pairs, named.nonzero()]), axis=1)
    if not np.any(pairs[1] < model.sources):
        return None
    effects = effects_of(model.rows, *pairs)
    return take(effects, effects.targets < model.sources)


def _with_prices_from_effects(setup: Setup) -> Setup:
    """With ``knockout_effects``, an edge i -> j costs less the further j moved in the rows that perturb i."""
    if not setup.config.knockout_effects or (effects := _effects(setup)) is None:
        return setup
    model = setup.model
    factors = np.ones((len(setup.columns), model.sources))
    if model.limits.factors is not None:
        factors *= model.limits.factors
    if setup.config.method == "stacked":
        factors[:, effects.targets] *= effects.odds().T ** -_PRICE_POWER
    else:
        factors[:, effects.targets] *= (_NEUTRAL_Z / np.clip(np.abs(effects.z.T), *_Z_BOUNDS)) ** 2
    np.fill_diagonal(factors, np.inf)
    return replace(setup, model=replace(model, limits=model.limits._replace(factors=factors)))


def _with_weighted_shifts(setup: Setup) -> Setup:
    """Let each perturbation's mean shift count ``perturbation_weight`` times in the moments, as anchor regression does.

    Each shift is multiplied by the square root of its weight. A perturbation that did not move its own target keeps the
    weight 1.
    """
    model = setup.model
    weight = setup.config.perturbation_weight
    if weight is None or weight == 1 or model.observed is None or (effects := _effects(setup)) is None:
        return setup
    counts = model.n - model.observed_cases[effects.targets]  # the cases that set each target
    largest = np.argsort(-counts, kind="stable")[:_MOST_GROUPS]
    largest = largest[counts[largest] >= 2]
    marks = ~model.observed[:, effects.targets[largest]]
    stretch = np.sqrt(1 + (weight - 1) * effects.tested[largest])
    centred_marks = marks - model.rows.frequencies @ marks / model.n
    shifts = shifts_of(model.rows, marks).sizes
    rows = model.rows.minus(centred_marks, (1 - stretch[:, None]) * shifts)
    setup = setup.using(rows=rows).recording(perturbation_weight=weight)
    return setup.noting(f"the differences between perturbations count {weight:.3g} times as much as those within one")
