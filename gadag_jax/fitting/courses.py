"""A time course as a model that needs no order: the sources at one time are the parents of all nodes at the next.

Axes: q nodes, r sources. The model has r + q nodes, the sources' pasts first. Loops in the network are no loops in it.
"""

from dataclasses import replace

import numpy as np

from gadag_jax.adjust.time import Steps, lagged
from gadag_jax.model.setup import Setup
from gadag_jax.search.problem import Limits


def over_time(setup: Setup, steps: Steps) -> Setup:
    """The run on pairs of rows, in standardised units."""
    model, r, q = setup.model, setup.model.sources, len(setup.columns)
    factors = np.full((r + q, r), np.inf)
    factors[r:] = 1 if model.limits.factors is None else model.limits.factors
    np.fill_diagonal(factors[r:], np.inf)
    observed = model.observed
    if observed is not None:
        observed = np.hstack([observed[steps.earlier, :r], observed[steps.later]])
    rows = lagged(model.rows, steps, r)
    model = replace(model, rows=rows, observed=observed, limits=Limits(factors), divisor=None, blocks=steps.blocks)
    setup = setup.noting(steps.note)
    columns = np.append(setup.columns[:r], setup.columns)
    return replace(setup, model=model, columns=columns, spread=rows.deviations, score_unit=1.0, order=np.arange(r + q))
