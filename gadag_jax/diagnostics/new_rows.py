"""Two measures of a graph on other rows: their likelihood, and the shifts that their interventions caused.

Axes: n rows, p nodes, c covariates, m distinct interventions. ``observed`` [n, p] is False where a value was set.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gadag_jax.data.values import dense, deviations_of
from gadag_jax.results.effects import DRAWS, Mechanism
from gadag_jax.results.interventions import Intervention

if TYPE_CHECKING:
    import pandas as pd

    from gadag_jax.results.results import Factors

LEAST_FREEDOM = 2  # a variance needs so many more rows than the means and the covariates use up
EXACT = 1e-12  # of a variance; the rest is rounding, and must not give an infinite likelihood


class Likelihood(NamedTuple):
    """The graph beside the empty graph."""

    gain: float  # log-likelihood of a row, less the empty graph's
    error: float  # its standard error
    explained: np.ndarray  # [p] the share of each variance that the parents explain; NaN if there is none


def unexplained(mechanism: Mechanism, values: np.ndarray) -> np.ndarray:
    """[n, p] the values less what their parents add, with the weights or curves as they were fitted."""
    from scipy.sparse import csr_matrix

    result, source, target = mechanism.result, mechanism.source, mechanism.target
    if result.curves is None:
        return values - values @ csr_matrix((result.edges.weight, (source, target)), (values.shape[1],) * 2)
    errors = values.copy()
    for edge in range(len(source)):
        errors[:, target[edge]] -= mechanism.added(edge, values[:, source[edge]])
    return errors


def adjusted(values: np.ndarray, observed: np.ndarray, design: np.ndarray) -> np.ndarray:
    """[n, p] each column less its mean and its regression on ``design`` [n, c], and 0 where it was set."""
    design = np.c_[np.ones(len(design)), design - design.mean(0)]
    rest = values - design @ np.linalg.lstsq(design, values)[0]
    for node in np.flatnonzero(~observed.all(0)):
        rows = observed[:, node]
        rest[:, node] = rows * (values[:, node] - design @ np.linalg.lstsq(design[rows], values[rows, node])[0])
    return rest


def factor_scores(factors: "Factors", errors: np.ndarray) -> np.ndarray:
    """[n, h] new rows' scores: their centred ``errors`` [n, p] regressed on the loadings, each in its own spread."""
    spread = np.sqrt(np.mean(errors**2, 0))
    weight = np.divide(1, spread, out=np.zeros(len(spread)), where=spread > EXACT * spread.max())
    return np.linalg.lstsq((factors.loadings * weight).T, (errors * weight).T)[0].T


def likelihood(values: np.ndarray, errors: np.ndarray, observed: np.ndarray, design: np.ndarray) -> Likelihood:
    """The Gaussian log-likelihood of the graph's ``errors``, less that of the ``values`` by themselves.

    Both sides take their means, variances and covariates' effects from these rows, and so have as many free
    parameters. The gain is then ``sum_j log(var(values_j) / var(errors_j)) / 2``, over the values that were not set.
    """
    rounding = (EXACT * np.abs(values).max(0)) ** 2
    empty, graph = (adjusted(each, observed, design) ** 2 for each in (values, errors))
    rows = observed.sum(0)
    total, left = (squares.sum(0) / np.maximum(rows, 1) for squares in (empty, graph))
    scored = (total > rounding) & (rows >= 1 + design.shape[1] + LEAST_FREEDOM)
    total, left = np.where(scored, total, 1), np.where(scored, np.maximum(left, EXACT * total), 1)
    gains = (observed @ np.log(total / left) + empty @ (scored / total) - graph @ (scored / left)) / 2
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    return Likelihood(float(gains.mean()), float(error), np.where(scored, 1 - left / total, np.nan))


def compare_shifts(
    mechanism: Mechanism, values: Any, observed: np.ndarray, design: np.ndarray
) -> "pd.DataFrame | None":
    """A row for each intervention, with the errors of three predictions of the other variables' mean shifts.

    The graph is told how far the targets themselves moved. The baselines are no change, and each variable's mean shift
    under the other interventions. Errors are root mean squares, in the variables' standard deviations. It is None if
    there is no intervention, or nothing to measure a shift from.
    """
    import pandas as pd

    result = mechanism.result
    _, first, group = np.unique(np.packbits(observed, axis=1), axis=0, return_index=True, return_inverse=True)
    forced, group = ~observed[first], group.ravel()
    treated = np.flatnonzero(forced.any(1))
    if not len(treated) or (len(first) == 1 and result.baseline is None):
        return None
    means, sizes, spread = _group_means(values, group, design)
    if len(treated) < len(first):  # the rows with no target are the controls
        reference, controls = means[~forced.any(1)][0], sizes[~forced.any(1)][0]
    elif result.baseline is not None:
        reference, controls = result.baseline, result.settings.get("n", np.inf)
    else:
        reference, controls = np.sum(means * ~forced, 0) / np.maximum(np.sum(~forced, 0), 1), len(group)
    measured, forced = means[treated] - reference, forced[treated]

    predicted = np.zeros_like(measured)
    for row, each in enumerate(treated):
        nodes = np.flatnonzero(forced[row])
        levels = dense(values[group == each][:, nodes]) - reference[nodes] if result.curves is not None else None
        predicted[row] = _predict(mechanism, nodes, measured[row, nodes], levels)
    others = (~forced).sum(0) - ~forced
    mean_response = (np.sum(measured * ~forced, 0) - measured * ~forced) / np.maximum(others, 1)

    scored = ~forced & (spread > 0)
    unit = scored / np.where(spread > 0, spread, 1) / np.sqrt(np.maximum(scored.sum(1, keepdims=True), 1))
    guesses = {"graph": predicted, "no_change": 0, "mean_response": mean_response if len(treated) > 1 else np.nan}
    frame = pd.DataFrame(
        {
            "targets": [tuple(result.names[node] for node in np.flatnonzero(row)) for row in forced],
            "rows": sizes[treated],
            **{name: np.linalg.norm((measured - guess) * unit, axis=1) for name, guess in guesses.items()},
            "sampling": np.sqrt(1 / sizes[treated] + 1 / controls),
        }
    )
    frame = frame[scored.any(1)].sort_values("no_change", ascending=False, kind="stable", ignore_index=True)
    return frame if len(frame) else None


def _predict(mechanism: Mechanism, nodes: np.ndarray, moves: np.ndarray, levels: np.ndarray | None) -> np.ndarray:
    """[p] changes. Curves are given the targets' measured ``levels`` [rows, k], and not only their means."""
    intervention = Intervention(nodes, moves, np.ones(len(nodes), bool))
    if levels is None:
        return mechanism.respond(intervention).changes
    scatter = levels[np.arange(DRAWS) * len(levels) // DRAWS]
    return mechanism.respond(intervention, (scatter - scatter.mean(0)).T).changes


def _group_means(values: Any, group: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group's means [m, p] at the same covariates, its size [m], and the [p] standard deviations over all rows.

    The covariates' effects come from within the groups, so one that only repeats the groups takes nothing away.
    """
    from scipy.sparse import csr_matrix

    n, sizes = len(group), np.bincount(group)
    averaging = csr_matrix((1 / sizes[group], (group, np.arange(n))))
    means = dense(averaging @ values)
    overall, spread = sizes @ means / n, deviations_of(values)
    if design.shape[1]:
        design = (design - design.mean(0)) / np.maximum(design.std(0), np.finfo(float).tiny)
        offsets = averaging @ design
        within = design - offsets[group]
        moments = (values.T @ within).T
        means -= offsets @ np.linalg.solve(within.T @ within + 1e-8 * n * np.eye(design.shape[1]), moments)
    return means, sizes, np.where(spread > EXACT * np.abs(overall), spread, 0)
