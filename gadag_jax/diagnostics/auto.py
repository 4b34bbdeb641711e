"""The choice of a built-in objective, by what the residuals of a rough graph say against each one's assumptions."""

import numpy as np

from gadag_jax.data.table import dense
from gadag_jax.diagnostics.residuals import Residuals, curves, skew_or_tails, unequal_noise
from gadag_jax.model.rough_fit import residuals, rough_graph
from gadag_jax.model.setup import Setup
from gadag_jax.objectives.builtin import BUILT_IN

_STANDARDIZED = 1e-3  # deviations within this share of each other were made equal
_LEAST_NODES = 3  # residual variances, to tell whether they are equal
_FEW_CURVES = 0.15  # of the nodes: mending fewer gains about as much as the directions that the noise's shape decides
# Rows x nodes, and that times the sources. Beyond these, an objective that works on the rows is no longer a small step.
_MOST_CELLS, _MOST_PRODUCTS = 10**7, 4 * 10**9
_MOST_TIES = 0.2  # of a typical variable's values: more, and its skew and its curves are those of a floor such as 0


def with_objective(setup: Setup) -> Setup:
    """The run under the objective that suits its rows, with a note that says why."""
    name, reason = _choice(setup)
    return setup.using(BUILT_IN[name]).noting(f"auto chose {name}: {reason}")


def _choice(setup: Setup) -> tuple[str, str]:
    deviations = setup.model.rows.deviations
    if setup.config.transform != "none" or np.ptp(deviations) <= _STANDARDIZED * deviations.max():
        unequal = "standardised values cannot have equal noise"
    else:
        seen = _seen(setup, "l1")
        spread, enough = unequal_noise(seen), len(seen.nodes) >= _LEAST_NODES
        if enough and not (spread.found or curves(seen).found or skew_or_tails(seen).found):
            return "l1", "the noise looks Gaussian and equal in all variables, which decides every direction"
        unequal = spread.text if spread.found else "the data do not support equal noise"

    seen = _seen(setup, "bic")
    bent, shaped = curves(seen), skew_or_tails(seen)
    if not (bent.found or shaped.found):
        return "bic", f"the residuals show neither curves nor skew or tails, and {unequal}"
    if (ties := _ties(setup, seen)) > _MOST_TIES:
        return "bic", f"{ties:.0%} of a typical variable's values are one number, which feigns both skew and curves"
    cells = setup.model.n * len(setup.columns)
    if cells > _MOST_CELLS or cells * setup.model.sources > _MOST_PRODUCTS:
        name, finding = ("additive", bent) if bent.size >= shaped.size else ("nongaussian", shaped)
        return "bic", f"{finding.text}, but on so large a table {name} is slow, and runs only if you name it"
    if shaped.found and shaped.size > bent.size:
        # A straight edge that points the wrong way looks curved under such noise, so direct the edges first.
        bent = curves(_seen(setup, "nongaussian")) if bent.size >= _FEW_CURVES else bent
        if bent.size < _FEW_CURVES:
            return "nongaussian", f"{shaped.text}, which decides directions"
    return "additive", bent.text


def _seen(setup: Setup, name: str) -> Residuals:
    return residuals(setup, rough_graph(setup.using(BUILT_IN[name]), f"trying {name}"))


def _ties(setup: Setup, seen: Residuals) -> float:
    """The median, over the nodes, of the share of their rows that hold their commonest value."""
    block = dense(setup.table.values[seen.rows][:, setup.columns[seen.nodes]])
    return float(np.median([np.unique(column, return_counts=True)[1].max() for column in block.T]) / len(block))
