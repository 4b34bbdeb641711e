"""What a data set hands to a method."""

import numpy as np

from gadag_jax.data.categories import with_categories
from gadag_jax.data.convert import as_table
from gadag_jax.experiment.base import Dataset

DATA = np.c_[np.linspace(0, 1, 12), np.arange(12) % 3]


def test_a_table_of_numbers_is_the_array():
    assert Dataset(DATA, np.zeros((2, 2))).table() is DATA


def test_codes_become_levels_and_a_gap_stays_a_gap():
    data = DATA.copy()
    data[4, 1] = np.nan
    frame = Dataset(data, np.zeros((2, 2)), categories=np.array([False, True])).table()
    assert frame["X0"].tolist() == DATA[:, 0].tolist()
    assert frame["X1"].cat.codes.tolist() == [0, 1, 2, 0, -1, 2, 0, 1, 2, 0, 1, 2]
    assert list(with_categories(as_table(frame.dropna())).levels) == ["X1"]
