"""Tables of the jobs' rows. A job that did not finish is named in every cell to which it belongs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from experiments.jobs import matches

LEGEND = (
    "Cells hold the mean ± its standard error, unless the title says otherwise. *Runs* counts the jobs behind each "
    "cell of a row; a cell with fewer gives its own count in parentheses. Jobs that did not finish stand in brackets."
)


def means(
    frame: pd.DataFrame, rows: list[str], values: list[str], columns: Sequence[str] = (), statistic: str = "mean"
) -> pd.DataFrame:
    """A line for each combination of ``rows``; a column for each of ``values``, and for each level of ``columns``."""
    lines = []
    for labels, group in groups(frame, rows):
        cells = {}
        for level, part in groups(group, columns):
            for value in values:
                cells[caption(level | {"": value if len(values) > 1 or not columns else ""})] = part, value
        runs = max(int((part["status"] != "published").sum()) for part, _ in cells.values())
        texts = {name: _cell(*at, statistic, runs) for name, at in cells.items()}
        if any(texts.values()):
            lines.append({**labels, "Runs": runs or "", **texts})
    return pd.DataFrame(lines, dtype=object).fillna("")


def ratios(frame: pd.DataFrame, pairs: list[dict[str, Any]], rows: Sequence[str] = ()) -> pd.DataFrame:
    """Ratios of means. A pair has a ``name``, a ``target``, and ``of`` and ``to``: each a ``value`` and its jobs."""
    lines = []
    for pair in pairs:
        for labels, group in groups(frame, rows):
            sides = [
                (select(group, {k: v for k, v in pair[side].items() if k != "value"}), pair[side]["value"])
                for side in ("of", "to")
            ]
            above, below = (numbers(*side).mean() for side in sides)
            ratio = _number(above / below) if below else ""
            cells = dict(zip(("Of", "To"), (_cell(*side) for side in sides), strict=True))
            lines.append({"Measure": pair["name"], **labels, **cells, "Ratio": ratio, "At most": pair["target"]})
    return pd.DataFrame(lines, dtype=object)


def slopes(frame: pd.DataFrame, x: str, bounds: dict[str, float], rows: Sequence[str] = ()) -> pd.DataFrame:
    """Least-squares slopes of each value in ``bounds`` against ``x``, both in logarithms, beside the bound's slope."""
    from scipy.stats import linregress

    lines = []
    for labels, group in groups(frame, rows):
        for value, bound in bounds.items():
            y, slope = numbers(group, value).loc[lambda y: y > 0], ""
            if (at := numbers(group, x)[y.index]).nunique() > 1:
                line = linregress(np.log(at), np.log(y))
                slope = f"{line.slope:.2f} ± {line.stderr:.2f}"
            lines.append({**labels, "Value": value, f"Slope in {x}": slope + unfinished(group), "Bound": bound})
    return pd.DataFrame(lines, dtype=object)


def select(frame: pd.DataFrame, where: dict[str, Any]) -> pd.DataFrame:
    return frame.loc[[matches(row, where) for row in frame.to_dict("records")]]


def groups(frame: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows that share the labels ``by``, in the config's sequence."""
    members: dict[tuple, list[int]] = {}
    for index, labels in enumerate(frame.reindex(columns=list(by)).astype(object).fillna("").to_numpy()):
        members.setdefault(tuple(labels), []).append(index)
    for labels, indices in members.items():
        yield dict(zip(by, labels, strict=True)), frame.iloc[indices]


def caption(labels: dict[str, Any]) -> str:
    """Words stand alone, numbers get their name, and a switch is named only when it is on."""
    shown = {name: value for name, value in labels.items() if value != "" and value is not False}
    return ", ".join(name if v is True else v if isinstance(v, str) else f"{name} = {v}" for name, v in shown.items())


def numbers(frame: pd.DataFrame, value: str) -> pd.Series:
    return frame[value].dropna().astype(float) if value in frame else pd.Series(dtype=float)


def unfinished(frame: pd.DataFrame) -> str:
    """Such as `` [2 of 5: time limit]``, or nothing if all finished."""
    counts = frame["status"].value_counts().drop(["ok", "published"], errors="ignore")
    return "".join(f" [{count} of {len(frame)}: {status}]" for status, count in counts.items())


def markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join("| " + " | ".join(str(cell).strip().replace("|", r"\|") for cell in line) + " |" for line in lines)


def _cell(frame: pd.DataFrame, value: str, statistic: str = "mean", runs: int | None = None) -> str:
    found = numbers(frame, value)
    if found.empty:
        return unfinished(frame)
    if (frame["status"] == "published").all():
        return f"{found.mean():g}"
    text = (
        str(frame[value].iloc[0])
        if len(frame) == 1 and isinstance(frame[value].iloc[0], int)
        else _number(found.agg(statistic))
    )
    if statistic == "mean" and len(found) > 1:
        text += f" ± {found.sem():.{len(text.partition('.')[2])}f}"
    return text + (f" ({len(frame)})" if len(frame) < (runs or 0) else "") + unfinished(frame)


def _number(value: float) -> str:
    """Three digits, and no more than three decimals."""
    return "" if np.isnan(value) else f"{value:.{3 - sum(abs(value) >= 10**power for power in range(3))}f}"
