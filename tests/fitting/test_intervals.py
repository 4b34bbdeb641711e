import numpy as np
import pandas as pd
import pytest

from gadag_jax import DataWarning, Result, predict_intervals
from gadag_jax.fitting import intervals
from gadag_jax.results.results import Edges

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(400, 2)).cumsum(1), columns=["a", "b"])


@pytest.fixture
def fits(monkeypatch):
    """Least squares of b on a stands in for the search. Holds the table and the options of each call."""
    calls = []

    def least_squares(key, table, **options):
        calls.append((table, options))
        edges = Edges(np.array([0]), np.array([1]), np.polyfit(*table.values.T, 1)[:1], np.ones(1, bool))
        return Result(table.names, edges, np.arange(2), 0.0, 0.0, "complete", None, means=table.values.mean(0))

    monkeypatch.setattr(intervals, "fit", least_squares)
    return calls


def test_the_interval_of_one_edge_is_the_textbook_one(fits):
    from scipy.stats import linregress

    line, found = linregress(DATA.a, DATA.b), predict_intervals(0, DATA, {"a": 1}, replicates=300)
    np.testing.assert_allclose((found.loc["b"] - line.slope) / line.stderr, [-1.645, 0, 1.645], atol=0.4)
    assert found.loc["a"].tolist() == [1, 1, 1]
    once, again = (predict_intervals(0, DATA, {"a": 1}, level=0.3, replicates=5) for _ in range(2))
    assert once.equals(again)


@pytest.mark.parametrize("by_name", [True, False])
def test_targets_and_covariates_stay_with_their_rows(fits, by_name):
    was_set, batch = DATA.a > 1, np.where(DATA.b > 0, "high", "low")
    if by_name:
        frame = DATA.assign(guide=np.where(was_set, "a", "none"), batch=batch)
        predict_intervals(0, frame, {"a": 1}, level=0.3, replicates=2, targets="guide", covariates=["batch"])
    else:
        predict_intervals(
            0, DATA, {"a": 1}, level=0.3, replicates=2, targets=np.c_[was_set, 0 * was_set], covariates=batch
        )
    for table, options in fits:
        marked = [bool(row) for row in table.targets] if by_name else options["targets"][:, 0].tolist()
        assert marked == (table.values[:, 0] > 1).tolist()
        assert abs(np.corrcoef(options["covariates"][:, 0], table.values[:, 1] > 0)[0, 1]) == pytest.approx(1)
    assert len(fits) == 2


def test_mistakes_come_before_any_fit_and_an_early_end_is_told(fits):
    for arguments, words in (({"level": 90}, "between 0 and 1"), ({"replicates": 1}, "2 or more"), ({}, "'c'")):
        with pytest.raises(ValueError, match=words):
            predict_intervals(0, DATA, {"c": 1}, **arguments)
    assert not fits
    with pytest.warns(DataWarning, match="at most a level of 0.67.* 1,999 or more"):
        predict_intervals(0, DATA, {"a": 1}, level=0.999, replicates=5)
    with pytest.warns(DataWarning, match="1 of 100 replicates"):
        predict_intervals(0, DATA, {"a": 1}, time_limit=0)
