"""Looking up an objective by name: a built-in one, or a user's own as ``module:name``."""

from gadag_jax.errors import listing, suggestion
from gadag_jax.importing import imported
from gadag_jax.objectives.composition import compose
from gadag_jax.objectives.likelihoods import gaussian
from gadag_jax.objectives.objective import Objective
from gadag_jax.objectives.penalties import l1
from gadag_jax.objectives.scores.additive import ADDITIVE
from gadag_jax.objectives.scores.bic import BIC
from gadag_jax.objectives.scores.mixed import MIXED
from gadag_jax.objectives.scores.nongaussian import NONGAUSSIAN
from gadag_jax.settings import OBJECTIVES

L1 = compose(gaussian(), l1(), name="l1")

BUILT_IN = {objective.name: objective for objective in (L1, BIC, NONGAUSSIAN, ADDITIVE, MIXED)}


def objective_of(objective: str | Objective) -> Objective:
    """The objective of this name. An ``Objective`` is returned as it is.

    Never pass a name that was read from a saved run: ``module:name`` imports that module, and so runs its code.
    """
    if isinstance(objective, Objective):
        return objective
    if isinstance(objective, str) and ":" in objective:
        return imported(objective, Objective, "an objective", "compose(likelihood, penalty)")
    if isinstance(objective, str) and objective == "auto":
        raise ValueError(
            "only fit, fit_path and rank_edges can choose with 'auto': name an objective here, such as the one that "
            "fit chooses for these data"
        )
    if not isinstance(objective, str) or objective not in BUILT_IN:
        raise ValueError(
            f"unknown objective {objective!r}{suggestion(objective, OBJECTIVES)}: choose "
            f"{listing(OBJECTIVES)}, or make one with objectives.compose and name it as 'module:name'"
        )
    return BUILT_IN[objective]
