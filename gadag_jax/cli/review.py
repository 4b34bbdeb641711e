"""The commands that look at a finished run: score and export. Neither needs JAX."""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import gadag_jax as gadag
from gadag_jax.cli import terminal
from gadag_jax.cli.folder import claim
from gadag_jax.cli.options import a_path, add_truth, amount, whole
from gadag_jax.errors import listing
from gadag_jax.io import export as formats
from gadag_jax.io.runs import FILES, AnyRun, load_run, read_record
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import PenaltyPath, Result

_WRITERS = {
    "graphml": formats.write_graphml,
    "dot": formats.write_dot,
    "dream": formats.write_dream,
    "csv": formats.write_edges,
    "pyscenic": formats.write_pyscenic,
    "decoupler": formats.write_decoupler,
    "bif": formats.write_bif,
}
_ENDINGS = {".graphml": "graphml", ".dot": "dot", ".tsv": "dream", ".csv": "csv", ".bif": "bif"}


def add_score_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("estimate", metavar="RUN", help="a run's folder, or a file of edges with weights or scores")
    add_truth(parser, required=True)
    add("--json", action="store_true", help="print JSON in place of a table")


def add_export_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="RUN", help="a run's folder")
    add("--out", type=a_path, required=True, metavar="FILE", help="a .graphml, .dot, .tsv (DREAM), .csv or .bif file")
    add("--format", type=str.lower, choices=tuple(_WRITERS), help="default: by the ending of FILE")
    add("--top", type=whole(1), metavar="K", help="only the K strongest edges")
    add("--per-regulator", type=whole(1), metavar="K", help="only the best K targets of each regulator")
    consensus = "of a ranking: an acyclic graph of the edges with this support or more (default: 0.5)"
    add("--consensus", type=amount, nargs="?", const=0.5, metavar="SUPPORT", help=consensus)
    add("--lam", type=amount, metavar="X", help="of a path: the graph whose penalty is nearest")
    add("--overwrite", action="store_true", help="replace FILE if it exists")


def score(args: argparse.Namespace) -> None:
    from gadag_jax.io import edges

    path = Path(args.estimate)
    is_run = path.is_dir() or path.suffix == ".json"
    estimate = load_run(path) if is_run else edges.read_scored_edges(path, args.encoding)
    if is_run or (path.name == "edges.csv" and path.with_name("run.json").exists()):
        record = read_record(path if is_run else path.parent)
        names, targets = record["names"], _targets(record)
    else:
        names, targets = _nodes(estimate, edges.read_edges(args.truth, encoding=args.encoding)), None
    truth, pairs = truth_and_pairs(args, names)
    figures = gadag.metrics.compare(estimate, truth, names=names, targets=targets, pairs=pairs)
    if args.json:
        print(json.dumps({name: None if np.isnan(value) else value for name, value in figures.items()}, indent=2))
    else:
        _print_table(figures, len(names))


def export(args: argparse.Namespace) -> None:
    ending = args.out.suffix.lower()
    if (kind := args.format or _ENDINGS.get(ending)) is None:
        raise ValueError(f"the ending of {args.out} names no format: use {', '.join(_ENDINGS)} (.tsv is DREAM's)")
    if kind == "pyscenic" and args.out.suffix not in (".csv", ".tsv"):
        raise ValueError("pySCENIC tells a file's separator by its ending: let --out end in .csv or .tsv")
    claim_file(args.out, args.overwrite)
    graph = one_graph(load_run(args.folder), args.lam, args.consensus)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    count = _WRITERS[kind](graph, args.out, args.top, args.per_regulator)
    print(f"Wrote {count:,} edges to {args.out}")


def claim_file(out: Path, overwrite: bool) -> None:
    """As ``claim``, but a run's own files are never replaced."""
    if out.name in FILES and out.with_name("run.json").exists():
        raise ValueError(f"{out} belongs to a run: choose another --out")
    claim(out.parent, [out.name], overwrite)


def truth_and_pairs(args: argparse.Namespace, names: list[str]) -> tuple[Any, Any]:
    """The edges of ``--truth`` and the pairs that count, as the metrics take them."""
    from gadag_jax.io import edges

    with warnings.catch_warnings():
        if args.reverse_truth:
            warnings.filterwarnings("ignore", ".*if the columns are the regulators")
        gold = edges.read_gold_standard(args.truth, names, args.encoding)
    if args.reverse_truth:
        gold = gold.assign(source=gold["target"], target=gold["source"])
    has_weights = not gold["value"].isin((-1, 0, 1, 2)).all()
    true = gold[gold["value"] != 0]
    truth = true.rename(columns={"value": "weight"}) if has_weights else true[["source", "target"]]
    return truth, _pairs(args.pairs, gold, has_weights, len(names))


def _pairs(choice: str | None, gold: Any, has_weights: bool, p: int) -> Any:
    """The ``pairs`` of the metrics. A stray 0 among weights does not make a list of edges a gold standard."""
    lists_absent_edges = (gold["value"] == 0).any()
    if choice == "listed" and not lists_absent_edges:
        raise ValueError("the truth lists no pair with a 0, so every listed pair is true: use --pairs known or all")
    listed, possible = int((gold["source"] != gold["target"]).sum()), p * (p - 1)
    if choice is None and lists_absent_edges and not has_weights and listed < possible:
        marked = f"the truth marks only {listed:,} of {possible:,} pairs with 1 or 0"
        terminal.tell("note", f"{marked}, and the others count as false: --pairs listed leaves them out")
    return gold if choice == "listed" else "known" if choice == "known" else None


def _print_table(figures: dict[str, float], p: int) -> None:
    true = figures["tp_directed"] + figures["fn_directed"]
    pairs = true + figures["fp_directed"] + figures["tn_directed"]
    scope = "" if pairs == p * (p - 1) else f" among the {pairs:,} pairs that count (--pairs all counts every pair)"
    rows = {"": f"{'directed':>12}{'undirected':>12}"}
    for name, value in figures.items():
        label = name.removesuffix("_directed").removesuffix("_undirected")
        style = "12.2g" if label == "chance" else "12.3f" if isinstance(value, float) else "12"
        rows[label] = rows.get(label, "") + format(value, style)
    print(f"{p:,} nodes, {true:,} true edges{scope}")
    print("\n".join(f"{label:22}{cells}" for label, cells in rows.items()))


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


def one_graph(run: AnyRun, lam: float | None, min_support: float | None) -> Result | Ranking:
    if lam is not None and not isinstance(run, PenaltyPath):
        raise ValueError("--lam picks a graph from a run of `gadag path`, which this is not: leave it out")
    if min_support is not None and (not isinstance(run, Ranking) or min_support > 1):
        raise ValueError("--consensus takes a run of `gadag rank`, and a support from 0 to 1")
    if isinstance(run, PenaltyPath):
        if lam is None:
            raise ValueError("a path holds many graphs: choose one with --lam, from the penalties in its path.csv")
        return run[int(np.argmin(np.abs(run.lams - lam)))]
    if isinstance(run, Ranking) and min_support is not None:
        sources, index = run.blocks.sources, {name: node for node, name in enumerate(run.names)}
        kept = np.zeros(run.blocks.scores.shape, bool)
        for source, target in run.consensus(min_support).edges:
            kept[np.searchsorted(sources, index[source]), index[target]] = True
        return formats.only_edges(run, kept)
    return run
