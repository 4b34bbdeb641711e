"""What the page says of a run, as plain text. A run saved from Python or by an earlier release has fewer facts."""

import json
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from gadag_jax.data.knowledge import NOUNS
from gadag_jax.errors import counted, listing
from gadag_jax.io.runs import AnyRun
from gadag_jax.results.effects import instability
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import PenaltyPath, Result

Record = dict[str, Any]
Facts = dict[str, list[str]]  # lines of text under each term; a term without any is left out

_TITLES = {"fit": "Acyclic graph", "rank": "Ranked edges", "path": "Path of graphs"}
_UNFINISHED = {"interrupted": "was interrupted", "time_limit": "reached its time limit"}
_FILE_OPTIONS = ("rename", "samples")


def title(run: AnyRun, record: Record) -> str:
    kind = "Graph with feedback" if isinstance(run, Result) and run.loops else _TITLES[record["kind"]]
    return kind + (f" from {name}" if (name := _table_name(record)) else "")


def summary(run: AnyRun, record: Record) -> str:
    """The size of the table and of the result, in one line."""
    if isinstance(run, Ranking):
        scored, supported = np.count_nonzero(run.blocks.scores), np.count_nonzero(run.blocks.support >= 0.5)
        found = f"{counted(scored, 'scored edge')}, {supported:,} with a support of 1/2 or more"
    elif isinstance(run, PenaltyPath):
        sizes = [len(result.edges.weight) for result in run]
        found = f"{counted(len(run), 'graph')} of {min(sizes):,} to {counted(max(sizes), 'edge')}"
    else:
        found = run.summary()
    return f"{_size(record)} · {found}"


def warnings(run: AnyRun, record: Record) -> list[str]:
    unstable = instability(run) if isinstance(run, Result) else ()
    said = list(dict.fromkeys([*unstable, *(record["inputs"].get("warnings") or ())]))
    if cause := _UNFINISHED.get(record["stop_reason"]):
        said.insert(0, f"The run {cause}: this is the best that it had found by then.")
    return said


def what_was_read(record: Record) -> Facts:
    inputs = record["inputs"]
    knowledge, targets = inputs.get("knowledge") or {}, inputs.get("targets") or ()
    options = dict(inputs.get("table") or {})
    options |= {name: _file_name(options[name]) for name in _FILE_OPTIONS if options.get(name)}
    course = inputs.get("course") or inputs.get("options") or {}  # formats 1 and 2 have the first
    targeted = sorted({name for row in targets for name in row})
    return {
        "Table": [_table_name(record) or "given in Python", _size(record)],
        "Options": [f"{name}: {_value(value)}" for name, value in options.items()],
        "Categories": [f"{name}: {listing(levels, 8)}" for name, levels in record.get("levels", {}).items()],
        "Notes": inputs.get("notes") or [],
        "Knowledge": [counted(len(items), NOUNS.get(kind, kind)) for kind, items in knowledge.items()],
        "Covariates": record["settings"].get("covariates") or [],
        "Time course": [f"{role}: {_value(course[role])}" for role in ("time", "series") if course.get(role)],
        "Interventions": [f"{counted(sum(map(bool, targets)), 'sample')}, on {listing(targeted)}"] * bool(targeted),
    }


def what_was_run(run: AnyRun, record: Record) -> Facts:
    settings, lam, said = record["settings"], record.get("lam"), record["inputs"].get("warnings")
    single = {
        "Task": record["kind"],
        "Method": record.get("method"),
        "Objective": settings.get("objective"),
        "Transform": settings.get("config", {}).get("transform"),
        "Penalty": settings.get("lam") if lam is None else lam,
        "Seed": record.get("seed"),
        "Stopped by": record["stop_reason"],
        "Warnings": "not recorded" if said is None else len(said) or "none",
        "Device": record.get("device"),
        "Versions": ", ".join(f"{package} {number}" for package, number in record["versions"].items()),
    }
    facts = {term: [_value(value)] for term, value in single.items() if value is not None}
    loops = [listing(loop, 20) for loop in run.loops] if isinstance(run, Result) else []
    return {"Loops found": loops, "Choices": settings.get("notes") or [], **facts}


def all_settings(record: Record) -> Facts:
    settings = dict(record["settings"])
    settings.pop("notes", None)
    settings |= settings.pop("config", {})
    return {name: [_value(value)] for name, value in settings.items() if value is not None}


def _table_name(record: Record) -> str:
    return _file_name(record["inputs"].get("data") or "")


def _file_name(path: str) -> str:
    """Without its folders, which a page to be mailed should not give away. A Windows path splits at either slash."""
    return PureWindowsPath(str(path)).name


def _size(record: Record) -> str:
    n, variables = record["settings"].get("n"), counted(len(record["names"]), "variable")
    return variables if n is None else f"{counted(n, 'sample')} of {variables}"


def _value(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, list):
        return listing(value, 20)
    return json.dumps(value, ensure_ascii=False)
