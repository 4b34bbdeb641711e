"""Files of Stata, SAS and Weka."""

import gzip
from pathlib import Path
from struct import pack

import numpy as np
import pandas as pd
import pytest
from scipy.io import arff

from gadag_jax.data.categories import with_categories
from gadag_jax.io.tables import read_table
from tests.io.test_kinds import spelled

pytestmark = pytest.mark.filterwarnings("error")

INPUTS = Path(__file__).parent / "inputs"
SAS7BDAT_MAGIC = bytes(12) + bytes.fromhex("c2ea8160 b31411cf bd920800 09c7318c 181f1011")
ARFF = """% A comment, with 1, 2 and 3
@RELATION 'my data'
@ATTRIBUTE 'body mass' REAL
@attribute "x" integer
@attribute class{0,1}
@attribute mood {bien, 'très bien', NA}
@attribute note string

@DATA
1.5, 2, 0, bien, a
% between the rows
2.5,?,1,'très bien','it\\'s, b'

3.5,4,1,NA,c
4.5,5,0,bien,d
5.5,6,0,NA,e
6.5,7,1,bien,f
"""


@pytest.mark.parametrize("name", ["newts.arff", "newts.dta", "newts.xpt"])
def test_the_newts_are_what_scipy_reads(read, name):
    expected = pd.DataFrame(arff.loadarff(INPUTS / "newts.arff")[0])
    expected["pond"] = expected["pond"].str.decode("ascii")
    if name == "newts.xpt":  # it holds only the numbers
        del expected["pond"]
    for table in (read_table(INPUTS / name), read(gzip.compress((INPUTS / name).read_bytes()))):
        found = spelled(with_categories(table)).rename(columns=str.lower)
        pd.testing.assert_frame_equal(found, expected)


def test_arff_gives_names_kinds_and_gaps(read):
    for content in (ARFF, ARFF.replace("\n", "\r\n").encode("utf-16")):
        found = spelled(with_categories(read(content, missing="model")))
        assert list(found) == ["body mass", "x", "class", "mood"]
        np.testing.assert_array_equal(found["x"], [2, np.nan, 4, 5, 6, 7])
        assert found["class"].tolist() == list("011001") and found["mood"][:3].tolist() == ["bien", "très bien", "NA"]


@pytest.mark.parametrize("version", [114, 117, 118])
def test_statas_labels_and_dates(tmp_path, version):
    frame = pd.DataFrame({"age": np.arange(30, 60), "sex": pd.Categorical(["f", "m"] * 15)})
    frame["seen"] = pd.date_range("2024-01-01", periods=30)
    frame.to_stata(tmp_path / "t", version=version, value_labels={"age": {59: "refused"}})
    with pytest.raises(ValueError, match="'age' holds 'refused'.*--missing-values"):
        read_table(tmp_path / "t")
    table = read_table(tmp_path / "t", missing_values=["refused"], missing="drop-rows")
    assert spelled(with_categories(table)).to_dict("list") == frame[["age", "sex"]][:29].to_dict("list")
    assert table.annotations["seen"].tolist() == frame["seen"][:29].tolist()


def test_a_zero_in_a_transport_file_is_zero(read):
    content = (INPUTS / "newts.xpt").read_bytes()
    first = content.index(b"OBS     HEADER RECORD") // 80 * 80 + 80
    assert read(content[:first] + bytes(8) + content[first + 8 :]).values[0, 0] == 0


def sas7bdat(rows, code_page):
    """The least file that has the columns x, a number, and y, a text of 8 bytes: a header and two pages."""
    parts = [
        b"\xf7\xf7\xf7\xf7" + pack("<16x2i8xi440x", 16, len(rows), 2),  # a row's length, the rows and the columns
        b"\xf6\xf6\xf6\xf6" + pack("<i4x", 2),
        b"\xfd\xff\xff\xff" + pack("<h38x2s", 42, b"xy"),  # all names
        b"\xff\xff\xff\xff" + pack("<8x4h4h8x", 0, 40, 1, 0, 0, 41, 1, 0),  # where each name is
        b"\xfc\xff\xff\xff" + pack("<8x2i2xbx2i2xbx8x", 0, 8, 1, 8, 8, 2),  # each column's place, width and type
        *[b"\xfe\xfb\xff\xff" + bytes(48)] * 2,  # no formats
    ]
    starts = 24 + 12 * len(parts) + np.cumsum([0, *map(len, parts[:-1])])
    pointers = [pack("<2i4x", start, len(part)) for start, part in zip(starts, parts, strict=True)]
    pages = [
        SAS7BDAT_MAGIC + pack("<5xb32xB125x2i", 1, code_page, 1024, 1024),
        pack("<16x3h2x", 0, len(parts), len(parts)) + b"".join(pointers + parts),
        pack("<16x3h2x", 256, len(rows), 0) + b"".join(pack("<d8s", x, y.ljust(8)) for x, y in rows),
    ]
    return b"".join(page.ljust(1024, b"\0") for page in pages)


@pytest.mark.parametrize(("code_page", "encoding"), [(62, "cp1252"), (20, "utf-8"), (0, "utf-8"), (255, "utf-8")])
def test_a_sas_file_need_not_name_its_code_page(read, code_page, encoding):
    expected = {"x": [0, 1.5, -2, 4.25, 7, 3], "y": ["café", "tea"] * 3}
    content = sas7bdat([(x, y.encode(encoding)) for x, y in zip(*expected.values(), strict=True)], code_page)
    for packed in (content, gzip.compress(content)):
        assert spelled(with_categories(read(packed))).to_dict("list") == expected


def test_a_sas_file_in_an_unnamed_code_page_asks_for_it(read):
    content = sas7bdat([(x / 2, [b"caf\xe9", b"tea"][x % 2]) for x in range(6)], 0)
    with pytest.raises(ValueError, match="--encoding"):
        read(content)
    assert with_categories(read(content, encoding="cp1252")).levels == {"y": ["café", "tea"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((INPUTS / "newts.dta").read_bytes()[:-99], "Stata file that pandas cannot read"),
        ((INPUTS / "newts.xpt").read_bytes()[:-99], "SAS file that pandas cannot read"),
        (bytes(12) + b"\xc2\xea\x81\x60" + bytes(300), "SAS file that pandas cannot read"),
        (b"$FL2@(#) IBM SPSS STATISTICS", "SPSS file.*save it as Stata"),
        (ARFF.split("@DATA")[0], "ARFF file that lacks"),
        (ARFF + "{0 1.5}\n", "sparse"),
        (ARFF + "1,2,0,bien,a,more\n", "ARFF file with faulty rows"),
        (ARFF.replace("@attribute note string", ""), "4 attributes, but its rows have 5"),
    ],
    ids=lambda value: value if len(value) < 40 and isinstance(value, str) else "",
)
def test_a_faulty_file_is_named_by_its_format(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)
