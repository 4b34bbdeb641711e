"""An objective from a researcher's own score of a node and its parents. Axes: n rows, K candidates."""

from collections.abc import Callable

from jax import Array

from gadag_jax.compute.trees import Numbers
from gadag_jax.objectives import tuning
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.objective import Bound, Objective
from gadag_jax.objectives.scores import tables
from gadag_jax.objectives.tuning import Scales

LocalScore = Callable[[Array, Array, Array, Array], Array]


def from_local_score(score: LocalScore, name: str = "custom") -> Objective:
    """An objective from any score of a node and a set of its parents.

    Promising sets of up to 12 parents are scored once, and the search looks them up. A result's ``score`` is the sum of
    its nodes' scores, divided by n. ``lam`` is 1 by default, and any other adds ``(lam - 1) log n`` for each edge.

    Args:
        score: ``score(columns [n, K], y [n], mask [K], weights [n])`` is -2 times the log-likelihood of y, plus your
            own price for the parents; lower is better, and any sign will do. ``mask`` is True at the columns that are
            parents, and the others must make no difference. All values are as in the table, with a category's levels
            as 0, 1, 2 and so on. A row's weight is 0 if an intervention set y, and else its frequency. It is a pure JAX
            function, and may rule a set out with infinity. To use covariates, take a fifth argument, [n, c].
        name: what results and checkpoints call the objective.

    Returns:
        An objective for ``fit`` and the other entry points.

    >>> from_local_score(lambda columns, y, mask, weights: mask.sum() * 1.0, "no edges").name
    'no edges'
    """
    return tables.objective(name, Bound(set_score, score))._replace(
        scales=_scales, noise="unknown", takes_categories=True, shaped_noise=True
    )


def set_score(score: LocalScore, sample: Sample, node: Array, candidates: Array, chosen: Array) -> Array:
    """The user's score divided by n, less the BIC's price for each parent.

    The search adds ``lam`` times that price for each parent. At the default ``lam`` of 1 the two cancel, and the user's
    own score remains.
    """
    covariates = [sample.covariates.T] if len(sample.covariates) else []
    total = score(sample.raw[candidates].T, sample.raw[node], chosen, sample.row_weights(node), *covariates)
    return total / sample.gram.n - chosen.sum() * sample.extra.price


def _scales(n: float, p: int, noise: Numbers) -> Scales:
    """As for any information criterion, but with the ``lam`` that leaves the user's score as it is."""
    return tuning.criterion_scales(n, p, noise)._replace(lam=1.0)
