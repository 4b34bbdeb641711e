"""From the jobs' rows to results.csv, tables.md and the figures, as a config's ``[[outputs]]`` ask."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from gadag_jax.errors import listing, suggestion
from gadag_jax.experiment import figures, tables
from gadag_jax.experiment.jobs import Job
from gadag_jax.experiment.wording import COLUMNS, title
from gadag_jax.running.atomic import write_atomically

TABLES: dict[str, Callable] = {"means": tables.means, "ratios": tables.ratios, "slopes": tables.slopes}
FIGURES: dict[str, Callable] = {"lines": figures.lines, "curves": figures.curves}
_LABELS = ("rows", "columns", "panels", "hue", "along", "where", "unless")  # the keys that name a job's labels
_SHARED = ("kind", "title", "caption", "where", "unless", "file")


def check(config: dict[str, Any], jobs: list[Job]) -> None:
    """Refuse, before any job runs, an output that could not be made."""
    kinds = TABLES | FIGURES
    for output in config.get("outputs", []):
        if (
            output.get("kind") not in kinds
            or "title" not in output
            or (output["kind"] in FIGURES) != ("file" in output)
        ):
            raise ValueError(f"an output needs a title, a kind ({', '.join(kinds)}) and, if a figure, a file: {output}")
        try:
            inspect.signature(kinds[output["kind"]]).bind(None, **_settings(output))
        except TypeError as error:
            raise ValueError(f"the output {output['title']!r}: {error}; see docs/experiments.md") from None
        _check_columns(output, config, jobs)


def _check_columns(output: dict[str, Any], config: dict[str, Any], jobs: list[Job]) -> None:
    """Labels are known beforehand. So are the values, unless a method or a measure is the user's own."""
    labels = {name for job in jobs for name in job.labels}
    labels |= {name for block in config.get("published", []) for name in block.get("columns", [])}
    wanted = {name: labels for key in _LABELS for name in output.get(key, ())}
    functions = {name for job in jobs for name in (job.method.function, *job.measures)}
    if all(name.startswith(f"{__package__}.") for name in functions):
        wanted |= dict.fromkeys(output.get("values", ()), labels | COLUMNS.keys())
    for name, known in wanted.items():
        if name not in known:
            raise ValueError(
                f"the output {output['title']!r} names the column {name!r}, which no job has{suggestion(name, known)}: "
                f"choose among {listing(sorted(known), 12)}"
            )


def write(config: dict[str, Any], rows: list[dict[str, Any]], out: Path) -> None:
    """Write everything. Curves are drawn, but stay out of the CSV."""
    plain = [{name: value for name, value in row.items() if not isinstance(value, list)} for row in rows]
    with write_atomically(out / "results.csv") as file:
        pd.DataFrame(plain, dtype=object).to_csv(file, index=False, lineterminator="\n")

    published = [
        {"method": block["name"], "status": "published", **dict(zip(block["columns"], values, strict=True))}
        for block in config.get("published", [])
        for values in block["rows"]
    ]
    every = pd.DataFrame(published + rows, dtype=object)
    parts = [f"# {config.get('title', 'Results')}"]
    for output in config.get("outputs", []):
        frame = tables.select(every, output.get("where", {}), output.get("unless"))
        parts += [f"## {output['title']}", output.get("caption", "").strip(), _make(output, frame, out)]
    if unfinished := [row for row in rows if row["status"] != "ok"]:
        jobs = pd.DataFrame(unfinished, dtype=object).drop(columns="key").rename(columns=title)
        jobs = jobs.map(lambda cell: "" if pd.isna(cell) else str(cell))
        parts += ["## Jobs that did not finish", tables.markdown(jobs)]
    with write_atomically(out / "tables.md") as file:
        file.write("\n\n".join(filter(None, parts)).encode() + b"\n")


def _make(output: dict[str, Any], frame: pd.DataFrame, out: Path) -> str:
    if frame.empty:
        return "None of its jobs has run."
    try:
        made = (TABLES | FIGURES)[output["kind"]](frame, **_settings(output))
    except KeyError as error:
        return f"No finished job has the column {error}."
    if output["kind"] in TABLES:
        return tables.markdown(made)
    made.suptitle(output["title"])
    with write_atomically(out / output["file"]) as file:
        made.savefig(file, format="png", dpi=90)
    return f"![{output['title']}]({output['file']})"


def _settings(output: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in output.items() if name not in _SHARED}
