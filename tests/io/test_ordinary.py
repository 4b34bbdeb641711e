"""Ordinary files that invite a misreading: a level called NA, dates, labels with commas, and guides."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gadag_jax.data.arguments import observed_of
from gadag_jax.data.categories import with_categories, with_levels
from gadag_jax.data.convert import as_table
from gadag_jax.data.covariates import with_design
from gadag_jax.data.dates import as_dates
from gadag_jax.data.kinds import as_numbers, kind_of
from gadag_jax.data.labels import labels_in, parts_of
from gadag_jax.data.samples import labels_of
from gadag_jax.errors import DataWarning
from gadag_jax.io import lists
from gadag_jax.io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error")

INPUTS = Path(__file__).parent / "inputs"
REGIONS = INPUTS / "region_na.csv"


def test_na_in_a_file_is_quoted_with_a_way_to_keep_it():
    with pytest.raises(ValueError, match="120 missing values.*'region', which holds 'NA'.*--not-missing NA"):
        with_categories(read_table(REGIONS))
    with pytest.warns(DataWarning, match="'NA' in 'region'.*120 rows.*--not-missing NA"):
        assert len(with_categories(read_table(REGIONS, missing="drop-rows"))) == 280
    table = with_categories(read_table(REGIONS, not_missing=["NA"]))
    assert sorted(table.levels["region"]) == ["AS", "EU", "NA"] and len(table) == 400
    assert (with_levels(read_table(REGIONS), table.levels).values == table.values).all()


def test_a_kept_word_is_a_label_wherever_labels_stand(read, file):
    content = "zone,x,site\n" + "EU,1.5,NA\nNA,NA,EU\nEU,2.5,\n" * 4
    table = with_categories(read(content, not_missing="NA", missing="model"))
    assert {name: sorted(own) for name, own in table.levels.items()} == {"zone": ["EU", "NA"], "site": ["EU", "NA"]}
    assert np.isnan(table.values).sum(0).tolist() == [0, 4, 4]
    table = read_table(REGIONS, aside="region", not_missing=["NA"], samples=file("home\n" + "NA\nEU\n" * 200))
    assert "'region' (3 categories), 'home' (2 categories)" in with_design(table, ["region", "home"])[1].note


def test_a_level_of_a_pandas_category_is_a_level():
    frame = pd.read_csv(REGIONS, keep_default_na=False, dtype={"region": "category"})
    for table in (as_table(frame), read_table(frame), read_table(frame[["region", "price"]])):
        assert sorted(with_categories(table).levels["region"]) == ["AS", "EU", "NA"]


@pytest.mark.parametrize(
    ("name", "step"), [("dates_month_name.csv", 86_400), ("dates_short_year.csv", 86_400), ("dates_pm.csv", 3600)]
)
def test_dates_in_files(name, step):
    assert (np.diff(as_numbers(read_table(INPUTS / name).annotations["when"])) == step).all()


@pytest.mark.parametrize(
    "form",
    [
        *("%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y-%b-%d", "%Y/%m/%d"),
        *("%m/%d/%y", "%d/%m/%y", "%d.%m.%Y", "%d.%m.%y %H:%M", "%m/%d/%Y %I:%M %p", "%m/%d/%y, %I %p"),
        "%Y-%m-%dT%H:%M:%S+02:00",
    ],
)
@pytest.mark.parametrize("start", ["2024-05-01", "2023-12-20"])
def test_dates_keep_their_distances_in_any_form(form, start):
    days = np.random.default_rng(0).permutation(70)
    cells = pd.Series((pd.Timestamp(start) + pd.to_timedelta(days, "D")).strftime(form), index=days % 7)
    cells.iloc[days.argmax()] = None
    np.testing.assert_array_equal(as_numbers(cells), np.where(days == 69, np.nan, days * 86_400))


@pytest.mark.parametrize("day", ["%m/%d/%Y", "%d.%m.%y", "%a, %b %d, %Y,"])
@pytest.mark.parametrize("clock", ["%I:%M %p", "%I:%M:%S%p", "%H:%M", "%H:%M:%S.%f"])
def test_pandas_works_out_each_day_once_and_not_each_time(monkeypatch, day, clock):
    times = pd.Series(pd.date_range("2026-12-24", periods=500, freq="7min", tz="UTC"))
    worked_out, to_datetime = [], pd.to_datetime

    def counting(cells, **options):
        worked_out.extend(cells if options["format"] == "mixed" else ())
        return to_datetime(cells, **options)

    monkeypatch.setattr(pd, "to_datetime", counting)
    assert as_dates(times.dt.strftime(f"{day} {clock}")).tolist() == times.tolist()
    assert len(set(worked_out)) == 3


def test_times_of_day_may_differ_in_form_within_a_column():
    cells = ["12:05 AM", "12:05 pm", "2:31PM", "14:31", "2:31:09 PM", "2 PM", "14:31 +02:00", ""]
    found = as_dates(pd.Series([f"12/25/2026 {clock}".strip() for clock in cells])).dt.strftime("%H%M%S")
    assert " ".join(found) == "000500 120500 143100 143100 143109 140000 123100 000000"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1/13/24 9:00", "1/13/24 25:00"], "'1/13/24 25:00', are not all valid"),
        (["1/13/24 9:00 AM", "2/30/24 9:00 AM"], "'2/30/24 9:00 AM', are not all valid"),
        (["1/2/24", "1/3/24"], "day or the month first"),
        (["13/1/24", "1/14/24"], "day first in some rows"),
        (["24-01-11", "24-01-12", "24-02-01"], "day or the year first"),
        (["98-01-11", "98-01-12"], "no day and no month"),
        (["2024-01-30", "2024-02-30"], "'2024-02-30', are not all valid"),
    ],
)
def test_doubtful_dates_are_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        as_numbers(pd.Series(cells))


def test_genes_and_versions_are_no_dates():
    for cells in (["MARCH1", "SEPT2"], ["1-Mar", "2-Sep"], ["1.2.3", "1.2.4"]):
        assert kind_of(pd.Series(cells * 5)) == "category"


def test_tetrads_declared_delimiter(file):
    knowledge = lists.read_tetrad(INPUTS / "tetrad_comma.txt", ["rain", "sun", "crop", "z1"])
    assert (knowledge.tiers, knowledge.forbidden) == ((("rain", "sun"), ("crop",)), (("z1", "crop"),))
    for word, mark in {"comma": ",", "TAB": "\t", "semicolon": "; ", "pipe": "|"}.items():
        content = f"/knowledge {word}\naddtemporal\n1{mark}wet days{mark}sun\n2 crop\n"
        assert lists.read_tiers(file(content)) == [["wet days", "sun"], ["crop"]]


def test_a_sheet_goes_by_position_beside_a_first_column_of_labels(read, file):
    sheet = INPUTS / "sheet_by_position.csv"
    table = read_table(INPUTS / "variety_first.csv", samples=sheet)
    assert table.annotations["field"].tolist() == pd.read_csv(sheet)["field"].tolist()
    assert "variety" in with_categories(table).levels
    content = "smokes,x\nyes,1.5\nno,2.5\nyes,3.5\nyes,4.5\n"
    for text in ("ill\nno\nno\nyes\nno\n", "smokes,ill\nyes,no\nno,no\nyes,yes\nyes,no\n"):
        assert read(content, samples=file(text)).annotations["ill"].tolist() == ["no", "no", "yes", "no"]
    shuffled = file("smokes,risk\nno,1\nyes,2\nyes,2\nyes,2\n")
    assert read(content, samples=shuffled).annotations["risk"].tolist() == [2, 1, 2, 2]
    with pytest.raises(ValueError, match="--no-row-names"):
        read("who,x\na,1.5\nb,2.5\n", samples=file("ill\nno\nyes\n"))


def test_a_comma_in_a_drugs_name_does_not_split_it():
    table = read_table(INPUTS / "comma_target.csv", aside="treated")
    assert labels_of(table, "treated").names == ["2,4-DNP"]
    whole = ["2,4-DNP", "2,4-D", "3,4-DNP", "N,N-DMT", "zinc 0,5 mM", "heat, brief", "(+)-JQ1"]
    assert labels_in(whole, known=[]) == {cell: [cell] for cell in whole}
    found = labels_in(["2,4-DNP+salt", "salt,2,4-DNP", "2,4-DNP", "salt", "1", "2", "1,2", "A_1,B"], known=["A", "B"])
    assert found["2,4-DNP+salt"] == found["salt,2,4-DNP"][::-1] == ["2,4-DNP", "salt"]
    assert (found["1,2"], found["A_1,B"]) == (["1", "2"], ["A_1", "B"])
    assert parts_of("2,3-BPG;ATP", {"2,3-BPG", "ATP"}) == ["2,3-BPG", "ATP"]
    assert parts_of("12,7", {"7", "12"}) == ["12", "7"]


def test_a_doubtful_split_is_told_and_new_rows_are_split_as_the_fits_were():
    with pytest.warns(DataWarning, match="split the labels 'a,b', 'a,c'"):
        assert labels_in(["a,b", "a,c"], known=[]) == {"a,b": ["a", "b"], "a,c": ["a", "c"]}
    assert labels_in(["a,b"], known=[], earlier=["a", "b", "c"]) == {"a,b": ["a", "b"]}


def test_a_guide_resolves_to_its_gene_where_only_one_fits():
    known = {"IRF1", "Nanog", "Tub", "T", "Ets", "Etss", "Cd4", "Cd4s"}
    for cell in ("IRF1_sg2", "IRF1-1", "IRF1g1", "IRF1sg2", "IRF1 sg2", "IRF1_gRNA_3", "sg2_IRF1", "IRF1g1_NTg2"):
        assert parts_of(cell, known) == ["IRF1"]
    assert parts_of("Nanogg2+IRF1g1", known) == ["Nanog", "IRF1"] and parts_of("NTg5", known) == []
    for other in ("IRF12", "IRF1-AS1", "Tubg1", "Tg1", "Cd4sg1"):
        assert parts_of(other, known) == [other]


def test_columns_of_marks_may_be_named_after_guides(read, file):
    table = read("A,IRF1\n1,2\n3,5\n4,4\n")
    marks = pd.DataFrame(np.eye(3, dtype=int), columns=["IRF1g1", "IRF1g2", "NTg1"])
    assert lists.read_targets(file(marks.to_csv(index=False)), table) == [["IRF1"], ["IRF1"], []]
    assert np.argwhere(~observed_of(marks, table, table)).tolist() == [[0, 1], [1, 1]]


@pytest.mark.parametrize("samples", [["s1", "s2", "s3", "s4"], ["101", "102", "103", "104"]])
@pytest.mark.parametrize("columns", [["sample", "target"], ["target", "sample"], ["target", "day", "sample"]])
@pytest.mark.parametrize("options", [{"index": False}, {"index": True}, {"index_label": False}, {"sep": "\t"}])
def test_targets_are_matched_whichever_column_comes_first(read, file, samples, columns, options):
    table = read(pd.DataFrame(np.eye(4, 2) + 0.5, samples, ["A", "B"]).rename_axis("sample").to_csv())
    frame = pd.DataFrame({"sample": samples, "target": ["A", "none", "B", "A;B"], "day": 7})[columns]
    frame = frame.iloc[[2, 0, 3, 1]].reset_index(drop=True)
    expected = [["A"], [], ["B"], ["A", "B"]]
    assert lists.read_targets(file(frame.to_csv(**options)), table) == expected
    if len(columns) == 2:
        assert lists.read_targets(file(frame.to_csv(index=False, header=False)), table) == expected


def test_targets_may_stand_before_a_row_number_or_run_on(read, file):
    assert lists.read_targets(file("A,1\nnone,2\nB,3\n"), read("A,B\n1,2\n3,5\n4,4\n")) == [["A"], [], ["B"]]
    table = read("who,A,B\nx,1,2\ny,3,5\nz,4,4\n")
    assert lists.read_targets(file("A,B,z\n,y\nA,x\n"), table) == [["A"], [], ["A", "B"]]


def test_a_first_column_of_labels_is_reported_like_the_others(read):
    table = read("smoker,age,cough\n" + "".join(f"{'yn'[i % 2]},{i * i}.5,{'ab'[i % 3 > 0]}\n" for i in range(20)))
    size, *notes = str(table).splitlines()
    assert size == "20 samples by 3 columns: 1 of numbers and 2 of categories"
    assert notes == ["  found 2 text columns: 'smoker', 'cough'"]
