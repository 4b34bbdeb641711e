"""Which directions of an acyclic graph are decided, and why: one rule for all objectives.

Knowledge and interventions need no model. Any other direction is decided if

1. turning the edge round makes the likelihood fall by more than a bar (``evidence``),
2. in the table, and also in a second one that lacks its few most extreme rows and its draws (``second_table``),
3. under a model that fits where that evidence needs it.

Meek's rules then add what follows. Nodes are the model's. Axes: q nodes, E edges, U edges that are not known.
"""

import math
from typing import NamedTuple

import numpy as np

from gadag_jax.diagnostics import assumptions, columns, leftover, residuals
from gadag_jax.finishing import evidence, interventions, second_table
from gadag_jax.finishing.evidence import Evidence, Families
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.objective import Objective
from gadag_jax.objectives.scores.mixed import MIXED
from gadag_jax.preparing.setup import Setup
from gadag_jax.results import reasons
from gadag_jax.results.equivalence import decided_edges

_LEAST_BAR = 6.0  # in twice the log-likelihood: a ratio of 20, for tables too short for sqrt(n) to mean much
_LEAST_SET_ROWS = 3  # what fewer interventions show may be an outlier
_KURTOSIS_OF_A_CUT = 5.5  # about that of a Gaussian's top twentieth. Its top half has 3.9, and an exponential 9


class _Signs(NamedTuple):
    """[U] each: True at the edges for which one kind of evidence passes its bar."""

    set_rows: np.ndarray  # the likelihood of the rows that set an end
    v_structure: np.ndarray
    asymmetry: np.ndarray  # a curve, the noise's shape, equal noise or another likelihood
    in_graph: np.ndarray  # this decides nothing by itself, but lets Meek's rules reach the edge

    def __and__(self, other: "_Signs") -> "_Signs":
        return _Signs(*(mine & theirs for mine, theirs in zip(self, other, strict=True)))


class _Doubts(NamedTuple):
    """[U] each: True at the edges where one assumption fails."""

    noise: np.ndarray  # the effect's noise depends on its parents
    unchecked: np.ndarray  # a curve's residuals could not be examined, as beside a parent that is a category
    spouses: np.ndarray  # the cause's noise depends on that of a spouse
    cut: np.ndarray  # rounding, a cap or a selection of rows could be all that the asymmetry shows
    serial: np.ndarray  # both ends follow their own last row
    batches: np.ndarray  # the rows that set an end differ in most variables

    def allow(self) -> _Signs:
        """The kinds of evidence that can be trusted all the same."""
        rows_fit = ~self.serial & ~self.batches
        return _Signs(
            set_rows=rows_fit & ~self.noise,
            v_structure=rows_fit & ~self.spouses,
            asymmetry=rows_fit & ~self.noise & ~self.unchecked & ~self.cut,
            in_graph=rows_fit & ~self.spouses,
        )


def bar_of(n: int) -> float:
    """Twice the log of the likelihood ratio that decides: sqrt(n), and 20 at least."""
    return max(math.log(n), _LEAST_BAR)


def because(setup: Setup, sample: Sample, source: np.ndarray, target: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[E] each edge's entry of ``reasons.REASONS``. The directions that are ``known`` [E] were given."""
    model = setup.model
    why = np.where(known, reasons.KNOWLEDGE, reasons.NO_EVIDENCE).astype(object)
    if model.observed is not None:
        # What is set in every row has no cause.
        why[~known & (model.observed.sum(0)[source] == 0)] = reasons.INTERVENTION
    unknown = why == reasons.NO_EVIDENCE
    if not unknown.any():
        return why.astype(str)

    changes = interventions.changes(setup, source, target)
    why[unknown & changes.forward] = reasons.INTERVENTION
    why[unknown & changes.backward] = reasons.CONTRADICTED
    unknown = why == reasons.NO_EVIDENCE
    if setup.identity.get("poor_fit"):
        why[unknown] = reasons.POOR_FIT
    elif unknown.any():
        why[unknown] = _by_the_model(setup, sample, source, target, why, changes.drifting[unknown])
    return why.astype(str)


def _by_the_model(
    setup: Setup, sample: Sample, source: np.ndarray, target: np.ndarray, why: np.ndarray, drifting: np.ndarray
) -> np.ndarray:
    """[U] the reasons of the edges that have none in ``why`` [E] yet."""
    unknown = why == reasons.NO_EVIDENCE
    families = evidence.families_of(setup, source, target, unknown)
    inflation = leftover.inflation(setup.model, source, target)
    first = evidence.measure(setup, sample, families)
    second = evidence.measure(setup, second_table.second_sample(setup, sample.gram, families.parents), families)
    doubts = _doubts(setup, source, target, families, drifting)

    def decided_by(signs: _Signs) -> np.ndarray:
        fixed = np.isin(why, reasons.DECIDING)
        fixed[unknown] = signs.set_rows | signs.v_structure | signs.asymmetry
        supported = np.zeros(len(why), bool)
        supported[unknown] = signs.in_graph
        return decided_edges(source, target, len(setup.columns), fixed=fixed, supported=supported)[unknown]

    in_first = _signs(setup, families, first, inflation)
    in_both = in_first & _signs(setup, families, second, inflation)
    shown = in_both & doubts.allow()
    apparent = decided_by(in_first)
    fragile = decided_by(in_first & doubts.allow()) | (apparent & ~decided_by(in_both))
    has_gaps = np.zeros(len(setup.columns), bool) if setup.drawn is None else setup.drawn.sum(0) > 0
    asymmetry = _asymmetry_of(setup.model.objective)
    untested = ~evidence.by_objective(setup, families) & (asymmetry in (reasons.CURVE, reasons.NOISE_SHAPE))
    cases = {  # the first that holds is the reason
        reasons.INTERVENTION: shown.set_rows,
        reasons.V_STRUCTURE: shown.v_structure,
        asymmetry: shown.asymmetry,
        reasons.OTHER_EDGES: decided_by(shown),
        reasons.GAPS: fragile & (has_gaps[families.cause] | has_gaps[families.effect]),
        reasons.FEW_ROWS: fragile,
        reasons.STOPPED: np.isnan(first.in_graph),
        reasons.DEPENDENT_ROWS: doubts.serial,
        reasons.CUT_VALUES: untested | (doubts.cut & in_first.asymmetry),
        reasons.POOR_FIT: apparent,
    }
    return np.select(list(cases.values()), list(cases), reasons.NO_EVIDENCE)


def _signs(setup: Setup, families: Families, found: Evidence, inflation: float) -> _Signs:
    """A v-structure rests on a missing edge, so its bar grows with the ``inflation`` that missing edges bring."""
    model = setup.model
    cause, effect, *_, smooth = families
    bar = bar_of(model.n)
    set_rows = model.n - model.observed_cases
    targeted = set_rows[cause] + set_rows[effect] >= _LEAST_SET_ROWS
    by_objective = smooth & (model.objective.decisive is not None)

    alone = found.alone - _regained(families, found.alone)
    collides = (found.between_spouses < bar) & (found.singly > bar) & (found.explaining_away > bar * inflation)
    in_graph = found.in_graph > bar * inflation
    return _Signs(
        set_rows=targeted & (found.alone > bar) & ((found.alone_linear > bar) | ~smooth),
        v_structure=in_graph & collides.any(1),
        asymmetry=(by_objective & (alone > bar)) | (found.variances > bar),
        in_graph=in_graph,
    )


def _regained(families: Families, alone: np.ndarray) -> np.ndarray:
    """[U] what turning one more edge round would win back, from the evidence that each edge has ``alone`` [U].

    If a is the only parent of b, then turning a -> b round leaves b free to take one of its children as a parent. A
    whole chain may so fit as well backwards, though its first edge does not.
    """
    against_a_child = np.zeros(len(families.parents))
    np.maximum.at(against_a_child, families.cause, np.nan_to_num(-alone))
    return np.where((families.others < 0).all(1), against_a_child[families.effect], 0)


def _asymmetry_of(objective: Objective) -> str:
    """What tells the two directions of a lone edge apart, under this objective."""
    if not objective.equivalence_class:
        return reasons.EQUAL_NOISE
    if objective.curves is not None or objective == MIXED:
        return reasons.CURVE
    return reasons.NOISE_SHAPE if objective.shaped_noise and not objective.needs_raw else reasons.LIKELIHOOD


def _doubts(setup: Setup, source: np.ndarray, target: np.ndarray, families: Families, drifting: np.ndarray) -> _Doubts:
    model = setup.model
    cause, effect, _, spouses, _, smooth = families
    nodes = np.unique(np.concatenate([cause, effect, spouses[spouses >= 0]]))
    asymmetry = _asymmetry_of(model.objective)
    seen = residuals.residuals_in(model, source, target, nodes, every=True, curved=asymmetry == reasons.CURVE)

    edge, slot = np.nonzero(np.isin(spouses, seen.nodes) & np.isin(cause, seen.nodes)[:, None])
    entangled = edge[assumptions.dependent_pairs(seen, cause[edge], spouses[edge, slot])]
    cut = ~smooth
    if asymmetry == reasons.NOISE_SHAPE:
        # If rows of a Gaussian b -> a are selected on a, then a is skewed, and b given a is still Gaussian. That is
        # exactly the model a -> b with a skewed cause. So the effect's own noise must show a shape, or else the cause
        # must have heavier tails than a cut can give.
        kurtosis = np.sum(seen.errors**4, 1) / seen.counted.sum(1)
        heavy_tailed = np.isin(cause, seen.nodes[kurtosis > _KURTOSIS_OF_A_CUT])
        cut = cut | (np.isin(effect, seen.nodes[~assumptions.not_gaussian(seen)]) & ~heavy_tailed)
    serial = columns.serial(setup)
    return _Doubts(
        noise=np.isin(effect, seen.nodes[assumptions.depends_on_parents(seen)]),
        unchecked=~np.isin(effect, seen.nodes) & (asymmetry == reasons.CURVE),
        spouses=np.isin(np.arange(len(cause)), entangled),
        cut=cut,
        serial=serial[cause] & serial[effect],
        batches=drifting,
    )
