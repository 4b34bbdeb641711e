"""Figures of the jobs' rows: a colour for each method, and a panel for each combination of ``panels``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gadag_jax.experiment.tables import groups, numbers, summarized, unfinished
from gadag_jax.experiment.wording import caption, title

_MARKERS = "osD^vP*X<>"


def lines(
    frame: pd.DataFrame,
    x: str,
    y: str,
    along: Sequence[str] = (),
    statistic: str = "mean",
    panels: Sequence[str] = (),
    hue: Sequence[str] = ("method",),
    **axes: Any,
) -> Figure:
    """``y`` against ``x``, with a point for each combination of ``along``; bars are standard errors of means."""

    def draw(ax: Any, group: pd.DataFrame, **style: Any) -> None:
        parts = [part for _, part in groups(group, along or [x])]
        points = sorted(
            (*(summarized(numbers(part, name), statistic) for name in (x, y)), numbers(part, y).sem()) for part in parts
        )
        across, up, error = np.transpose(points)
        ax.errorbar(across, up, np.nan_to_num(error) if statistic == "mean" else None, markersize=5, **style)

    labels = {"xlabel": title(x), "ylabel": title(y)}
    return _panels(frame.dropna(subset=[x, y]), frame, draw, panels, hue, labels | axes)


def curves(
    frame: pd.DataFrame,
    x: str,
    y: str,
    weight: str | None = None,
    diagonal: bool = False,
    panels: Sequence[str] = (),
    hue: Sequence[str] = ("method",),
    **axes: Any,
) -> Figure:
    """The mean of measures that are lists, such as P/R curves, with each entry weighted by the list ``weight``."""

    def draw(ax: Any, group: pd.DataFrame, marker: str, **style: Any) -> None:
        weights = np.array(group[weight].tolist()) if weight else None
        across, up = (np.ma.average(np.ma.array(group[name].tolist()), 0, weights) for name in (x, y))
        ax.plot(across, up, marker=marker if len(across) < 30 else None, markersize=5, linewidth=1.2, **style)
        if diagonal:
            ax.axline((0, 0), (1, 1), color="gray", linestyle=":", linewidth=0.8)

    labels = {"xlabel": title(x), "ylabel": title(y)}
    return _panels(frame.dropna(subset=[x, y]), frame, draw, panels, hue, labels | axes)


def _panels(
    finished: pd.DataFrame, frame: pd.DataFrame, draw: Callable, panels: Sequence[str], hue: Sequence[str], axes: dict
) -> Figure:
    """``axes`` holds Matplotlib's properties of each panel, such as ``xscale``."""
    frame = frame[(frame["status"] != "published") | frame.index.isin(finished.index)]
    parts, names = list(groups(frame, panels)), [caption(labels) for labels, _ in groups(frame, hue)]
    across = 2 if len(parts) == 4 else min(len(parts), 3)
    down = -(-len(parts) // across)
    height = 2.9 if down <= 2 else 2  # of a panel, in inches, so that many still fit a page
    figure = Figure((max(3.5 * across, 6.5), max(height * down + 0.9, 4.4)), layout="constrained")
    handles: dict[str, Any] = {}
    for place, (panel, part) in enumerate(parts, 1):
        ax, missing = figure.add_subplot(down, across, place), []
        for labels, group in groups(part, hue):
            name, done = caption(labels), finished.loc[finished.index.intersection(group.index)]
            if len(done):
                draw(ax, done, label=name, color=f"C{names.index(name)}", marker=_MARKERS[names.index(name) % 10])
            if note := unfinished(group):
                missing.append(f"{name}: {note}{' in some runs' if len(done) else ''}")
        ax.set(**axes)
        if place + across <= len(parts):
            ax.set_xlabel("")
        if (place - 1) % across:
            ax.set_ylabel("")
        ax.set_title("\n".join([caption(panel), *missing]), fontsize=9)
        ax.grid(alpha=0.25)
        for axis in (axis for axis in (ax.xaxis, ax.yaxis) if axis.get_scale() == "log"):
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(NullFormatter())
        handles |= {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if handles:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=across + 2, fontsize=9)
    return figure
