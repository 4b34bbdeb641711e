import gzip
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from gadag_jax.data.convert import as_table
from gadag_jax.errors import DataWarning
from gadag_jax.io import lists

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["NA", "007", "Ген 1"]
EDGES = [("NA", "007"), ("007", "Ген 1")]
MATRIX = pd.DataFrame([[0, 1, 0], [0, 0, 1], [0, 0, 0]], NAMES, NAMES)
PAIRS = pd.DataFrame(EDGES, columns=["from", "to"])


@pytest.mark.parametrize(
    "content",
    [
        "NA,007\n007,Ген 1",
        "NA\t007\t1\nNA\tГен 1\t0\n007\tГен 1\t1\n",
        "Known edges, 2024\n\nTarget;Source\n007;NA\n;\nГен 1;007\n".encode("utf-16"),
        "# why\nNA -> 007  # sure\n007->Ген 1\n",
        "NA\tpd\t007\n007\tpd\tГен 1\n",
        'NA 007\r007 "Ген 1"\r',
        gzip.compress(PAIRS.to_csv().encode("utf-8-sig"), mtime=0),
        PAIRS.to_csv(index_label=False, sep=" "),
        MATRIX.to_csv(),
        MATRIX.iloc[::-1, [1, 2, 0]].to_csv(sep=";"),
        MATRIX.to_csv(index=False),
        MATRIX.to_csv(index=False, header=False, sep=" "),
    ],
)
def test_forms_of_edges(file, content):
    has_zero = isinstance(content, str) and "\t0\n" in content
    with pytest.warns(DataWarning, match="1 of 3 lines for no edge") if has_zero else nullcontext():
        assert sorted(lists.read_edges(file(content), NAMES)) == sorted(EDGES)
    assert lists.read_truth(file(content), NAMES).tolist() == MATRIX.to_numpy().tolist()


def test_edges_in_xlsx_npy_and_a_code_page(tmp_path, file):
    PAIRS.to_excel(tmp_path / "e.xlsx", index=False)
    np.save(tmp_path / "e.npy", MATRIX.to_numpy())
    assert lists.read_edges(tmp_path / "e.xlsx") == lists.read_edges(tmp_path / "e.npy", NAMES) == EDGES
    assert lists.read_edges(file(PAIRS.to_csv().encode("cp1251")), encoding="cp1251") == EDGES


def test_numbers_as_names(file):
    assert lists.read_edges(file("1,2\n2,3\n"), ["1", "2", "3"]) == [("1", "2"), ("2", "3")]
    assert lists.read_edges(file("0,1,0\n0,0,1\n0,0,0\n"), ["0", "1", "2"]) == [("0", "1"), ("1", "2")]


def test_names_match_however_their_accents_are_stored(file):
    assert lists.read_edges(file("e\u0301,a\xa0b\n"), ["\xe9", "a b"]) == [("\xe9", "a b")]


def test_weights_and_signs(file):
    assert lists.read_edge_weights(file("a;b;0,5\nb;c;2\n")) == {("a", "b"): 0.5, ("b", "c"): 2}
    assert lists.read_truth(file("a\tb\t-\nb\ta\t+\n"), ["a", "b"]).tolist() == [[0, -1], [1, 0]]


def test_scored_edges_lose_the_spreadsheet_guard(file):
    edges = lists.read_scored_edges(file("source,target,weight,decided\n'=1+1,''-x,-0.5,True\n\"#1\",'a,2,False\n"))
    assert edges.to_numpy().tolist() == [["=1+1", "'-x", -0.5, True], ["#1", "'a", 2, False]]
    assert lists.read_scored_edges(file("1\t2\t0.5\n")).to_numpy().tolist() == [["1", "2", 0.5]]
    assert list(lists.read_scored_edges(file("source,target,weight\n"))) == ["source", "target", "weight"]


def test_skipping_is_never_silent(file):
    with pytest.warns(DataWarning, match="skipped 1 of 2 edges.*'Ген 1'"):
        assert lists.read_truth(file(PAIRS.to_csv()), NAMES[:2]).sum() == 1
    with pytest.warns(DataWarning, match="^f: .*'up down'"):
        assert lists.read_edges(file("up,down\nNA,007\n"), NAMES) == EDGES[:1]


@pytest.mark.parametrize(
    "content",
    [
        "NA\n007\n\nГен 1\n",
        "NA, 007, Ген 1",
        "# list\nregulator\r\nNA\r\n007\r\nГен 1".encode("utf-16"),
        "family\tsymbol\nx\tNA\ny\t007\nz\tГен 1\n",
    ],
)
def test_forms_of_names(file, content):
    assert lists.read_names(file(content)) == lists.read_names(file(content), NAMES) == NAMES


@pytest.mark.parametrize(
    "content",
    [
        "a,b\nc\n",
        "# early first\na b\n\nc\n",
        "a;b\nc;\n",
        "Tier 1: a, b\nTier 2: c\n",
        "name,tier\nc,10\na,2\nb,2\n",
        "1\ta\tb\n2\tc\n",
        "tier 1,tier 2\na,c\nb,\n",
    ],
)
def test_forms_of_tiers(file, content):
    assert lists.read_tiers(file(content)) == lists.read_tiers(file(content), list("abc")) == [["a", "b"], ["c"]]


TABLE = as_table(pd.DataFrame([[1, 2, 3], [np.nan] * 3, [4, 5, 6], [7, 8, 9]], list("wxyz"), NAMES), None, "drop-rows")


@pytest.mark.parametrize(
    "content",
    [
        "\n007\nNA\n007,Ген 1\n",
        "target\nnone\n007\nNA\n007;Ген 1\n\n\n",
        "1,\n2,007\n3,NA\n4,007,Ген 1\n",
        "z,007\nx,007\ny,NA\nz,Ген 1\n",
        "sample\tbatch\ttarget\nw\t1\t\nx\t1\t007\ny\t2\tNA\nz\t2\t007+Ген 1\n".encode("utf-16"),
        "0,0,0\n0,1,0\n1,0,0\n0,1,1\n",
        ",Ген 1,NA,007\nz,True,False,True\ny,False,True,False\n",
    ],
)
def test_forms_of_targets(file, content):
    assert list(map(sorted, lists.read_targets(file(content), TABLE))) == [[], ["NA"], ["007", "Ген 1"]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_config(file, encoding):
    content = '# заметка\r\npreset = "genes"\r\nthreshold = 0.5'.encode(encoding)
    assert lists.read_config(file(content)) == {"preset": "genes", "threshold": 0.5}


@pytest.mark.parametrize(
    ("reader", "arguments", "content", "message"),
    [
        (lists.read_edges, [NAMES], "NA,007\n007,na\n", "line 2 names 'na'.*did you mean 'NA'"),
        (lists.read_edges, [NAMES], "NA,007\n007\n", "line 2 .*no edge"),
        (lists.read_edges, [NAMES], "NA <- 007\n", "left to right"),
        (lists.read_edges, [NAMES], "NA,007,Ген 1\n", "more than two"),
        (lists.read_edge_weights, [], "a,b\n", "no column of numbers"),
        (lists.read_edge_weights, [], "a,b,1\nb,c,x\n", "line 2 has 'x'"),
        (lists.read_edge_weights, [], "a,b,1\na,b,2\n", "line 2 .*another value"),
        (lists.read_edge_weights, [], "from,to,weight\na,b,0,5\n", "line 2 has more cells"),
        (lists.read_truth, [NAMES], "x,y\n", "no edge joins"),
        (lists.read_truth, [NAMES], "0,1\n0,0\n", r"shape \(2, 2\)"),
        (lists.read_names, [], "a,x\nb,y\n", "several columns"),
        (lists.read_tiers, [NAMES], "NA\n008\n", "line 2 names '008'"),
        (lists.read_tiers, [NAMES], "nope\nNA,007\n", "line 1 names 'nope'"),
        (lists.read_targets, [TABLE], "NA\n007\n", "2 samples, and the table has 4"),
        (lists.read_targets, [TABLE], "\n\nG\nH\n", "line 3 names 'G'"),
        (lists.read_targets, [TABLE], "0,0,0\n0,2,0\n1,0,0\n0,1,1\n", "only 0 and 1"),
        (lists.read_config, [], "a = 1\nb = 0,5\n", "line 2"),
    ],
)
def test_refusals(file, reader, arguments, content, message):
    with pytest.raises(ValueError, match=message):
        reader(file(content), *arguments)
