"""What a run learns from the differences between perturbations, beyond leaving out the values that were set.

Axes: n rows, q nodes, r sources, G perturbations.
"""

from dataclasses import replace

import numpy as np

from gadag_jax.adjust.rows import Rows
from gadag_jax.errors import listing
from gadag_jax.genes.knockouts import CHANCE_MOVE, effects_of, tested
from gadag_jax.model.model import edge_arrays
from gadag_jax.model.rough_fit import rough_fit
from gadag_jax.model.setup import Setup
from gadag_jax.objectives.bic import BIC

_LEAST_ROWS = 30  # of a perturbation, for its mean to be worth more than its rows
_MOST_GROUPS = 256  # perturbations that are weighted or taken out: each is a dense column of the rows' design
_ROWS_PER_WEIGHT = 4  # a mean counts at most as often as its rows over this, lest its noise drown the rest in turn
_LEAST_WEIGHT = 3.0  # where the perturbations hold a quarter of the variance, they count already
_UNEXPLAINED, _SURE = 0.25, 5.0  # of the shifts' variance; standard errors. A graph that leaves more is at fault.
_PRICE_POWER = 0.5  # of an edge's odds, by which a fit divides its price


def weight_perturbations(setup: Setup) -> Setup:
    """The run of a fit or a path, with all that its perturbations call for."""
    return weighted(_with_effects(without_unmeasured(setup)))


def edge_odds(setup: Setup) -> tuple[np.ndarray | None, float]:
    """[q, r] how much likelier the perturbations make each edge, if any do; and the share of the sources they test."""
    model = setup.model
    if not setup.config.knockout_effects or model.observed is None or model.observed[:, : model.sources].all():
        return None, 0.0
    effects = effects_of(model.rows, model.observed, model.sources, setup.controls)
    odds = np.ones((model.rows.shape[1], model.sources), np.float32)
    odds[:, effects.sources] = effects.odds().T
    return odds, float(tested(effects.moved).sum() / model.sources)


def without_unmeasured(setup: Setup) -> Setup:
    """Take out the shifts of perturbed genes that are no nodes, which would join the genes that they move."""
    nodes = {setup.table.names[i] for i in setup.columns}
    rows_of: dict[str, list[int]] = {}
    for row, entry in enumerate(setup.table.perturbations or ()):
        for name in set(entry) - nodes:
            rows_of.setdefault(name, []).append(row)
    names = sorted(rows_of, key=lambda name: (-len(rows_of[name]), name))[:_MOST_GROUPS]
    names = [name for name in names if _LEAST_ROWS <= len(rows_of[name]) < setup.model.n]
    if not names or _as_released(setup):
        return setup
    marks = np.zeros((setup.model.n, len(names)))
    for column, name in enumerate(names):
        marks[rows_of[name], column] = 1
    design, shifts, _ = _shifts(setup.model.rows, marks)
    setup = setup.using(rows=setup.model.rows.minus(design, shifts, len(names)))
    return setup.noting(f"took out the shifts of the perturbations that are no nodes: {listing(names)}")


def weighted(setup: Setup) -> Setup:
    """Let the differences between perturbations count several times, as anchor regression does.

    Covariation between cells is mostly confounded, and in a screen it drowns the perturbations. The sign of that is a
    graph which cannot explain their shifts. These are then stretched until they vary as much as the cells.
    """
    model, weight = setup.model, setup.config.perturbation_weight
    if model.observed is None or weight == 1 or (weight is None and _as_released(setup)):
        return setup
    counts = np.sum(~model.observed[:, : model.sources], 0)
    targeted = np.argsort(-counts, kind="stable")[:_MOST_GROUPS]
    targeted = targeted[(counts[targeted] >= (_LEAST_ROWS if weight is None else 2)) & (counts[targeted] < model.n)]
    if not len(targeted):
        return setup
    design, shifts, errors = _shifts(model.rows, ~model.observed[:, targeted])
    standardized, own = shifts / model.rows.deviations, (np.arange(len(targeted)), targeted)
    moved = tested(np.maximum((standardized[own] / errors) ** 2 - CHANCE_MOVE, 0))
    if weight is None:
        between = moved * counts[targeted] / model.n @ (np.mean(standardized**2, 1) - errors**2)
        weight = min(1 / max(between, 1e-9) - 1, np.median(counts[targeted]) / _ROWS_PER_WEIGHT)
        if weight < _LEAST_WEIGHT or not moved.any() or _explained(setup, standardized, errors, own, moved):
            return setup
    stretch = np.sqrt(1 + (weight - 1) * moved)
    setup = setup.using(rows=model.rows.minus(design, (1 - stretch[:, None]) * shifts))
    return setup.noting(f"the differences between perturbations count {weight:.3g} times as much as those within one")


def _as_released(setup: Setup) -> bool:
    """The paper's method, and the first recipe for genes, take the rows as they are."""
    return setup.config.rounds == 0 or (setup.config.knockout_effects and setup.config.method != "stacked")


def _with_effects(setup: Setup) -> Setup:
    """With the preset ``genes`` an edge costs the less, the likelier the perturbations make it."""
    odds = edge_odds(setup)[0] if setup.config.method == "stacked" else None
    if odds is None:
        return setup
    limits = setup.model.limits
    factors = odds.astype(float) ** -_PRICE_POWER * (1.0 if limits.factors is None else limits.factors)
    np.fill_diagonal(factors, np.inf)
    return replace(setup, model=replace(setup.model, limits=limits._replace(factors=factors)))


def _explained(setup: Setup, shifts: np.ndarray, errors: np.ndarray, own: tuple, moved: np.ndarray) -> bool:
    """Whether a graph of the rows as they are explains the standardised ``shifts`` [G, q] of all but the targets."""
    from scipy.sparse import csr_array

    if setup.monitor.stop_reason:  # a resumed run may decide otherwise, so nothing that follows may be saved
        setup.monitor.checkpoint = None
        return True
    fits = rough_fit(setup.using(BIC))
    source, target, weight = edge_arrays(fits)
    residuals = shifts - shifts @ csr_array((weight, (source, target)), shape=(shifts.shape[1],) * 2)
    counted = np.repeat(moved[:, None], shifts.shape[1], 1)
    counted[own] = 0
    left = np.sum(counted * ((residuals / errors[:, None]) ** 2 / np.maximum(fits.variance, 1e-6) - 1))
    whole = np.sum(counted * ((shifts / errors[:, None]) ** 2 - 1))
    return bool(left < max(_UNEXPLAINED * whole, _SURE * np.sqrt(2 * np.sum(counted**2))))


def _shifts(rows: Rows, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Regress the rows on ``marks`` [n, G]: the centred marks, [G, q] the shifts, [G] their errors at variance 1."""
    design = marks - marks.mean(0)
    inverse = np.linalg.pinv(design.T @ design, 1e-9, hermitian=True)
    shifts = inverse @ sum(design[at].T @ chunk for at, chunk in rows.chunks())
    return design, shifts, np.sqrt(inverse.diagonal())
