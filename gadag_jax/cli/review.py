"""The commands that look at a finished run: score and export. Neither needs JAX."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gadag_jax as gadag
from gadag_jax.cli.folder import claim
from gadag_jax.errors import listing
from gadag_jax.io import export as formats
from gadag_jax.io.runs import FILES, AnyRun, load_run, read_record
from gadag_jax.outputs.results import PenaltyPath, Ranking, Result

_WRITERS = {
    ".graphml": formats.write_graphml,
    ".dot": formats.write_dot,
    ".tsv": formats.write_dream,
    ".csv": formats.write_edges,
}


def score(args: argparse.Namespace) -> None:
    from gadag_jax.io import lists

    path = Path(args.estimate)
    is_run = path.is_dir() or path.suffix == ".json"
    estimate = load_run(path) if is_run else lists.read_scored_edges(path, args.encoding)
    if is_run or (path.name == "edges.csv" and path.with_name("run.json").exists()):
        record = read_record(path if is_run else path.parent)
        names, targets = record["names"], _targets(record)
    else:
        names, targets = _nodes(estimate, lists.read_edges(args.truth, encoding=args.encoding)), None
    truth = lists.read_truth(args.truth, names, args.encoding)
    figures = gadag.metrics.compare(estimate, truth, names=names, targets=targets)
    if args.json:
        print(json.dumps({name: None if np.isnan(value) else value for name, value in figures.items()}, indent=2))
        return
    print(f"{len(names):,} nodes, {np.count_nonzero(truth):,} true edges\n{'':14}{'directed':>12}{'undirected':>12}")
    rows: dict[str, str] = {}
    for name, value in figures.items():
        label = name.removesuffix("_directed").removesuffix("_undirected")
        rows[label] = rows.get(label, "") + format(value, "12.3f" if isinstance(value, float) else "12")
    print("\n".join(f"{label:14}{cells}" for label, cells in rows.items()))


def export(args: argparse.Namespace) -> None:
    if (write := _WRITERS.get(args.out.suffix.lower())) is None:
        raise ValueError(f"the ending of {args.out} names no format: use {', '.join(_WRITERS)} (.tsv is DREAM's)")
    if args.out.name in FILES and args.out.with_name("run.json").exists():
        raise ValueError(f"{args.out} belongs to a run: choose another --out")
    claim(args.out.parent, [args.out.name], args.overwrite)
    graph = _one_graph(load_run(args.folder), args.lam, args.consensus)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    write(graph, args.out, args.top)
    count = len(graph.edges.weight) if isinstance(graph, Result) else np.count_nonzero(graph.scores)
    print(f"Wrote {min(count, args.top or count):,} edges to {args.out}")


def _targets(record: dict[str, Any]) -> np.ndarray | None:
    """One row of [p] bool for each distinct intervention of the run."""
    rows = set(map(tuple, (record.get("inputs") or {}).get("targets") or ()))
    return np.array([np.isin(record["names"], row) for row in sorted(rows)]) if rows else None


def _nodes(estimate: Any, truth: list[tuple[str, str]]) -> list[str]:
    """Two lists of edges know only the nodes that they name."""
    found, true = {*estimate["source"], *estimate["target"]}, {name for edge in truth for name in edge}
    if found and true and found.isdisjoint(true):
        shown = f"the estimate ({listing(sorted(found), 3)}) and the truth ({listing(sorted(true), 3)})"
        raise ValueError(f"{shown} share no node: spell the names alike")
    return sorted(found | true)


def _one_graph(run: AnyRun, lam: float | None, min_support: float | None) -> Result | Ranking:
    if lam is not None and not isinstance(run, PenaltyPath):
        raise ValueError("--lam picks a graph from a run of `gadag path`, which this is not: leave it out")
    if min_support is not None and (not isinstance(run, Ranking) or min_support > 1):
        raise ValueError("--consensus takes a run of `gadag rank`, and a support from 0 to 1")
    if isinstance(run, PenaltyPath):
        if lam is None:
            raise ValueError("a path holds many graphs: choose one with --lam, from the penalties in its path.csv")
        return run[int(np.argmin(np.abs(run.lams - lam)))]
    if isinstance(run, Ranking) and min_support is not None:
        import networkx as nx

        kept = nx.to_numpy_array(run.consensus(min_support), run.names, dtype=bool, weight=None)
        return replace(run, scores=run.scores * kept)
    return run
