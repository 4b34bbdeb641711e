"""How near an estimated graph is to the true one.

Either may be a ``Result``, ``Ranking``, ``PenaltyPath`` or ``Simulation``, a networkx graph, a list of pairs of names,
a frame (of edges, or a labelled matrix), or a matrix whose [i, j] is the edge i -> j. Nodes are matched by name; a bare
matrix has ``names``, or else the other graph's. Edges rank by absolute value, and self-loops are ignored.
"""

from typing import Any, NamedTuple

import numpy as np

from gadag_jax.outputs.equivalence import decided_edges
from gadag_jax.outputs.network import Names, Network, align
from gadag_jax.simulation import Simulation

__all__ = ["Curve", "aupr", "auroc", "compare", "pr_curve", "shd"]


class Curve(NamedTuple):
    """One point for each distinct score, highest first. The last point takes every possible edge."""

    precision: np.ndarray
    recall: np.ndarray
    thresholds: np.ndarray


def compare(estimate: Any, truth: Any, *, names: Names = None, targets: np.ndarray | None = None) -> dict[str, float]:
    """Every figure that applies, by name.

    ``tp``, ``fp``, ``fn``, ``tn``, ``precision``, ``recall``, ``f1``, ``aupr`` and ``auroc`` each end in ``_directed``
    and in ``_undirected``. Then come ``reversed``, ``shd``, ``shd_class`` if the truth is acyclic, and ``weight_error``
    (the Frobenius norm of the difference) if both have weights. Of a ranking, the areas use all edges, and the other
    figures those with a support of 1/2 or more.
    """
    ranked, true = align(estimate, truth, names)
    found, true = ranked.take(ranked.claimed), true.take(true.claimed)
    figures: dict[str, float] = {}
    for directed, suffix in ((True, "directed"), (False, "undirected")):
        hits, misses, _ = (np.r_[0, column] for column in _tally(found, true, directed))
        tp, fp, fn, tn = int(hits[-2]), int(misses[-2]), int(hits[-1] - hits[-2]), int(misses[-1] - misses[-2])
        counts = {"tp": tp, "fp": fp, "fn": fn, "tn": tn}
        shares = {"precision": tp / max(tp + fp, 1), "recall": tp / max(tp + fn, 1)}
        hits, misses, _ = _tally(ranked, true, directed)
        areas = {"aupr": _aupr(hits, misses), "auroc": _auroc(hits, misses)}
        for name, figure in {**counts, **shares, "f1": 2 * tp / max(2 * tp + fp + fn, 1), **areas}.items():
            figures[f"{name}_{suffix}"] = figure
    wrong, missed = ~np.isin(found.codes, true.codes), np.setdiff1d(true.codes, found.codes)
    figures["reversed"] = int(np.isin(found.reverse_codes[wrong], missed).sum())
    figures["shd"] = _distance(found.codes, true.codes, len(true.names))
    if _decided(true, None) is not None:
        figures["shd_class"] = _class_distance(found, true, _targets(targets, truth, true.names))
    if found.kind == true.kind == "weight":
        edge = np.unique(np.r_[found.codes, true.codes], return_inverse=True)[1]
        figures["weight_error"] = float(np.linalg.norm(np.bincount(edge, np.r_[found.value, -true.value])))
    return figures


def pr_curve(estimate: Any, truth: Any, *, directed: bool = True, names: Names = None) -> Curve:
    """Precision and recall as the threshold falls. Tied edges enter together; a pair scores as its better direction."""
    hits, misses, thresholds = _tally(*align(estimate, truth, names), directed)
    return Curve(hits / np.maximum(hits + misses, 1), hits / max(hits[-1], 1), thresholds)


def aupr(estimate: Any, truth: Any, *, directed: bool = True, names: Names = None) -> float:
    """The sum over ``pr_curve`` of precision times the gain in recall. NaN if the truth has no edge."""
    return _aupr(*_tally(*align(estimate, truth, names), directed)[:2])


def auroc(estimate: Any, truth: Any, *, directed: bool = True, names: Names = None) -> float:
    """The chance that a true edge outranks a false one, a tie counting 1/2. NaN if either kind is absent."""
    return _auroc(*_tally(*align(estimate, truth, names), directed)[:2])


def shd(
    estimate: Any, truth: Any, *, equivalence: bool = False, targets: np.ndarray | None = None, names: Names = None
) -> int:
    """The structural Hamming distance: the number of pairs that are joined differently. A reversal counts once.

    With ``equivalence``, each acyclic graph is first replaced by its class under ``targets`` (bool [n, p], columns as
    ``names`` or the estimate's nodes; by default those of a ``Simulation``). Any other graph is taken as it stands, so
    a CPDAG may be given as a matrix that holds each undirected edge both ways.
    """
    found, true = (network.take(network.claimed) for network in align(estimate, truth, names))
    if equivalence:
        return _class_distance(found, true, _targets(targets, truth, true.names))
    return _distance(found.codes, true.codes, len(true.names))


def _tally(found: Network, true: Network, directed: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How many true and how many false edges reach each threshold: the distinct scores, highest first, and then 0."""
    p, true = len(true.names), true.take(true.claimed)
    codes, scores, real, possible = found.codes, np.abs(found.value), true.codes, p * (p - 1)
    if not directed:
        codes, best = np.unique(np.minimum(codes, found.reverse_codes), return_index=True)
        scores, real, possible = scores[best], np.unique(np.minimum(real, true.reverse_codes)), possible // 2
    thresholds, level = np.unique(scores, return_inverse=True)
    hit = np.isin(codes, real)
    hits, misses = (np.bincount(level[kind], minlength=len(thresholds))[::-1].cumsum() for kind in (hit, ~hit))
    return np.r_[hits, len(real)], np.r_[misses, possible - len(real)], np.r_[thresholds[::-1], 0]


def _aupr(hits: np.ndarray, misses: np.ndarray) -> float:
    return float(np.diff(hits, prepend=0) @ (hits / (hits + misses)) / hits[-1]) if hits[-1] else np.nan


def _auroc(hits: np.ndarray, misses: np.ndarray) -> float:
    if not hits[-1] or not misses[-1]:
        return np.nan
    return float(np.trapezoid(np.r_[0, hits] / hits[-1], np.r_[0, misses] / misses[-1]))


def _distance(first: np.ndarray, second: np.ndarray, p: int) -> int:
    source, target = np.divmod(np.setxor1d(first, second), max(p, 1))
    return len(np.unique(np.minimum(source, target) * p + np.maximum(source, target)))


def _class_distance(found: Network, true: Network, targets: np.ndarray | None) -> int:
    def codes(network: Network) -> np.ndarray:
        decided = _decided(network, targets)
        return network.codes if decided is None else np.r_[network.codes, network.reverse_codes[~decided]]

    return _distance(codes(found), codes(true), len(true.names))


def _decided(network: Network, targets: np.ndarray | None) -> np.ndarray | None:
    """None for a graph with a cycle."""
    try:
        return decided_edges(network.source, network.target, len(network.names), targets)
    except ValueError:
        return None


def _targets(targets: np.ndarray | None, truth: Any, names: list[str]) -> np.ndarray | None:
    """[n, p] with a column for each of ``names``."""
    if targets is None and isinstance(truth, Simulation) and truth.targets is not None:
        column = {name: place for place, name in enumerate(truth.names)}
        return np.pad(truth.targets, ((0, 0), (0, 1)))[:, [column.get(name, -1) for name in names]]
    if targets is not None and (np.shape(targets)[1:] != (len(names),) or np.asarray(targets).dtype.kind not in "biuf"):
        raise ValueError(f"targets must be a boolean array with a column for each of the {len(names)} nodes")
    return targets
