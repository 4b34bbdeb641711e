"""Each format gives the same table, the right way round."""

import bz2
import gzip
import io
import sys
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gadag_jax.data.categories import without_categories
from gadag_jax.data.convert import as_table
from gadag_jax.data.table import hash_of
from gadag_jax.errors import DataWarning
from gadag_jax.io import packing
from gadag_jax.io.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::gadag_jax.DataWarning")

GENES, IDS, CELLS = ["NA", "007", "Größe"], ["E1", "E2", "E3"], ["c1", "c2", "c3", "c4"]
FRAME = pd.DataFrame([[1.0, 0, 2], [0, 0, 3], [4, 5, 0], [0, 6, 0]], CELLS, GENES, float)
KINDS = ["T", "B", "T", "T"]
MARKET = "%%MatrixMarket matrix coordinate integer general\n% a remark\n3\t4\t6\n" + "".join(
    f"{j + 1}\t{i + 1}\t{FRAME.iat[i, j]:.0f}\n" for i, j in np.argwhere(FRAME.to_numpy())
)
FEATURES = "".join(f"{id}\t{gene}\tGene Expression\n" for id, gene in zip(IDS, GENES, strict=True))


def same(table, frame=FRAME):
    return table.to_frame().equals(frame)


def annotated(form=np.asarray):
    data = anndata.AnnData(form(FRAME.to_numpy(np.float32)), pd.DataFrame({"kind": KINDS}, CELLS))
    data.var = pd.DataFrame({"id": IDS}, GENES)
    data.layers["doubled"] = data.X * 2
    data.raw = data
    return data[:, :2].copy()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_h5ad_and_anndata(tmp_path, file, form):
    annotated(form).write_h5ad(path := tmp_path / "a.h5ad")
    for data in (path, file(gzip.compress(path.read_bytes())), annotated(form), anndata.read_h5ad(path, backed="r")):
        table = read_table(data)
        assert same(table, FRAME.iloc[:, :2]) and "'doubled', 'raw'" in repr(table)
        assert sparse.issparse(table.values) == (form is not np.asarray)
        assert same(read_table(data, layer="raw", where="kind=T"), FRAME.drop("c2"))
        assert same(read_table(data, layer="doubled"), FRAME.iloc[:, :2] * 2)
        assert read_table(data, name_column="id", exclude=["E1", "c1"]).to_frame().to_dict("list") == {"E2": [0, 5, 6]}
    with pytest.raises(ValueError, match="did you mean 'doubled'"):
        read_table(path, layer="double")


def test_a_sparse_file_is_read_in_less_than_twice_its_size(tmp_path):
    matrix = sparse.random(4000, 1500, 0.2, "csr", np.float32, np.random.default_rng(0))
    anndata.AnnData(matrix).write_h5ad(tmp_path / "a.h5ad")
    tracemalloc.start()
    table = read_table(tmp_path / "a.h5ad")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (table.values != matrix).nnz == 0 and peak < 2 * (matrix.data.nbytes + matrix.indices.nbytes)


def test_a_10x_folder(tmp_path, file, dialect):
    for name, content in (("matrix.mtx", MARKET), ("features.tsv", FEATURES), ("barcodes.tsv", "\n".join(CELLS))):
        file(dialect(content), f"GSM1_{name}")
    file("other\n", "GSM2_barcodes.tsv")
    assert same(read_table(tmp_path)) and same(read_table(tmp_path / "GSM1_matrix.mtx", transpose=True))
    assert read_table(tmp_path, name_column="id").names == IDS and sparse.issparse(read_table(tmp_path).values)


def test_lists_that_fit_the_other_way_or_not_at_all(file):
    path = file(MARKET, "cells_x_genes.mtx")
    file("gene\n" + "\n".join(CELLS), "cells_x_genes.genes.txt")
    file("\n".join(GENES), "cells_x_genes.barcodes.txt")
    assert same(read_table(path), FRAME.T)
    file("a\nb\n", "cells_x_genes.barcodes.txt")
    with pytest.raises(ValueError, match="3 by 4.*barcodes.txt has 2 lines"):
        read_table(path)


def test_other_features_are_left_out_and_repeated_symbols_numbered(tmp_path, file):
    file(MARKET, "matrix.mtx")
    file("E1\tA\tGene Expression\nE2\tA\tGene Expression\nP\tA\tAntibody Capture\n", "features.tsv")
    assert read_table(tmp_path).names == ["A", "A-1"] and read_table(tmp_path, as_is=True).shape == (4, 3)
    assert np.asarray(read_table(tmp_path, duplicates="sum")).tolist() == [[1], [0], [9], [6]]


def test_matrix_market_alone(read):
    path = Path(__file__).parent / "inputs/matrix.mtx"
    assert [read_table(path, transpose=way).shape for way in (None, True, False)] == [(24, 12), (24, 12), (12, 24)]
    for written, value in (("1.5", 1.5), ("1,5", 1.5), ("1e+05", 100_000), ("16777217", 2**24 + 1)):
        assert np.asarray(read(MARKET.replace("\t1\t1\n", f"\t1\t{written}\n")))[0, 0] == value
    assert read("%%MatrixMarket matrix array real general\n1 2\n3\n4\n").values.tolist() == [[3], [4]]


@pytest.mark.parametrize("version", [2, 3])
def test_10x_h5(tmp_path, version):
    matrix = sparse.csr_array(FRAME.to_numpy(np.int32))
    ids, names = ("genes", "gene_names") if version == 2 else ("features/id", "features/name")
    with h5py.File(path := tmp_path / "a.h5", "w") as root:
        group = root.create_group("hg19" if version == 2 else "matrix")
        group.update(data=matrix.data, indices=matrix.indices, indptr=matrix.indptr, shape=[3, 4])
        for name, cells in (("barcodes", CELLS), (ids, IDS), (names, GENES)):
            group[name] = np.char.encode(cells, "utf-8")
    assert same(read_table(path)) and read_table(path, name_column="id").names == IDS
    with h5py.File(path, "r+") as root:
        root[next(iter(root))]["indices"][0] = 99
    with pytest.raises(ValueError, match="a.h5: .*ind"):
        read_table(path)


def test_loom(tmp_path):
    with h5py.File(path := tmp_path / "a.loom", "w") as root:
        root["matrix"], root["layers/spliced"] = FRAME.T.to_numpy(np.uint16), 2 * FRAME.T.to_numpy()
        root["row_attrs/Gene"] = np.char.encode(GENES, "ascii", "xmlcharrefreplace")
        root["row_attrs/Accession"], root["col_attrs/CellID"], root["col_attrs/kind"] = IDS, CELLS, KINDS
        root["col_attrs/tSNE"] = np.zeros((4, 2))
    table = read_table(path)
    assert same(table) and sparse.issparse(table.values) and table.annotations.to_dict("list") == {"kind": KINDS}
    assert same(read_table(path, layer="spliced"), FRAME * 2) and read_table(path, name_column="Accession").names == IDS


def test_gct(read, dialect):
    body = FRAME.T.reset_index(names="Name")
    body.insert(1, "Description", [7157, 672, 675])
    old = "#1.2\n3\t4\n" + body.to_csv(sep="\t", index=False)
    assert same(read(dialect(old))) and read(dialect(old), name_column="Description").names == ["7157", "672", "675"]
    metadata = "c4\nkind\tna\t" + "\t".join(KINDS) + "\ndose\tna\t1\t2.5\t-666\t4\n"
    new = old.replace("#1.2\n3\t4", "#1.3\t\t\n3\t4\t1\t2").replace("c4\n", metadata)
    table = read(dialect(new))
    assert same(table) and table.annotations.fillna(0).to_dict("list") == {"kind": KINDS, "dose": [1, 2.5, 0, 4]}
    with pytest.raises(ValueError, match="announces 3 rows by 4 samples, and holds 2 by 4"):
        read(dialect(new.rsplit("Größe", 1)[0]))


def test_geo_metadata_annotate_and_need_no_code_page(read, dialect):
    head = '!Series_summary\t"Ångström, ¼ ± ø"\n!Sample_characteristics_ch1' + "".join(f'\t"kind: {k}"' for k in KINDS)
    body = FRAME.iloc[:, :2].T.to_csv(sep="\t", index_label="ID_REF")
    content = f"{head}\n!series_matrix_table_begin\n{body}!series_matrix_table_end\n"
    for data in (dialect(content), content.encode("latin-1")):
        assert same(read(data, where={"kind": "T"}), FRAME.iloc[[0, 2, 3], :2])


def test_parquet(tmp_path):
    path = tmp_path / "a.parquet"
    mixed = FRAME.astype({"NA": "Int64", "007": "float32"}).assign(kind=pd.Categorical(KINDS))
    for frame in (mixed, mixed.reset_index(names="cell")):
        frame.to_parquet(path)
        assert same(read_table(path)) and same(read_table(path, where="kind!=B"), FRAME.drop("c2"))
    FRAME.T.assign(Length=900).to_parquet(path)
    assert same(read_table(path, transpose=True))


@pytest.mark.parametrize(("start", "module"), [(b"\x89HDF\r\n\x1a\n", "h5py"), (b"PAR1\x15", "pyarrow")])
def test_without_the_extra_or_with_a_damaged_file(read, monkeypatch, start, module):
    with pytest.raises(ValueError, match="damaged"):
        read(start + bytes(100))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=r"pip install 'gadag-jax\[singlecell\]'"):
        read(start)


def tarred():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1", mtime=0), "an RDS file.*readRDS"),
        (bz2.compress(b"RDX3\nX\n\0\0\0\3"), "an RData file"),
        ("^DATABASE = GeoMiame\n!Database_name = GEO\n1\t2\n", "SOFT.*series matrix"),
        (gzip.compress(tarred(), mtime=0), "tar -xf"),
        (b"FEA1\0\0\0\0", "a Feather file"),
        ("FCS3.0    " + "     256" * 6, "an FCS file"),
        (b"\x80\4\x95\0\0", "a pickle"),
        ("<!DOCTYPE html>\n<p>1,2</p>", "a web page"),
        (MARKET.split("\n", 2)[2], "entries of a sparse matrix"),
        (MARKET[:-8], "damaged Matrix Market"),
        (MARKET.replace("3\t4\t6", "3\t2\t6"), "damaged Matrix Market"),
        (MARKET.replace("3\t4\t6", "3\t4\t60000000000000"), "GB to be read"),
        (MARKET.replace("general", "symmetric"), "symmetric"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def zipped(data):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", data)
    return content.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, zipped, lambda data: gzip.compress(zipped(data))])
def test_a_file_that_swells_is_refused_and_not_held(file, monkeypatch, pack):
    for name, size in (("ALWAYS_ALLOWED", 200_000), ("_HELD", 20_000), ("_PIECE", 10_000)):
        monkeypatch.setattr(packing, name, size)
    assert packing.read_bytes(file(pack(b"0,1\n" * 40_000))) == b"0,1\n" * 40_000
    path = file(pack(b"0,1\n" * 250_000), "bomb")
    tracemalloc.start()
    with pytest.raises(ValueError, match="bomb: unpacks .* the limit"):
        read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000


def test_numbers_that_cannot_fit_are_refused_by_the_files_name(read, monkeypatch):
    monkeypatch.setattr(packing, "available_bytes", lambda: 10_000_000)
    with pytest.raises(ValueError, match="t: needs at least"):
        read("0,1\n" * 500_000)


def test_public_single_cells(public_data):
    folder = public_data / "single-cell"
    tables = [read_table(folder / f"filtered_feature_bc_matrix{ending}") for ending in ("", ".h5")]
    assert tables[0].shape == (1107, 507) and len({(hash_of(table), *table.samples) for table in tables}) == 1
    assert read_table(folder / "10x_pbmc68k_reduced.h5ad", where="bulk_labels=Dendritic").shape == (240, 765)


@pytest.mark.parametrize(
    "genes",
    [
        '"","x"\n"1","Actb"\n"2","Myc"\n"3","Sox2"\n',
        '"x"\n"1" "Actb"\n"2" "Myc"\n"3" "Sox2"\n',
        ",0\n0,Actb\n1,Myc\n2,Sox2\n",
        ",0,1\n0,E1,Actb\n1,E2,Myc\n2,E3,Sox2\n",
        "0\nActb\nMyc\nSox2\n",
        "Actb\tGene Expression\nMyc\tGene Expression\nSox2\tGene Expression\n",
    ],
)
def test_other_lists_of_genes_beside_a_matrix(file, genes):
    file(genes, "genes.csv")
    assert read_table(file(MARKET, "matrix.mtx")).names == ["Actb", "Myc", "Sox2"]


def test_single_cell_formats_are_reviewed_too(file):
    genes = ["ACTB", "MYC", "__no_feature"]
    data = anndata.AnnData(sparse.csr_matrix(FRAME.to_numpy()), FRAME.iloc[:, :0], pd.DataFrame(index=genes))
    assert read_table(data).names == genes[:2] and read_table(data, as_is=True).names == genes
    with pytest.warns(DataWarning, match="wrong way round.*use --transpose"):
        read_table(data.T)
    file("\n".join(["ACTB", "MYC", "JUN", "EGFR"]), "barcodes.tsv")
    with pytest.warns(DataWarning, match="wrong way round.*use --no-transpose"):
        read_table(path := file(MARKET, "matrix.mtx"))
    assert read_table(path, transpose=True).shape == (4, 3)


@pytest.mark.parametrize("rows", ["A\t\t1.5\t2\nB\t\t\t\nC\t\t4\t3\n", "A\t\t1.5\t2\nC\t\t4\t3\nB\t\t\t\n"])
def test_a_gct_may_have_a_gene_with_no_value(read, rows):
    assert read(f"#1.2\n3\t2\nName\tDescription\ta\tb\n{rows}").names == ["A", "C"]


def test_categories_and_levels_of_an_index_are_no_variables(tmp_path):
    frame = FRAME.assign(leiden=pd.Categorical(list("0011")), rep=[1, 2, 1, 2]).set_index("rep", append=True)
    frame.to_parquet(path := tmp_path / "a.parquet")
    for data in (frame, path):
        table = read_table(data, where="leiden=1")
        assert same(table, FRAME[2:]) and table.annotations["rep"].tolist() == [1, 2] and "'leiden'" in repr(table)
    assert read_table(frame, as_is=True).shape == (4, 5) and same(read_table(frame, transpose=True), FRAME.T)
    with pytest.warns(DataWarning, match="categories of 'leiden'"):
        assert without_categories(as_table(frame)).names == [*GENES, "leiden"]


def test_rows_of_an_array_can_be_skipped(tmp_path):
    np.save(path := tmp_path / "a.npy", FRAME.to_numpy())
    assert read_table(path, skip_lines=[1, 3]).values.tolist() == FRAME.to_numpy()[1::2].tolist()
    with pytest.raises(ValueError, match="no row 5"):
        read_table(path, skip_lines=[5])


@pytest.mark.parametrize(
    "header", ["FEA1,FEA2", "RDX2", "FCS3.0    ,b", "SQLite format 3,b", "a," + "x" * 255 + "ustar b"]
)
def test_names_may_begin_like_a_binary_format(read, header):
    rows = "".join(",".join([value] * (header.count(",") + 1)) + "\n" for value in ("1.5", "2.5", "4"))
    assert read(f"{header}\n{rows}").names == [name.strip() for name in header.split(",")]


def test_running_out_of_memory_names_the_file(read, monkeypatch):
    monkeypatch.setattr(pd, "read_csv", lambda *_, **__: bytes(2**62))
    with pytest.raises(ValueError, match="t: ran out of memory.*a part of it"):
        read("a,b\n1,2\n3,5\n")
