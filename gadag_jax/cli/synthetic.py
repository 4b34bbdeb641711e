"""The commands that make their own data: demo and simulate."""

import argparse
import time

import numpy as np

import gadag_jax as gadag
from gadag_jax.cli import terminal
from gadag_jax.cli.folder import claim
from gadag_jax.cli.machines import compilation_cache
from gadag_jax.running.atomic import write_atomically


def demo(args: argparse.Namespace) -> int:
    began, (p, n) = time.monotonic(), (20, 1000)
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
    import pandas as pd

    claim(args.out, ("data.csv", "truth.csv", "targets.csv"), args.overwrite)
    p, n = args.nodes, args.samples
    options = {name: getattr(args, name) for name in ("graph", "edges", "weight_range", "signed", "noise")}
    targets = None if args.targeted is None else _targets(n, p, args.targeted)
    truth = gadag.simulate(args.seed, p, n, standardize=args.standardize, targets=targets, **options)
    names, (source, target) = np.array(truth.names), np.nonzero(truth.weights)
    edges = {"source": names[source], "target": names[target], "weight": truth.weights[source, target]}
    files = {"data.csv": pd.DataFrame(truth.data, columns=names), "truth.csv": pd.DataFrame(edges)}
    if targets is not None:
        files["targets.csv"] = pd.DataFrame({"target": np.where(targets.any(1), names[targets.argmax(1)], "none")})
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "targets.csv").unlink(missing_ok=True)
    for name, frame in files.items():
        with write_atomically(args.out / name) as file:
            frame.to_csv(file, index=False, lineterminator="\n")
    print(f"Wrote {', '.join(files)} to {args.out}: {n:,} samples, {p:,} nodes, {len(source):,} edges")


def _targets(n: int, p: int, count: int) -> np.ndarray:
    """[n, p] the second half of the rows set the first columns in turn. Columns are shuffled, so these are random."""
    if count > min(p, n // 2):
        raise ValueError(f"--targeted can be at most {min(p, n // 2)} here: ask for fewer, or more nodes and samples")
    targets, rows = np.zeros((n, p), bool), np.arange(n - n // 2, n)
    targets[rows, np.arange(len(rows)) % count] = True
    return targets
