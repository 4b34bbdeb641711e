"""A scikit-learn estimator. It needs the ``sklearn`` extra."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils import Tags, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("the estimator needs scikit-learn 1.6 or later: install gadag-jax's 'sklearn' extra") from error

from gadag_jax.config import Config
from gadag_jax.data.knowledge import Knowledge
from gadag_jax.data.samples import names_in
from gadag_jax.diagnostics import new_rows
from gadag_jax.diagnostics.matching import matched
from gadag_jax.fitting.fit import fit
from gadag_jax.objectives import Objective
from gadag_jax.results import density
from gadag_jax.results.distribution import equations_of
from gadag_jax.results.equations import Equations
from gadag_jax.results.families import ROUNDING
from gadag_jax.settings import ByRow, Data

__all__ = ["GADAG"]


class GADAG(BaseEstimator):
    """``gadag_jax.fit`` as an estimator, whose ``score`` lets cross-validation choose ``lam``.

    The parameters are ``fit``'s, and an integer ``random_state`` is the seed of its key. Under the objectives
    ``mixed`` and ``auto``, a frame may hold categories.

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
        cycles: bool = False,
        kinds: Mapping[str, str] | None = None,
        missing: str = "error",
        config: Config | str | None = None,
        knowledge: Knowledge | None = None,
        time_limit: float | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.lam = lam
        self.objective = objective
        self.hidden = hidden
        self.cycles = cycles
        self.kinds = kinds
        self.missing = missing
        self.config = config
        self.knowledge = knowledge
        self.time_limit = time_limit
        self.random_state = random_state

    def fit(
        self,
        X: Data,
        y: object = None,
        targets: ByRow = None,
        covariates: ByRow = None,
        perturbations: ByRow = None,
        sample_weight: ByRow = None,
        frequencies: ByRow = None,
    ) -> Self:
        """Learn the graph from X [n, p]. ``y`` is ignored; the others are matched to its rows as in ``fit``."""
        frame = self._frame(X, reset=True)
        options = self.get_params(deep=False)
        seed = options.pop("random_state")
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        result = fit(
            seed,
            frame,
            targets=targets,
            covariates=_values_only(covariates),
            perturbations=perturbations,
            sample_weight=_weights(sample_weight, frame),
            frequencies=_weights(frequencies, frame),
            **options,
        )
        if result.stop_reason == "interrupted":  # or Ctrl-C would end only one fit of a grid search
            raise KeyboardInterrupt
        self.result_ = result
        self.weights_ = result.weights
        self.order_ = result.order
        self.loadings_ = np.zeros((0, len(result.names))) if result.factors is None else result.factors.loadings
        self.intercept_, self.noise_variance_ = _intercepts_and_variances(Equations(result))
        return self

    def score(
        self,
        X: Data,
        y: object = None,
        targets: ByRow = None,
        covariates: ByRow = None,
        perturbations: ByRow = None,
        sample_weight: ByRow = None,
        frequencies: ByRow = None,
    ) -> float:
        """The mean log-likelihood of the rows of X, less the values that ``targets`` set. More is better.

        It is the mean of ``result_.log_prob(X)``, but the covariates' effects come from these rows, which may
        be of new batches.
        """
        check_is_fitted(self)
        if covariates is None and self.result_.settings["covariates"]:
            raise ValueError(
                "the fit had covariates, so give score those of its rows: in a search, turn on scikit-learn's metadata "
                "routing, and call set_fit_request(covariates=True) and set_score_request(covariates=True)"
            )
        frame = self._frame(X, reset=False)
        equations = equations_of(self.result_)
        by_row = perturbations, _weights(frequencies, frame), _weights(sample_weight, frame)
        given = matched(self.result_, frame, targets, _values_only(covariates), self.missing, *by_row)
        weights = np.ones(len(given.table)) if given.table.weights is None else given.table.weights
        rows = new_rows.rows_of(equations, given, np.arange(len(given.table)))
        if given.design.size:
            if self.result_.curves is not None:
                rows = new_rows.as_fitted(equations, rows, given.design, given.controls)
            rows = new_rows.with_own_levels(equations, rows, given.design)

        by_node = density.node_densities(equations, rows)
        # Gaps hide more values of a node with more parents, and that must not pass for a better fit.
        scaled = by_node @ weights @ (weights @ given.observed / np.maximum(rows.counted @ weights, ROUNDING))
        shared = density.background_term(equations, rows, by_node) + density.loop_term(self.result_, given.observed.T)
        return float((scaled + shared @ weights) / weights.sum())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def _frame(self, X: Data, reset: bool) -> pd.DataFrame:
        """X as scikit-learn has checked it, with the features' names, and with its own index if it has one."""
        is_frame = isinstance(X, pd.DataFrame)
        values = validate_data(
            self,
            X,
            reset=reset,
            skip_check_array=is_frame and self.objective in ("mixed", "auto"),
            dtype=np.float64,
            ensure_all_finite=self.missing == "error" or "allow-nan",
            ensure_min_samples=2 if reset else 1,
        )
        names = getattr(self, "feature_names_in_", [f"X{column}" for column in range(self.n_features_in_)])
        if isinstance(values, pd.DataFrame):
            return values.set_axis(names, axis=1)
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(values, index, names, copy=False)


def _intercepts_and_variances(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """[p] each. A variance has the floor that keeps the likelihood finite for constant and duplicate columns."""
    graph = equations.graph
    assert graph.noise is not None and graph.deviations is not None
    variances = np.maximum(graph.noise, ROUNDING * np.where(graph.deviations > 0, graph.deviations**2, 1))
    if graph.conditionals is None:
        return equations.offsets.intercepts, variances
    return np.array([own.table[0, 0] if own.table.size == 1 else 0 for own in graph.conditionals]), variances


def _weights(weights: ByRow, frame: pd.DataFrame) -> ByRow:
    """One number for each row. A series stays one, so that it can be matched by its index."""
    if weights is None or isinstance(weights, pd.Series):
        return weights
    if isinstance(weights, str):
        raise ValueError("every column of X is a node: give the estimator the weights' values, one for each sample")
    weights = np.asarray(weights)
    if weights.shape != (len(frame),):
        raise ValueError(f"the weights have the shape {weights.shape}: give one for each of the {len(frame):,} rows")
    if not weights.any():
        raise ValueError("every weight is zero, which leaves no row: check the weights")
    return weights


def _values_only(covariates: ByRow) -> ByRow:
    if names_in(covariates):
        raise ValueError(
            "every column of X is a node: give the estimator the covariates' values, a row for each sample"
        )
    return covariates
