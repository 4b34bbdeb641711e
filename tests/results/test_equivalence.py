from itertools import combinations, permutations

import numpy as np
import pytest

from gadag_jax.results.equivalence import decided_edges
from gadag_jax.simulation import simulate


def signature(edges, settings):
    """Skeleton and v-structures of the graph under each intervention, which cuts the edges into its targets."""
    marks = []
    for setting in settings:
        kept = [(a, b) for a, b in edges if not setting[b]]
        skeleton = {frozenset(edge) for edge in kept}
        colliders = {
            (frozenset((a, c)), b)
            for (a, b), (c, d) in combinations(kept, 2)
            if b == d and frozenset((a, c)) not in skeleton
        }
        marks.append((skeleton, colliders))
    return marks


def by_enumeration(edges, p, targets, fixed):
    settings = [np.zeros(p, bool), *targets]
    wanted, decided = signature(edges, settings), np.ones(len(edges), bool)
    for same in {tuple(rank[a] < rank[b] for a, b in edges) for rank in permutations(range(p))}:
        other = [edge if kept else edge[::-1] for edge, kept in zip(edges, same, strict=True)]
        if np.array(same)[fixed].all() and signature(other, settings) == wanted:
            decided &= same
    return decided


@pytest.mark.parametrize(("rows", "known"), [(0, 0), (1, 0), (2, 0), (0, 0.2), (1, 0.2)])
def test_agrees_with_enumerating_the_class(rows, known):
    rng = np.random.default_rng(0)
    for seed in range(120):
        p = 6 if seed % 12 == 0 else 5
        source, target = np.nonzero(simulate(seed, p, 1, edges=int(rng.integers(3, p * (p - 1) // 2 + 1))).weights)
        targets, fixed = rng.random((rows, p)) < 0.25, rng.random(len(source)) < known
        expected = by_enumeration(list(zip(source, target, strict=True)), p, targets, fixed)
        np.testing.assert_array_equal(decided_edges(source, target, p, targets, fixed), expected)


def test_every_graph_on_four_nodes_with_any_two_known_edges():
    for edges in (edges for size in range(2, 7) for edges in combinations(combinations(range(4), 2), size)):
        for known in combinations(range(len(edges)), 2):
            fixed = np.isin(np.arange(len(edges)), known)
            found = decided_edges(*np.transpose(edges), 4, fixed=fixed)
            np.testing.assert_array_equal(found, by_enumeration(edges, 4, [], fixed))


def test_long_chains_and_large_hubs():
    nodes, hub = np.arange(5000), np.zeros(4999, int)
    np.testing.assert_array_equal(decided_edges(nodes[:-1], nodes[1:], 5000, fixed=nodes[:-1] == 9), nodes[:-1] >= 9)
    assert not decided_edges(hub, nodes[1:], 5000).any()
    assert decided_edges(nodes[1:], hub, 5000).all()


def test_no_edges_and_cycles():
    assert decided_edges([], [], 3, np.eye(3, dtype=bool)).shape == (0,)
    with pytest.raises(ValueError, match="cycle"):
        decided_edges([0, 1], [1, 0], 2)
