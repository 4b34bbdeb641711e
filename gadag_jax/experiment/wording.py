"""How columns are named and numbers are rounded for a reader."""

import math
from typing import Any

# A column's title and its decimals. None gives two significant digits, which is all that a timing holds.
COLUMNS: dict[str, tuple[str, int | None]] = {
    "aupr_directed": ("AUPR", 3),
    "aupr_undirected": ("AUPR, undirected", 3),
    "aupr_ratio": ("AUPR over chance", 1),
    "early_precision": ("Early precision", 2),
    "chance": ("Chance", 3),
    "f1_directed": ("F1", 2),
    "f1_as_found": ("F1 of the graph as found", 2),
    "f1_undirected": ("F1, undirected", 2),
    "shd": ("SHD", 1),
    "shd_class": ("SHD of the class", 1),
    "right": ("Right", 1),
    "undecided": ("Undecided", 1),
    "reversed": ("Reversed", 1),
    "missed": ("Missed", 1),
    "extra": ("Extra", 1),
    "share_right": ("Share directed rightly", 2),
    "share_reversed": ("Share reversed of the decided", 3),
    "gap_percent": ("Gap, %", 2),
    "over_true_percent": ("Score over the true order's, %", 2),
    "score": ("Score", 3),
    "prediction_error": ("Prediction error", None),
    "weight_error": ("Weight error", None),
    "true_order": ("Share of true orders", 2),
    "calibration_error": ("Calibration error", 3),
    "true_above_0.9": ("True above 0.9", 2),
    "seconds": ("Seconds", None),
    "warm_seconds": ("Seconds, warm", None),
    "cpu_seconds": ("CPU seconds", None),
    "peak_mb": ("Peak memory, MB", 0),
    "inner_gflops": ("Inner steps, GFLOP/s", 0),
    "matmul_gflops": ("Plain products, GFLOP/s", 0),
    "standardize": ("Standardised", None),
    "p": ("p", None),
    "n": ("n", None),
}


def title(column: str) -> str:
    return COLUMNS[column][0] if column in COLUMNS else column.replace("_", " ").capitalize()


def label(value: Any) -> str:
    """A setting's value."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value)


def caption(labels: dict[str, Any]) -> str:
    """Words stand alone, numbers get their name, and a switch is named only when it is on."""
    parts = []
    for name, value in labels.items():
        if value is True:
            parts.append(title(name).lower())
        elif value != "" and value is not False:
            parts.append(value if isinstance(value, str) else f"{title(name).lower()} = {label(value)}")
    return ", ".join(parts)


def decimals(value: float, column: str = "") -> int:
    if (fixed := COLUMNS.get(column, ("", None))[1]) is not None:
        return fixed
    return min(max(1 - math.floor(math.log10(abs(value))), 0), 3) if value and math.isfinite(value) else 0


def number(value: float, places: int) -> str:
    return "" if math.isnan(value) else f"{value:z,.{places}f}"
