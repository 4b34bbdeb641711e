"""Time ``read_table`` beside ``pandas.read_csv``: ``python -m experiments.reading``."""

import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from gadag_jax.io.tables import read_table

SHAPES = [(105_000, 100), (520, 20_000)]  # 100 MB each


def seconds(read: Callable[[], object]) -> float:
    """Processor time, the best of three."""
    return min(timeit.repeat(read, timer=time.process_time, number=1, repeat=3))


def peak_megabytes(read: Callable[[], object]) -> float:
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    print("| Rows | Columns | MB | pandas, s | Clean, s | Ratio | Peak, MB | Awkward, s | Ratio |\n" + "|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as folder:
        clean, awkward = Path(folder, "clean.csv"), Path(folder, "awkward.csv")
        for n, p in SHAPES:
            values, header = np.random.default_rng(0).normal(size=(n, p)), ",".join(f"G{j}" for j in range(p))
            np.savetxt(clean, values, "%.6f", ",", header=header, comments="")
            rows = clean.read_text().replace(",", ";").replace(".", ",").splitlines()
            lines = ["A title", *(f"S{i};{row}" for i, row in enumerate(rows))]
            awkward.write_text("\n".join(lines), "utf-8-sig", newline="\r\n")
            base = seconds(partial(pd.read_csv, clean))
            ours, other = (seconds(partial(read_table, path)) for path in (clean, awkward))
            print(
                f"| {n:,} | {p:,} | {clean.stat().st_size / 1e6:.0f} | {base:.2f} | {ours:.2f} | {ours / base:.1f} "
                f"| {peak_megabytes(partial(read_table, clean)):.0f} | {other:.2f} | {other / base:.1f} |"
            )


if __name__ == "__main__":
    main()
