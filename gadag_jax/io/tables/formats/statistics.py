"""The files of programs for statistics and machine learning: Stata, SAS, and Weka's ARFF. pandas reads their cells."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Literal

import pandas as pd

from gadag_jax.errors import counted
from gadag_jax.io.packing import require_memory
from gadag_jax.io.tables.formats.arrays import grid_of
from gadag_jax.io.tables.grid import Grid
from gadag_jax.io.tables.source import Asked

_GROWTH = 16  # from a cell of one byte on disk to a float64, and its copy
_XPORT_ZERO = 1e-78  # pandas reads the 0 of a transport file as 5.4e-79, the least number that the format has
_ARFF_DATA = re.compile(r'(?im)^[ \t"]*@data\b.*\n?')
_ARFF_ATTRIBUTE = re.compile(
    r"""(?im)^[ \t]*@attribute\s+(?:'(?P<single>(?:\\.|[^'\\])*)'|"(?P<double>[^"]*)"|(?P<bare>[^\s{]+))"""
    r"\s*(?P<type>\{|\w+)"
)


def read_stata(file: Path | IO[bytes], asked: Asked) -> Grid:
    """A variable whose values all have labels is a category."""
    with _reading(file, "Stata"):
        frame = pd.read_stata(file)
    for name in frame.select_dtypes("category"):
        if not all(isinstance(level, str) for level in frame[name].cat.categories):
            frame[name] = frame[name].astype(object)  # such as an age with a label for "refused": the cells decide
    return _noted(grid_of(frame, asked), "a Stata file")


def read_xport(file: Path | IO[bytes], asked: Asked) -> Grid:
    """A SAS transport file, which does not say what its code page is."""
    frame = _read_sas(file, "xport", asked.encoding)
    numbers = frame.select_dtypes("number")
    frame[numbers.columns] = numbers.mask(numbers.abs() < _XPORT_ZERO, 0.0)
    return _noted(grid_of(frame, asked), "a SAS transport file")


def read_sas7bdat(file: Path | IO[bytes], asked: Asked) -> Grid:
    return _noted(grid_of(_read_sas(file, "sas7bdat", asked.encoding), asked), "a SAS file")


def read_arff(data: bytes, _: Path, asked: Asked) -> Grid:
    """The attributes give the names, and a nominal one is a category. The rows below ``@data`` are CSV.

    SciPy's reader is not used: it refuses string attributes, accents, and quotes that the first row lacks.
    """
    text = data.decode().replace("\xa0", " ")
    start = _ARFF_DATA.search(text)
    attributes = list(_ARFF_ATTRIBUTE.finditer(text, 0, start.start())) if start else []
    if not (start and attributes):
        raise ValueError("is an ARFF file that lacks @attribute or @data lines: check that it was saved in full")
    names = [re.sub(r"\\(.)", r"\1", found["single"] or found["double"] or found["bare"] or "") for found in attributes]
    types = [found["type"].lower() for found in attributes]
    body = re.sub(r'(?m)^[ \t"]*%.*', "", text[start.end() :])
    if "relational" in types or re.search(r"(?m)^[ \t]*\{", body):
        raise ValueError("is a sparse or relational ARFF file, which is not read here: save it as CSV with Weka")

    frame = _arff_cells(body, len(names))
    for j, kind in enumerate(types):
        if kind == "{":
            frame[j] = frame[j].astype("category")
        elif (numbers := pd.to_numeric(frame[j], errors="coerce")).count() == frame[j].count() and kind != "string":
            frame[j] = numbers
    return _noted(grid_of(frame.set_axis(names, axis=1), asked), "an ARFF file")


def _arff_cells(body: str, width: int) -> pd.DataFrame:
    """Text in ``width`` columns, with NaN for ARFF's ?."""
    first_quote = re.search(r"""(?m)(?:^|[,\t]) *(['"])""", body)
    try:
        frame = pd.read_csv(
            io.StringIO(body),
            header=None,
            dtype=object,
            na_filter=False,
            sep="\t" if "\t" in body and "," not in body else ",",
            skipinitialspace=True,
            quotechar=first_quote[1] if first_quote else "'",
            escapechar="\\",
        )
    except ValueError as error:
        raise ValueError(f"is an ARFF file with faulty rows below @data ({str(error).strip()}): correct them") from None
    frame = frame.apply(lambda column: column.str.strip())
    frame = frame[frame.ne("").any(axis=1)]
    if frame.shape[1] != width:
        raise ValueError(
            f"is an ARFF file with {counted(width, 'attribute')}, but its rows have {counted(frame.shape[1], 'cell')}: "
            "give one cell for each attribute, with commas between them"
        )
    return frame.mask(frame.isin(["?", ""])).reset_index(drop=True)


def _read_sas(file: Path | IO[bytes], form: Literal["xport", "sas7bdat"], encoding: str | None) -> pd.DataFrame:
    """In the caller's code page, or else in the one that the file names, or else in UTF-8."""
    with _reading(file, "SAS"):
        if form == "sas7bdat" and encoding is None:
            with suppress(LookupError):  # the file names none, as older ones do, or one that pandas does not know
                return pd.read_sas(file, format=form, encoding="infer")
        return pd.read_sas(file, format=form, encoding=encoding or "utf-8")


@contextmanager
def _reading(file: Path | IO[bytes], program: str) -> Iterator[None]:
    """Check the memory first, and turn what pandas raises into a message with a remedy."""
    if isinstance(file, Path):
        require_memory(_GROWTH * file.stat().st_size)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "xport file may be corrupted")
            yield
    except UnicodeError:
        raise ValueError(
            f"is a {program} file whose text is not Unicode: give its code page with --encoding, such as cp1252"
        ) from None
    except MemoryError:
        raise
    except Exception as error:  # pandas passes on whatever the unpacking of damaged bytes raises
        cause = " ".join(str(error).split())[:200]
        raise ValueError(
            f"is a {program} file that pandas cannot read ({cause}): save it again from {program}, or as CSV"
        ) from None


def _noted(grid: Grid, kind: str) -> Grid:
    grid.notes.insert(0, f"recognised {kind}")
    return grid
