"""The kinds of value that options take, and options that several commands share."""

import argparse
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Number = TypeVar("Number", int, float)


def add_truth(parser: argparse.ArgumentParser, required: bool) -> None:
    forms = "a list of edges, a matrix, DOT, GraphML, BIF, or a fit's folder"
    parser.add_argument("--truth", required=required, metavar="FILE", help=forms)
    parser.add_argument(
        "--reverse-truth",
        action="store_true",
        help="the truth lists each target before its source, or has targets in rows",
    )
    parser.add_argument(
        "--pairs",
        choices=("all", "listed", "known"),
        help="which pairs are scored: all (default); listed, those that the truth marks with 1 or 0; or known, those "
        "from a node with a true edge out of it to a node with a true edge into it",
    )
    parser.add_argument("--encoding", metavar="NAME", help="the code page of files that are not Unicode")


def add_graph_choice(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="the folder of a run of `gadag fit` or `gadag path`")
    parser.add_argument("--lam", type=amount, metavar="X", help="from a path, take the graph whose penalty is nearest")


def add_seed(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--seed", type=whole(0), default=0, metavar="N", help="fixes all random choices (default: 0)")


def a_path(text: str) -> Path:
    if not text:  # as from a shell variable that is not set
        raise argparse.ArgumentTypeError("must not be empty")
    return Path(text)


def whole(least: int) -> Callable[[str], int]:
    return lambda text: _number(text, int, least, 2**63, "a whole number")


def auto_or_whole(text: str) -> int | str:
    return text if text == "auto" else _number(text, int, 0, 2**63, "auto or a whole number")


def byte_count(text: str) -> int:
    """A number of bytes, perhaps with K, M or G for a power of 1,024."""
    number = text.upper().removesuffix("B")
    power = {"K": 1, "M": 2, "G": 3}.get(number[-1:], 0)
    with suppress(ValueError, OverflowError):
        if (count := int(float(number[:-1] if power else number) * 1024**power)) >= 1:
            return count
    raise argparse.ArgumentTypeError(f"must be a number of bytes, such as 2000000 or 500M, not {text!r}")


def amount(text: str) -> float:
    return _number(text, float, 0, math.inf, "a finite number")


def _number(text: str, kind: type[Number], least: int, bound: float, noun: str) -> Number:
    try:
        if least <= kind(text) < bound:
            return kind(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be {noun}, {least} or more, not {text!r}")
