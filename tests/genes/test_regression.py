"""Regressions on a design, against NumPy's least squares."""

import numpy as np
import pytest
from scipy import sparse

from gadag_jax.adjust.regression import regressed_out, shifts_of
from gadag_jax.adjust.rows import Rows

RANDOM = np.random.default_rng(0)
VALUES, DESIGN = RANDOM.normal(size=(60, 3)) + 5, RANDOM.normal(size=(60, 2)) * [1, 1e6]
MARKS = np.arange(60)[:, None] // 15 == np.arange(3)


def test_a_design_may_repeat_itself_and_set_values_do_not_count():
    observed = ~MARKS & [True, True, False] | [True, False, False]
    rest, used = regressed_out(VALUES, np.c_[DESIGN, DESIGN.sum(1), np.full(60, 0.1)], observed)
    assert used == 3 and not rest[~observed].any()
    for column in (0, 1):
        design, values = np.c_[DESIGN, np.ones(60)][observed[:, column]], VALUES[observed[:, column], column]
        expected = values - design @ np.linalg.lstsq(design, values)[0]
        np.testing.assert_allclose(rest[observed[:, column], column], expected, atol=1e-8)
    np.testing.assert_allclose(regressed_out(VALUES, np.zeros((60, 0)))[0], VALUES - VALUES.mean(0), atol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_shifts_are_from_the_unmarked_rows_at_equal_covariates(form):
    rows = Rows.centred(form(VALUES))
    expected = np.linalg.lstsq(np.c_[MARKS, DESIGN, np.ones(60)], VALUES)[0][:3]
    np.testing.assert_allclose(shifts_of(rows, form(MARKS), DESIGN).sizes, expected, atol=1e-6)
    plain = shifts_of(rows, form(MARKS))
    np.testing.assert_allclose(plain.errors, np.sqrt(2 / 15))
    np.testing.assert_allclose(shifts_of(rows, form(MARKS), MARKS[:, :1] * 1.0).sizes, plain.sizes, atol=1e-3)


def test_without_controls_the_shifts_are_from_the_mean_of_the_groups():
    shifts = shifts_of(Rows.centred(VALUES[:45]), MARKS[:45])
    np.testing.assert_allclose(shifts.sizes, VALUES[:45].reshape(3, 15, 3).mean(1) - VALUES[:45].mean(0), atol=1e-4)
    np.testing.assert_allclose(shifts.errors, np.sqrt(2 / 45), 1e-3)
