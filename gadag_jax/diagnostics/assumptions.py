"""Tests of a graph's residuals: which of the linear Gaussian model's assumptions do they contradict?

A test reports a finding only if the effect is both larger than chance and large enough to matter. The *bends* of a
variable are smooth functions of it with the linear part removed. Axes: n chosen rows, m chosen nodes, P pairs of nodes.
"""

from typing import NamedTuple

import numpy as np

from gadag_jax.diagnostics.residuals import SOME_CELLS, Residuals, centred, squashed_powers

CLIP = 3.0  # standard deviations; beyond it, one outlier could look like a factor or a curve
# Chi-squared passes this once in 1,000 tests with 6 degrees of freedom, as a noise has with a parent. With 4, as for a
# curve, it does once in 6,000, and a node takes several such tests.
_DEPENDENT = 22.5
# The share of nodes with dependent noise that makes a fit poor. Under skewed noise, undecided edges that point the
# wrong way give up to 0.15.
_POOR = 0.25


class Finding(NamedTuple):
    """The answer of one test."""

    found: bool
    size: float  # how large the effect is, in a unit that each test's docstring gives
    text: str  # a clause for a message, whatever the answer


def depends_on_parents(residuals: Residuals) -> np.ndarray:
    """[m] True where a node's noise depends on one of its parents: in its mean or its spread."""
    noises = _orthonormal(squashed_powers(residuals.errors, 2), residuals.counted)
    columns = _orthonormal(squashed_powers(residuals.columns, 3))
    node, slot = np.nonzero(residuals.parents < len(columns) - 1)
    is_dependent = _dependent(noises, node, columns, residuals.parents[node, slot])
    return np.isin(np.arange(len(noises)), node[is_dependent])


def dependent_pairs(residuals: Residuals, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[P] True where the noises of these two nodes, which are among ``residuals.nodes``, depend on each other."""
    noises = _orthonormal(squashed_powers(residuals.errors, 2), residuals.counted)
    return _dependent(noises, residuals.nodes.searchsorted(first), noises, residuals.nodes.searchsorted(second))


def poor_fit(residuals: Residuals) -> Finding:
    """Whether the noise often depends on the parents, against what every objective for numbers assumes.

    ``size`` is the share of such nodes among those that have parents.

    >>> from gadag_jax.diagnostics.residuals import residuals_of
    >>> x, noise = np.random.default_rng(0).lognormal(size=(2, 300))
    >>> [poor_fit(residuals_of(np.c_[x, y], np.array([0]), np.array([1]))).found for y in (x + noise, x * noise)]
    [False, True]
    """
    has_parents = (residuals.parents < len(residuals.columns) - 1).any(1)
    marked = depends_on_parents(residuals)[has_parents]
    return _finding(marked, _POOR, "the noise of {} depends on their parents")


def hidden_factors(residuals: Residuals) -> Finding:
    """Whether many residuals move together, in a way that no measured variable explains.

    ``size`` is the largest eigenvalue of their correlations, over the largest that independent noise gives, which is
    ``(1 + sqrt(m / n))^2`` (Marchenko and Pastur).

    >>> from gadag_jax.diagnostics.residuals import residuals_of
    >>> rng, none = np.random.default_rng(0), np.zeros(0, int)
    >>> hidden_factors(residuals_of(rng.normal(size=(200, 30)) + rng.normal(size=(200, 1)), none, none)).found
    True
    """
    limit = 1.25  # of that ratio; fits without a factor reach 1.15 when they miss weak edges
    least_nodes = 8  # what fewer nodes share may as well be a few missed edges
    hub_correlation = 0.7  # a variable that follows the shared part so closely is a hub whose edges were missed
    most_hubs = 6  # that are regressed out, one after the other, before the pattern is taken for a factor
    errors = np.clip(residuals.errors, -CLIP, CLIP)
    columns = residuals.columns
    size = 0.0
    for hubs in range(most_hubs + 1 if len(errors) >= least_nodes else 0):
        errors = errors / np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-6)
        eigenvalues, vectors = np.linalg.eigh(errors @ errors.T)
        eigenvalue = eigenvalues[-1]
        loadings = vectors[:, -1]
        size = float(eigenvalue / (1 + np.sqrt(len(errors) / np.median(residuals.freedom))) ** 2)
        if size <= limit:
            break
        scores = loadings @ errors / np.sqrt(eigenvalue)
        closeness = np.abs(columns @ scores) / np.sqrt(len(scores))
        if closeness.max() < hub_correlation or hubs == most_hubs:
            effective_nodes = 1 / np.sum(loadings**4)  # this is k if k nodes have equal loadings, and the others none
            if effective_nodes < least_nodes:
                break
            share = eigenvalue / len(errors)
            return Finding(True, size, f"one pattern runs through the residuals, with {share:.0%} of their variance")
        hub = columns[closeness.argmax()]
        errors = errors - np.outer(errors @ hub, hub) / (hub @ hub)
    return Finding(False, size, "the residuals share no pattern")


def curves(residuals: Residuals) -> Finding:
    """Whether residuals follow a curve in a parent or, since a line can miss a U wholly, in another node's residual.

    ``size`` is the share of nodes at which some bend explains more than chance.
    A linear edge with skewed noise looks curved too, if it points the wrong way.

    >>> from gadag_jax.diagnostics.residuals import residuals_of
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> curves(residuals_of(np.c_[x, x + x**2 + noise], np.array([0]), np.array([1]))).found
    True
    """
    least_share = 0.05  # of the nodes; chance marks one in 1,000
    errors = residuals.errors
    counted = residuals.counted
    noises = _orthonormal(np.clip(errors, -CLIP, CLIP)[:, None], counted)
    bends = _bends(residuals.columns)
    by_other = _explained(_bends(errors, counted), noises[:, 0].T)
    np.fill_diagonal(by_other, 0)
    # The largest of m statistics exceeds a single one by about 2 log(m) by chance.
    curved = by_other.max(0, initial=0) > _DEPENDENT + 2 * np.log(max(len(errors), 1))
    for parents in residuals.parents.T:
        curved |= _explained(bends[parents], noises.swapaxes(1, 2))[:, 0] > _DEPENDENT
    return _finding(curved, least_share, "{} show a curve")


def curved_hub(residuals: Residuals) -> int | None:
    """The node, if there is one, in which the residuals' strongest common pattern is mostly a curve and not a line.

    >>> from gadag_jax.diagnostics.residuals import residuals_of
    >>> x, *noise = np.random.default_rng(0).normal(size=(5, 300))
    >>> none = np.zeros(0, int)
    >>> [curved_hub(residuals_of(np.c_[x, (effect + noise).T], none, none)) for effect in (x, x**2)]
    [None, 0]
    """
    if len(residuals.nodes) < 2:
        return None
    errors = np.clip(residuals.errors, -CLIP, CLIP)
    pattern = np.linalg.eigh(errors @ errors.T)[1][:, -1] @ errors
    shares = np.sum((_bends(residuals.errors, residuals.counted) @ pattern) ** 2, 1) / (pattern @ pattern)
    return int(residuals.nodes[shares.argmax()]) if shares.max() > 0.5 else None


def skew_or_tails(residuals: Residuals) -> Finding:
    """Whether the noise is not Gaussian. ``size`` is the share of nodes whose noise clearly is not.

    >>> from gadag_jax.diagnostics.residuals import residuals_of
    >>> none = np.zeros(0, int)
    >>> skew_or_tails(residuals_of(np.random.default_rng(0).exponential(size=(300, 5)), none, none)).found
    True
    """
    least_share = 0.1
    return _finding(not_gaussian(residuals), least_share, "{} have skewed, flat or heavy-tailed noise")


def not_gaussian(residuals: Residuals) -> np.ndarray:
    """[m] True where a node's noise clearly is not Gaussian.

    The test is Hyvärinen's (1998) approximation J of the negentropy, from one odd and one even bounded function. For
    Gaussian noise, 2 n J is chi-squared with 2 degrees of freedom.
    """
    chance = 0.002
    least_negentropy = 0.003  # a skewness of about 0.2
    errors = residuals.errors
    rows = residuals.counted.sum(1)
    bell = np.exp(-(errors**2) / 2) * residuals.counted
    odd = (errors * bell).sum(1) / rows
    even = bell.sum(1) / rows - np.sqrt(0.5)
    negentropy = 36 / (8 * np.sqrt(3) - 9) * odd**2 + 24 / (16 * np.sqrt(3) - 27) * even**2
    return negentropy > np.maximum(-np.log(chance) / rows, least_negentropy)


def unequal_noise(residuals: Residuals) -> Finding:
    """Whether the noise variances spread far more than sampling and a few missed edges would make them.

    ``size`` is the largest over the smallest. Ask it of a graph that was fitted for equal noise: in any other, an edge
    of undecided direction that points the wrong way spreads the variances too.

    >>> from gadag_jax.diagnostics.residuals import residuals_of
    >>> none = np.zeros(0, int)
    >>> unequal_noise(residuals_of(np.random.default_rng(0).normal(size=(300, 3)) * [1, 2, 3], none, none)).found
    True
    """
    kurtosis = (residuals.errors**4).sum(1) / residuals.counted.sum(1)
    return unequal_variances(residuals.variances, residuals.freedom, kurtosis)


def unequal_variances(variances: np.ndarray, freedom: np.ndarray, kurtosis: np.ndarray | float = 3) -> Finding:
    """Whether these estimates spread more than equal noise would make them, at their degrees of ``freedom``."""
    if len(variances) < 2:
        return Finding(False, 1.0, "too few residual variances to compare")
    # The logarithm of a variance estimate has the variance (kurtosis - 1) / freedom. Allow six standard errors of their
    # sample variance, and then room for missed edges, which are the more the fewer rows there are.
    logs = np.log(variances)
    sampling = np.mean(np.maximum(kurtosis - 1, 2) / freedom) * (1 + 6 * np.sqrt(2 / (len(logs) - 1)))
    limit = sampling * (1.3 + 20 / freedom.mean()) + 0.02
    ratio = float(np.exp(np.ptp(logs)))
    return Finding(bool(np.var(logs, ddof=1) > limit), ratio, f"residual variances differ {ratio:.3g}-fold")


def outlying_rows(residuals: Residuals) -> np.ndarray:
    """The table's indices of the chosen rows whose residuals are large in many nodes at once, worst first.

    >>> from gadag_jax.diagnostics.residuals import residuals_of
    >>> x, none = np.random.default_rng(0).normal(size=(300, 20)), np.zeros(0, int)
    >>> x[7] *= 10
    >>> outlying_rows(residuals_of(x, none, none))
    array([7])
    """
    deviations = 5.0  # robust standard deviations. By chance, one row in millions lies further out
    least_ratio = 2.0  # of a row's mean square to a typical row's
    if not len(residuals.nodes):
        return np.zeros(0, int)
    squares = np.minimum(residuals.errors**2, (2 * CLIP) ** 2).sum(0) / np.maximum(residuals.counted.sum(0), 1)
    roots = np.cbrt(squares)  # nearly Gaussian (Wilson and Hilferty)
    middle = np.median(roots)
    robust_spread = 1.4826 * np.median(np.abs(roots - middle))  # the MAD, scaled to a Gaussian's standard deviation
    chi_squared_spread = middle * np.sqrt(2 / 9 / len(residuals.nodes))  # what independent Gaussian noise would give
    spread = max(robust_spread, chi_squared_spread)
    far = np.flatnonzero((roots > middle + deviations * spread) & (squares > least_ratio * middle**3))
    return residuals.rows[far[np.argsort(-squares[far], kind="stable")]]


def _bends(values: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
    """[m, 4, n] orthonormal curves in each row of ``values`` [m, n], with the line taken out."""
    return _orthonormal(np.hstack([values[:, None], squashed_powers(values, 4)]), counted)[:, 1:]


def _orthonormal(terms: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
    """[m, k, n] centred, and made orthonormal in their sequence. One that follows from the earlier ones becomes 0."""
    terms = centred(terms, np.ones((), bool) if counted is None else counted[:, None])
    gram = terms @ terms.swapaxes(1, 2) + 1e-8 * terms.shape[2] * np.eye(terms.shape[1])
    return np.linalg.inv(np.linalg.cholesky(gram)) @ terms


def _dependent(first: np.ndarray, at_first: np.ndarray, second: np.ndarray, at_second: np.ndarray) -> np.ndarray:
    """[P] whether any orthonormal terms of ``first[at_first]`` correlate with any of ``second[at_second]``."""
    n = first.shape[2]
    first = first.astype(np.float32)
    second = second.astype(np.float32)
    batches = np.array_split(np.arange(len(at_first)), 1 + len(at_first) * n // SOME_CELLS)
    correlations = np.concatenate([first[at_first[at]] @ second[at_second[at]].swapaxes(1, 2) for at in batches])
    return n * np.sum(correlations**2, axis=(1, 2)) > _DEPENDENT


def _explained(bends: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """[m, e] chi-squared for unit ``errors`` [..., n, e] in ``bends`` [m, 4, n].

    Each term is divided by its own estimated variance, so that a few large errors cannot look like a curve.
    """
    variance = bends.shape[2] * (bends**2 @ errors**2)  # about 1, unless large errors happen to meet the bends' ends
    return bends.shape[2] * ((bends @ errors) ** 2 / np.maximum(variance, 1)).sum(1)


def _finding(marked: np.ndarray, least_share: float, text: str) -> Finding:
    """Found if at least that share of the nodes is ``marked`` [m]. ``text`` has a place for their count."""
    share = float(marked.mean()) if len(marked) else 0.0
    return Finding(share >= least_share, share, text.format(f"{marked.sum()} of the {len(marked)} variables examined"))
