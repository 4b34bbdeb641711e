"""What a user should know of a fit: a search that fell short, or data that contradict the objective."""

import warnings

import numpy as np

from gadag_jax.diagnostics.residuals import Finding, curves, hidden_factors, unequal_variances
from gadag_jax.errors import DataWarning, listing
from gadag_jax.model.rough_fit import Stopped, graph_of, residuals, rough_graph
from gadag_jax.model.setup import Setup
from gadag_jax.running.solves import solve
from gadag_jax.running.stages import Calibration, Learned
from gadag_jax.search.exact import NodeFits

_OFTEN_FULL = 0.01  # of the sources
_STILL_GAINING = 10  # times the gain that earns a further leg: under l1, about 1% of the score
_UNRESOLVED = 1e-12  # of a variance: float64 holds a smaller residual to three digits or fewer
# The residuals' strongest pattern, over the strongest in pure noise. Simulations without a factor stay under 1 at a
# good order, and reach 1.1 to 1.4 at the warm start; with one, they give 1.02 to 1.7.
_WORTH_A_FACTOR, _WORTH_A_SKETCH = 1.01, 1.2
_MOSTLY_CURVED = 0.5  # of the nodes: what straight edges then miss of a hub looks like a factor


def check(setup: Setup, learned: Learned, pruned: bool) -> None:
    """Give each warning that is due. A graph is ``pruned`` if its penalty came from the data."""
    check_precision(setup, learned.fits)
    if setup.monitor.stop_reason:
        return
    if learned.full > _OFTEN_FULL:
        size = learned.candidates.shape[1]
        _warn(
            f"some variables have as many parents as the search's working sets hold ({size}), so a better order may "
            f"exist: raise lam, adjust for batches or hidden factors, or set candidates={2 * size} in the config"
        )
    if learned.gain > _STILL_GAINING:
        _warn("the search was still gaining when it stopped: for a better order, raise effort in the config")
    check_equal_noise(setup, learned.calibration, learned.order)
    check_factors(setup, learned.calibration, learned.fits if pruned else None)


def check_precision(setup: Setup, fits: NodeFits) -> None:
    """Refuse scores that are not numbers, and warn where rounding hides a node's noise."""
    if not np.isfinite(fits.score).all():
        raise ValueError("the objective gave a score that is not finite: check its loss or solver on these data")
    hidden = (fits.variance < _UNRESOLVED * setup.model.scale**2) & fits.final.any(1)
    if names := [setup.table.names[i] for i in np.sort(setup.columns[hidden])]:
        _warn(
            f"their parents explain {listing(names)} to within rounding, so the score and weights there are not exact: "
            "either they are computed from other columns, which you can drop, or the data's range of scales is too wide"
        )


def check_equal_noise(setup: Setup, calibration: Calibration, order: np.ndarray) -> None:
    """Warn if the residual variances spread far more than sampling and a few missed edges would make them.

    A poor order, as from a very large penalty, spreads them too, so the warm start has to agree.
    """
    model = setup.model
    exempt = not model.objective.equal_noise or setup.config.transform == "normal_scores"
    if exempt or setup.monitor.stop_reason or setup.order is not None:
        return
    if not _spread(calibration, calibration.fits).found:
        return
    problem, plan = calibration.problem.with_lam(calibration.lam), calibration.plan._replace(prune=True)
    fits = solve(setup.host, problem, order, plan, calibration.chosen, rough=True)
    if (spread := _spread(calibration, fits)).found:
        _warn(
            f"the noise variances look unequal ({spread.text}), but the l1 objective "
            "takes its directions from equal ones: use objective='bic' (--objective bic) or 'auto'"
        )


def check_factors(setup: Setup, calibration: Calibration, fits: NodeFits | None = None) -> None:
    """Warn if the residuals share a pattern. ``fits`` are a searched graph at the data's penalty, if there is one.

    A poor order feigns a pattern, so what the warm start shows is only a reason to fit such a graph. And false edges
    soak up most of a true one, so what is left of it is only a reason to fit a factor.
    """
    hidden = setup.settings.hidden
    if hidden == "auto" or setup.monitor.stop_reason or setup.order is not None:
        return
    if fits is None:
        at_start = residuals(setup, graph_of(setup, calibration.fits), np.flatnonzero(calibration.chosen))
        if hidden_factors(at_start).size < _WORTH_A_SKETCH:
            return
    try:
        graph = rough_graph(setup, None) if fits is None else graph_of(setup, fits)
    except Stopped:
        return
    seen = residuals(setup, graph)
    if hidden_factors(seen).size < _WORTH_A_FACTOR:
        return
    from gadag_jax.diagnostics.hidden import shows_factor

    if shows_factor(setup, graph) and curves(seen).size < _MOSTLY_CURVED:
        _warn(
            "the residuals show a hidden factor, such as a batch, which brings false edges: name it with covariates= "
            f"(--covariates), or {'raise hidden, or ' if hidden else ''}use hidden='auto' (--hidden auto)"
        )


def _spread(calibration: Calibration, fits: NodeFits) -> Finding:
    """Whether the residual variances of the calibration's nodes are unequal."""
    gram, q = calibration.problem.sample.gram, len(calibration.chosen)
    freedom = gram.freedom[:q] - np.count_nonzero(fits.final, axis=1) - 1
    telling = calibration.chosen & (freedom > 4)
    return unequal_variances((fits.variance * gram.kept[:q])[telling] / freedom[telling] + 1e-12, freedom[telling])


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)
