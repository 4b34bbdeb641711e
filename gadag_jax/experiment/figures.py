"""Figures of the jobs' rows: a colour for each combination of ``hue``, and a panel for each of ``panels``.

Both name columns of the rows. Any further keywords are Matplotlib's properties of each panel, such as ``xscale``.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gadag_jax.experiment.base import Block
from gadag_jax.experiment.tables import groups, numbers, summarized, unfinished
from gadag_jax.experiment.wording import caption, title

_MARKERS = "osD^vP*X<>"
_MOST_MARKED_POINTS = 29  # on a longer curve the markers would hide the line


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

    def draw(ax: Axes, group: pd.DataFrame, label: str, color: str, marker: str) -> None:
        points = []
        for _, runs in groups(group, along or [x]):
            heights = numbers(runs, y)
            points.append((summarized(numbers(runs, x), statistic), summarized(heights, statistic), heights.sem()))
        across, up, error = np.transpose(sorted(points))
        bars = np.nan_to_num(error) if statistic == "mean" else None
        ax.errorbar(across, up, bars, markersize=5, label=label, color=color, marker=marker)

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
    """The mean of measures that are lists, such as precision-recall curves, with each entry weighted by ``weight``."""

    def draw(ax: Axes, group: pd.DataFrame, label: str, color: str, marker: str) -> None:
        weights = np.array(group[weight].tolist()) if weight else None
        across, up = (np.ma.average(np.ma.array(group[name].tolist()), 0, weights) for name in (x, y))
        marked = len(across) <= _MOST_MARKED_POINTS
        ax.plot(across, up, marker=marker if marked else None, markersize=5, linewidth=1.2, label=label, color=color)
        if diagonal:
            ax.axline((0, 0), (1, 1), color="gray", linestyle=":", linewidth=0.8)

    labels = {"xlabel": title(x), "ylabel": title(y)}
    return _panels(frame.dropna(subset=[x, y]), frame, draw, panels, hue, labels | axes)


def _panels(
    finished: pd.DataFrame,
    frame: pd.DataFrame,
    draw: Callable[..., None],
    panels: Sequence[str],
    hue: Sequence[str],
    axes: Block,
) -> Figure:
    """Call ``draw`` on the ``finished`` rows of each panel and colour. A panel's title names its unfinished jobs."""
    frame = frame[(frame["status"] != "published") | frame.index.isin(finished.index)]
    parts = list(groups(frame, panels))
    names = [caption(labels) for labels, _ in groups(frame, hue)]
    across = 2 if len(parts) == 4 else min(len(parts), 3)
    down = math.ceil(len(parts) / across)
    height = 2.9 if down <= 2 else 2  # of a panel, in inches, so that many still fit a page
    figure = Figure((max(3.5 * across, 6.5), max(height * down + 0.9, 4.4)), layout="constrained")

    legend: dict[str, Artist] = {}
    for place, (panel, part) in enumerate(parts):
        ax = figure.add_subplot(down, across, place + 1)
        heading = [caption(panel)]
        for labels, group in groups(part, hue):
            name = caption(labels)
            index = names.index(name)
            done = finished.loc[finished.index.intersection(group.index)]
            if len(done):
                draw(ax, done, label=name, color=f"C{index}", marker=_MARKERS[index % len(_MARKERS)])
            if note := unfinished(group):
                heading.append(f"{name}: {note}{' in some runs' if len(done) else ''}")
        ax.set(**axes)
        if place + across < len(parts):  # another panel is below it
            ax.set_xlabel("")
        if place % across:  # another is to its left
            ax.set_ylabel("")
        ax.set_title("\n".join(heading), fontsize=9)
        ax.grid(alpha=0.25)
        _plain_log_ticks(ax.xaxis)
        _plain_log_ticks(ax.yaxis)
        handles, entries = ax.get_legend_handles_labels()
        legend.update(zip(entries, handles, strict=True))
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=across + 2, fontsize=9)
    return figure


def _plain_log_ticks(axis: Axis) -> None:
    """On a logarithmic axis, write 1,000 and not a power of ten. A short one gets ticks at 2 and 5 as well."""
    if axis.get_scale() != "log":
        return
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(NullFormatter())
