"""How a table with categories is scored."""

import numpy as np

from gadag_jax.model.setup import Setup
from gadag_jax.objectives.contingency import CONTINGENCY, MOST_STRATA
from gadag_jax.objectives.mixed import MIXED


def for_categories(setup: Setup) -> Setup:
    """Under ``mixed``, a table of categories alone is scored on its counts, if its covariates form few strata."""
    model = setup.model
    if model.objective != MIXED or model.levels is None or not model.levels.all():
        return setup
    if len(np.unique(model.rows.design, axis=0)) > MOST_STRATA:
        return setup.noting("the covariates take too many values to count within each, so parents' effects add up")
    return setup.using(CONTINGENCY).noting("all variables are categories, so they were scored on their counts")
