import numpy as np
import pandas as pd
import pytest

from gadag_jax import DataWarning
from gadag_jax.data.convert import as_table
from gadag_jax.data.covariates import with_design
from gadag_jax.data.samples import names_in

N = 60
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(N, 3)), [f"s{i}" for i in range(N)], ["a", "b", "c"])
SHEET = pd.DataFrame({"batch": RNG.choice(list("xyz"), N), "depth": RNG.lognormal(9, 1, N)}, DATA.index)


def design(covariates, data=DATA, missing="error"):
    return with_design(as_table(data, missing=missing, aside=names_in(covariates)), covariates, data, missing)[1]


def projection(matrix):
    basis = np.c_[np.ones(len(matrix)), matrix].astype(float)
    return basis @ np.linalg.pinv(basis)


@pytest.mark.parametrize(
    "covariates",
    [
        SHEET,
        SHEET[::-1],
        pd.concat([SHEET, SHEET[:2].set_axis(["other", "samples"])]),
        SHEET.reset_index(drop=True),
        SHEET.to_numpy(),
        SHEET.to_numpy().tolist(),
        SHEET.to_dict("list"),
        SHEET.astype({"batch": "category"}),
        SHEET.assign(batch=SHEET.batch.map({"x": 1, "y": 3, "z": 2})),
        SHEET.assign(batch=pd.to_datetime(SHEET.batch.map({"x": "2020-01-01", "y": "2020-03-01", "z": "2021-01-01"}))),
        ["batch", "depth"],
    ],
)
def test_every_form_spans_what_pandas_dummies_span(covariates):
    made = design(covariates, DATA.join(SHEET) if names_in(covariates) else DATA)
    assert made.matrix.shape == (N, 3)
    np.testing.assert_allclose(projection(made.matrix), projection(pd.get_dummies(SHEET).to_numpy(float)), atol=1e-8)


def test_one_covariate_may_be_a_plain_sequence_and_many_whole_numbers_are_an_amount():
    for labels in (SHEET.batch, list(SHEET.batch), SHEET.batch.to_numpy(), pd.Categorical(SHEET.batch)):
        assert "3 categories" in design(labels).note
    assert "(a number)" in design(SHEET.depth.astype(int)).note
    assert design([]) is None


def test_covariates_follow_the_rows_that_missing_values_leave():
    data, sheet = DATA.copy(), SHEET.reset_index(drop=True)
    data.iloc[3, 0] = sheet.loc[5, "depth"] = np.nan
    with pytest.raises(ValueError, match="'depth' lack a value in 1 sample"):
        design(sheet)
    table, made = with_design(as_table(data, missing="drop-rows"), sheet, data, "drop-rows")
    assert table.rows.tolist() == [row for row in range(N) if row not in (3, 5)]
    assert np.corrcoef(made.matrix[:, 2], sheet.depth[table.rows])[0, 1] == pytest.approx(1)
    assert design(sheet, missing="impute").matrix[5, 2] == pytest.approx(0)


def test_nested_and_constant_covariates_use_no_freedom():
    donor = np.arange(N) % 6
    with pytest.warns(DataWarning, match="'site', 'species' add nothing"):
        assert design({"donor": donor, "site": donor // 3, "species": ["mouse"] * N}).owners == ["donor"] * 5


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"barcode": list(DATA.index)}, "'barcode' has another value in each"),
        ({"well": ["w0", *DATA.index[1:-1], "w0"]}, "'well' alone 58"),
        ({"depth": np.r_[-np.inf, np.ones(N - 1)]}, "'depth' is infinite in row 0"),
        (SHEET[1:], "no row for the samples 's0'"),
        (pd.concat([SHEET, SHEET]), "several rows"),
        (np.ones(N - 1), "59 rows, and the data 60"),
        (np.ones((N, 2, 2)), "a row for each sample"),
        (True, "a row for each sample"),
        ("bacth", "no column or annotation 'bacth'"),
    ],
)
def test_unusable_covariates_are_named(covariates, message):
    with pytest.raises(ValueError, match=message):
        design(covariates)
