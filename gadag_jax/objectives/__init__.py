"""Scores of graphs and their inner solvers. The names in ``__all__`` are public."""

from gadag_jax.objectives import pivoting
from gadag_jax.objectives.additive import ADDITIVE
from gadag_jax.objectives.base import Fit, Objective, Posterior, Sample, Scales, Survey
from gadag_jax.objectives.bic import BIC
from gadag_jax.objectives.custom import from_loss, from_solver
from gadag_jax.objectives.l1 import L1
from gadag_jax.objectives.nongaussian import NONGAUSSIAN
from gadag_jax.objectives.proximal import minimize, order_penalty, proximal_gradient

__all__ = [
    "ADDITIVE",
    "BIC",
    "L1",
    "NONGAUSSIAN",
    "Fit",
    "Objective",
    "Posterior",
    "Sample",
    "Scales",
    "Survey",
    "from_loss",
    "from_solver",
    "minimize",
    "order_penalty",
    "pivoting",
    "proximal_gradient",
]
