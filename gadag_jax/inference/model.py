"""The host's view of a problem, in float64: exact solves over all predecessors, and pruning."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gadag_jax.inputs.knowledge import Constraints
from gadag_jax.objectives.base import Objective, Sample
from gadag_jax.objectives.l1 import L1, least_squares


class Family(NamedTuple):
    """A node with its parents."""

    node: int
    score: float
    parents: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    """An objective on a sample, under knowledge."""

    objective: Objective
    sample: Sample
    constraints: Constraints | None

    @cached_property
    def statistics(self) -> Any:
        return self.objective.statistics(self.sample)

    def solve(
        self, order: np.ndarray, lam: float, candidates: np.ndarray | None = None, nodes: Iterable[int] | None = None
    ) -> list[Family]:
        """The best family of each node (of ``nodes``) among all that precede it. ``candidates`` [p, K] are hints."""
        rank, families = np.argsort(order), []
        for node in range(len(order)) if nodes is None else nodes:
            allowed, penalty = rank < rank[node], np.full(len(order), float(lam))
            if self.constraints is not None:
                allowed &= np.isfinite(factors := self.constraints.factors[:, node])
                penalty[allowed] *= factors[allowed]
            likely = np.zeros(0, int) if candidates is None else candidates[node]
            families.append(self._family(node, np.where(allowed, penalty, np.inf), likely))
        return families

    def refit(self, node: int, parents: np.ndarray) -> Family:
        """The unpenalised fit of a node on these parents."""
        if self.objective == L1:
            score, weights = least_squares(self.statistics, node, parents)
            return Family(int(node), score, parents, weights)
        penalty = np.full(len(self.sample.scale), np.inf)
        penalty[parents] = 0
        return self._family(node, penalty, parents)

    def prune(self, family: Family) -> Family:
        """Refit without penalty, and drop the weakest parent for as long as the extended BIC gains by it.

        With m rows and k parents, an edge stays if (m - k - 3/2) log(score without / score with) exceeds
        log m + 2 log p. The small-sample factor keeps chance fits out when k is near m. A score that is an information
        criterion already is left alone.
        """
        if self.objective.units == "free":
            return family
        node, rows = family.node, self.rows(family.node)
        price = np.log(max(rows, 1)) + 2 * np.log(len(self.sample.scale))
        family = self.refit(node, family.parents)
        while len(parents := family.parents):
            strength = self.strength(family)
            if self.constraints is not None:
                strength[self.constraints.required[parents, node]] = np.inf
            if np.isinf(strength.min()):
                break
            smaller = self.refit(node, np.delete(parents, strength.argmin()))
            exact = 1e-12 * self.sample.scale[node] ** 2
            evidence = (rows - len(parents) - 1.5) * np.log((smaller.score + exact) / (family.score + exact))
            if evidence > price and len(parents) <= rows / 2:
                break
            family = smaller
        return family

    def strength(self, family: Family) -> np.ndarray:
        """The variance that each parent explains and the others cannot."""
        parents = family.parents
        block = self.sample.correlation[parents[:, None], parents] + 1e-10 * np.eye(len(parents))
        return (family.weights * self.sample.scale[parents]) ** 2 / np.linalg.inv(block).diagonal()

    def rows(self, node: int) -> int:
        """How many rows count for the node."""
        return int(self._rows[node])

    def noise(self, family: Family) -> float:
        """An unpenalised family's score per degree of freedom: for least squares, the noise variance."""
        return family.score * len(self.sample.values) / max(self.rows(family.node) - len(family.parents) - 1, 1)

    def typical_noise(self, families: list[Family], quantile: float = 0.5) -> float:
        """Among the nodes that have any: a copy of its parent, or a node that every row sets, tells nothing."""
        noises = np.array([self.noise(family) for family in families])
        telling = noises > 1e-10 * self.sample.scale[[family.node for family in families]] ** 2
        return float(np.quantile(noises[telling], quantile)) if telling.any() else 1e-10

    def tidy(self, order: np.ndarray) -> np.ndarray:
        """The order sorted by tier, with regulators first, which takes no allowed parent from any node."""
        return order if self.constraints is None else order[np.argsort(self.constraints.stages[order], kind="stable")]

    @cached_property
    def _rows(self) -> np.ndarray:
        return self.sample.observed.sum(0)

    def _family(self, node: int, penalty: np.ndarray, likely: np.ndarray) -> Family:
        score, weights = self.objective.solve(self.statistics, node, penalty, likely)
        parents = np.flatnonzero(weights)
        return Family(int(node), score, parents, weights[parents])


def total(families: list[Family]) -> float:
    """The score of a graph."""
    return float(sum(family.score for family in families))


def edge_arrays(families: list[Family]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[E] each: source, target, weight."""
    source = np.concatenate([np.zeros(0, int), *(family.parents for family in families)])
    target = np.repeat([family.node for family in families], [len(family.parents) for family in families]).astype(int)
    return source, target, np.concatenate([np.zeros(0), *(family.weights for family in families)])


def sample_of(values: np.ndarray, observed: np.ndarray) -> Sample:
    """Centre the columns and form their correlations. A column that does not vary correlates with no other."""
    centred = values - values.mean(0)
    correlation = centred.T @ centred
    scale = np.sqrt(correlation.diagonal() / len(values))
    flat = np.ptp(values, axis=0) == 0
    scale[flat] = np.median(scale[~flat]) if not flat.all() else 1.0
    correlation /= scale * len(values)
    correlation /= scale[:, None]
    np.fill_diagonal(correlation, 1)
    return Sample(centred, observed, correlation, scale)
