"""The likelihood of other rows under a graph. Axes: n rows, p nodes, c covariates, K columns of a node."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gadag_jax.adjust.regression import regressed_out
from gadag_jax.adjust.transforms import normal_scores
from gadag_jax.results.conditionals import dispersion_of, family_of, indicators, regress
from gadag_jax.results.effects import Mechanism
from gadag_jax.results.graph import LEAST_CONTROLS, Factors, Graph

LEAST_FREEDOM = 2  # a variance needs so many more rows than the means and the covariates use up
EXACT = 1e-12  # of a variance; the rest is rounding, and must not give an infinite likelihood


class Gain(NamedTuple):
    """The graph beside the empty graph."""

    gain: float  # log-likelihood of a row, less the empty graph's
    error: float  # its standard error
    explained: np.ndarray  # [p] the share of each variance that the parents explain; NaN if there is none


class NewRows(NamedTuple):
    """Rows whose likelihood is wanted."""

    values: np.ndarray  # [n, p] without gaps
    counted: np.ndarray  # [n, p] False where an intervention set the value, or where it or a parent has a gap
    pushes: np.ndarray  # [n, p] what the perturbations add
    controls: np.ndarray  # [n] True where nothing was done


def rows_of(mechanism: Mechanism, values: np.ndarray, observed: np.ndarray, labels: list[tuple[str, ...]]) -> NewRows:
    """From [n, p] values with NaN at gaps, where no intervention set them, and each row's perturbations."""
    graph, gaps = mechanism.graph, np.isnan(values)
    controls, counted = observed.all(1) & np.array([not own for own in labels]), observed
    if gaps.any():
        counted = observed & ~gaps & (gaps @ graph.sparse(np.ones(len(mechanism.source))) == 0)
        typical = np.nansum(values, 0) / np.maximum(np.sum(~gaps, 0), 1)
        values = np.where(gaps, typical * (graph.sizes == 0), values)
    pushes = np.array(list(map(cache(mechanism.pushes), labels))) if any(labels) else np.broadcast_to(0, values.shape)
    return NewRows(values, counted, pushes, controls)


def was_ranked(graph: Graph) -> bool:
    """Whether the fit took normal scores."""
    return graph.settings.get("transform") == "normal_scores"


def as_fitted(graph: Graph, rows: NewRows, design: np.ndarray) -> NewRows:
    """The values as the fit saw its own, in the units of the weights. Curves need them at the fit's level too."""
    values = rows.values
    if was_ranked(graph):
        scores = normal_scores(values)
        deviations = values.std(0) if graph.deviations is None else graph.deviations
        scores *= deviations / np.where(np.ptp(scores, axis=0) > 0, scores.std(0), np.inf)
        values = np.where(graph.sizes > 0, values, scores)
    if graph.curves is None:
        return rows._replace(values=values)
    centred = regressed_out(values, design)[0]
    if was_ranked(graph):
        return rows._replace(values=graph.means + centred)
    if rows.controls.sum() < min(LEAST_CONTROLS, len(values)):  # nothing tells a new level from the interventions
        return rows._replace(values=values.mean(0) + centred)
    return rows._replace(values=graph.baseline + centred - centred[rows.controls].mean(0))


def gaussian_nodes(graph: Graph) -> np.ndarray:
    """[p] True at the nodes that are what their parents add, plus noise."""
    return (graph.sizes == 0) & (graph.link is None)


def unexplained(mechanism: Mechanism, rows: NewRows) -> np.ndarray:
    """[n, p] the ``gaussian_nodes`` less what their parents and the perturbations add, as fitted; 0 at the others."""
    graph, values = mechanism.graph, rows.values
    if mechanism.linear:
        return values - values @ graph.sparse(graph.edges.weight) - rows.pushes
    errors, causes = np.zeros(values.shape), [mechanism.unscaled(*column) for column in enumerate(values.T)]
    for node in np.flatnonzero(gaussian_nodes(graph)).tolist():
        errors[:, node] = values[:, node] - mechanism.predictor(node, causes)[:, 0] - rows.pushes[:, node]
    return errors


def log_determinants(graph: Graph, counted: np.ndarray) -> np.ndarray:
    """[n] ``log |det(I - W)|``, without the edges into the nodes that a row has not ``counted``. 0 without loops."""
    total = np.zeros(len(counted))
    for nodes in graph.loop_nodes:
        weights = graph.sparse(graph.edges.weight)[nodes][:, nodes].toarray()
        patterns, which = np.unique(counted[:, nodes], axis=0, return_inverse=True)
        by_pattern = [np.linalg.slogdet(np.eye(len(nodes)) - weights * kept)[1] for kept in patterns]
        total += np.array(by_pattern)[which.ravel()]
    return total


def node_density(
    mechanism: Mechanism, node: int, rows: NewRows, design: np.ndarray | None, parents: bool = True
) -> tuple[np.ndarray, float]:
    """The log density of each of a node's counted values, and their summed squared errors.

    With a ``design`` [n, c], its level, its dispersion and the covariates' effects are fitted to these rows.
    """
    graph, own, counted = mechanism.graph, mechanism.conditional(node), rows.counted[:, node]
    values, mean = rows.values[counted, node], partial(mechanism.mean, node)
    wanted = indicators(values, graph.sizes[node])
    predictor = parents * (mechanism.predictor(node, rows.values.T) + rows.pushes[:, node, None])[counted]
    if design is not None:
        fitted = regress(mean, predictor, design[counted], wanted)
        predictor = predictor + fitted[0] + design[counted] @ fitted[1:]
    if design is not None and not graph.sizes[node]:
        family = family_of(values, graph.link)
        own = own._replace(family=family, dispersion=dispersion_of(family, mean(predictor)[:, 0], values))
    return own.log_density(mean(predictor), values), float(np.sum((wanted - mean(predictor)) ** 2))


def factor_scores(factors: Factors, errors: np.ndarray) -> np.ndarray:
    """[n, h] new rows' scores: their centred ``errors`` [n, p] regressed on the loadings, each in its own spread."""
    spread = np.sqrt(np.mean(errors**2, 0))
    weight = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > EXACT * spread.max())
    return np.linalg.lstsq((factors.loadings * weight).T, (errors * weight).T)[0].T


def likelihood(mechanism: Mechanism, rows: NewRows, errors: np.ndarray, design: np.ndarray) -> Gain:
    """The log-likelihood of the counted values under the graph, less that under the empty graph.

    Both sides take their means, variances and covariates' effects from these rows, and so have as many free
    parameters. A Gaussian node then gains ``log(var(values) / var(errors)) / 2``, and loops add their log-determinant.
    """
    values, counted, gaussian = rows.values, rows.counted, gaussian_nodes(mechanism.graph)
    rounding, sizes = (EXACT * np.abs(values).max(0)) ** 2, counted.sum(0)
    empty, graph = (regressed_out(each, design, counted)[0] ** 2 for each in (values, errors))
    total, left = (squares.sum(0) / np.maximum(sizes, 1) for squares in (empty, graph))
    varies = (total > rounding) & (sizes >= 1 + design.shape[1] + LEAST_FREEDOM)
    scored = varies & gaussian
    total, left = np.where(scored, total, 1), np.where(scored, np.maximum(left, EXACT * total), 1)
    gains = (counted @ np.log(total / left) + empty @ (scored / total) - graph @ (scored / left)) / 2
    gains += log_determinants(mechanism.graph, counted)
    for node in np.flatnonzero(varies & ~gaussian).tolist():
        with_parents, left[node] = node_density(mechanism, node, rows, design)
        without, total[node] = node_density(mechanism, node, rows, design, parents=False)
        gains[counted[:, node]] += with_parents - without
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    return Gain(float(gains.mean()), float(error), np.where(varies, 1 - left / total, np.nan))
