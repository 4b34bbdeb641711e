"""Scores of graphs and their inner solvers. The names in ``__all__`` are public."""

from gadag_jax.objectives import likelihoods, penalties, pivoting
from gadag_jax.objectives.additive import ADDITIVE
from gadag_jax.objectives.base import Fit, Objective, Posterior, Sample, Scales, Survey
from gadag_jax.objectives.bic import BIC
from gadag_jax.objectives.builtin import L1
from gadag_jax.objectives.contract import check_objective
from gadag_jax.objectives.custom import from_loss, from_solver
from gadag_jax.objectives.likelihoods import Likelihood
from gadag_jax.objectives.mixed import MIXED
from gadag_jax.objectives.nongaussian import NONGAUSSIAN
from gadag_jax.objectives.pairs import compose
from gadag_jax.objectives.penalties import Penalty
from gadag_jax.objectives.proximal import minimize, order_penalty, proximal_gradient

__all__ = [
    "ADDITIVE",
    "BIC",
    "L1",
    "MIXED",
    "NONGAUSSIAN",
    "Fit",
    "Likelihood",
    "Objective",
    "Penalty",
    "Posterior",
    "Sample",
    "Scales",
    "Survey",
    "check_objective",
    "compose",
    "from_loss",
    "from_solver",
    "likelihoods",
    "minimize",
    "order_penalty",
    "penalties",
    "pivoting",
    "proximal_gradient",
]
