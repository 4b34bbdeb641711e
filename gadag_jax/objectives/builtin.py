"""The objectives that go by name."""

from gadag_jax.errors import listing, suggestion
from gadag_jax.objectives.additive import ADDITIVE
from gadag_jax.objectives.base import Objective
from gadag_jax.objectives.likelihoods import gaussian
from gadag_jax.objectives.nongaussian import NONGAUSSIAN
from gadag_jax.objectives.pairs import compose
from gadag_jax.objectives.penalties import l0, l1

L1 = compose(gaussian(), l1(), name="l1")
BIC = compose(gaussian(), l0(), name="bic")

BUILT_IN = {objective.name: objective for objective in (L1, BIC, NONGAUSSIAN, ADDITIVE)}
NAMES = ("auto", *BUILT_IN)  # diagnostics/auto.py chooses among the others


def objective_of(objective: str | Objective) -> Objective:
    """An objective from itself or from its name."""
    if isinstance(objective, Objective):
        return objective
    if isinstance(objective, str) and objective == "auto":
        raise ValueError(
            "only fit, fit_path and rank_edges can choose with 'auto': name the objective that they choose"
        )
    if not isinstance(objective, str) or objective not in BUILT_IN:
        raise ValueError(
            f"unknown objective {objective!r}{suggestion(objective, NAMES)}: choose "
            f"{listing(NAMES)}, or make one with objectives.from_loss or objectives.from_solver"
        )
    return BUILT_IN[objective]
