"""How near an estimated graph is to the true one.

Each of the two may be a ``Result``, ``Ranking``, ``PenaltyPath`` or ``Simulation``, a networkx graph, a list of pairs
of names, a frame (of edges, or a labelled matrix), or a matrix whose [i, j] is the edge i -> j. Nodes are matched by
name. A matrix without labels takes ``names``, or else the other graph's. Edges are ranked by their absolute values, and
self-loops are ignored.

A gold standard often covers only some ordered pairs. ``pairs`` restricts the figures to those. It may be a list or
frame of pairs, in which a row with the value 0 counts too, or a boolean matrix. It may also be "known", for all pairs
from a node that has a true edge out of it to a node that has a true edge into it.
"""

from typing import NamedTuple

import numpy as np

from gadag_jax.results.equivalence import decided_edges
from gadag_jax.results.network import GraphLike, Names, Network, Pairs, align, keep_to
from gadag_jax.simulation import Simulation

__all__ = ["Curve", "aupr", "auroc", "compare", "early_precision", "pr_curve", "shd"]


class Curve(NamedTuple):
    """One point for each distinct score, highest first. The last point takes every possible edge."""

    precision: np.ndarray
    recall: np.ndarray
    thresholds: np.ndarray


class _Tally(NamedTuple):
    """How many edges score at least each threshold. The last threshold is 0, which all possible edges reach."""

    hits: np.ndarray  # the true edges among them
    misses: np.ndarray  # the false edges
    thresholds: np.ndarray  # the distinct scores, highest first, and then 0


def compare(
    estimate: GraphLike,
    truth: GraphLike,
    *,
    names: Names = None,
    targets: np.ndarray | None = None,
    pairs: Pairs = None,
) -> dict[str, float]:
    """Every figure that applies, by name.

    These come in two forms, whose names end in ``_directed`` and in ``_undirected``:

    - ``tp``, ``fp``, ``fn``, ``tn``, ``precision``, ``recall`` and ``f1`` judge the set of edges. Of a ranking, that
      set holds the edges with a support of 1/2 or more.
    - ``aupr``, ``auroc`` and ``early_precision`` judge how all edges are ranked.
    - ``chance`` is the share of the pairs that are true. ``aupr_ratio`` and ``early_precision_ratio`` are divided by
      it.

    The others judge the set of edges too:

    - ``reversed`` counts the edges that were found the wrong way round, and ``shd`` is the structural Hamming distance.
    - ``shd_class`` is that distance between equivalence classes. It needs an acyclic truth, and all pairs must count.
    - ``weight_error`` is the Frobenius norm of the difference, if both graphs have weights.

    Args:
        estimate: The graph or ranking to judge.
        truth: The true graph.
        names: The nodes of a bare matrix, or all nodes where lists of edges leave some out.
        targets: Bool [n, p], the interventions under which ``shd_class`` is taken.
        pairs: The ordered pairs that count; by default all.

    Returns:
        The figures, by name.

    >>> figures = compare([("a", "b"), ("c", "b")], [("a", "b"), ("b", "c")])
    >>> figures["f1_directed"], figures["reversed"], figures["early_precision_ratio_directed"]
    (0.5, 1, 1.5)
    """
    ranked, true = _aligned(estimate, truth, names, pairs)
    found = ranked.take(ranked.claimed)
    true = true.take(true.claimed)
    figures: dict[str, float] = {}
    for directed, suffix in ((True, "directed"), (False, "undirected")):
        of_edges = _counts(_tally(found, true, directed))
        of_ranks = _areas(_tally(ranked, true, directed))
        figures |= {f"{name}_{suffix}": figure for name, figure in (of_edges | of_ranks).items()}
    wrong = ~np.isin(found.codes, true.codes)
    missed = np.setdiff1d(true.codes, found.codes)
    figures["reversed"] = int(np.isin(found.reverse_codes[wrong], missed).sum())
    figures["shd"] = _distance(found.codes, true.codes, len(true.names))
    if true.pairs is None and _decided(true, None) is not None:
        figures["shd_class"] = _class_distance(found, true, _targets(targets, truth, true.names))
    if found.kind == true.kind == "weight":
        _, edge = np.unique(np.r_[found.codes, true.codes], return_inverse=True)
        differences = np.bincount(edge, np.r_[found.value, -true.value])  # for each edge that either graph has
        figures["weight_error"] = float(np.linalg.norm(differences))
    return figures


def pr_curve(
    estimate: GraphLike,
    truth: GraphLike,
    *,
    directed: bool = True,
    names: Names = None,
    pairs: Pairs = None,
) -> Curve:
    """Precision and recall as the threshold falls. Tied edges enter together.


    Args:
        estimate: The graph or ranking to judge.
        truth: The true graph.
        directed: False ignores directions. A pair then has the higher score of its two edges.
        names: As in ``compare``.
        pairs: As in ``compare``.

    Returns:
        The precision and the recall at each threshold.

    >>> pr_curve([("a", "b", 0.9), ("a", "c", 0.4)], [("a", "b"), ("b", "c")]).recall.tolist()
    [0.5, 0.5, 1.0]
    """
    found, true = _aligned(estimate, truth, names, pairs)
    hits, misses, thresholds = _tally(found, true, directed)
    return Curve(hits / np.maximum(hits + misses, 1), hits / max(hits[-1], 1), thresholds)


def aupr(
    estimate: GraphLike,
    truth: GraphLike,
    *,
    directed: bool = True,
    names: Names = None,
    pairs: Pairs = None,
) -> float:
    """The area under the precision-recall curve, as average precision. NaN if there is no true edge.

    It is the sum, over the points of ``pr_curve``, of the precision times the gain in recall. The arguments are those
    of ``pr_curve``.

    >>> gold = [("a", "b", 1), ("a", "c", 0)]
    >>> aupr([("c", "b", 0.9), ("a", "b", 0.4)], gold), aupr([("c", "b", 0.9), ("a", "b", 0.4)], gold, pairs=gold)
    (0.5, 1.0)
    """
    found, true = _aligned(estimate, truth, names, pairs)
    return _aupr(_tally(found, true, directed))


def auroc(
    estimate: GraphLike,
    truth: GraphLike,
    *,
    directed: bool = True,
    names: Names = None,
    pairs: Pairs = None,
) -> float:
    """The chance that a true edge outranks a false one, a tie counting 1/2. NaN if either kind is absent.

    The arguments are those of ``pr_curve``.

    >>> auroc([("a", "b", 0.9), ("b", "a", 0.4)], [("a", "b")])
    1.0
    """
    found, true = _aligned(estimate, truth, names, pairs)
    return _auroc(_tally(found, true, directed))


def early_precision(
    estimate: GraphLike,
    truth: GraphLike,
    *,
    directed: bool = True,
    names: Names = None,
    pairs: Pairs = None,
) -> float:
    """The share of true edges among the best k, where the truth has k. NaN if it has none.

    Edges that tie for the last places, the unscored ones too, count as if drawn at random. The arguments are those of
    ``pr_curve``.

    >>> early_precision([("a", "b", 0.9), ("a", "c", 0.4), ("b", "c", 0.1)], [("a", "b"), ("b", "c")])
    0.5
    """
    found, true = _aligned(estimate, truth, names, pairs)
    return _early_precision(_tally(found, true, directed))


def shd(
    estimate: GraphLike,
    truth: GraphLike,
    *,
    equivalence: bool = False,
    targets: np.ndarray | None = None,
    names: Names = None,
) -> int:
    """The structural Hamming distance: the number of pairs that are joined differently. A reversal counts once.

    With ``equivalence``, each acyclic graph is first replaced by its Markov equivalence class, in which some edges have
    no direction. A graph with a cycle is taken as it stands, so a CPDAG may be given as a matrix that holds each
    undirected edge both ways.

    Interventions make that class smaller. ``targets`` [n, p] is True where one set a value, and its columns are those
    of ``names``, or else the estimate's nodes. If the truth is a ``Simulation``, its own targets are the default.

    >>> shd([("a", "b")], [("b", "a")]), shd([("a", "b")], [("b", "a")], equivalence=True)
    (1, 0)
    """
    found, true = (network.take(network.claimed) for network in align(estimate, truth, names))
    if equivalence:
        return _class_distance(found, true, _targets(targets, truth, true.names))
    return _distance(found.codes, true.codes, len(true.names))


def _aligned(estimate: GraphLike, truth: GraphLike, names: Names, pairs: Pairs) -> tuple[Network, Network]:
    found, true = align(estimate, truth, names)
    return (found, true) if pairs is None else keep_to(pairs, found, true)


def _tally(found: Network, true: Network, directed: bool) -> _Tally:
    """Count the true and the false edges at each threshold. An edge i -> j goes by its code, ``i * p + j``."""
    p = len(true.names)
    true = true.take(true.claimed)
    codes = found.codes
    scores = np.abs(found.value)
    real = true.codes
    possible = p * (p - 1) if true.pairs is None else len(true.pairs)
    if not directed:
        # A pair goes by the smaller code of its two edges. The edges are sorted, so its first has its higher score.
        codes, best = np.unique(np.minimum(codes, found.reverse_codes), return_index=True)
        scores = scores[best]
        real = np.unique(np.minimum(real, true.reverse_codes))
        both_ways = possible  # the possible edges whose reverse is possible too
        if true.pairs is not None:
            source, target = np.divmod(true.pairs, p)
            both_ways = int(np.isin(true.pairs, target * p + source).sum())
        possible -= both_ways // 2
    thresholds, level = np.unique(scores, return_inverse=True)
    hit = np.isin(codes, real)
    hits = np.bincount(level[hit], minlength=len(thresholds))[::-1].cumsum()
    misses = np.bincount(level[~hit], minlength=len(thresholds))[::-1].cumsum()
    return _Tally(np.r_[hits, len(real)], np.r_[misses, possible - len(real)], np.r_[thresholds[::-1], 0])


def _counts(tally: _Tally) -> dict[str, float]:
    """The figures of a set of edges, which holds all that have a score."""
    # The last threshold but one is the lowest score. An estimate without edges has none, and gets the 0 put in front.
    tp = int(np.r_[0, tally.hits][-2])
    fp = int(np.r_[0, tally.misses][-2])
    fn = int(tally.hits[-1]) - tp
    tn = int(tally.misses[-1]) - fp
    shares = {"precision": tp / max(tp + fp, 1), "recall": tp / max(tp + fn, 1)}
    return {"tp": tp, "fp": fp, "fn": fn, "tn": tn, **shares, "f1": 2 * tp / max(2 * tp + fp + fn, 1)}


def _areas(tally: _Tally) -> dict[str, float]:
    """The figures of a ranking."""
    area = _aupr(tally)
    early = _early_precision(tally)
    true_edges = tally.hits[-1]
    chance = float(true_edges / (true_edges + tally.misses[-1])) if true_edges else np.nan
    ratios = {"aupr_ratio": area / chance, "early_precision_ratio": early / chance}
    return {"aupr": area, "auroc": _auroc(tally), "early_precision": early, "chance": chance, **ratios}


def _early_precision(tally: _Tally) -> float:
    hits, misses, _ = tally
    true_edges = hits[-1]
    if not true_edges:
        return np.nan
    # Between two thresholds, interpolation gives the expected hits if the tied edges come in a random sequence.
    early_hits = np.interp(true_edges, np.r_[0, hits + misses], np.r_[0, hits])
    return float(early_hits / true_edges)


def _aupr(tally: _Tally) -> float:
    hits, misses, _ = tally
    if not hits[-1]:
        return np.nan
    precision = hits / (hits + misses)
    new_hits = np.diff(hits, prepend=0)
    return float(new_hits @ precision / hits[-1])


def _auroc(tally: _Tally) -> float:
    hits, misses, _ = tally
    if not hits[-1] or not misses[-1]:
        return np.nan
    return float(np.trapezoid(np.r_[0, hits] / hits[-1], np.r_[0, misses] / misses[-1]))


def _distance(first: np.ndarray, second: np.ndarray, p: int) -> int:
    """The number of unordered pairs at which two graphs differ. Each graph is given as the codes of its edges."""
    source, target = np.divmod(np.setxor1d(first, second), max(p, 1))
    return len(np.unique(np.minimum(source, target) * p + np.maximum(source, target)))


def _class_distance(found: Network, true: Network, targets: np.ndarray | None) -> int:
    """The distance between the two graphs' equivalence classes, in which an undirected edge is held both ways."""

    def codes(network: Network) -> np.ndarray:
        decided = _decided(network, targets)
        return network.codes if decided is None else np.r_[network.codes, network.reverse_codes[~decided]]

    return _distance(codes(found), codes(true), len(true.names))


def _decided(network: Network, targets: np.ndarray | None) -> np.ndarray | None:
    """[E] True at the edges that point the same way in all equivalent graphs. None for a graph with a cycle."""
    try:
        return decided_edges(network.source, network.target, len(network.names), targets)
    except ValueError:
        return None


def _targets(targets: np.ndarray | None, truth: GraphLike, names: list[str]) -> np.ndarray | None:
    """[n, p] the caller's targets, or else a simulated truth's, with a column for each of ``names``."""
    if targets is None and isinstance(truth, Simulation) and truth.targets is not None:
        column = {name: place for place, name in enumerate(truth.names)}
        with_spare_column = np.pad(truth.targets, ((0, 0), (0, 1)))  # for the nodes that the truth lacks
        return with_spare_column[:, [column.get(name, -1) for name in names]]
    if targets is not None and (np.shape(targets)[1:] != (len(names),) or np.asarray(targets).dtype.kind not in "biuf"):
        raise ValueError(f"targets must be a boolean array with a column for each of the {len(names)} nodes")
    return targets
