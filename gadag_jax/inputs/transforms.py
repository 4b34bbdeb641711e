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


def knockout_factors(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """[p, p] factors (2 / z)^2 on the penalty of i -> j, where z is j's z-score in the rows that set i; else 1.

    A node's usual level and spread come from the rows in which it was not set itself.
    """
    rows = np.maximum(observed.sum(0), 1)
    deviation = np.where(observed, values - np.sum(values, 0, where=observed) / rows, 0)
    spread = np.sqrt(np.sum(deviation**2, 0) / rows)
    was_set = (~observed).T.astype(float)
    error = np.sqrt(was_set @ observed) * spread
    z = np.divide(np.abs(was_set @ deviation), error, out=np.full(error.shape, 2.0), where=error > 0)
    return (2 / np.clip(z, 0.5, 10)) ** 2
