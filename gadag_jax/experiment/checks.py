"""Naming a config's mistakes before any job starts: each data set is made once, and each output from made-up rows."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from gadag_jax.data import arguments
from gadag_jax.data.convert import as_table
from gadag_jax.errors import listing, suggestion, warn
from gadag_jax.experiment import datasets, measures, methods, outputs
from gadag_jax.experiment.base import Dataset
from gadag_jax.experiment.jobs import Job
from gadag_jax.experiment.worker import load
from gadag_jax.settings import Settings
from gadag_jax.simulation import simulate

_MOST_REHEARSED_CELLS = 10**6  # a larger simulation takes seconds to make
_LABELS = ("rows", "columns", "panels", "hue", "along", "where", "unless")  # the keys that name a job's labels
_TIMES = ("seconds", "cpu_seconds", "warm_seconds", "peak_mb")
_TASKS = {methods.fit: "fit", methods.rank: "rank"}


def check_jobs(jobs: list[Job], folders: dict[str, Path]) -> None:
    """Refuse a data set that cannot be made, and settings that a built-in method would not take."""
    for job in {repr(job.data): job for job in jobs}.values():
        remedy = f": docs/experiments.md says what --{job.folder} must hold" if job.folder else ""
        with _blaming(f"the data set {job.labels['data']!r}", remedy):
            _check_data(job, folders.get(job.folder or ""))
    for job in {repr(job.method): job for job in jobs}.values():
        if task := _TASKS.get(resolve_name(job.method.function)):
            with _blaming(f"the method {job.labels['method']!r}"):
                _check_settings(task, job.method.settings)


def check_outputs(config: dict[str, Any], jobs: list[Job]) -> None:
    """Refuse an output that could not be made once the jobs have run."""
    with _blaming("[[published]]", ": give each block a name, its columns, and rows with a value for each column"):
        published = outputs.published_rows(config)
    for output in config.get("outputs", []):
        kind, file = output.get("kind"), output.get("file")
        if kind not in outputs.KINDS or "title" not in output or (kind in outputs.FIGURES) != (file is not None):
            kinds = ", ".join(outputs.KINDS)
            raise ValueError(f"an output needs a title, a kind ({kinds}) and, if a figure, a file: {output}")
        with _blaming(f"the output {output['title']!r}"):
            if file is not None and (Path(file).name != file or not file.lower().endswith(".png")):
                raise ValueError(f"the file {file!r} must be a name that ends in .png, without a folder")
            _check_output(output, [job for job in jobs if not job.labels["replicate"]], published)


@contextmanager
def _blaming(part: str, remedy: str = "") -> Iterator[None]:
    """A user's own function, and Matplotlib, may raise anything."""
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}"
        raise ValueError(f"{part}: {cause}{remedy}") from None


def _check_data(job: Job, folder: Path | None) -> None:
    settings = job.data.settings
    if resolve_name(job.data.function) in (datasets.simulated, datasets.typical):
        known = [*inspect.signature(datasets.simulated).parameters, *inspect.signature(simulate).parameters]
        for name in settings:
            if name not in known:
                raise ValueError(f"unknown setting {name!r}{suggestion(name, known)}: see the options of simulate")
    p, n = settings.get("p"), settings.get("n")
    if isinstance(p, int) and isinstance(n, int) and p * n > _MOST_REHEARSED_CELLS:
        return
    if not isinstance(made := load(job, folder), Dataset):
        raise ValueError(f"{job.data.function} must return a Dataset(data, truth), not {type(made).__name__}")


def _check_settings(task: str, given: dict[str, Any]) -> None:
    """Those that are wrong whatever the data."""
    settings = Settings.of(task, **methods.options_of(Dataset(np.eye(2), np.eye(2)), **given))
    arguments.number("lam", settings.lam)
    arguments.hidden_of(settings.hidden, 10**9, 10**9)
    as_table(np.eye(2), missing=settings.missing)


def _check_output(output: dict[str, Any], jobs: list[Job], published: list[dict[str, Any]]) -> None:
    inspect.signature(outputs.KINDS[output["kind"]]).bind(None, **outputs.settings_of(output))
    labelled = published + [job.labels for job in jobs]
    _refuse_unknown([name for key in _LABELS for name in output.get(key, ())], labelled)
    wanted = _values_named(output)
    rows = published + [_made_up_row(job, wanted, output["kind"] == "curves") for job in jobs]
    chosen = outputs.rows_of(output, rows)
    if not chosen:
        raise ValueError("its where and unless leave no job: check their values")
    _refuse_unknown(wanted, chosen)
    for row in chosen:
        for name in (name for name in wanted if name in row):
            if isinstance(row[name], str) or isinstance(row[name], list) != (output["kind"] == "curves"):
                needed = "lists, as pr_curves gives" if output["kind"] == "curves" else "numbers"
                raise ValueError(f"the column {name!r} must hold {needed}: choose another")
    for name, values in output.get("where", {}).items():
        for value in values if isinstance(values, list) else ():
            if not any(row.get(name) == value for row in labelled):
                warn(f"the output {output['title']!r} asks for {name} = {value!r}, which no job has")
    outputs.make(output, chosen)


def _values_named(output: dict[str, Any]) -> list[str]:
    """The columns whose numbers an output shows."""
    pairs = output.get("pairs", ())
    if not all(isinstance(pair, dict) and {"name", "of", "to"} <= pair.keys() for pair in pairs):
        raise ValueError('a pair is such as { name = "A to B", of = { method = "A", value = "seconds" }, to = ... }')
    sides = [pair[side]["value"] for pair in pairs for side in ("of", "to")]
    axes = [output[key] for key in ("x", "y", "weight") if key in output]
    return [*output.get("values", ()), *output.get("bounds", ()), *axes, *sides]


def _made_up_row(job: Job, wanted: list[str], curves: bool) -> dict[str, Any]:
    """A job's row with 1 for each figure. A method or measure of the user's own may give any column."""
    known = [measures.COLUMNS.get(resolve_name(name)) for name in job.measures]
    row: dict[str, Any] = {}
    if None in known or resolve_name(job.method.function) not in _TASKS:
        row = dict.fromkeys(wanted, [1.0] if curves else 1.0)
    for name in [*_TIMES, *(name for names in known for name in names or ())]:
        row[name] = [1.0] if name in measures.LISTS else 1.0
    return row | job.labels | {"status": "ok"}


def _refuse_unknown(names: list[str], rows: list[dict[str, Any]]) -> None:
    known = sorted({name for row in rows for name in row} - {"status"})
    for name in names:
        if name not in known:
            raise ValueError(
                f"no job has the column {name!r}{suggestion(name, known)}: add the measure that gives it, or choose "
                f"among {listing(known, 30)}"
            )
