"""The command that asks a run's graph what an intervention would do."""

import argparse
import math
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from gadag_jax.cli.folder import claim
from gadag_jax.cli.options import a_path, add_graph_choice, whole
from gadag_jax.cli.review import one_graph
from gadag_jax.errors import listing, printable
from gadag_jax.inputs.table import counted
from gadag_jax.io.export import write_frame
from gadag_jax.io.runs import FILES, load_run
from gadag_jax.outputs.prediction import Prediction
from gadag_jax.outputs.results import as_result

if TYPE_CHECKING:
    import pandas as pd


def add_predict_options(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUN [--shift NAME=X ...] [--set NAME=X ...] [--knockout NAME ...] [options]"
    add_graph_choice(parser)
    add = parser.add_argument_group("what is forced").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add("--shift", type=_assignment, metavar="NAME=X", help="move these variables by X, in the data's units", **several)
    add("--set", type=_assignment, metavar="NAME=X", help="set these variables to X", **several)
    add("--knockout", metavar="NAME", help="set these variables to 0", **several)
    add = parser.add_argument_group("the answer").add_argument
    add("--top", type=whole(1), default=20, metavar="K", help="print the K largest changes (default: 20)")
    add("--paths", type=whole(1), default=2, metavar="K", help="give the K main paths to each variable (default: 2)")
    add("--out", type=a_path, metavar="FILE", help="also write every variable's answer to this CSV file")
    add("--overwrite", action="store_true", help="replace FILE if it exists")


def predict(args: argparse.Namespace) -> None:
    result = as_result(one_graph(load_run(args.folder), args.lam, None))
    if not (named := [name for name, _ in args.shift + args.set] + args.knockout):
        raise ValueError("nothing is forced: add --shift NAME=X, --set NAME=X or --knockout NAME")
    if twice := [name for name, count in Counter(named).items() if count > 1]:
        raise ValueError(f"{listing(twice)} is forced more than once: shift it, set it or knock it out")
    prediction = Prediction(result, dict(args.shift), dict(args.set), args.knockout)
    if args.out is not None:
        if args.out.name in FILES and args.out.with_name("run.json").exists():
            raise ValueError(f"{args.out} belongs to a run: choose another --out")
        claim(args.out.parent, [args.out.name], args.overwrite)
    answer = _answer(prediction, args.paths)
    print("\n".join(map(printable, _lines(answer, args.top))))
    for sentence in prediction.cautions():
        print(printable(f"{sentence[0].upper()}{sentence[1:]}."))
    if args.out is not None:
        args.out.parent.mkdir(parents=True, exist_ok=True)
        write_frame(answer.assign(paths=answer["paths"].map("; ".join)), args.out)
        print(f"Wrote {args.out}")


def _assignment(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        if name and math.isfinite(float(number)):
            return name, float(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a name and a finite number, as in A=-1.5, not {text!r}")


def _answer(prediction: Prediction, most_paths: int) -> "pd.DataFrame":
    """A row for each variable: those that are forced, and then the largest changes first."""
    import pandas as pd

    result, paths = prediction.result, {name: list[str]() for name in prediction.result.names}
    for name, path, part in prediction.paths(most_paths).itertuples(index=False):
        paths[name].append(f"{' -> '.join(path)} ({part:+.3g})")
    answer = pd.DataFrame({"variable": result.names, "forced": prediction.forced, "change": prediction.changes})
    if result.means is not None:
        answer.insert(2, "mean", result.means)
    answer["undecided"], answer["paths"] = prediction.undecided, list(paths.values())
    return answer.iloc[np.lexsort((~prediction.undecided, -np.abs(prediction.changes), ~prediction.forced))]


def _lines(answer: "pd.DataFrame", top: int) -> list[str]:
    free = answer[~answer["forced"]]
    moved = free[(free.filter(["change", "low", "high"]) != 0).any(axis=1)]
    rows = answer[answer["forced"]].to_dict("records") + moved[:top].to_dict("records")
    numbers = [column for column in ("mean", "change", "low", "high") if column in answer]
    width = max(len("variable"), *(len(row["variable"]) + 2 * row["undecided"] for row in rows))
    heading = f"{'variable':{width}}" + "".join(f"{column:>11}" for column in numbers)
    lines = [f"{heading}  main paths"]
    for row in rows:
        cells = "".join(format(row[column], "11.4g" if column == "mean" else "+11.3g") for column in numbers)
        first, *others = ["(forced)"] if row["forced"] else row["paths"] or [""]
        lines.append(f"{row['variable'] + ' ?' * row['undecided']:{width}}{cells}  {first}".rstrip())
        lines += [f"{'':{len(heading)}}  {path}" for path in others]
    changed = int(np.count_nonzero(free["change"]))
    summary = f"The graph carries the change to {changed:,} of the {counted(len(free), 'other variable')}."
    return [*lines, summary + (" --top shows more, and --out writes all." if len(moved) > top else "")]
