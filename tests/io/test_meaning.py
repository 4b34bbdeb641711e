"""Tables that hold more, or something else, than samples. Each file in inputs/ is made up, and stands for a kind."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gadag_jax.errors import DataWarning
from gadag_jax.io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error")

INPUTS = Path(__file__).parent / "inputs"
COUNTS = pd.read_csv(INPUTS / "htseq_merged.tsv", sep="\t", index_col=0).iloc[:12]


def same(table, frame=COUNTS):
    return table.to_frame().equals(frame.T.astype(float).rename_axis(columns=None))


@pytest.mark.parametrize(
    ("name", "noted"),
    [
        ("featurecounts_single_exon.txt", "'Start', 'End', 'Strand', 'Length'"),
        ("symbol_and_entrez.tsv", "'Entrez_Gene_Id'"),
        ("htseq_merged.tsv", "5 summary rows"),
    ],
)
def test_only_the_counts_are_data(read, dialect, name, noted):
    table = read(dialect((INPUTS / name).read_text()), transpose=True)
    assert same(table) and noted in repr(table)


def test_lists_of_exons_are_no_cells(read, dialect):
    table = read(dialect((INPUTS / "featurecounts_exons.txt").read_text()))
    assert same(table, pd.read_csv(INPUTS / "featurecounts_exons.txt", sep="\t", comment="#", index_col=0).iloc[:, 5:])


@pytest.mark.parametrize(
    "columns",
    [
        {"chromosome_name": [1, 2, "X"] * 4, "start_position": 10**6, "end_position": 10**7, "strand": -1},
        {"start": range(12), "end": range(1, 13), "gc_content": 0.4, "Gene Length (bp)": 900},
        {"baseMean": 200, "log2FoldChange": 0.5, "stat": 1.5, "padj": np.nan, "Total": 4800},
        {"transcript_id(s)": "a,b", "ENTREZID": range(7000, 7012), "effective_length": 210.5},
    ],
)
def test_other_columns_that_describe_genes(read, columns):
    assert same(read(COUNTS.assign(**columns).to_csv(), transpose=True))


def test_samples_may_be_called_start_and_end(read):
    frame = COUNTS.iloc[:, :3].set_axis(["start", "middle", "end"], axis=1)
    assert same(read(frame.to_csv(), transpose=True), frame)


def test_genes_are_not_named_by_number_or_chromosome(read):
    assert same(read(COUNTS.reset_index().to_csv(), transpose=True))
    bed = pd.concat([pd.DataFrame({"chr": "chr1", "start": range(12), "end": 99}), COUNTS.reset_index()], axis=1)
    assert same(read(bed.to_csv(index=False), transpose=True))


def test_rows_that_describe_samples_or_reads(read, dialect):
    rows = {"condition": ["ctrl", "ko"] * 12, "batch": [1, 2, 3] * 8, "N_unmapped": 10**6, "Total": COUNTS.sum().values}
    content = dialect(pd.concat([pd.DataFrame(rows, COUNTS.columns).T, COUNTS]).to_csv(sep="\t"))
    table = read(content, transpose=True)
    assert same(table) and table.annotations.to_dict("list") == {key: rows[key] for key in ("condition", "batch")}
    assert same(read(content, transpose=True, where="condition=ko"), COUNTS.iloc[:, 1::2])


def test_summaries_among_samples_and_variables(read):
    summaries = COUNTS.agg(["mean", "std"], axis=1).round(1)
    assert same(read(pd.concat([COUNTS, summaries], axis=1).T.to_csv()))
    with pytest.warns(DataWarning, match="'all' is the sum of all other"):
        read(COUNTS.T.assign(all=COUNTS.sum()).to_csv())
    assert "MAX" in read(COUNTS.rename(index={"gene11": "MAX"}).to_csv(), transpose=True).names


def test_identifiers_among_variables(read):
    content = "sample,patient_id,ID3,BID\n" + "".join(f"s{i},{900 + 7 * i},{i * i},{i % 2}\n" for i in range(6))
    assert read(content).names == ["ID3", "BID"] and read(content).annotations["patient_id"].iloc[1] == 907
    assert read(content, where="patient_id!=900").names == ["ID3", "BID"]
    assert read(content, as_is=True).names == ["patient_id", "ID3", "BID"]
    assert read(content, columns=["patient_id", "BID"]).names == ["patient_id", "BID"]


def test_a_sample_off_the_scale(read):
    content = COUNTS.assign(size=range(1500, 2700, 100)).to_csv()
    with pytest.warns(DataWarning, match="1 sample far off.*'size'.*--exclude"):
        read(content, transpose=True)
    assert same(read(content, transpose=True, exclude=["size"]))


def test_the_wrong_way_round(read):
    with pytest.warns(DataWarning, match="'Gene0'.*use --transpose"):
        read_table(INPUTS / "genes_in_rows.csv")
    assert [len(read_table(INPUTS / "genes_in_rows.csv", transpose=way)) for way in (True, False)] == [10, 60]
    with pytest.warns(DataWarning, match="leave out --transpose"):
        read(COUNTS.T.to_csv(), transpose=True)
    rng = np.random.default_rng(0)
    plain = pd.DataFrame(
        rng.poisson(rng.lognormal(4, 2, (50, 1)), (50, 6)), [f"k{i}" for i in range(50)], list("abcdef")
    )
    with pytest.warns(DataWarning, match="level of its own.*--transpose"):
        read(plain.to_csv())
    assert read(plain.T.to_csv()).shape == (6, 50)


COVARIANCE = pd.read_csv(INPUTS / "covariance.csv", index_col=0)
LONG = COUNTS.reset_index().melt("gene_id", var_name="sample", value_name="count")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((INPUTS / "covariance.csv").read_text(), "covariance or correlation"),
        (COVARIANCE.to_csv(index=False, header=False), "covariance or correlation"),
        (COVARIANCE.where(np.tri(5, dtype=bool)).to_csv(), "covariance or correlation"),
        ("80\nA B C D\n1\n.5 1\n.2 .3 1\n.1 .2 .3 1\n", "half of a covariance"),
        ((INPUTS / "W_named.csv").read_text(), "matrix of a graph"),
        ((INPUTS / "dorothea.csv").read_text(), "list of edges"),
        (LONG.to_csv(index=False), r"long table.*pivot\(index='sample', columns='gene_id', values='count'\)"),
        (LONG.set_axis(["what", "who", "y"], axis=1).to_csv(), "long table"),
        (LONG.assign(sample=np.arange(288) // 12, depth=0.5).to_csv(index=False), "long table"),
        (",logFC,AveExpr,t,P.Value,adj.P.Val,B\na,1.5,2,3,0.1,0.2,1\nb,2.5,3,4,0.3,0.4,2\n", "results of a test"),
        ("Name\tLength\tEffectiveLength\tTPM\tNumReads\na\t900\t750.5\t2.5\t9\nb\t800\t650.5\t0\t0\n", "one sample"),
    ],
    ids=lambda value: value[:12],
)
@pytest.mark.parametrize("transpose", [None, True])
def test_what_is_no_table_of_samples(read, content, message, transpose):
    with pytest.raises(ValueError, match=message):
        read(content, transpose=transpose)


def test_what_only_looks_like_it(read):
    assert read(COVARIANCE.to_csv(), as_is=True).shape == (5, 5)
    knockouts = (COVARIANCE + np.tri(5)) * (1 - np.eye(5))
    assert read(knockouts.to_csv()).shape == (5, 5)
    factorial = "line,drug,x,y\n" + "".join(f"{a},{b},{ord(a) / 7},{ord(b) / 9}\n" for a in "pqr" for b in "uv")
    assert read(factorial).names == ["x", "y"]


def test_names_that_became_dates(read):
    with pytest.warns(DataWarning, match="spreadsheet.*'1-Mar', '2020-09-02 00:00:00'"):
        assert read_table(INPUTS / "dates.xlsx", transpose=True).shape == (24, 12)
    with pytest.warns(DataWarning, match="'Sep-02', '3/1/2020'"):
        read("Oct-4,Sep-02,3/1/2020,SEPT2\n1,2,3,4\n5,6,7,9\n")


def test_duplicates_matter_only_if_they_are_kept(file):
    path = file((INPUTS / "duplicate_symbols.csv").read_text().replace("1-Mar", "MARC1"))
    assert read_table(path, transpose=True, top_variance=5).shape == (24, 5)
    with pytest.raises(ValueError, match="'MARC1' .*line 12 and line 13.*--duplicates sum"):
        read_table(path, transpose=True)


def test_a_column_of_names(read, dialect):
    content = (INPUTS / "salmon.tsv").read_text().replace("Sym3\t", "\t").replace("Sym4", "007")
    table = read(dialect(content), transpose=True, name_column="gene_name")
    assert table.names[2:5] == ["Sym2", "ENSX00000003", "007"] and (table.values == COUNTS.T).all(axis=None)
    with pytest.raises(ValueError, match="did you mean 'gene_name'"):
        read(content, transpose=True, name_column="genename")


def test_tetrads_mark_of_a_missing_value(read, dialect):
    content = (INPUTS / "tetrad_missing.txt").read_text()
    assert read(dialect(content), missing="drop-rows").shape == (80 - content.count("*"), 5)


@pytest.mark.parametrize("rows", [["mean", "std"], ["std", "mean"], ["min", "max", "median"]])
@pytest.mark.parametrize("columns", [None, list(COUNTS.index[:2])])
def test_summaries_are_no_samples_whichever_variables_are_chosen(read, rows, columns):
    content = pd.concat([COUNTS, COUNTS.agg(rows, axis=1)], axis=1).T.to_csv()
    assert read(content, columns=columns).samples == list(COUNTS)


def test_samples_may_be_called_pos_and_sd(read):
    frame = COUNTS.iloc[:, :4].set_axis(["NEG", "POS", "LD", "SD"], axis=1)
    assert same(read(frame.to_csv(), transpose=True), frame)
    assert same(read(COUNTS.assign(chr=1, pos=500, mean=3.5, SD=1.5).to_csv(), transpose=True))


def test_a_long_table_is_refused_under_exclude(read):
    with pytest.raises(ValueError, match="long table"):
        read(LONG.assign(rep=1).to_csv(index=False), exclude=["rep"])
