"""A scikit-learn estimator. It needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("the estimator needs scikit-learn 1.6 or later: install gadag-jax's 'sklearn' extra") from error

from gadag_jax.config import Config
from gadag_jax.data.arguments import observed_of
from gadag_jax.data.covariates import names_in, with_design
from gadag_jax.data.knowledge import Knowledge
from gadag_jax.data.table import as_table
from gadag_jax.diagnostics.factors import posterior_of
from gadag_jax.diagnostics.new_rows import adjusted, unexplained
from gadag_jax.fitting.fit import fit
from gadag_jax.objectives import Objective
from gadag_jax.results.effects import Mechanism

__all__ = ["GADAG"]


class GADAG(BaseEstimator):
    """``gadag_jax.fit`` as an estimator, whose ``score`` lets cross-validation choose ``lam``.

    The parameters are ``fit``'s, and an integer ``random_state`` is the seed of its key.

    Attributes:
        result_: the ``Result``, named after the features.
        weights_: [p, p]; [i, j] is the edge i -> j.
        order_: [p] feature indices, causes first.
        intercept_, noise_variance_: [p] of the model ``X = X @ weights_ + intercept_ + noise``.
        loadings_: [h, p] what each hidden factor adds to that.

    >>> from gadag_jax import simulate
    >>> GADAG().fit(simulate(3, 8, 200).data).weights_.shape
    (8, 8)
    """

    def __init__(
        self,
        lam: float | None = None,
        *,
        objective: str | Objective = "l1",
        hidden: int | str = 0,
        config: Config | str | None = None,
        knowledge: Knowledge | None = None,
        time_limit: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.lam = lam
        self.objective = objective
        self.hidden = hidden
        self.config = config
        self.knowledge = knowledge
        self.time_limit = time_limit
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, targets: Any = None, covariates: Any = None) -> Self:
        """Learn the graph from X [n, p]. ``y`` is ignored; ``targets`` and ``covariates`` follow its rows."""
        X = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        options = self.get_params(deep=False) | {"covariates": _values_only(covariates)}
        seed = options.pop("random_state")
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        result = fit(seed, X, names=getattr(self, "feature_names_in_", None), targets=targets, **options)
        if result.stop_reason == "interrupted":  # or Ctrl-C would end only one fit of a grid search
            raise KeyboardInterrupt
        self.result_, self.weights_, self.order_ = result, result.weights, result.order
        self.loadings_ = np.zeros((0, X.shape[1])) if result.factors is None else result.factors.loadings
        observed, errors = self._observed(X, targets), unexplained(Mechanism(result), X)
        self.intercept_ = np.ma.masked_array(errors, ~observed).mean(0).filled(0)
        # The floor keeps the likelihood finite for constant and duplicate columns.
        floor = 1e-12 * np.where(np.ptp(X, axis=0) > 0, X.var(0), 1)
        noise = result.noise
        if noise is None or (result.factors is None and covariates is None):
            noise = np.ma.masked_array(errors, ~observed).var(0).filled(0)
        self.noise_variance_ = np.maximum(noise, floor)
        return self

    def score(self, X: Any, y: Any = None, targets: Any = None, covariates: Any = None) -> float:
        """The mean Gaussian log-likelihood of the rows of X, less the values that ``targets`` set. More is better.

        Hidden factors are integrated out. The covariates' effects come from these rows, which may be of new batches.
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        observed, errors = self._observed(X, targets), unexplained(Mechanism(self.result_), X) - self.intercept_
        if (design := with_design(as_table(X), _values_only(covariates))[1]) is not None:
            errors = adjusted(errors, observed, design.matrix)
        elif self.result_.settings["covariates"]:
            raise ValueError(
                "the fit had covariates, so give score those of its rows: in a search, turn on scikit-learn's metadata "
                "routing, and call set_fit_request(covariates=True) and set_score_request(covariates=True)"
            )
        was_set = csr_array(~observed, dtype=float)
        deviance = posterior_of(errors * observed, was_set, self.loadings_.T, self.noise_variance_).deviance
        return float(-(deviance + observed.sum() * np.log(2 * np.pi)) / 2 / len(X))

    def _observed(self, X: np.ndarray, targets: Any) -> np.ndarray:
        return observed_of(targets, X, as_table(X, self.result_.names))


def _values_only(covariates: Any) -> Any:
    if names_in(covariates):
        raise ValueError(
            "every column of X is a node: give the estimator the covariates' values, a row for each sample"
        )
    return covariates
