"""Methods that time this checkout or an earlier commit of it, each in new processes with an empty cache."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from experiments.datasets import typical
from gadag_jax.experiment import Dataset, Estimate

_ROOT = Path(__file__).parents[1]
# It uses only what every release has. The arguments are a file of tables, the keywords of fit, and how often to call.
_FITS = """
import json, sys, time, numpy as np, gadag_jax as gadag
tables, options = dict(np.load(sys.argv[1])), json.loads(sys.argv[2])
targets = tables.pop("targets", None)
for _ in range(int(sys.argv[3])):
    began = time.perf_counter()
    results = [gadag.fit(0, table, targets=targets, **options) for table in tables.values()]
    seconds = time.perf_counter() - began
np.savez("found.npz", seconds=seconds, score=results[0].score, **results[0].edges._asdict())
"""


def commands(seed: int, dataset: Dataset, shapes: list[list[int]], objective: str, commit: str = "") -> Estimate:
    """``gadag fit`` on tables of these rows and columns in turn: the seconds of the first, and the others' mean."""
    seconds = []
    with _python_at(commit) as (python, folder):
        for n, p in shapes:
            header = ",".join(f"X{column}" for column in range(p))
            np.savetxt(folder / "table.csv", typical(seed + p, n=n, p=p).data, "%.6g", ",", header=header, comments="")
            seconds.append(python("-m", "gadag_jax", "fit", "table.csv", "--objective", objective, "--out", f"run{p}"))
    return Estimate(notes={"first_seconds": seconds[0], "later_seconds": float(np.mean(seconds[1:]))})


def fits(seed: int, dataset: Dataset, commit: str = "", calls: int = 1, nodes: Any = (), **options: Any) -> Estimate:
    """``fit`` on the data set, or on a table for each number of ``nodes``. The last of the ``calls`` is timed."""
    options["time_limit"] = options.pop("stop_after", None)  # in a config, time_limit is the runner's own
    tables: dict[str, Any] = {f"p{p}": typical(seed, p=p).data for p in nodes} or {"data": dataset.data}
    tables |= {} if dataset.targets is None else {"targets": dataset.targets}
    with _python_at(commit) as (python, folder):
        np.savez(folder / "tables.npz", **tables)
        whole = python("-c", _FITS, "tables.npz", json.dumps(options), str(calls))
        found = dict(np.load(folder / "found.npz"))
    notes = {"fit_seconds": float(found["seconds"]), "process_seconds": whole, "score": float(found["score"])}
    if nodes:
        return Estimate(notes=notes)
    edges = np.zeros(dataset.truth.shape, bool)
    edges[found["source"], found["target"]] = True
    return Estimate(edges, notes=notes)


@contextmanager
def _python_at(commit: str) -> Iterator[tuple[Callable[..., float], Path]]:
    """A function that runs Python with the package of this commit and gives its seconds, and its working folder."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if commit:
            archive = subprocess.check_output(["git", "archive", commit, "gadag_jax"], cwd=_ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
            subprocess.run([sys.executable, "-m", "compileall", "-q", "gadag_jax"], cwd=folder, check=True)
        inherited = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
        environment = inherited | {"PYTHONPATH": str(folder if commit else _ROOT), "XDG_CACHE_HOME": str(folder)}

        def python(*arguments: str) -> float:
            began = time.perf_counter()
            subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True)
            return time.perf_counter() - began

        yield python, folder
