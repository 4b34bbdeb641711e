"""What ``fitted_models`` hands to a model's ``fit``, and where the parameters end up."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from gadag_jax.finishing.models import fitted_models
from gadag_jax.objectives import BIC
from gadag_jax.objectives.traits import NodeModel
from gadag_jax.preparing.prepare import prepare
from gadag_jax.settings import Settings
from tests.results.test_prediction import graph


def means(sample, node, parents):
    """A fit that tells which columns it was given."""
    by_node = sample.raw.mean(1)
    return {"own": by_node[node], "parents": jnp.where(parents >= 0, by_node[parents], 0)}


@pytest.mark.filterwarnings("ignore:constant columns")
def test_each_column_gets_its_own_parameters_and_its_parents_in_the_tables_sequence():
    noise = np.random.default_rng(0).normal(size=(50, 4))
    table = pd.DataFrame((noise - noise.mean(0)) * [3, 0, 1, 2] + [10, 20, 30, 40])
    model = NodeModel(init=None, log_prob=None, sample=None, fit=means, inputs=lambda sample: 1)
    setup = prepare(0, table, Settings(objective="bic")).using(BIC._replace(model=model))
    assert setup.columns.tolist() != [0, 2, 3], "the nodes are numbered otherwise than the columns"

    age = np.linspace(20, 70, 50)[:, None]
    sample = setup.model.problem(setup.host).sample._replace(raw=table.to_numpy().T[setup.columns], covariates=age.T)
    design = (age - age.mean()) / age.std()
    found = fitted_models(setup, sample, graph([3, 0, 0], [2, 2, 3], [1, 1, 1], [0, 1, 3, 2]), design)
    assert found.inputs.tolist() == [[-1, -1], [-1, -1], [0, 3], [0, -1]]  # wider than the search's one input
    assert found.params[1] is None
    fits = [[found.params[column]["own"], *found.params[column]["parents"]] for column in (0, 2, 3)]
    np.testing.assert_allclose(fits, [[10, 0, 0], [30, 10, 40], [40, 10, 0]], atol=1e-4)
    np.testing.assert_allclose(found.covariates[0] + design @ found.covariates[1:], age)
