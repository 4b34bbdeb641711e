"""What the look of an edge means, and the header that says so."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gadag_jax.plots.drawing import MARGIN, Pens
from gadag_jax.plots.style import AMBER, BLUE, INK, RED, SLATE, name_style
from gadag_jax.results.network import Network

# What an edge can be: its colour, its line, and whether it recedes in a crowd.
LOOKS: dict[str, tuple[str, Any, bool]] = {
    "positive": (BLUE, "-", True),
    "negative": (RED, "-", True),
    "at a category": (SLATE, "-", True),
    "edge": (BLUE, "-", True),
    "right": (BLUE, "-", True),
    "right pair": (BLUE, "--", True),
    "reversed": (AMBER, "-", False),
    "wrong": (RED, "-", False),
    "missed": (SLATE, ":", False),
}


def kinds_of(shown: Network, true: Network | None) -> np.ndarray:
    """[E] keys of ``LOOKS``."""
    if true is None:
        signed = shown.kind in ("weight", "strength") or (shown.value < 0).any()
        return np.select(
            [~shown.signed, shown.value < 0], ["at a category", "negative"], "positive" if signed else "edge"
        )
    right, back = np.isin(shown.codes, true.codes), np.isin(shown.reverse_codes, true.codes)
    return np.select([(right | back) & ~shown.decided, right, back], ["right pair", "right", "reversed"], "wrong")


def pens_for(drawn: Network, kinds: np.ndarray) -> Pens:
    """A colour for each kind, a thickness for each value, and dashes where the direction is open."""
    size, found = np.abs(drawn.value), kinds != "missed"
    strength = np.minimum(size / np.quantile(size[found], 0.95), 1) if drawn.kind and found.any() else 0.4
    color, dashes, faint = (np.array([LOOKS[kind][part] for kind in kinds]) for part in range(3))
    return Pens(color, strength * found, np.where(drawn.decided, dashes, "--"), faint.astype(bool))


def explanation(first: str, drawn: Network, kinds: np.ndarray) -> str:
    """``first``, and a few words on each look that occurs."""
    notes = [first]
    if drawn.kind and (kinds != "missed").any():
        notes.append(f"thicker for a larger {drawn.kind}")
    if (drawn.value < 0).any():
        notes.append("a bar for a negative effect")
    if not drawn.decided.all():
        notes.append("dashed if the direction is open")
    return "; ".join(notes)


def add_header(figure: Figure, title: str, note: str, kinds: np.ndarray) -> None:
    """The title, a line of explanation, and a legend that counts the edges of each kind."""
    width, height = figure.get_size_inches()
    figure.text(MARGIN / width, 1 - 0.18 / height, title, size=12, weight="bold", color=INK, va="top", **name_style())
    figure.text(MARGIN / width, 1 - 0.45 / height, note, size=8.5, color=SLATE, va="top")
    handles = [
        Line2D([], [], color=color, linestyle=dashes, linewidth=2, label=f"{kind} ({np.sum(kinds == kind):,})")
        for kind, (color, dashes, _) in LOOKS.items()
        if kind in kinds and kind != "edge"
    ]
    if handles:
        corner = (MARGIN / width, 1 - 0.68 / height)
        style: dict[str, Any] = {"ncols": 5, "frameon": False, "borderaxespad": 0, "borderpad": 0, "fontsize": 9}
        figure.legend(handles=handles, loc="upper left", bbox_to_anchor=corner, columnspacing=1.4, **style)
