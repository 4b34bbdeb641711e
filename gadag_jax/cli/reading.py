"""The options that say how to read a table."""

import argparse
from typing import Any

_SWITCH = argparse.BooleanOptionalAction
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
# Each is a keyword of read_table. With target_column, the targets come back as table.targets.
_OPTIONS: dict[str, dict[str, Any]] = {
    "transpose": {"action": _SWITCH, "help": "variables (genes) are in rows; GEO series matrices need no option"},
    "columns": {**_NAMES, "help": "keep only these variables"},
    "exclude": {**_NAMES, "help": "leave out these columns or variables"},
    "top_variance": {"type": int, "metavar": "K", "help": "keep the K most variable ones"},
    "missing": {
        "choices": ("error", "drop-rows", "drop-columns", "impute"),
        "help": "what to do about missing values (default: error)",
    },
    "target_column": {"metavar": "NAME", "help": "the column that names the variables intervened on in each row"},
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
    return {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None}
