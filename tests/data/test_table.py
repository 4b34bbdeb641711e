import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gadag_jax.data import table as tables
from gadag_jax.data.convert import as_table
from gadag_jax.data.table import digest, hash_of

HOLED = np.array([[1.0, 2, 3], [4, np.nan, 6], [7, 8, 9]])


def test_a_float64_array_is_not_copied():
    values = np.eye(3)
    table = as_table(values)
    assert table.values is values and np.asarray(table) is values
    assert table.names == ["X0", "X1", "X2"] and table.samples is None


@pytest.mark.parametrize("dtype", ["int8", "uint64", "bool", "float32", "object", "Int64", "category"])
@pytest.mark.filterwarnings("ignore:took the categories")
def test_frames_of_any_numeric_type(dtype):
    frame = pd.DataFrame([[1, 0], [0, 1]], columns=["NA", 7], index=["a", "b"]).astype(dtype)
    table = as_table(frame)
    assert table.values.dtype == np.float64 and table.values.tolist() == [[1, 0], [0, 1]]
    assert table.to_frame().columns.tolist() == ["NA", "7"] and table.samples == ["a", "b"]


@pytest.mark.parametrize(
    "data", [HOLED, np.ma.masked_equal(np.nan_to_num(HOLED), 0), pd.DataFrame(HOLED).astype("Int64")]
)
def test_missing_values_are_located(data):
    with pytest.raises(ValueError, match=r"1 missing value.*row 1 .*column 'b'.*drop-rows.*drop-columns.*impute"):
        as_table(data, ["a", "b", "c"])


def test_each_remedy_for_missing_values_leaves_the_array_alone():
    data = HOLED.copy()
    data.flags.writeable = False
    rows, columns, imputed = (as_table(data, missing=way) for way in ("drop-rows", "drop-columns", "impute"))
    assert rows.values.tolist() == [[1, 2, 3], [7, 8, 9]] and rows.rows.tolist() == [0, 2] and rows.dropped == 1
    assert columns.values.tolist() == [[1, 3], [4, 6], [7, 9]] and columns.left_out == ["X1"]
    assert imputed.values[1].tolist() == [4, 5, 6]
    assert all(len(table.notes) == 1 for table in (rows, columns, imputed))
    assert as_table(rows).rows.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones(3), {}, "shape"),
        (np.ones((0, 3)), {}, "shape"),
        ([[1, 2], [3]], {}, "equal length"),
        (np.eye(2) * 1j, {}, "complex"),
        ("data.csv", {}, "read_table"),
        (np.eye(2), {"names": ["a"]}, "2 names"),
        (np.eye(2), {"names": ["a", "a"]}, "column 0 and column 1"),
        ([[1, np.inf]], {"missing": "impute"}, "infinite.*'X1'"),
        ([[1, np.nan]], {"missing": "impute"}, "no value to impute"),
        ([[1, np.nan]], {"missing": "drop-rows"}, "leave nothing"),
        (np.eye(2), {"missing": "drop_rows"}, "did you mean 'drop-rows'"),
        (pd.DataFrame({"a": [1, "oops"]}), {}, "row 1 .*'a' holds 'oops'"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        as_table(data, **options)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.lil_matrix])
@pytest.mark.parametrize("missing", ["drop-rows", "drop-columns", "impute"])
def test_a_sparse_matrix_stays_sparse_and_agrees_with_its_dense_twin(form, missing):
    values = np.array([[0, 2, 0], [4, np.nan, 0], [0, 0, 9], [1, 0, 0]])
    matrix = form(values)
    table, twin = as_table(matrix, missing=missing), as_table(values, missing=missing)
    assert table.values.format == "csr" and len(table) == len(twin) and table.notes == twin.notes
    assert hash_of(table) == hash_of(twin) == digest(np.asarray(table), np.array(twin.names))
    np.testing.assert_array_equal(matrix.toarray(), values)


def test_the_hash_of_a_large_sparse_table_ignores_how_it_is_stored(monkeypatch):
    monkeypatch.setattr(tables, "_MOST_HASHED_CELLS", 0)
    untidy = sparse.csr_array(([2, 0, 1, 3], [2, 1, 0, 1], [0, 3, 4]))
    hashes = [hash_of(as_table(sparse.csc_array(rows))) for rows in ([[1.0, 0, 2], [0, 3, 0]], [[1, 0, 2], [3, 0, 0]])]
    assert hash_of(as_table(untidy)) == hashes[0] != hashes[1]
    assert untidy.indices.tolist() == [2, 1, 0, 1]


def test_columns_set_aside_become_annotations_and_follow_the_rows():
    frame = pd.DataFrame(HOLED, columns=["a", "b", "time"]).assign(batch=list("xyz"))
    table = as_table(frame, missing="drop-rows", aside=["batch", "time"])
    assert table.names == ["a", "b"] and table.annotations.to_dict("list") == {"time": [3, 9], "batch": ["x", "z"]}
    again = as_table(table, aside=["time", "a"])
    assert again.names == ["b"] and list(again.annotations) == ["time", "batch", "a"]
    with pytest.raises(ValueError, match="did you mean 'batch'"):
        as_table(table, aside=["bach"])


def test_an_anndata_brings_names_and_annotations():
    anndata = pytest.importorskip("anndata")
    obs, var = pd.DataFrame({"day": [1, 2]}, list("xy")), pd.DataFrame(index=list("ab"))
    data = anndata.AnnData(sparse.csr_matrix(np.eye(2, dtype=np.float32)), obs, var)
    table = as_table(data, aside=["day"])
    assert (table.names, table.samples, table.annotations["day"].tolist()) == (["a", "b"], ["x", "y"], [1, 2])
    assert np.shares_memory(table.values.data, data.X.data) and as_table(data[1:]).shape == (1, 2)
