"""What the rows with a target say of its effects. Axes: n rows, q nodes, T targeted sources."""

from typing import Any, NamedTuple

import numpy as np

from gadag_jax.adjust.rows import Rows

_LEAST_CONTROLS = 10  # rows; with fewer, the usual level is the median over the perturbations
CHANCE_MOVE = 4.0  # a target's squared z-score up to here may be chance, and counts as no move
_CHANCE_SPREAD = 3.0  # standard errors: likewise for the rise of its variance
_OVERLAP = 0.02  # keeps the joint fit defined for targets that always come together
_TYPICAL_EFFECT = 0.5  # of a direct effect, in standard deviations for each one that its source moves
# A log Bayes factor is tempered, as it tells direct effects from indirect ones no better for being huge, and as an
# effect can be missing for other reasons than a missing edge.
_MOST_EVIDENCE, _MOST_DOUBT, _DOUBT = 50.0, 3.0, 0.4


class Effects(NamedTuple):
    """Of the T sources that some row set."""

    sources: np.ndarray  # [T]
    z: np.ndarray  # [T, q] how far each node followed the source, in standard errors
    moved: np.ndarray  # [T] the source's own squared z-score, less what chance gives

    def odds(self) -> np.ndarray:
        """[T, q] how much likelier each edge has become; 1 throughout for a source that did not move.

        Without the edge z has the variance 1, and with it the more the further the source moved.
        """
        variance = 1 + _TYPICAL_EFFECT**2 * self.moved[:, None]
        evidence = (self.z**2 * (1 - 1 / variance) - np.log(variance)) / 2
        return (1 + np.clip(evidence, 0, _MOST_EVIDENCE)) * np.exp(_DOUBT * np.clip(evidence, -_MOST_DOUBT, 0))


def tested(moved: np.ndarray) -> np.ndarray:
    """From 0, for a source that did not move, to 1."""
    return moved / (moved + CHANCE_MOVE)


def effects_of(rows: Rows, observed: np.ndarray, sources: int, controls: np.ndarray) -> Effects:
    """Regress all nodes on how far each row moved its targets. ``controls`` [n] marks the rows with no perturbation.

    The regression is joint, so targets that share rows do not get each other's effects. It reads the rows twice.
    """
    from scipy.sparse import csr_array

    row, node = np.nonzero(~observed[:, :sources])
    targeted, group = np.unique(node, return_inverse=True)
    marks = csr_array((np.ones(len(row)), (row, group)), shape=(len(observed), len(targeted)))
    usual, spread, own, baseline_rows = _levels(rows, observed, controls, marks, row, node)
    own = (own - usual[node]) / spread[node]
    doses = csr_array((dose := _doses(own, group), (row, group)), shape=marks.shape)

    products = np.zeros((len(targeted), rows.shape[1]))
    for at, chunk in rows.chunks():
        products += doses[at].T @ ((chunk - usual) * observed[at])
    overlap = (doses.T @ doses).toarray()
    inverse = np.linalg.inv(overlap + _OVERLAP * np.eye(len(targeted)))
    variance = np.sum(inverse @ overlap * inverse, 1) + (inverse @ doses.sum(0)) ** 2 / baseline_rows
    error = np.sqrt(np.where(variance > 0, variance, np.inf))
    z = inverse @ products / spread / error[:, None]
    moved = (np.bincount(group, dose * own, len(targeted)) / error) ** 2
    return Effects(targeted, z.astype(np.float32), np.maximum(moved - CHANCE_MOVE, 0).astype(np.float32))


def _levels(
    rows: Rows, observed: np.ndarray, controls: np.ndarray, marks: Any, row: np.ndarray, node: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """[q] each node's usual level and its spread where it was not set; the set values; the rows behind that level."""
    totals, squares, in_controls = np.zeros((3, rows.shape[1]))
    by_target, own = np.zeros((marks.shape[1], rows.shape[1])), np.zeros(len(row))
    for at, chunk in rows.chunks():
        here = (row >= at.start) & (row < at.stop)
        own[here] = chunk[row[here] - at.start, node[here]]
        chunk *= observed[at]
        totals += chunk.sum(0)
        squares += np.einsum("ij,ij->j", chunk, chunk)
        in_controls += controls[at] @ chunk
        by_target += marks[at].T @ chunk
    counts = np.maximum(observed.sum(0), 1)
    spread = np.sqrt(np.maximum(squares / counts - (totals / counts) ** 2, 0))
    # A node that varies only where it was set gets a spread of which any move is a large multiple.
    spread = np.maximum(spread, 1e-3 * rows.deviations + 1e-300)
    if controls.sum() >= _LEAST_CONTROLS:
        return in_controls / controls.sum(), spread, own, int(controls.sum())
    if marks.shape[1] < _LEAST_CONTROLS:
        return totals / counts, spread, own, int(counts.min())
    return np.median(by_target / marks.sum(0)[:, None], 0), spread, own, len(controls)


def _doses(own: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The part of each set value that the perturbation made, scaled to length 1 for each target.

    That is the target's mean shift, and as much of the value's distance from it as the target's variance has risen. So
    a cell whose guide failed counts for little, and an intervention that only widens its target still shows effects.
    """
    counts = np.bincount(group)
    shift, freedom = (np.bincount(group, own) / counts)[group], np.maximum(counts - 1, 1)
    variance = np.bincount(group, (own - shift) ** 2) / freedom
    by_chance = 1 + _CHANCE_SPREAD * np.sqrt(2 / freedom)
    dose = shift + (own - shift) * (1 - by_chance / np.maximum(variance, by_chance))[group]
    return dose / (np.sqrt(np.bincount(group, dose**2))[group] + 1e-300)
