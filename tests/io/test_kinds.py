"""Columns as people type them: categories, dates, codes and gaps, from files, frames and Parquet alike."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gadag_jax.data.arguments import target_columns
from gadag_jax.data.categories import with_categories, with_levels, without_categories
from gadag_jax.data.convert import as_table
from gadag_jax.data.covariates import with_design
from gadag_jax.data.kinds import as_numbers, kind_of
from gadag_jax.data.table import hash_of
from gadag_jax.errors import DataWarning
from gadag_jax.io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::gadag_jax.DataWarning")

INPUTS = Path(__file__).parents[1] / "inputs"
N = 60
RNG = np.random.default_rng(0)
SURVEY = pd.DataFrame(
    {
        "rating": ["average", "good", "poor", "average"] * (N // 4),
        "age": RNG.normal(50, 9, N).round(1),
        "patient": [f"p{i // 4}" for i in range(N)],
        "pain": RNG.choice(["None", "grade 1", "grade 2"], N),
        "smokes": RNG.random(N) < 0.3,
        "seen": pd.Timestamp("2024-01-01") + pd.to_timedelta(RNG.integers(0, 5, N), "D"),
        "remark": [f"came back after {i} days" for i in range(N)],
        "rooms": ["more", *RNG.choice(["1", "2", "3", "more"], N - 1)],
    }
)
NODES = ["rating", "age", "pain", "smokes", "rooms"]


def spelled(table):
    """The table's variables, with labels in place of codes."""
    frame = table.to_frame().reset_index(drop=True)
    return frame.assign(**{name: frame[name].map(dict(enumerate(table.levels[name]))) for name in table.levels})


def is_survey(table, names=NODES):
    expected = SURVEY.astype({"smokes": str})[names]
    return table.names == names and (spelled(table) == expected).all(axis=None)


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        ("category", ["Yes", "No"]),
        ("category", [True, False]),
        ("category", ["0", "1", "2", "3+"]),
        ("category", ["<18", "18-25", "26-40"]),
        ("category", ["01", "02", "03"]),
        ("category", ["May", "June"]),
        ("date", ["2024-01-05", "2024-01-06T10:00:00Z"]),
        ("date", ["5/1/24", "17.3.2024", "Jan 5, 2024", "05-Jan-24"]),
        ("duration", ["0h", "30 min", "2 days"]),
        ("number", [*map(str, range(20, 40)), "unknown"]),
        ("number", ["0", "1", "#DIV/0!"]),
    ],
)
def test_the_kind_of_a_column(kind, cells):
    assert kind_of(pd.Series([*cells * 5, None])) == kind


def test_identifiers_and_free_text_are_no_categories():
    assert kind_of(pd.Series(["a", "b"] * 9, name="donor_id")) == "text"
    assert kind_of(pd.Series([f"s{i}" for i in range(30)], dtype="category")) == "text"
    assert kind_of(pd.Series(["fine"] * 200 + [f"it hurt in {i} places" for i in range(20)])) == "text"


def test_times_become_numbers():
    day = 86_400
    for cells in (["2024-01-30", "2024-02-01"], ["30/01/2024", "01/02/2024"], ["Jan 30, 2024", "Feb 1, 2024"]):
        assert as_numbers(pd.Series(cells)).tolist() == [0, 2 * day]
    assert as_numbers(pd.Series(["0", "1,5 h", "12 h"])).tolist() == [0, 1.5, 12]
    assert as_numbers(pd.Series(["T0", "T12"])).tolist() == [0, 12]
    assert as_numbers(pd.Series(["09:00", "09:30"])).tolist() == [0, 1800]
    for cells, message in ((["01/02/2024", "03/02/2024"], "day or the month"), (["2h", "3 kg"], "row 1 .*'3 kg'")):
        with pytest.raises(ValueError, match=message):
            as_numbers(pd.Series(cells))


def test_a_file_of_many_kinds(read, dialect):
    assert is_survey(with_categories(read(dialect(SURVEY.to_csv(index=False, sep="\t")))))


@pytest.mark.parametrize("typed", [False, True])
def test_frames_and_parquet_read_as_the_file_does(tmp_path, typed):
    frame = SURVEY.astype({"rating": "category", "pain": "string", "smokes": "boolean"} if typed else {})
    frame.to_parquet(tmp_path / "t.parquet")
    for table in (as_table(frame), read_table(frame), read_table(tmp_path / "t.parquet")):
        assert table.names == ["age", "smokes"] and table.annotations["seen"].dtype.kind == "M"
        coded = with_categories(table)
        assert is_survey(coded) and hash_of(with_categories(coded)) == hash_of(coded)
        assert "'pain' (3 levels)" in repr(coded) and "'seen', with dates" in repr(coded)


@pytest.mark.parametrize("options", [{}, {"sep": ";"}, {"sep": " "}, {"index": True}, {"header": False}])
@pytest.mark.parametrize("title", ["", "Our survey, 2024\n\n"])
def test_a_table_of_labels_alone(read, options, title):
    table = with_categories(read(title + SURVEY[["rating", "pain"]].to_csv(**{"index": False} | options)))
    assert spelled(table).to_numpy().tolist() == SURVEY[["rating", "pain"]].to_numpy().tolist()


def test_codes_ignore_spelling_and_the_sequence_of_rows_and_levels():
    other = SURVEY.assign(rating=pd.Categorical(SURVEY.rating.str[::-1], ["roop", "doog", "egareva"]))[::-1]
    first, second = (with_categories(as_table(frame)) for frame in (SURVEY, other))
    assert (first.values == second.values[::-1]).all() and first.levels["rating"][0] == "average"


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("yes_no_cause.csv", {"member": 2}),
        ("first_column_category.csv", {"kind": 3}),
        ("all_yes_no.csv", {"smoker": 2, "cough": 2, "fever": 2}),
        ("grade_other.csv", {"grade": 5}),
    ],
)
def test_every_column_is_used_or_named(name, levels):
    frame = pd.read_csv(INPUTS / name)
    for table in (read_table(INPUTS / name), as_table(frame)):
        coded = with_categories(table)
        assert spelled(coded).equals(frame) and {name: len(own) for name, own in coded.levels.items()} == levels
        assert coded.samples is None and f"{len(levels)} of categories" in repr(table).split("\n")[0]
        warning = pytest.warns(DataWarning, match="--objective auto.*--covariates")
        with warning if table.names else pytest.raises(ValueError, match="only categories.*--objective auto"):
            without_categories(table)


def test_public_tables_are_used_whole(public_data):
    for name in ("abalone", "auto-mpg", "student-performance"):
        path = public_data / f"mixed/{name}.tsv"
        assert (spelled(with_categories(read_table(path))) == pd.read_csv(path, sep="\t")).all(axis=None)


def test_columns_with_another_use_are_no_nodes(read, file):
    content = SURVEY.to_csv(index=False)
    for options in ({"aside": ["rating"]}, {"exclude": ["rating"]}, {"where": "rating!="}, {"columns": NODES[1:]}):
        assert is_survey(with_categories(read(content, **options)), NODES[1:])
    assert is_survey(with_categories(read(content, samples=file("rating,mood\naverage,a\ngood,b\npoor,b\n"))))
    table = read(content)
    assert "pain" not in with_categories(as_table(table, aside=target_columns("pain", table))).names
    without_categories(as_table(table, aside=["rating", "pain", "rooms"]))
    cells = anndata.AnnData(np.eye(N), SURVEY[["pain"]].rename(index=str))
    assert not with_categories(as_table(cells)).levels and not with_categories(read_table(cells)).levels


def test_kinds_overrule_the_guess(read):
    frame = pd.DataFrame({"site": [3, 1, np.nan, 3], "dose": ["5 mg", "10 mg"] * 2, "ok": [True, False] * 2})
    options = {"kinds": {"site": "category", "dose": "number", "ok": "number"}, "missing": "impute"}
    for table in (as_table(frame, **options), read(frame.to_csv(index=False), **options)):
        coded = with_categories(table)
        assert coded.levels == {"site": ["3", "1"]} and coded.values[:3].tolist() == [[0, 5, 1], [1, 10, 0], [0, 5, 1]]
    coded = with_categories(as_table(sparse.csr_array(np.eye(3)), kinds={"X1": "category"}))
    assert coded.levels == {"X1": ["0", "1"]} and (coded.values.toarray() == np.eye(3)).all()
    with pytest.raises(ValueError, match="did you mean 'category'"):
        as_table(frame, kinds={"site": "categorical"})
    with pytest.raises(ValueError, match="did you mean 'site'"):
        with_design(as_table(SURVEY.rename(columns={"age": "site"}), kinds={"sites": "category"}), None)


def test_too_many_levels_are_refused_by_name():
    table = as_table(pd.DataFrame({"x": np.arange(30_000.0), "town": pd.Categorical(np.arange(30_000) % 1500)}))
    with pytest.raises(ValueError, match="'town' has 1,500 levels"):
        with_categories(table)
    with pytest.raises(ValueError, match="'well' has 29,999 categories"):
        with_design(table, {"well": [f"w{i % 29_999}" for i in range(30_000)]})


def test_spellings_of_one_level_are_merged_aloud():
    frame = pd.DataFrame({"town": ["São Paulo", "Sa\u0303o\xa0Paulo", "Rio", "RIO", "Rio", "São Paulo"] * 2})
    with pytest.warns(DataWarning, match="'Rio', 'RIO'.*taken for one"):
        table = with_categories(as_table(frame))
    assert table.levels == {"town": ["São Paulo", "Rio"]}
    assert hash_of(with_levels(as_table(frame), table.levels)) == hash_of(table)
    assert len(with_categories(as_table(frame, kinds={"town": "category"})).levels["town"]) == 3


def test_repeated_row_numbers_are_no_category(read):
    assert not with_categories(read(SURVEY[["age"]].set_axis(np.arange(N) % 5).to_csv())).levels


def test_odd_columns(read):
    assert with_categories(as_table(np.array([["a", "1"], ["b", "2"], ["a", "3"]]))).levels == {"X0": ["a", "b"]}
    assert with_categories(as_table(SURVEY[["age"]].assign(tags=[[i] for i in range(N)]))).names == ["age"]
    twice = SURVEY[["age", "pain", "rating"]].set_axis(["age", "other", "other"], axis=1)
    assert len(with_categories(read(twice.to_csv(index=False))).levels) == 2
    with pytest.raises(ValueError, match="'other' stands more than once"):
        as_table(twice)


def test_gaps_in_categories(read):
    content = "x,colour\n1.5,red\n2.5,\n3.5,blue\n4.5,?\n5.5,red\n6.5,blue\n7.5,red\n"
    assert read(content).shape == (7, 1)
    with pytest.raises(ValueError, match="2 missing values.*'colour'.*model .recommended"):
        with_categories(read(content))
    codes = {
        way: with_categories(as_table(read(content, missing=way))).values for way in ("model", "impute", "drop-rows")
    }
    np.testing.assert_array_equal(codes["model"][:, 1], [0, np.nan, 1, np.nan, 0, 1, 0])
    assert codes["impute"][:, 1].tolist() == [0, 0, 1, 0, 0, 1, 0] and len(codes["drop-rows"]) == 5


def test_new_rows_are_coded_as_the_fit_was():
    levels = {"pain": ["grade 2", "None"], "smokes": ["True", "False"]}
    for table in (as_table(SURVEY), with_categories(as_table(SURVEY))):
        coded = with_levels(table, levels)
        assert spelled(coded)["pain"].tolist() == [level for level in SURVEY.pain if level != "grade 1"]
        assert coded.levels["smokes"] == levels["smokes"]
    with pytest.raises(ValueError, match="did you mean 'averaged'"):
        with_levels(as_table(SURVEY), {"rating": ["averaged", "Good"]})


def test_whole_number_categories_survive_reading(tmp_path):
    frame = pd.DataFrame({"donor": pd.Categorical(np.arange(N) % 20), "x": SURVEY.age, "y": SURVEY.age**2})
    frame.to_parquet(tmp_path / "t.parquet")
    for table in (read_table(frame), read_table(tmp_path / "t.parquet")):
        assert table.names == ["x", "y"] and "20 categories" in with_design(table, "donor")[1].note
        assert len(with_categories(table).levels["donor"]) == 20


def test_codes_for_gaps(read, file):
    with pytest.warns(DataWarning, match="-99 lies far.*--missing-values -99"):
        read_table(INPUTS / "minus99.csv")
    with pytest.warns(DataWarning, match="^9 lies far.*'stars'"):
        as_table(pd.DataFrame({"stars": [1, 2, 3, 4, 5] * 4 + [9, 9]}))
    frame = pd.read_csv(INPUTS / "minus99.csv")
    for data in (INPUTS / "minus99.csv", frame, sparse.csr_array(frame.to_numpy())):
        np.testing.assert_allclose(read_table(data, missing_values=[-99], missing="model"), frame.mask(frame == -99))
    assert (frame == -99).any(axis=None)
    content = "x,y,colour\nrefused,1.5,red\n2.5,-9.0,-9\n3.5,2.5,red\n4.5,1.5,refused\n5.5,3.5,blue\n"
    table = with_categories(read(content, missing_values=["refused", "-9"], missing="model"))
    assert np.isnan(table.values).sum(0).tolist() == [1, 1, 2] and table.levels == {"colour": ["red", "blue"]}


def test_imputing_warns_where_it_makes_false_edges():
    with pytest.warns(DataWarning, match="gaps of 'm'.*--missing model"):
        read_table(INPUTS / "gaps.csv", missing="impute")
    assert np.isnan(as_table(read_table(INPUTS / "gaps.csv", missing="model")).values).sum() == 43
    chain = pd.read_csv(INPUTS / "chain.csv")
    chain.loc[:40, "D"] = chain.loc[0, "B"] = np.nan  # many gaps in a bystander, and one in a link
    as_table(chain, missing="impute")


def sheet_design(name, **options):
    return with_design(
        read_table(INPUTS / "levels.csv", samples=INPUTS / "sheet.csv", **options), name, None, "impute"
    )[1]


def test_covariates_as_people_type_them():
    with pytest.raises(ValueError, match=r"sample 's\d+', column 'age' holds 'unknown'.*--missing-values 'unknown'"):
        sheet_design("age")
    assert "'age' (a number)" in sheet_design("age", missing_values=["unknown"]).note
    assert "'drawn' (a number)" in sheet_design("drawn").note
    with pytest.warns(DataWarning, match="'north', 'North'.*letter case"):
        sheet_design("batch")
    sheet_design("batch", kinds={"batch": "category"})


def test_codes_for_sites_are_told_from_amounts():
    with pytest.warns(DataWarning, match="'site' for an amount.*--kind 'site=category'"):
        as_amount = with_design(read_table(INPUTS / "site_codes.csv", aside="site"), "site")[1]
    table = read_table(INPUTS / "site_codes.csv", aside="site", kinds={"site": "category"})
    design = with_design(table, "site")[1]
    assert design.matrix.shape[1] == 19 and design.digest != as_amount.digest
    age = RNG.integers(20, 40, 200)
    assert "a number" in with_design(as_table(RNG.normal(size=(200, 4)) + age[:, None]), age)[1].note
