"""What a user should know of a fit: a search that fell short, or data that contradict the objective."""

import numpy as np

from gadag_jax.diagnostics.assumptions import (
    Finding,
    curved_hub,
    curves,
    hidden_factors,
    poor_fit,
    skew_or_tails,
    unequal_variances,
)
from gadag_jax.diagnostics.columns import need_logarithms, serial, stepped
from gadag_jax.diagnostics.residuals import Residuals, residuals_in
from gadag_jax.diagnostics.rough_fit import RoughGraph, Stopped, graph_of, rough_graph
from gadag_jax.errors import listing, warn
from gadag_jax.preparing.setup import Setup
from gadag_jax.runtime.driver import Calibration, Learned
from gadag_jax.runtime.solves import solve
from gadag_jax.search.exact import NodeFits

_OFTEN_FULL = 0.01  # of the sources may have as many parents as they have candidates
_STILL_GAINING = 10  # times the gain that earns a further restart: under l1, about 1% of the score
_UNRESOLVED = 1e-12  # of a variance: float64 holds a smaller residual to three digits or fewer
# The residuals' strongest pattern, over the strongest in pure noise. Simulations without a factor stay under 1 at a
# good order, and reach 1.1 to 1.4 at the warm start; with one, they give 1.02 to 1.7.
_WORTH_A_FACTOR = 1.01
_WORTH_A_ROUGH_FIT = 1.2
_FEW_NODES = 60  # among so few, false edges can hide a factor's whole pattern, and fitting one costs next to nothing
_OFTEN_SERIAL = 0.1  # of the variables
_OFTEN_SHAPED = 0.25  # of the variables. Curves that a line missed make up to 0.15 look skewed
_MOSTLY_CURVED = 0.5  # of the nodes: what straight edges then miss of a hub looks like a factor


def check(setup: Setup, learned: Learned, pruned: bool) -> Setup:
    """Give each warning that is due. A graph is ``pruned`` if its penalty came from the data.

    The run that comes back records ``poor_fit`` if the model is wrong as a whole, so that it decides no direction.
    """
    check_precision(setup, learned.fits)
    if setup.monitor.stop_reason:
        return setup
    if learned.full > _OFTEN_FULL:
        size = learned.candidates.shape[1]
        warn(
            f"some variables have as many parents as the search's working sets hold ({size}), so a better order may "
            f"exist: raise lam, adjust for batches or hidden factors, or set candidates={2 * size} in the config"
        )
    if learned.gain > _STILL_GAINING:
        warn("the search was still gaining when it stopped: for a better order, raise effort in the config")
    setup = check_equal_noise(setup, learned.calibration, learned.order)
    return check_factors(setup, learned.calibration, learned.fits if pruned else None)


def check_precision(setup: Setup, fits: NodeFits) -> None:
    """Refuse scores that are not numbers, and warn where rounding hides a node's noise."""
    if not np.isfinite(fits.score).all():
        raise ValueError("the objective gave a score that is not finite: check its loss or solver on these data")
    hidden = (fits.variance < _UNRESOLVED * setup.model.scale**2) & fits.final_weights.any(1)
    names = [setup.table.names[i] for i in np.sort(setup.columns[hidden])]
    if names := [name for name in names if name not in setup.identity.get("tied_by_sums", ())]:
        warn(
            f"their parents explain {listing(names)} to within rounding, so the score and weights there are not exact: "
            "either they are computed from other columns, which you can drop, or the data's range of scales is too wide"
        )


def check_equal_noise(setup: Setup, calibration: Calibration, order: np.ndarray) -> Setup:
    """Warn if the residual variances spread far more than sampling and a few missed edges would make them.

    A poor order, as from a very large penalty, spreads them too, so the warm start has to agree.
    """
    if not setup.model.objective.equal_noise or setup.monitor.stop_reason or setup.order is not None:
        return setup
    if not _spread(calibration, calibration.fits).found:
        return setup
    problem = calibration.problem.with_lam(calibration.lam)
    plan = calibration.plan._replace(prune=True)
    spread = _spread(calibration, solve(setup.host, problem, order, plan, calibration.chosen, rough=True))
    if spread.found and setup.config.transform != "normal_scores":  # which the preset for genes asks for
        warn(
            f"the noise variances look unequal ({spread.text}), but the l1 objective "
            "takes its directions from equal ones: use objective='bic' (--objective bic) or 'auto'"
        )
    return _undecided(setup, "the noise is not equal") if spread.found else setup


def check_factors(setup: Setup, calibration: Calibration, fits: NodeFits | None = None) -> Setup:
    """Warn of a hidden factor or a poor fit. ``fits`` are a searched graph at the data's penalty, if there is one.

    A hidden factor shows as a pattern that many residuals share. A poor order leaves such a pattern too, so one that
    the first order shows only leads to a rough search. After a search, false edges absorb most of a factor's pattern.
    So even a faint one leads to the real test: whether fitting a factor improves the criterion.
    """
    model = setup.model
    hidden = setup.settings.hidden
    if setup.monitor.stop_reason or setup.order is not None:
        return setup
    if fits is None:
        at_start = residuals_in(model, *graph_of(setup, calibration.fits), np.flatnonzero(calibration.chosen))
        if hidden == "auto" or hidden_factors(at_start).size < _WORTH_A_ROUGH_FIT:
            return setup
    try:
        graph = rough_graph(setup, None) if fits is None else graph_of(setup, fits)
    except Stopped:
        return setup
    seen = residuals_in(model, *graph, curved=model.objective.curves is not None)
    poor = poor_fit(seen)
    confounded = hidden != "auto" and _shows_factor(setup, graph, seen)
    if poor.found and need_logarithms(model, seen.nodes):
        warn(f"{poor.text}, and most variables are positive and skewed: take their logarithms, and run this again")
    elif confounded and (hub := _curved_cause(setup)) is not None:
        warn(
            f"several variables follow curves in {setup.table.names[setup.columns[hub]]!r}, which straight edges miss, "
            "and false edges make up for that: use objective='auto' (--objective auto) or 'additive'"
        )
        return _undecided(setup, "the edges are curved")
    elif confounded:
        # Factors are fitted under the same model, so they are no remedy where that is wrong in other ways too.
        factors = f", or {'raise hidden, or ' if hidden else ''}use hidden='auto' (--hidden auto)"
        warn(
            "the residuals show a hidden factor, such as a batch, which brings false edges: if it was recorded, name "
            f"it with covariates= (--covariates){'' if poor.found else factors}"
        )
    if confounded:
        return _undecided(setup, "a hidden factor is at work")
    return _undecided(setup, poor.text) if poor.found and _misleads(setup, graph, seen.nodes) else setup


def check_rows(setup: Setup) -> None:
    """Warn if the rows are not independent. A time course is expected to be so."""
    if setup.steps is not None:
        return
    following = np.sort(setup.columns[serial(setup)])
    if len(following) >= max(2, _OFTEN_SERIAL * len(setup.columns)):
        warn(
            f"the rows follow each other in {listing([setup.table.names[i] for i in following])}, which can bring "
            "false edges. For a time series, use `gadag rank --time COLUMN` (rank_edges(time=...)). If the rows come "
            "in groups, name these with --covariates. If the table is only sorted, shuffle it"
        )


def _misleads(setup: Setup, graph: RoughGraph, nodes: np.ndarray) -> bool:
    """Whether a poor fit makes the graph's v-structures unsafe.

    It does not if it comes from rounded values, or from curved edges with Gaussian noise.
    """
    model = setup.model
    smooth = np.setdiff1d(nodes, stepped(model, nodes))
    straight = residuals_in(model, *graph, smooth)
    curved = residuals_in(model, *graph, smooth, curved=True)
    return poor_fit(straight).found and (poor_fit(curved).found or skew_or_tails(curved).size > _OFTEN_SHAPED)


def _shows_factor(setup: Setup, graph: RoughGraph, seen: Residuals) -> bool:
    """Whether one factor improves the criterion of a linear graph, and curves are not the likelier cause of that."""
    if setup.model.levels is not None or setup.model.objective.set_score is not None:  # factors are fitted by lines
        return False
    if len(setup.columns) > _FEW_NODES and hidden_factors(seen).size < _WORTH_A_FACTOR:
        return False
    from gadag_jax.diagnostics.hidden import factor_pays

    return factor_pays(setup, graph) and curves(residuals_in(setup.model, *graph)).size < _MOSTLY_CURVED


def _curved_cause(setup: Setup) -> int | None:
    """The node, if there is one, whose curved effects look like a hidden factor."""
    no_edges = np.zeros(0, int)
    return None if setup.model.objective.curves else curved_hub(residuals_in(setup.model, no_edges, no_edges))


def _undecided(setup: Setup, reason: str) -> Setup:
    """The run in which only knowledge and interventions decide directions."""
    return setup.recording(poor_fit=True).noting(f"the model decides no direction, since {reason}")


def _spread(calibration: Calibration, fits: NodeFits) -> Finding:
    """Whether the residual variances of the calibration's nodes are unequal."""
    gram = calibration.problem.sample.gram
    q = len(calibration.chosen)
    freedom = gram.freedom[:q] - np.count_nonzero(fits.final_weights, axis=1) - 1
    telling = calibration.chosen & (freedom > 4)
    return unequal_variances((fits.variance * gram.kept[:q])[telling] / freedom[telling] + 1e-12, freedom[telling])
