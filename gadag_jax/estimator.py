"""A scikit-learn estimator. It needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("the estimator needs scikit-learn 1.6 or later: install gadag-jax's 'sklearn' extra") from error

from gadag_jax.config import Config
from gadag_jax.inference.fit import fit
from gadag_jax.inputs.arguments import observed_of
from gadag_jax.inputs.knowledge import Knowledge
from gadag_jax.inputs.table import as_table
from gadag_jax.objectives import Objective

__all__ = ["GADAG"]


class GADAG(BaseEstimator):
    """``gadag_jax.fit`` as an estimator, whose ``score`` lets cross-validation choose ``lam``.

    The parameters are ``fit``'s, and an integer ``random_state`` is the seed of its key.

    Attributes:
        result_: the ``Result``, named after the features.
        weights_: [p, p]; [i, j] is the edge i -> j.
        order_: [p] feature indices, causes first.
        intercept_, noise_variance_: [p] of the model ``X = X @ weights_ + intercept_ + noise``.
    """

    def __init__(
        self,
        lam: float | None = None,
        *,
        objective: str | Objective = "l1",
        config: Config | str | None = None,
        knowledge: Knowledge | None = None,
        time_limit: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.lam = lam
        self.objective = objective
        self.config = config
        self.knowledge = knowledge
        self.time_limit = time_limit
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, targets: Any = None) -> Self:
        """Learn the graph from X [n, p]. ``y`` is ignored; ``targets`` gives each row's interventions."""
        X = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        options = self.get_params(deep=False)
        seed = options.pop("random_state")
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        result = fit(seed, X, names=getattr(self, "feature_names_in_", None), targets=targets, **options)
        if result.stop_reason == "interrupted":  # or Ctrl-C would end only one fit of a grid search
            raise KeyboardInterrupt
        self.result_, self.weights_, self.order_ = result, result.weights, result.order
        observed = self._observed(X, targets)
        residuals = np.ma.masked_array(X - X @ self.weights_, ~observed)
        self.intercept_ = residuals.mean(0).filled(0)
        # The floor keeps the likelihood finite for constant and duplicate columns.
        floor = 1e-12 * np.where(np.ptp(X, axis=0) > 0, X.var(0), 1)
        self.noise_variance_ = np.maximum(residuals.var(0).filled(0), floor)
        return self

    def score(self, X: Any, y: Any = None, targets: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows of X, less the values that ``targets`` set. More is better."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        noise = X - X @ self.weights_ - self.intercept_
        terms = noise**2 / self.noise_variance_ + np.log(2 * np.pi * self.noise_variance_)
        return float(-terms.sum(where=self._observed(X, targets)) / 2 / len(X))

    def _observed(self, X: np.ndarray, targets: Any) -> np.ndarray:
        return observed_of(targets, X, as_table(X, self.result_.names))
