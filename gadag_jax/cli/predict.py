"""The command that asks a run's graph what an intervention would do."""

import argparse
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

import gadag_jax as gadag
from gadag_jax.cli import terminal
from gadag_jax.cli.export import one_graph
from gadag_jax.cli.folder import claim_file
from gadag_jax.cli.job import job_from_record, read_again, with_named_objective
from gadag_jax.cli.machines import compilation_cache
from gadag_jax.cli.options import a_path, add_graph_choice, amount, whole
from gadag_jax.errors import counted, listing, printable
from gadag_jax.io.export import write_frame
from gadag_jax.io.runs import load_run, read_record
from gadag_jax.results.interventions import Question
from gadag_jax.results.prediction import Prediction
from gadag_jax.results.results import Result, as_result

if TYPE_CHECKING:
    import pandas as pd


def add_predict_options(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUN [--shift NAME=X ...] [--set NAME=X ...] [--knockout NAME ...] [options]"
    add_graph_choice(parser)
    add = parser.add_argument_group("what is forced").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    add("--shift", type=_assignment, metavar="NAME=X", help="move these variables by X, in the data's units", **several)
    add("--set", type=_assignment, metavar="NAME=X", help="set these variables to X, a number or a level", **several)
    add("--knockout", metavar="NAME", help="set these variables to 0", **several)
    add("--perturbation", metavar="LABEL", help="apply these of the run's --perturbations", **several)
    add = parser.add_argument_group("the answer").add_argument
    add("--top", type=whole(1), default=20, metavar="K", help="print the K largest changes (default: 20)")
    add("--paths", type=whole(1), default=2, metavar="K", help="give the K main paths to each variable (default: 2)")
    add("--out", type=a_path, metavar="FILE", help="also write every variable's answer to this CSV file")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add = parser.add_argument_group("intervals, from graphs fitted anew to resampled rows").add_argument
    add("--intervals", type=amount, nargs="?", const=0.9, metavar="LEVEL", help="ask for them (default level: 0.9)")
    add("--replicates", type=whole(2), metavar="N", help="how many graphs are fitted (default: 100)")
    add("--data", metavar="FILE", help="where the run's table is now, if it has moved")
    add("--objective", metavar="MODULE:NAME", help="the run's objective, if it is one of your own")
    add("--time-limit", type=amount, metavar="SECONDS", help="then use the graphs fitted so far")
    add("--quiet", action="store_true", help="show no progress")


def predict(args: argparse.Namespace) -> None:
    result = as_result(one_graph(load_run(args.folder), args.lam, None))
    shifts, values = ([_split(text, result.names) for text in texts] for texts in (args.shift, args.set))
    named = [name for name, _ in shifts + values] + args.knockout
    if not named + args.perturbation:
        raise ValueError("nothing is forced: add --shift NAME=X, --set NAME=X, --knockout NAME or --perturbation LABEL")
    if twice := [name for name, count in Counter(named).items() if count > 1]:
        raise ValueError(f"{listing(twice)} is forced more than once: shift it, set it or knock it out")
    if args.intervals is None and any(
        option is not None for option in (args.replicates, args.data, args.objective, args.time_limit)
    ):
        raise ValueError("--replicates, --data, --objective and --time-limit serve the intervals: add --intervals")
    question = Question(dict(shifts), dict(values), args.knockout, args.perturbation)
    prediction = Prediction(result, question)
    if args.out is not None:
        claim_file(args.out, args.overwrite)
    answer = _answer(prediction, args.paths, None if args.intervals is None else _intervals(result, question, args))
    print("\n".join(map(printable, _lines(prediction, answer, args.top))))
    for sentence in prediction.cautions():
        print(printable(f"{sentence[0].upper()}{sentence[1:]}."))
    if args.out is not None:
        args.out.parent.mkdir(parents=True, exist_ok=True)
        write_frame(answer.assign(paths=answer["paths"].map("; ".join)), args.out)
        print(f"Wrote {args.out}")


def _assignment(text: str) -> str:
    if "=" not in text[1:-1]:
        raise argparse.ArgumentTypeError(f"must be a name and a finite number or level, as in A=-1.5, not {text!r}")
    return text


def _split(text: str, names: list[str]) -> tuple[str, str]:
    """Both a name and a level, such as <=50K, may hold an equals sign."""
    name = max((name for name in names if text.startswith(f"{name}=")), key=len, default=text.rpartition("=")[0])
    return name, text[len(name) + 1 :]


def _intervals(result: Result, question: Question, args: argparse.Namespace) -> "pd.DataFrame":
    """The run's own table, fitted as the run was, with the choices that it made."""
    record = read_record(args.folder)
    if not record["inputs"]:
        raise ValueError("that run was saved from Python, and names no table: use gadag_jax.predict_intervals")
    job = job_from_record(record)
    if job.options.get("objective") == "auto":
        job = job._replace(options=job.options | {"objective": result.settings["objective"]})
    job = with_named_objective(job, args.objective)
    table, _ = read_again(args.data or record["inputs"]["data"], record["inputs"]["table"], job)
    options = job.arguments() | {"time_limit": args.time_limit}
    options |= {"hidden": 0 if result.factors is None else len(result.factors.loadings)}
    options |= {} if args.replicates is None else {"replicates": args.replicates}
    if job.kind == "path":
        options = {name: value for name, value in options.items() if name != "lams"} | {"lam": result.lam}
    options |= {"values": question.values, "knockouts": question.knockouts, "apply": question.perturbations}
    with compilation_cache(), terminal.show_progress(args.quiet) as show:
        return gadag.predict_intervals(
            job.seed, table, question.changes, level=args.intervals, progress=show, **options
        )


def _answer(prediction: Prediction, most_paths: int, intervals: "pd.DataFrame | None") -> "pd.DataFrame":
    """A row for each entry: those that are forced, and then the largest changes first. Levels stay together."""
    import pandas as pd

    result, owners = prediction.result, prediction.result.owners
    paths = {name: list[str]() for name in result.entries}
    for name, path, part in prediction.paths(most_paths).itertuples(index=False):
        paths[name].append(f"{' -> '.join(path)} ({part:+.3g})")
    forced, undecided = prediction.forced[owners], prediction.undecided[owners]
    answer = pd.DataFrame({"variable": result.entries, "forced": forced, "change": prediction.response.changes})
    if result.entry_baseline is not None:
        answer.insert(2, "mean", result.entry_baseline)
    if intervals is not None:
        answer[["low", "high"]] = intervals[["low", "high"]].to_numpy()
    answer["undecided"], answer["paths"] = undecided, [paths[name] for name in result.entries]
    return answer.iloc[np.lexsort((~undecided, -np.abs(prediction.changes[owners]), ~forced))]


def _lines(prediction: Prediction, answer: "pd.DataFrame", top: int) -> list[str]:
    free = answer[~answer["forced"]]
    moved = free[(free.filter(["change", "low", "high"]) != 0).any(axis=1)]
    rows = answer[answer["forced"]].to_dict("index") | moved[:top].to_dict("index")
    numbers = [column for column in ("mean", "change", "low", "high") if column in answer]
    width = max([len("variable"), *(len(row["variable"]) + 2 * row["undecided"] for row in rows.values())])
    heading = f"{'variable':{width}}" + "".join(f"{column:>11}" for column in numbers)
    lines = [f"{heading}  main paths"]
    for entry, row in rows.items():
        cells = "".join(format(row[column], "11.4g" if column == "mean" else "+11.3g") for column in numbers)
        paths = row["paths"] if entry in prediction.leading else []  # the other levels have the same
        first, *further = ["(forced)"] if row["forced"] else paths or [""]
        lines.append(f"{row['variable'] + ' ?' * row['undecided']:{width}}{cells}  {first}".rstrip())
        lines += [f"{'':{len(heading)}}  {path}" for path in further]
    changes = prediction.changes[~prediction.forced]
    others = counted(len(changes), "other variable" if prediction.forced.any() else "variable")
    summary = f"The graph carries the change to {np.count_nonzero(changes):,} of the {others}."
    lines += [summary + (" --top shows more, and --out writes all." if len(moved) > top else "")]
    return lines + ["For NAME=LEVEL, the figures are shares of the rows."] * bool(prediction.result.levels)
