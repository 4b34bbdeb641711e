"""Orders that need no search, most of them from the graphs in which no node has more than one parent.

``cost[i, j]`` is node j's score with i as its only parent, and ``alone[j]`` its score with none.
"""

import numpy as np

from gadag_jax.objectives.base import Sample


def greedy_order(cost: np.ndarray, alone: np.ndarray, required: np.ndarray | None = None) -> np.ndarray:
    """Always place next the node that scores lowest given those placed, once its ``required`` [p, p] parents are."""
    best, order = alone.copy(), np.empty(len(alone), int)
    waiting = np.zeros(len(alone), int) if required is None else required.sum(0)
    for position in range(len(alone)):
        order[position] = node = np.argmin(np.where(waiting == 0, best, np.inf))
        np.minimum(best, cost[node], out=best)
        waiting[node] = -1
        if required is not None:
            waiting -= required[node]
    return order


def forest_order(cost: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """An order of the best such graph, by Edmonds' algorithm in O(p^2).

    Moves of single nodes cannot turn a long chain round, so trees need a start that is right from the beginning.
    """
    p = len(alone)
    # Node p stands for "no parent". Row g holds the reduced costs of entering the group g, and at which member.
    entering = np.column_stack([cost.T, alone])
    np.fill_diagonal(entering, np.inf)
    member = np.tile(np.arange(p, dtype=np.int32)[:, None], p + 1)
    group, rooted = np.arange(p + 1), np.arange(p + 1) == p
    chosen: list[tuple[int, int]] = []
    for first in range(p):
        path = [group[first]]
        while not rooted[last := path[-1]]:
            source = int(np.argmin(entering[last]))
            chosen.append((source, int(member[last, source])))
            entering[last] -= entering[last, source]
            if (reached := group[source]) not in path:
                path.append(reached)
                continue
            while path[-1] != reached:  # a cycle, whose groups merge
                merged = path.pop()
                cheaper = entering[merged] < entering[reached]
                entering[reached, cheaper], member[reached, cheaper] = (
                    entering[merged, cheaper],
                    member[merged, cheaper],
                )
                group[group == merged] = reached
            entering[reached, group == reached] = np.inf
        rooted[path] = True
    # Growing from the root, always along the edge that was chosen earliest, undoes the merges.
    when = np.full((p + 1, p), np.inf, np.float32)
    when[tuple(np.transpose(chosen))] = np.arange(len(chosen))
    return greedy_order(when[:p], when[p])


def residual_order(sample: Sample) -> np.ndarray:
    """Always place next the node that varies least given all those placed.

    With equal noise and many more rows than nodes, that is a true order. It is a Cholesky factorisation that pivots on
    the smallest entry.
    """
    p = len(sample.scale)
    factor, variance, order = np.zeros((p, p)), sample.scale**2, np.empty(p, int)
    for position in range(p):
        order[position] = node = np.argmin(variance.astype(np.float32))
        if variance[node] > 1e-14 * sample.scale[node] ** 2:  # else the others explain it, and it adds nothing
            explained = factor[:position, node] @ factor[:position]
            covariance = sample.correlation[node] * sample.scale * sample.scale[node] - explained
            factor[position] = covariance / np.sqrt(variance[node])
        variance -= factor[position] ** 2
        variance[node] = np.inf
    return order
