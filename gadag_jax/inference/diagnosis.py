"""Whether the data contradict the l1 objective's assumption of equal noise variances."""

import warnings

import numpy as np

from gadag_jax.errors import DataWarning
from gadag_jax.inference.model import Model
from gadag_jax.inference.pilot import Pilot, some_nodes
from gadag_jax.inference.prepare import Setup


def check_equal_noise(setup: Setup, pilot: Pilot, order: np.ndarray) -> None:
    """Warn if the residual variances spread far more than sampling and a few missed edges would make them.

    A poor order, as from a very large penalty, spreads them too, so the warm start has to agree.
    """
    exempt = setup.model.objective.units != "squared" or setup.config.transform == "normal_scores"
    if exempt or setup.monitor.stop_reason or setup.order is not None:
        return
    if (ratio := _spread(setup.model, order, pilot.lam)) and _spread(setup.model, pilot.order, pilot.lam):
        warnings.warn(
            f"the noise variances look unequal (residual variances differ {ratio:.3g}-fold), but the l1 objective "
            "takes its directions from equal ones: use objective='bic' (--objective bic)",
            DataWarning,
            stacklevel=4,
        )


def _spread(model: Model, order: np.ndarray, lam: float) -> float | None:
    """The ratio of the largest residual variance to the smallest, or None if equal noise can explain their spread."""
    families = [model.prune(family) for family in model.solve(order, lam, nodes=some_nodes(order))]
    families = [family for family in families if model.rows(family.node) - len(family.parents) > 5]
    if len(families) < 2:
        return None
    freedom = np.array([model.rows(family.node) - len(family.parents) - 1 for family in families])
    logs = np.log([model.noise(family) + 1e-12 for family in families])
    # The logarithm of a variance estimate has the variance 2 / freedom. Allow six standard errors of their sample
    # variance, and then room for missed edges, which are the more the fewer rows there are.
    sampling = np.mean(2 / freedom) * (1 + 6 * np.sqrt(2 / (len(logs) - 1)))
    limit = sampling * (1.3 + 20 / freedom.mean()) + 0.02
    return float(np.exp(np.ptp(logs))) if np.var(logs, ddof=1) > limit else None
