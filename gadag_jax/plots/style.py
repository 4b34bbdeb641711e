"""What all pictures share."""

import io
from functools import cache
from typing import Any, TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import FancyBboxPatch
from matplotlib.textpath import text_to_path

from gadag_jax.errors import printable

# Told apart also by readers with red-green colour blindness.
BLUE = "#2166ac"
RED = "#c9303e"
AMBER = "#e69f00"
GREY = "#8c939b"
SLATE = "#59626b"
INK = "#1f2933"
DPI = 130
_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Hiragino Sans", "Arial Unicode MS")


class Picture(Figure):
    """A figure that a notebook shows although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def page(width: float, height: float) -> Figure:
    """A figure, sized in inches, that fits its axes and their labels by itself."""
    return Picture(figsize=(width, height), dpi=DPI, layout=ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.12))


class NameStyle(TypedDict):
    """Some of Matplotlib's text properties."""

    parse_math: bool
    usetex: bool
    family: list[str]


@cache
def name_style() -> NameStyle:
    """Text properties for names: no maths between dollar signs, and any installed font for East Asian scripts."""
    installed = set(fontManager.get_font_names())
    return {"parse_math": False, "usetex": False, "family": ["sans-serif", *(f for f in _WIDE_FONTS if f in installed)]}


def add_box(axes: Axes, left: float, top: float, width: float, height: float, **style: Any) -> None:
    """A rectangle with round corners."""
    axes.add_patch(FancyBboxPatch((left, top), width, height, "round,pad=0,rounding_size=0.05", **style))


def short(name: str, most: int = 28) -> str:
    """A name on one line, with control characters spelled out, and its middle left out if it is long."""
    name = printable(" ".join(name.split()))
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def text_widths(names: list[str], size: float, weight: str = "normal") -> np.ndarray:
    """In inches, for a font size in points."""
    font = FontProperties(family=name_style()["family"], size=size, weight=weight)
    return np.array([text_to_path.get_text_width_height_descent(name, font, False)[0] / 72 for name in names])
