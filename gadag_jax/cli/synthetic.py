"""The commands that make their own data: demo and simulate."""

import argparse
import time
from typing import TYPE_CHECKING

import numpy as np

import gadag_jax as gadag
from gadag_jax.cli import terminal
from gadag_jax.cli.cache import compilation_cache
from gadag_jax.cli.folder import claim
from gadag_jax.cli.options import a_path, add_seed, whole
from gadag_jax.runtime.atomic import write_atomically
from gadag_jax.simulation import CURVES, DISTRIBUTIONS, GRAPHS, NOISES, Simulation, kinds

if TYPE_CHECKING:
    import pandas as pd

FILES = ("data.csv", "truth.csv", "targets.csv")
# The options that go to `gadag.simulate` under their own names.
OPTIONS = (
    *("graph", "edges", "weight_range", "signed", "noise", "standardize", "shift", "spread", "distribution"),
    *("curves", "hidden", "batches", "confounding", "series", "uneven", "loops"),
    *("values", "categories", "gaps", "gaps_by"),
)


def add_simulate_options(parser: argparse.ArgumentParser) -> None:
    """The arguments of ``gadag simulate``."""
    add = parser.add_argument
    add("--out", type=a_path, required=True, metavar="DIR", help="the folder for data.csv and truth.csv")
    add("-p", "--nodes", type=whole(1), default=50, metavar="P", help="how many variables (default: 50)")
    add("-n", "--samples", type=whole(1), default=500, metavar="N", help="how many samples (default: 500)")
    add("--graph", choices=GRAPHS, default="random", help="the graph's shape (default: random)")
    add("--edges", type=whole(0), metavar="E", help="how many edges a random or scale-free graph has (default: 2 P)")
    add(
        "--weight-range",
        type=float,
        nargs=2,
        default=(0, 1),
        metavar=("LOW", "HIGH"),
        help="weights are uniform in this range (default: 0 1)",
    )
    add("--signed", action="store_true", help="give each weight a random sign")
    add("--noise", choices=NOISES, default="equal", help="the noise variances (default: equal)")
    add("--standardize", action="store_true", help="scale each variable to unit variance")
    add("--targeted", type=whole(1), metavar="K", help="intervene on K nodes in half the samples; writes targets.csv")
    add_seed(parser)
    add("--overwrite", action="store_true", help="replace those files if they exist")
    add = parser.add_argument_group("other kinds of data").add_argument
    add("--shift", type=float, default=0.0, metavar="X", help="the mean of a value set by --targeted (default: 0)")
    add("--spread", type=float, default=2.0, metavar="X", help="its standard deviation (default: 2)")
    add(
        "--distribution",
        choices=tuple(DISTRIBUTIONS),
        default="gaussian",
        help="the distribution of the noise (default: gaussian)",
    )
    add("--curves", choices=CURVES, help="bend every edge, into one shape or a mixture")
    add("--hidden", type=int, default=0, metavar="H", help="add H unmeasured factors that affect every node")
    add(
        "--batches",
        type=int,
        default=0,
        metavar="B",
        help="split the rows into B batches, each with its own offsets; writes samples.csv",
    )
    add(
        "--confounding",
        type=float,
        default=0.7,
        metavar="SD",
        help="the size of the effects of hidden factors and batches, in standard deviations (default: 0.7)",
    )
    add("--series", type=int, default=0, metavar="S", help="make the rows S time courses; writes samples.csv")
    add("--uneven", action="store_true", help="give the series unequal lengths and steps")
    add(
        "--loops",
        type=int,
        default=0,
        metavar="L",
        help="add L edges that close cycles; the rows are steady states or series",
    )
    add("--values", choices=kinds.VALUES, default="numbers", help="plain numbers (default), Poisson counts, or 0 and 1")
    add("--categories", type=float, default=0.0, metavar="SHARE", help="this share of the variables are categories")
    add("--gaps", type=float, default=0.0, metavar="SHARE", help="this share of the values are missing")
    add(
        "--gaps-by",
        choices=kinds.GAPS_BY,
        default="chance",
        help="values go missing by chance (default), or more often where another column is high",
    )


def demo(args: argparse.Namespace) -> int:
    """Fit a small simulation, and compare the graph with the truth. It returns the exit status."""
    began = time.monotonic()
    p = 20
    n = 1000
    truth = gadag.simulate(args.seed, p, n, weight_range=(0.3, 1), signed=True)
    print(f"Simulated {n:,} samples from a random graph of {p} nodes and {np.count_nonzero(truth.weights)} edges.")
    with compilation_cache(), terminal.show_progress() as progress:
        result = gadag.fit(args.seed, truth.data, progress=progress)
    figures = gadag.metrics.compare(result, truth)
    print(result)
    print(
        "Against the truth: {tp_directed} edges right, {fp_directed} wrong, {fn_directed} missed; precision "
        "{precision_directed:.2f}, recall {recall_directed:.2f}, F1 {f1_directed:.2f}, SHD {shd}".format(**figures)
    )
    print(f"That took {time.monotonic() - began:.1f} s. For a table of your own: gadag fit DATA --out DIR")
    return terminal.INTERRUPTED if result.stop_reason == "interrupted" else 0


def simulate(args: argparse.Namespace) -> None:
    """Write a simulated table and its true edges."""
    claim(args.out, (*FILES, "samples.csv") if args.batches or args.series else FILES, args.overwrite)
    p = args.nodes
    n = args.samples
    options = {name: getattr(args, name) for name in OPTIONS}
    targets = None if args.targeted is None else _targets(n, p, args.targeted)
    truth = gadag.simulate(args.seed, p, n, targets=targets, **options)
    files = _frames_by_file(truth, targets)

    args.out.mkdir(parents=True, exist_ok=True)
    for name in set(FILES) - set(files):  # an earlier simulation's file would pass for one of this
        (args.out / name).unlink(missing_ok=True)
    for name, frame in files.items():
        with write_atomically(args.out / name) as file:
            frame.to_csv(file, index=False, lineterminator="\n")
    print(f"Wrote {', '.join(files)} to {args.out}: {n:,} samples, {p:,} nodes, {len(files['truth.csv']):,} edges")


def _frames_by_file(truth: Simulation, targets: np.ndarray | None) -> dict[str, "pd.DataFrame"]:
    """The table, its edges, and, if there are any, each row's target and a sheet of its batch, series and time."""
    import pandas as pd

    names = np.array(truth.names)
    source, target = np.nonzero(truth.weights)
    edges = {"source": names[source], "target": names[target], "weight": truth.weights[source, target]}
    files = {"data.csv": truth.to_frame(), "truth.csv": pd.DataFrame(edges)}
    if targets is not None:
        files["targets.csv"] = pd.DataFrame({"target": np.where(targets.any(1), names[targets.argmax(1)], "none")})

    annotations = {"batch": truth.batch, "series": truth.series, "time": truth.time}
    sheet = {name: column for name, column in annotations.items() if column is not None}
    if sheet:
        samples = [f"S{row}" for row in range(len(truth.data))]
        files["data.csv"].insert(0, "sample", samples)
        files["samples.csv"] = pd.DataFrame({"sample": samples, **sheet})
    return files


def _targets(n: int, p: int, count: int) -> np.ndarray:
    """[n, p] True where a value is set: each row of the second half sets one of the first ``count`` columns, in turn.

    A simulation shuffles its columns, so these are random nodes of the graph.
    """
    if count > min(p, n // 2):
        raise ValueError(f"--targeted can be at most {min(p, n // 2)} here: ask for fewer, or more nodes and samples")
    rows = np.arange(n - n // 2, n)
    targets = np.zeros((n, p), bool)
    targets[rows, np.arange(len(rows)) % count] = True
    return targets
