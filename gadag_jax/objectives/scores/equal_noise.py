"""Penalised least squares, which is the likelihood if all nodes have the same noise variance.

With the lasso's penalty it is ``l1``, the paper's criterion

    J(G) = |X - XG|^2 / n + lam |G|_1,

of which a node's share is its residual sum of squares (RSS) over n, plus ``lam`` times the sum of its absolute weights.
``compose`` can put another penalty in the lasso's place.

The work is done on the standardised moments of a node and its K candidates (``solvers/penalized.py``). Its outcome is a
*tableau*: that block of moments, with the node regressed on its parents. Standardised scores are turned back into the
sample's units by the node's variance, ``gram.scale[node] ** 2``. Axes: r sources, K candidates.

In this file ``penalty`` is the penalty's *function*, such as the lasso's, which ``Bound`` fixes as a first argument.
The array of its strength for each possible parent, which ``base`` calls ``penalty``, is here ``lam``.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from gadag_jax.compute.conventions import conventions
from gadag_jax.objectives import tuning
from gadag_jax.objectives.base import Fit, NodeScore, Sample, Survey
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.objective import Bound, Objective
from gadag_jax.objectives.penalties import Penalty, l0, l1
from gadag_jax.objectives.solvers import pivoting
from gadag_jax.objectives.solvers.derivatives import at_minimum, squared_error
from gadag_jax.objectives.solvers.gains import concave_gains, lasso_gains
from gadag_jax.objectives.solvers.penalized import Penalized, charges, lam_for
from gadag_jax.objectives.solvers.tableau import Tableau
from gadag_jax.objectives.traits import Posterior
from gadag_jax.objectives.tuning import Scales, Smooth


def objective(penalty: Penalty, name: str) -> Objective:
    """The objective whose score is ``RSS / n`` plus the penalty. ``l1`` is this for the lasso's."""
    is_known = penalty in (l0(), l1())
    common = Objective(
        name=name,
        solve=Bound(solve, penalty),
        survey=Bound(survey, penalty),
        gains=Bound(gains, penalty),
        prune=Bound(prune, penalty),
        refit=Bound(refit, penalty),
        posterior=posterior,
        equal_noise=True,
        # The solver needs a concave penalty. One that is entered here is checked for that before a run.
        penalty=None if is_known else penalty.value,
        **vars(tuning.EQUAL_NOISE),  # the fields that tune the search
    )
    if penalty == l1():
        return common._replace(smooth=smooth)  # only the lasso can be solved by Algorithm 1
    return common._replace(rescale=Bound(rescale, penalty))  # the default ``lam`` is the lasso's, and must be converted


def solve(penalty: Penalty, sample: Sample, node: Array, candidates: Array, lam: Array, start: Array) -> Fit:
    """The penalised regression of the node on its candidates. For the lasso it is the exact minimum."""
    penalized = _penalized(penalty, sample.gram, node, candidates, lam)
    tableau = penalized.minimize(sample.gram.block(node, candidates), start)
    return _fit(sample.gram, node, penalized, tableau)


def survey(penalty: Penalty, sample: Sample, node: Array, candidates: Array, count: Array, lam: Array) -> Survey:
    """The solver's scores of all single moves, in the sample's units."""
    gram = sample.gram
    variance = gram.scale[node] ** 2
    penalized = _penalized(penalty, gram, node, candidates, lam)
    found = pivoting.survey(gram.block(node, candidates), count, penalized.steps)
    # The fit on all candidates adds a tenth to the time of a round, and helps only where no weight is shrunk.
    ahead = _fit(gram, node, penalized, found.ahead) if penalty == l0() else None
    return Survey(variance * found.nested, variance * found.toggles, _fit(gram, node, penalized, found.now), ahead)


def gains(penalty: Penalty, sample: Sample, node: Array, candidates: Array, fit: Fit, lam: Array) -> Array:
    """[r] by how much each source as a parent lowers the penalised score."""
    gram = sample.gram
    tableau = fit.detail
    if penalty != l1():
        return concave_gains(gram, node, candidates, tableau, penalty, lam, fit.weights)
    shrinkage = lam / (2 * gram.scale[: gram.sources] * gram.scale[node])  # of a standardised covariance
    return gram.scale[node] ** 2 * lasso_gains(gram, node, candidates, tableau, shrinkage)


def prune(penalty: Penalty, sample: Sample, node: Array, candidates: Array, fit: Fit, lam: Array) -> Fit:
    """Refit the parents without a penalty, and drop the weakest one after another until ``edge_stays``."""
    gram = sample.gram
    least_squares = _penalized(penalty, gram, node, candidates, lam).unshrunk(fit.detail)
    not_required = lam > 0
    pruned = pivoting.drop_weak(least_squares, not_required, partial(edge_stays, gram, node))
    return _fit(gram, node, _penalized(l0(), gram, node, candidates, jnp.zeros_like(lam)), pruned)


def edge_stays(gram: Gram, node: Array, rss_without: Array, rss: Array, n_parents: Array) -> Array:
    """Whether an edge pays the price of the extended BIC. With m rows and k parents, it does if

        (m - k - 3/2) log(RSS without it / RSS) > log m + 2 log p.

    The first factor would be m in the plain likelihood ratio. Bartlett's correction for small samples replaces it,
    which keeps chance fits out when k is near m. For the same reason, no node keeps more than m / 2 parents.
    """
    rows = gram.freedom[node]
    evidence = (rows - n_parents - 1.5) * jnp.log(rss_without / rss)
    return (evidence > jnp.log(rows) + 2 * jnp.log(gram.p)) & (n_parents <= rows / 2)


def refit(penalty: Penalty, sample: Sample, node: Array, candidates: Array, fit: Fit, lam: Array) -> Fit:
    """The same fit, in a form that has derivatives in the sample and in ``lam``."""

    def score(weights: Array) -> Array:
        return squared_error(sample.gram, node, candidates, weights) + charges(penalty, lam, weights).sum()

    return Fit(*at_minimum(score, fit.weights, fit.weights != 0), fit.variance)


def smooth(sample: Sample) -> Smooth:
    """The squared error of all nodes at once, for Algorithm 1, which holds the weights as [target, source].

    With C = X'X / n its gradient is 2 (G - I)' C, and the paper bounds its curvature by L = 2 |C|_F.

    A node's moments leave out the rows in which it was set. ``gram.own(node)`` are those with all sources, and
    ``gram.rows(node, sources)`` those among the sources. ``gram.diagonals`` has a row for each distinct such matrix.
    """
    gram = sample.gram
    nodes = jnp.arange(gram.sources)
    scale = gram.scale[: gram.sources]
    covariance = gram.correlation * scale * scale[:, None]
    with_target = jax.vmap(gram.own)(nodes) * scale * scale[:, None]  # [target, source]
    # Each target of interventions has a covariance matrix of its own, without the rows in which it was set.
    has_interventions = len(gram.diagonals) > 1

    def times_own_covariance(node: Array, weights: Array) -> Array:
        return (weights * scale) @ gram.rows(node, nodes) * scale

    @conventions()  # a caller may use these two outside a fit, where a GPU would round their products
    def gradient(weights: Array) -> Array:
        if has_interventions:
            return 2 * (jnp.vectorize(times_own_covariance, signature="(),(r)->(r)")(nodes, weights) - with_target)
        return 2 * (weights @ covariance - with_target)

    @conventions()
    def loss(weights: Array) -> Array:
        # A standardised node's second moment, ``gram.variance``, is 1 less the part of the rows in which it was set.
        without_edges = gram.variance[nodes] @ scale**2
        return without_edges + jnp.sum((gradient(weights) / 2 - with_target) * weights, axis=(-2, -1))

    return Smooth(loss, gradient, 2 * jnp.linalg.norm(covariance), None if has_interventions else covariance)


def rescale(penalty: Penalty, sample: Sample, scales: Scales) -> Scales:
    """For another penalty than the lasso's: the ``lam`` at which it admits the same weakest edge as the lasso does.

    That edge would lower ``RSS / n`` by ``lam^2 / (4 variance)``, from a source of typical variance.
    """
    variance = jnp.median(sample.gram.scale) ** 2
    return scales._replace(lam=lam_for(penalty, scales.lam**2 / (4 * variance), variance))


def posterior(
    fitted: NodeScore, n: int, noise: float, log_odds: float, lam: float | None, default_lam: float
) -> Posterior:
    """The objective for ranking edges by their posterior probability, in place of the ``fitted`` one.

    Such a ranking samples orders in proportion to ``exp(-score / temperature)``. The lasso's score is no log posterior,
    so the Gaussian likelihood with a fixed price on each edge takes its place.

    ``RSS / n`` over the temperature ``2 noise / n`` is minus the log-likelihood, so the prior's ``log_odds`` against an
    edge are worth the temperature times as much in the score. If the caller gives a ``lam`` in place of the default
    one, the price changes with its square, as does the weakest gain that the lasso admits.
    """
    temperature = 2 * noise / n
    subset_selection = objective(l0(), fitted.name)
    sampled = fitted._replace(
        solve=subset_selection.solve, survey=subset_selection.survey, gains=subset_selection.gains, prune=None
    )
    price = temperature * log_odds * (1 if lam is None else lam / default_lam) ** 2
    return Posterior(sampled, price, temperature, priced=True)


def _penalized(penalty: Penalty, gram: Gram, node: Array, candidates: Array, lam: Array) -> Penalized:
    """The penalty on the weights from these candidates, in standardised units."""
    return Penalized(penalty, lam, gram.scale[candidates], gram.scale[node])


def _fit(gram: Gram, node: Array, penalized: Penalized, tableau: Tableau) -> Fit:
    """The solver's tableau as a fit in the sample's units. The fit keeps the tableau, for ``gains`` and ``prune``."""
    variance = gram.scale[node] ** 2
    # The solver subtracts the shrinkage s (half the penalty's slope) from the covariances c with the node, and solves
    # C w = c - s. Its variance is then 1 - w'(c - s), while that of the residuals is 1 - 2 w'c + w'C w: less by 2 s'w.
    unexplained = tableau.variance - 2 * penalized.shrinkage(tableau) @ tableau.weights
    return Fit(
        score=variance * jnp.maximum(penalized.steps.score(tableau), 0),
        weights=penalized.weights(tableau),
        variance=variance * jnp.maximum(unexplained, 0) * gram.n / gram.kept[node],
        detail=tableau,
    )
