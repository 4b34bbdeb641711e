import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import gadag_jax as gadag
from gadag_jax.estimator import GADAG


@pytest.fixture
def problem():
    truth = gadag.simulate(0, 8, 200, edges=9, weight_range=(0.5, 1))
    return pd.DataFrame(truth.data + 5, columns=list("abcdefgh")), truth


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    check_estimator(GADAG())
    check_dataframe_column_names_consistency("GADAG", GADAG())


def test_it_is_fit_with_the_features_names(problem):
    frame, _ = problem
    model = GADAG(lam=0.2, random_state=4).fit(frame)
    np.testing.assert_array_equal(model.weights_, gadag.fit(4, frame, lam=0.2).weights)
    assert model.result_.names == list(model.feature_names_in_) == list("abcdefgh")


def test_the_score_is_the_models_gaussian_likelihood(problem):
    frame, _ = problem
    model = GADAG().fit(frame[:150])
    mixing = np.linalg.inv(np.eye(8) - model.weights_)
    law = multivariate_normal(model.intercept_ @ mixing, mixing.T @ np.diag(model.noise_variance_) @ mixing)
    assert model.score(frame[150:]) == pytest.approx(law.logpdf(frame[150:]).mean())
    assert model.score(frame[:2], targets=[list("abcdefgh")] * 2) == 0


def test_grid_search_chooses_a_penalty_between_the_extremes(problem):
    search = GridSearchCV(GADAG(), {"lam": [0.0, 0.15, 100.0]}, cv=2).fit(problem[0][:60])
    assert search.best_params_ == {"lam": 0.15}
