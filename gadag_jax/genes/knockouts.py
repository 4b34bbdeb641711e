"""The effects of perturbations, such as knockouts, as evidence for edges.

A perturbation's *target* is the node at which it is aimed. If another node changes in the rows that target it, an edge
from the target to that node becomes more likely. If the other node stays as it is although the target itself has moved,
that edge becomes less likely.

Perturbed values are given as two arrays, ``row`` and ``node``, with one entry for each such value. Axes: n rows, q
nodes, T targeted nodes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gadag_jax.adjust.regression import shifts_of
from gadag_jax.adjust.rows import Rows

_CHANCE_MOVE = 4.0  # a target's squared z-score up to here, which is two standard errors, counts as no move
_CHANCE_SPREAD = 3.0  # a rise of a target's variance by up to this many standard errors counts as no rise
# A node may be constant but for the rows that target it. Its standard deviation elsewhere then counts as this share of
# the one over all rows, so that every move is a large but finite multiple of it.
_LEAST_SPREAD = 1e-3
# The prior standard deviation of an edge's standardised weight. The ``posterior`` ranking assumes the same.
_TYPICAL_EFFECT = 0.5
# The log Bayes factor for an effect is capped at this. Even a huge one does not say whether the effect is direct.
_MOST_EVIDENCE = 50.0
# An effect can be missing although the edge exists, as where another regulator makes up for the target. So a log Bayes
# factor against it is capped at the first number and multiplied by the second. An edge's odds fall at most to 0.3
# times.
_MOST_DOUBT = 3.0
_DOUBT = 0.4


class Effects(NamedTuple):
    """What happened when each of T nodes was perturbed."""

    targets: np.ndarray  # [T] those nodes
    z: np.ndarray  # [T, q] each node's change in standard errors; positive if it moved the same way as the target
    moved: np.ndarray  # [T] the target's own squared z-score, less what chance gives

    @property
    def tested(self) -> np.ndarray:
        """[T] how well each target's effects were put to the test: 0 if it did not move, and near 1 if it moved far."""
        return self.moved / (self.moved + _CHANCE_MOVE)

    def odds(self) -> np.ndarray:
        """[T, q] a factor on the odds of each edge from a target. All are 1 for a target that did not move.

        Without the edge, z is standard normal. With it, z has a larger variance, the more so the further the target
        moved. The log Bayes factor of those two hypotheses is then tempered: evidence for the edge raises its odds only
        linearly, and evidence against it is discounted.
        """
        variance = 1 + _TYPICAL_EFFECT**2 * self.moved[:, None]
        log_bayes_factor = (self.z**2 * (1 - 1 / variance) - np.log(variance)) / 2
        evidence_for = np.clip(log_bayes_factor, 0, _MOST_EVIDENCE)
        evidence_against = np.clip(log_bayes_factor, -_MOST_DOUBT, 0)
        return (1 + evidence_for) * np.exp(_DOUBT * evidence_against)


def effects_of(rows: Rows, row: np.ndarray, node: np.ndarray) -> Effects:
    """Regress every node on how far each row moved each of its targets, in one joint regression for all targets."""
    from scipy.sparse import csr_array

    rest, own = unset(rows, row, node)
    cases = rows.frequencies[row]
    targets, group = np.unique(node, return_inverse=True)  # ``group`` is each perturbed value's index into ``targets``
    # Changes are measured in each node's standard deviation over the rows that do not target it.
    spread_elsewhere = rest.deviations * np.sqrt(rows.cases / _unset_cases(rows, row, node))
    spread = np.maximum(spread_elsewhere, _LEAST_SPREAD * rows.deviations + 1e-300)
    own = own / spread[node]
    doses = _doses(own, group, cases)
    marks = csr_array((doses, (row, group)), (rows.shape[0], len(targets)))
    # The shifts are measured from the unperturbed rows. Where those are few or absent, shrinking each shift as one more
    # row without an effect would lets the other perturbations' rows serve as the baseline.
    sizes, errors = shifts_of(rest, marks, damping=1)
    moved = np.bincount(group, cases * doses * own) ** 2 / np.bincount(group, cases)
    z = sizes / spread / errors[:, None]
    return Effects(targets, z.astype(np.float32), np.maximum(moved - _CHANCE_MOVE, 0).astype(np.float32))


def unset(rows: Rows, row: np.ndarray, node: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Replace each perturbed value by the mean of the unperturbed values in its column.

    Returns:
        The rows after that, centred anew, and each perturbed value's signed distance from that mean.
    """
    from scipy.sparse import csr_array

    adjustments = np.einsum("ic,ci->i", rows.design[row], rows.coefficients[:, node])
    values = np.ravel(rows.values[row, node]) - adjustments
    set_total = np.bincount(node, rows.frequencies[row] * values, rows.shape[1])
    others_mean = -set_total / _unset_cases(rows, row, node)  # each column is centred, and so adds up to 0
    distances = values - others_mean[node]
    change = csr_array((distances, (row, node)), rows.shape, rows.values.dtype)
    return replace(rows, values=rows.values - change).recentred(), distances


def _unset_cases(rows: Rows, row: np.ndarray, node: np.ndarray) -> np.ndarray:
    """[q] the cases that do not target each node, and at least 1."""
    return np.maximum(rows.cases - np.bincount(node, rows.frequencies[row], rows.shape[1]), 1)


def _doses(own: np.ndarray, group: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """An estimate of how far the perturbation itself moved each value, scaled to a mean square of 1 for each target.

    It is the target's mean shift, plus a share of the value's distance from that mean. The share is the part of the
    target's variance that the perturbation has added. So a cell whose guide RNA failed gets a small dose, and an
    intervention that only raises its target's variance still shows its effects.

    Args:
        own: each perturbed value's distance from its node's unperturbed mean, in that node's standard deviations.
        group: the number of its target, from 0.
        cases: the weight of its row.
    """
    counts = np.bincount(group, cases)
    shift = (np.bincount(group, cases * own) / counts)[group]
    freedom = np.maximum(counts - 1, 1)
    variance = np.bincount(group, cases * (own - shift) ** 2) / freedom
    by_chance = 1 + _CHANCE_SPREAD * np.sqrt(2 / freedom)  # the largest variance that needs no perturbation to explain
    added_share = 1 - by_chance / np.maximum(variance, by_chance)
    dose = shift + (own - shift) * added_share[group]
    root_mean_square = np.sqrt(np.bincount(group, cases * dose**2) / counts)
    return dose / (root_mean_square[group] + 1e-300)
