"""Exact conditioning in a linear Gaussian graph, with or without loops.

The noises are a linear function of a row's values and of its hidden factors. In their own standard deviations they are
standard normal, so the mean of the unknowns is where their sum of squares is least. That is one sparse solve for each
pattern of gaps, and needs no p x p covariance.

Axes: n rows, p nodes, u unknown parts of the background.
"""

import numpy as np

from gadag_jax.results import density
from gadag_jax.results.equations import Equations
from gadag_jax.results.evidence import Evidence
from gadag_jax.results.families import Gaussian
from gadag_jax.results.inference.parts import Posterior


def conditioned(equations: Equations, evidence: Evidence) -> Posterior:
    """The means of the gaps, and the density of the rest."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    graph = equations.graph
    assert graph.baseline is not None
    n, p = evidence.values.shape
    gaps = np.isnan(evidence.values)
    means = np.where(gaps, graph.baseline, evidence.values)
    loadings = _unknown_effects(equations, evidence.known)
    u = len(loadings)

    # The first p noises are the nodes' own. The unknown parts of the background are their own noises.
    noises = np.zeros((p + u, n))
    deviations = np.ones(p + u)
    for node in range(p):
        family = equations.family(node)
        assert isinstance(family, Gaussian)
        deviations[node] = family.deviation
        noises[node] = family.residuals(equations.predictor(node, means.T, evidence.background), means[:, node])[:, 0]
    noises /= deviations[:, None]
    unmixing = sparse.eye_array(p) - graph.sparse(graph.edges.weight.astype(float)).T
    slopes = sparse.block_array([[unmixing, sparse.csr_array(-loadings.T)], [None, sparse.eye_array(u)]])
    slopes = (sparse.diags_array(1 / deviations) @ slopes).tocsc()

    log_evidence = density.loop_term(graph, np.ones((p, n), bool)) - np.log(deviations).sum()
    log_evidence -= np.sum(~gaps, 1) * np.log(2 * np.pi) / 2
    for rows in density.rows_alike(gaps):
        nodes = np.flatnonzero(gaps[rows[0]])
        own = slopes[:, np.r_[nodes, p : p + u]]
        try:
            precision = splu((own.T @ own).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:
            raise ValueError(
                "a feedback loop has a gain of 1, so the graph has no steady state to ask about: fit it without cycles"
            ) from None
        moves = -precision.solve(own.T @ noises[:, rows])
        means[rows[:, None], nodes] += moves[: len(nodes)].T
        squares = np.sum((noises[:, rows] + own @ moves) ** 2, 0)
        log_evidence[rows] -= (squares + np.log(np.abs(precision.U.diagonal())).sum()) / 2
    return Posterior(means, np.zeros(means.shape), log_evidence, np.full(n, np.inf))


def _unknown_effects(equations: Equations, known: int) -> np.ndarray:
    """[u, p] the effects of independent standard normal causes that stand for the unknown part of the background.

    Covariates that were not given count as Gaussian, with the fitted rows' covariance.
    """
    design = equations.design[:, known:]
    root = np.linalg.qr(design / np.sqrt(len(design)), mode="r")
    conditionals = equations.graph.conditionals
    effects = np.hstack([own.covariates for own in conditionals]) if conditionals else equations.offsets.covariates.T
    return np.vstack([root @ effects[known:], equations.loadings])
