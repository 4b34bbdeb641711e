import bz2
import datetime
import gzip
import lzma
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gadag_jax.errors import DataWarning
from gadag_jax.io.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore:.*(spreadsheet|wrong way)")

CLEAN = "a,b,c\n1.5,2.25,-3.5\n4.5,5.5,6.5\n7.5,8.5,0.125\n"
VALUES = [[1.5, 2.25, -3.5], [4.5, 5.5, 6.5], [7.5, 8.5, 0.125]]
FRAME = pd.DataFrame(VALUES, columns=list("abc"))
NAMED = FRAME.set_axis(["s1", "s2", "s3"])
BODY = CLEAN.split("\n", 1)[1]
GEO = (
    '!Series_title\t"A, b"\n!Sample_taxid\t"9606"\t"9606"\t"9606"\n\n!series_matrix_table_begin\n'
    '"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"\n7892501\t1\t2\t3\n"007"\t4\tnull\t6\n!series_matrix_table_end\n'
)


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "aligned": NAMED.to_string(),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "decimal commas between spaces": FRAME.to_csv(index=False, sep=" ", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "typographic": CLEAN.replace("-", "−").replace("5.5", "5.5\xa0"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n", ",,,\n")},
    **{packer.__name__: packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)},
    "title": "Run 2, of 2024\n\n" + CLEAN,
    "title with as many commas": "Liver, day 2, 2024\n" + CLEAN,
    "title with as many words": "Liver expression data\n" + CLEAN.replace(",", " "),
    "padded titles": "Title,,\nYear,2024,\n,,\n" + CLEAN,
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# one, 2, 3\n" * 300 + CLEAN.replace("\n4", '\n# it\'s "odd", 1, 2, 3\n4') + "# end",
    "savetxt": "# " + CLEAN,
    "savetxt with spaces": "# " + CLEAN.replace(",", " "),
    "footer": CLEAN + "\nSource: our lab\n",
    "totals": NAMED.to_csv() + "Total,13.5,16.25,3.125\n",
    "empty rows": CLEAN.replace("\n4", "\n,,\n  \n4") + ",,\n",
    "empty columns": "".join(f",{line.replace(',', ',,')},\n" for line in CLEAN.splitlines()),
    "pandas index": FRAME.to_csv(),
    "pandas index twice": FRAME.rename_axis("Unnamed: 0").to_csv(),
    "sample names": NAMED.rename_axis("who").to_csv(),
    "sample numbers": FRAME.rename_axis("Sample ID").to_csv(),
    "hashed samples": FRAME.set_axis(["#1", "#2", "#3"]).to_csv(),
    "R": FRAME.set_axis([1, 2, 3]).to_csv(index_label=False, sep=" ", quoting=2),
    "R with names": NAMED.to_csv(index_label=False, sep="\t"),
    "text with breaks": FRAME.assign(remark=["x\ny", "", "z; w"]).to_csv(index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(read, form):
    table = read(FORMS[form])
    assert (table.names, table.values.tolist()) == (list("abc"), VALUES)


@pytest.mark.parametrize("form", ["title", "comments", "footer", "totals", "empty rows", "empty columns", "R"])
def test_what_is_left_out_is_noted(read, form):
    assert read(FORMS[form]).notes and not read(CLEAN).notes


@pytest.mark.parametrize(
    "names",
    [
        ["NA", "007", "1-Mar"],
        ["007", "NA", "null"],
        ["007", "008", "010"],
        ["0", "1", "2"],
        ["1e5", "TRUE", "x"],
        ["基因", "Ген", "α β"],
        ["#1", "a,b", 'say "hi"'],
        ["=1+1", "two\nlines", "$x$"],
    ],
)
def test_names_stay_as_typed(read, names):
    frame = NAMED.set_axis(names, axis=1)
    assert read(frame.to_csv(index=False)).names == names
    assert read(frame.T.to_csv(), transpose=True).names == names


def test_without_a_header(read):
    for content in (BODY, "A title\n" + BODY, NAMED.to_csv(header=False)):
        table = read(content)
        assert (table.names, table.values.tolist()) == (["X0", "X1", "X2"], VALUES)
    assert read("1,2\n3,4\n").shape == (2, 2)
    assert read("1.5,,\n" + BODY, missing="impute").shape == (4, 3)


def test_a_row_counter_of_unknown_name_is_pointed_out(read):
    assert "'t' as a variable" in repr(read("t,x\n" + "".join(f"{i},{i * i}\n" for i in range(6))))


def test_one_column(read):
    assert read("Title, 2024\nx y\n1.5\n2.5\n").to_frame().to_dict("list") == {"x y": [1.5, 2.5]}


def test_marks_for_thousands(read):
    for content in ("a;b\n1.234,5;2.000\n3;1 000\n", 'a,b\n"1,234.5","2,000"\n3,1\'000\n'):
        assert read(content).values.tolist() == [[1234.5, 2000], [3, 1000]]


@pytest.mark.parametrize(
    ("content", "message", "options", "names", "first"),
    [
        ("a\tb\n1,234\t5\n6\t7\n", "'1,234' on line 2.*--decimal", {"decimal": "point"}, "ab", [1234, 5]),
        ("a;b\n1.234;5\n6;7\n", "'1.234' on line 2.*--decimal", {"decimal": "comma"}, "ab", [1234, 5]),
        ("a\n1,5\n2,25\n4,5\n", "--decimal comma", {"decimal": "comma"}, "a", [1.5]),
        ("7,3,9\n" + BODY, "line 1 .*--header", {"header": True}, "739", VALUES[0]),
        ("time,5,7\ns1,1,2\ns2,3,4\n", "line 1 .*--header", {"header": True}, "57", [1, 2]),
        ("a,b,c\nmg,kg,s\n" + BODY, "line 1 .*line 2 .*--skip-lines", {"skip_lines": [2]}, "abc", VALUES[0]),
        ("ж,щи\n1,2\n".encode("cp1251"), "line 1 .*--encoding", {"encoding": "cp1251"}, ["ж", "щи"], [1, 2]),
        ("遺伝,b\n1,2\n".encode("cp932"), "--encoding", {"encoding": "cp932"}, ["遺伝", "b"], [1, 2]),
        ("who,a\n1,2\n2,3\nx,4\n", "line 4, column 'who'.*--row-names", {"row_names": True}, "a", [2]),
        ("a,b\n1,2\n3,oops\n", "line 3, column 'b' holds 'oops'.*--exclude", {"exclude": ["b"]}, "a", [1]),
        ("a,b\n1,\n3,4\n", "line 2, column 'b'.*--missing", {"missing": "impute"}, "ab", [1, 4]),
        ("a:b\n1:2\n", "--separator", {"separator": ":"}, "ab", [1, 2]),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, content, message, options, names, first):
    with pytest.raises(ValueError, match=message):
        read(content)
    table = read(content, **options)
    assert (table.names, table.values[0].tolist()) == (list(names), first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no numbers"),
        ("a,b,a\n" + BODY, "'a' .*column 1 and column 3"),
        ("a,,c\n" + BODY, "column 2 .*no name"),
        ("a,b\n" + BODY, "line 1 has 2 names"),
        ("a,b,c,d\n" + BODY, "line 1 .*4 names for 3 columns"),
        ("a b c\n" + BODY, "line 1 .*for 3 columns"),
        (CLEAN + "1,2\n", "line 5 has 2 cells"),
        (CLEAN + BODY * 100 + "1,2,3,4\n", "line 305 has 4 cells"),
        (CLEAN + BODY * 100 + "1,2,3,,,6\n", "line 305 has 6 cells"),
        (CLEAN + CLEAN, "line 5, column 'a' holds 'a'"),
        (CLEAN + '1,"2,3\n4,5,6\n', "line 5 opens a quote"),
        ('a,b,c\n1,2,"\n3,4,"\n5,6,x\n', "line 2 opens a quote"),
        ("t\n\n" + CLEAN + "\n# c\n1,<0.1,3\n", "line 9, column 'b' holds '<0.1'"),
        ("a,b\n1,5%\n2,6%\n", "'5%'"),
        ("a;b\n1,5;2,5\n3.5;4,5\n", "line 3.*--decimal"),
        (CLEAN + "1,-inf,3\n", "infinite.*line 5, column 'b'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0\0\0\0\0", "binary"),
        (GEO.rsplit("!", 1)[0], "cut short"),
    ],
)
def test_faults_are_reported_by_place(read, content, message):
    with pytest.raises(ValueError, match=message) as error:
        read(content, missing="impute")
    assert "\n" not in str(error.value)


def test_a_wrong_path_suggests_the_nearest(tmp_path):
    (tmp_path / "data.csv").touch()
    with pytest.raises(ValueError, match="did you mean 'data.csv'"):
        read_table(tmp_path / "data.tsv")


def test_western_code_page_is_read_aloud(read):
    with pytest.warns(DataWarning, match="Größe"):
        assert read("Größe;µg\n1;2\n".encode("cp1252")).names == ["Größe", "µg"]


def test_geo_series_matrix(read):
    with pytest.raises(ValueError, match=r"line 7 \('007'\), column 'GSM2'"):
        read(GEO)
    table = read(gzip.compress(GEO.encode()), missing="drop-rows")
    assert (table.names, table.samples) == (["7892501", "007"], ["GSM1", "GSM3"])
    assert table.values.tolist() == [[1, 4], [3, 6]]


def test_genes_in_rows(read):
    content = "Geneid\tChr\ts1\ts2\n7157\t1\t10\t20\n672\tX\t30\t50\n"
    table = read(content, transpose=True, exclude=["Chr"])
    assert table.to_frame().to_dict() == {"7157": {"s1": 10, "s2": 20}, "672": {"s1": 30, "s2": 50}}
    assert "--transpose" in repr(read(content, exclude=["Chr"]))
    with pytest.raises(ValueError, match="line 2 and line 3"):
        read(content.replace("672", "7157"), transpose=True, exclude=["Chr"])


def test_choosing_variables(read):
    assert read(CLEAN, top_variance=1).names == [FRAME.var().idxmax()]
    assert read(FORMS["sample names"], exclude=["who", "b"]).names == ["a", "c"]
    assert read(CLEAN, top_variance=9).names == list("abc")
    assert read(CLEAN + "1,NA,oops\n", columns=["b", "a"], missing="drop-rows").values[0].tolist() == [2.25, 1.5]
    assert read(CLEAN + "1,2,NA\n", top_variance=2, missing="drop-columns").names == ["a", "b"]
    with pytest.raises(ValueError, match="did you mean 'a'"):
        read(CLEAN, columns=["A"])


def test_targets_from_a_column_follow_rows_and_variables(read):
    content = "set,007,NA,z\nnone,1,20,0\nNA,20,NA,0\n007;NA,30,4,1\nz,4,50,0\n"
    table = read(content, target_column="set", missing="drop-rows", top_variance=2)
    assert (table.names, table.targets) == (["007", "NA"], [[], ["007", "NA"], []])
    with pytest.raises(ValueError, match="line 5 names 'Z'"):
        read(content.replace("\nz", "\nZ"), target_column="set")


def test_xlsx(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append(["About this file"])
    sheet = book.create_sheet("data")
    for row in (["Title"], [], [None, datetime.datetime(2020, 3, 1), 7, "NA"], *([f"s{v[0]}", *v] for v in VALUES)):
        sheet.append(row)
    sheet["B3"].number_format, sheet["C3"].number_format = "d-mmm", "000"
    book.save(path)
    assert (read_table(path).names, read_table(path).values.tolist()) == (["1-Mar", "007", "NA"], VALUES)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="--sheet"):
        read_table(path)
    assert read_table(path, sheet="data").samples == ["s1.5", "s4.5", "s7.5"]


def test_npy_and_zip(tmp_path):
    np.save(path := tmp_path / "t.npy", np.array(VALUES, np.float32).T)
    assert read_table(path, transpose=True).values.tolist() == VALUES
    np.save(path, FRAME.to_records(index=False))
    assert read_table(path).to_frame().equals(FRAME)
    np.save(path, np.array([[{}]]))
    with pytest.raises(ValueError, match="no plain array"):
        read_table(path)
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", CLEAN)
    assert read_table(tmp_path / "t.zip").values.tolist() == VALUES


@pytest.mark.skipif("GADAG_DATA" not in os.environ, reason="needs the public data")
def test_public_data():
    folder = Path(os.environ["GADAG_DATA"])
    path = folder / "dream4/multifactorial/insilico_size100_1_multifactorial.tsv"
    assert read_table(path).to_frame().equals(pd.read_csv(path, sep="\t"))
    sachs = read_table(folder / "sachs/sachs_all_7466.csv", target_column="target")
    assert sachs.shape == (7466, 11) and sachs.targets.count(["Akt"]) == 911
