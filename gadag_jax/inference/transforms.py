"""What is done to the columns before an objective sees them."""

import numpy as np

from gadag_jax.objectives.base import Sample


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each column replaced by the normal quantiles of its ranks; ties share their mean rank."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    return ndtri(rankdata(values, axis=0) / (len(values) + 1))


def canonical_sequence(sample: Sample, names: list[str]) -> np.ndarray:
    """[p] the columns sorted by a fingerprint that ignores their sequence, their units and the sequence of the rows.

    A seed then gives the same graph however the table was laid out. Names break the ties between equal columns.
    """
    skew = np.einsum("ij,ij,ij->j", sample.values, sample.values, np.abs(sample.values)) / sample.scale**3
    fingerprint = np.abs(sample.correlation).sum(0) + skew / len(sample.values)
    return np.lexsort((np.array(names), sample.scale.astype(np.float32), fingerprint.astype(np.float32)))


def knockout_effects(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """[p, p] how far node j lies from its usual level in the rows where node i was set, as an absolute z-score.

    A node's usual level and spread come from the rows in which it was not set itself. Without such rows it is 0.
    """
    rows = np.maximum(observed.sum(0), 1)
    deviation = np.where(observed, values - np.sum(values, 0, where=observed) / rows, 0)
    spread = np.sqrt(np.sum(deviation**2, 0) / rows)
    was_set = (~observed).T.astype(float)
    effects = np.abs(was_set @ deviation) / np.sqrt(np.maximum(was_set @ observed, 1))
    return np.divide(effects, spread, out=np.zeros_like(effects), where=spread > 0)
