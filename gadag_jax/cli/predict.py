"""The command that asks a run's graph what an intervention would do, or what goes with the values that were seen."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import gadag_jax as gadag
from gadag_jax.cli import query, terminal
from gadag_jax.cli.cache import compilation_cache
from gadag_jax.cli.folder import claim_file
from gadag_jax.cli.job import job_from_record, read_again, with_named_objective
from gadag_jax.cli.options import a_path, add_seed, amount, whole
from gadag_jax.cli.questions import add_assignments, add_run_options, amounts_of, result_of
from gadag_jax.errors import counted, printable
from gadag_jax.io.export import write_frame
from gadag_jax.io.runs import read_record
from gadag_jax.results.interventions import Question
from gadag_jax.results.prediction import Prediction
from gadag_jax.results.results import Result

if TYPE_CHECKING:
    import pandas as pd


def add_predict_options(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RUN [--shift NAME=X ...] [--set NAME=X ...] [--given NAME=X ...] [options]"
    add_run_options(parser)
    group = parser.add_argument_group("what is forced")
    add_assignments(group, "--shift", "move these variables by X, in the data's units")
    add_assignments(group, "--set", "set these variables to X, a number or a level")
    add_names = partial(group.add_argument, nargs="+", action="extend", default=[])
    add_names("--knockout", metavar="NAME", help="set these variables to 0")
    add_names("--perturbation", metavar="LABEL", help="apply these of the run's --perturbations")
    group = parser.add_argument_group("or what was seen")
    add_assignments(group, "--given", "ask what to expect of rows that show these values")
    add_seed(group)
    add = parser.add_argument_group("the answer").add_argument
    add("--top", type=whole(1), default=20, metavar="K", help="print the K largest changes (default: 20)")
    add("--paths", type=whole(1), default=2, metavar="K", help="give the K main paths to each variable (default: 2)")
    add("--out", type=a_path, metavar="FILE", help="also write every variable's answer to this CSV file")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add = parser.add_argument_group("intervals, from graphs fitted anew to resampled rows").add_argument
    add("--intervals", type=amount, nargs="?", const=0.9, metavar="LEVEL", help="give intervals (default level: 0.9)")
    add("--replicates", type=whole(2), metavar="N", help="how many graphs are fitted (default: 100)")
    add("--data", metavar="FILE", help="where the run's table is now, if it has moved")
    add("--time-limit", type=amount, metavar="SECONDS", help="stop after this long, and use the graphs fitted so far")
    add("--quiet", action="store_true", help="show no progress")


def predict(args: argparse.Namespace) -> None:
    _check_options(args)
    result = result_of(args)
    if args.out is not None:
        claim_file(args.out, args.overwrite)
    if args.given:
        answer = query.answer_to(result, args)
        print("\n".join(query.lines_of(result, answer, args.top)))
    else:
        answer = _predicted(result, args)
    if args.out is not None:
        args.out.parent.mkdir(parents=True, exist_ok=True)
        write_frame(answer, args.out)
        print(f"Wrote {args.out}")


def _check_options(args: argparse.Namespace) -> None:
    forced = args.shift or args.set or args.knockout or args.perturbation
    if args.given and (forced or args.intervals is not None):
        raise ValueError(
            "--given asks what goes with values that were seen, and cannot be combined with an intervention or with "
            "--intervals: ask one question at a time, or draw rows with `gadag sample --set` and select among them"
        )
    if not (forced or args.given):
        raise ValueError(
            "nothing is forced: add --shift NAME=X, --set NAME=X, --knockout NAME or --perturbation LABEL, or ask "
            "about what was seen with --given NAME=X"
        )
    if args.intervals is None and any(option is not None for option in (args.replicates, args.data, args.time_limit)):
        raise ValueError("--replicates, --data and --time-limit serve the intervals: add --intervals")


def _predicted(result: Result, args: argparse.Namespace) -> "pd.DataFrame":
    """Print what the intervention changes, and return the rows for a file."""
    shifts = amounts_of(args.shift, result.names)
    values = amounts_of(args.set, result.names)
    question = Question(shifts, values, args.knockout, args.perturbation)
    prediction = Prediction(result, question)
    answer = _answer(prediction, args.paths, None if args.intervals is None else _intervals(result, question, args))
    print("\n".join(map(printable, _lines(prediction, answer, args.top))))
    for sentence in prediction.cautions():
        print(printable(f"{sentence[0].upper()}{sentence[1:]}."))
    return answer.assign(paths=answer["paths"].map("; ".join))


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

    result = prediction.result
    owners = result.owners
    paths = {name: list[str]() for name in result.entries}
    for name, path, part in prediction.paths(most_paths).itertuples(index=False):
        paths[name].append(f"{' -> '.join(path)} ({part:+.3g})")
    forced = prediction.forced[owners]
    undecided = prediction.undecided[owners]
    answer = pd.DataFrame({"variable": result.entries, "forced": forced, "change": prediction.response.changes})
    if result.entry_baseline is not None:
        answer.insert(2, "mean", result.entry_baseline)
    if intervals is not None:
        answer[["low", "high"]] = intervals[["low", "high"]].to_numpy()
    answer["undecided"] = undecided
    answer["paths"] = [paths[name] for name in result.entries]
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
