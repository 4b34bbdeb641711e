"""The commands that search: fit, rank, path and repeat."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TextIO

import gadag_jax as gadag
from gadag_jax.cli import terminal
from gadag_jax.cli.cache import compilation_cache
from gadag_jax.cli.folder import check_writable, moved_away
from gadag_jax.cli.job import (
    Job,
    config_from,
    job_from_options,
    job_from_record,
    options_of,
    read_again,
    with_named_objective,
    with_used_rows,
)
from gadag_jax.cli.machines import dask_cluster
from gadag_jax.cli.pictures import VIEWS
from gadag_jax.cli.reading import rereadable, table_options
from gadag_jax.data.annotations import with_targets
from gadag_jax.data.table import Table
from gadag_jax.errors import DataWarning
from gadag_jax.io import runs
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import PenaltyPath
from gadag_jax.runtime.atomic import NO_ROOM

CHECKPOINT = "checkpoint.npz"
_FUNCTIONS = {"fit": "fit", "rank": "rank_edges", "path": "fit_path"}
_EARLY = {"interrupted": "Interrupted", "time_limit": "The time limit was reached"}


def learn(args: argparse.Namespace) -> int:
    config = config_from(args)
    with _own_folder(args):
        with rereadable(args), _recording_warnings() as warned:
            options = table_options(args)
            table = with_used_rows(gadag.read_table(args.data, **options), options_of(vars(args)))
            print(f"Read {args.data}: {table}")
            job = job_from_options(args, config, table)
        return _run(job, table, job.inputs(args.data, options), warned, args)


def repeat(args: argparse.Namespace) -> int:
    record = runs.read_record(args.earlier)
    job = with_named_objective(job_from_record(record), args.objective, args.operators)
    with _own_folder(args):
        data = args.data or record["inputs"]["data"]
        with _recording_warnings() as warned:
            table, options = read_again(data, record["inputs"]["table"], job)
        if record["versions"]["gadag_jax"] != gadag.__version__:
            terminal.tell(
                "warning", f"that run used gadag-jax {record['versions']['gadag_jax']}, so results may differ"
            )
        return _run(job, table, job.inputs(data, options), warned, args)


@contextmanager
def _recording_warnings() -> Iterator[list[str]]:
    """The text of each warning about the data that is shown within the block."""
    texts = []
    show = warnings.showwarning

    def record(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, DataWarning):
            texts.append(str(message))
        show(message, category, filename, lineno, file, line)

    warnings.showwarning = record
    try:
        yield texts
    finally:
        warnings.showwarning = show


@contextmanager
def _own_folder(args: argparse.Namespace) -> Iterator[None]:
    """Hold ``--out`` from before the table is read until the run is written."""
    files = (*runs.FILES, CHECKPOINT)
    check_writable(args.out, files)
    with runs.holding(args.out):
        _check_folder(args, check_writable(args.out, files))
        try:
            yield
        except OSError as error:
            path = Path(error.filename or "")
            if path.parent != args.out or not (path.name in files or error.errno in NO_ROOM):
                raise
            remedy = "make room" if error.errno in NO_ROOM else "close any program that holds it open"
            raise ValueError(
                f"cannot write {path} ({error.strerror}): {remedy}, and give the same command with "
                f"--resume{' in place of --overwrite' if args.overwrite else ''}"
            ) from None


def _check_folder(args: argparse.Namespace, taken: list[str]) -> None:
    if not taken or args.overwrite or (args.resume and {CHECKPOINT, "run.json"} & set(taken)):
        return
    if CHECKPOINT in taken:
        raise ValueError(f"{args.out} holds an unfinished run: add --resume to go on, or --overwrite to start anew")
    held = "a finished run" if "run.json" in taken else taken[0]
    raise ValueError(f"{args.out} already holds {held}: choose another --out, or add --overwrite")


def _run(job: Job, table: Table, inputs: dict[str, object], warned: list[str], args: argparse.Namespace) -> int:
    checkpoint = args.out / CHECKPOINT
    replaces = (args.out / "run.json").exists()
    if args.resume and checkpoint.exists():
        print(f"Resuming from {checkpoint}")
    elif args.resume and replaces:
        record = runs.read_record(args.out)
        if changed := job.differences(job_from_record(record), table):
            cause = f"other data or settings ({', '.join(changed)})"
            raise ValueError(f"{args.out} holds a run with {cause}: choose another --out, or use --overwrite")
        if record["stop_reason"] not in _EARLY:
            print(f"The run in {args.out} is finished already.")
            return 0
    with moved_away(checkpoint) if args.overwrite else nullcontext(), _recording_warnings() as later:
        run = _search(job, table, checkpoint, args)
    inputs = inputs | {"notes": list(table.notes), "warnings": list(dict.fromkeys(warned + later))}
    inputs |= {} if table.depth is None else {"depth": table.depth}
    runs.write_run(run, args.out, inputs)
    for name in VIEWS if replaces else ():  # they show the run that is gone
        (args.out / name).unlink(missing_ok=True)
    if run.stop_reason not in _EARLY:
        for file in (checkpoint, *args.out.glob(f".{CHECKPOINT}.*")):  # with what a killed process left half written
            file.unlink(missing_ok=True)
    _report(run, args.out)
    return terminal.INTERRUPTED if run.stop_reason == "interrupted" else 0


def _search(job: Job, table: Table, checkpoint: Path, args: argparse.Namespace) -> runs.AnyRun:
    method = job.config.method if job.kind == "rank" else job.kind
    shared = method in ("bootstrap", "stacked") or (method != "path" and job.config.searches > 1)
    if args.scheduler is not None and not shared:
        raise ValueError(
            "--scheduler has nothing to share out, as this run is a single search: leave it out, or use it with "
            "--method bootstrap or stacked, or --searches N"
        )
    with (
        compilation_cache(),
        terminal.show_progress(args.quiet) as show,
        dask_cluster(args.scheduler, show, "add --resume") as (executor, progress),
    ):
        return getattr(gadag, _FUNCTIONS[job.kind])(
            job.seed,
            table if job.targets is None else with_targets(table, job.targets),
            **job.arguments(),
            time_limit=args.time_limit,
            checkpoint=checkpoint,
            progress=progress,
            devices=args.device,
            executor=executor,
        )


def _report(run: runs.AnyRun, folder: Path) -> None:
    print(run)
    for graph in run.results[:1] if isinstance(run, PenaltyPath) else [run]:
        print(f"Ran on {graph.settings['device']}")
    print(f"Wrote {', '.join(name for name in runs.FILES if (folder / name).exists())} to {folder}")
    if isinstance(run, Ranking) and (count := (run.blocks.scores > 0).sum()) > runs.MOST_RANKED_EDGES:
        print(
            f"edges.csv lists the best {runs.MOST_RANKED_EDGES:,} of {count:,} edges; `gadag export` writes them all."
        )
    if run.stop_reason in _EARLY:
        print(f"{_EARLY[run.stop_reason]}: this is the best so far. To go on, give the same command with --resume.")
