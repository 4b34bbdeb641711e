"""The options that say how to read a table."""

import argparse
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

from gadag_jax.data.gaps import MISSING_CHOICES
from gadag_jax.data.variables import DUPLICATES_CHOICES
from gadag_jax.io.packing import read_bytes


class _Option(TypedDict, total=False):
    """The keywords of ``add_argument`` for one option."""

    action: str | type[argparse.Action]
    choices: Sequence[str]
    default: None
    help: str
    metavar: str
    nargs: str
    type: Callable[[str], object]


_SWITCH = argparse.BooleanOptionalAction
_NAMES: _Option = {"nargs": "+", "action": "extend", "metavar": "NAME"}
_FILE: _Option = {"type": lambda path: os.path.abspath(os.path.expanduser(path)), "metavar": "FILE"}
_FLAG: _Option = {"action": "store_true", "default": None}
# The options that name columns which are no variables.
_ASIDE = ("covariates", "time", "series", "perturbations", "frequencies", "sample_weight")
KNOWLEDGE_FILES = ("forbidden", "required", "regulators", "tiers", "edge_weights")
# Each is a keyword of read_table. With target_column, the targets come back as table.targets.
_OPTIONS: dict[str, _Option] = {
    "transpose": {"action": _SWITCH, "help": "variables (genes) are in rows; formats that say so need no option"},
    "layer": {"metavar": "NAME", "help": "the layer of an h5ad or loom file, or raw (default: X)"},
    "name_column": {"metavar": "NAME", "help": "the column that names the rows, or a single-cell file's genes"},
    "rename": {**_FILE, "help": "rename variables: a file with an old and a new name on each line"},
    "duplicates": {
        "choices": DUPLICATES_CHOICES,
        "help": "what to do with variables that share a name (default: error)",
    },
    "samples": {**_FILE, "help": "a sample sheet, whose columns annotate the samples"},
    "aside": {**_NAMES, "help": "these columns annotate the samples, and are no variables"},
    "where": {**_NAMES, "metavar": "NAME=VALUE", "help": "keep the samples that match; also NAME=A,B, !=, < and >"},
    "target_column": {"metavar": "NAME", "help": "the column or annotation that names what was set in each sample"},
    "normalize": {**_FLAG, "help": "scale each sample's counts to the median depth, and take log(1 + x)"},
    "columns": {**_NAMES, "help": "keep only these variables"},
    "exclude": {**_NAMES, "help": "leave out these columns or variables"},
    "min_samples": {"type": int, "metavar": "N", "help": "keep the variables that are not zero in N samples or more"},
    "top_variance": {"type": int, "metavar": "K", "help": "keep the K most variable ones, and the --regulators"},
    "kind": {**_NAMES, "metavar": "NAME=KIND", "help": "say what a column is: NAME=category or NAME=number"},
    "missing": {
        "choices": MISSING_CHOICES,
        "help": "what to do about missing values; model keeps all rows, and infers their gaps (default: error)",
    },
    "missing_values": {**_NAMES, "metavar": "CODE", "help": "numbers or words that stand for a gap, such as -99"},
    "not_missing": {**_NAMES, "metavar": "WORD", "help": "words such as NA that are labels, and stand for no gap"},
    "as_is": {**_FLAG, "help": "take every column and row of numbers for data, whatever it looks like"},
    "header": {"action": _SWITCH, "help": "whether a row of names stands above the numbers (default: detect)"},
    "row_names": {"action": _SWITCH, "help": "whether the first column holds names (default: detect)"},
    "skip_lines": {"nargs": "+", "type": int, "metavar": "N", "help": "ignore the lines with these numbers, from 1"},
    "separator": {"metavar": "MARK", "help": "comma, semicolon, tab, space or any one character (default: detect)"},
    "decimal": {"choices": ("point", "comma"), "help": "the decimal mark (default: detect)"},
    "encoding": {"metavar": "NAME", "help": "the code page of files that are not Unicode, such as cp1251"},
    "sheet": {"metavar": "NAME", "help": "the sheet of an xlsx file"},
}


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the table")
    for name, settings in _OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)


def table_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, as keywords of ``read_table`` with JSON values."""
    if getattr(args, "targets", None) is not None and args.target_column is not None:
        raise ValueError("both --targets and --target-column are given: keep one")
    options = {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None}
    if "kind" in options:
        if odd := [entry for entry in options["kind"] if "=" not in entry]:
            raise ValueError(f"--kind takes NAME=category or NAME=number, not {odd[0]!r}")
        options["kinds"] = dict(entry.rsplit("=", 1) for entry in options.pop("kind"))
    for given in filter(None, (getattr(args, name, None) for name in _ASIDE)):
        options["aside"] = [*options.get("aside", ()), *([given] if isinstance(given, str) else given)]
    if "top_variance" in options and getattr(args, "regulators", None) is not None:
        options["regulators"] = args.regulators
    return options


@contextmanager
def rereadable(args: argparse.Namespace) -> Iterator[None]:
    """Files of knowledge are looked at more than once. So a pipe, such as <(cut -f1 genes.tsv), is saved first."""
    with tempfile.TemporaryDirectory(prefix="gadag-") as folder:
        for name in (*KNOWLEDGE_FILES, "targets", "graph"):
            if (path := getattr(args, name, None)) is not None and Path(path).is_fifo():
                Path(folder, name).write_bytes(read_bytes(path))
                setattr(args, name, os.path.join(folder, name))
        yield
