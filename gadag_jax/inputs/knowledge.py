"""Prior knowledge about edges, and its translation to a factor on each edge's penalty."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from gadag_jax.errors import DataWarning, listing, suggestion

Node = str | int


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What is known before the data are seen. Nodes go by name or by index; edges are ``(source, target)`` pairs."""

    forbidden: Iterable[tuple[Node, Node]] = ()
    required: Iterable[tuple[Node, Node]] = ()  # unpenalised and never pruned
    regulators: Iterable[Node] | None = None  # the only nodes that edges may leave
    tiers: Iterable[Iterable[Node]] = ()  # earliest first; no edge points to an earlier tier
    weights: Mapping[tuple[Node, Node], float] | np.ndarray | None = None  # factors on lam; 1 where not given

    def __post_init__(self) -> None:
        # Copied now, as a generator would be empty at the second use.
        for name in ("forbidden", "required", "tiers"):
            groups = _as_tuple(getattr(self, name), name)
            object.__setattr__(self, name, tuple(_as_tuple(group, f"each entry of {name}") for group in groups))
        if self.regulators is not None:
            object.__setattr__(self, "regulators", _as_tuple(self.regulators, "regulators"))


class Constraints(NamedTuple):
    """Knowledge by index."""

    factors: np.ndarray  # [p, p] multiplies lam on the edge i -> j: inf forbids it, 0 frees it
    required: np.ndarray  # [p, p] bool
    stages: np.ndarray  # [p] no allowed edge points to an earlier stage, so an order may be sorted by it


def resolve(knowledge: Knowledge, names: Sequence[str]) -> Constraints:
    """Look up the names, and refuse demands that contradict each other."""
    if not isinstance(knowledge, Knowledge):
        raise ValueError(f"knowledge must be a Knowledge(...), not a {type(knowledge).__name__}")
    p, index = len(names), {name: i for i, name in enumerate(names)}
    factors = _weights(knowledge.weights, index)
    required = _pairs(knowledge.required, index, "required edges")
    tier, regulates = _tiers(knowledge.tiers, index), _regulators(knowledge.regulators, index)
    forbidden = np.zeros((p, p), bool)
    forbidden[tuple(_pairs(knowledge.forbidden, index, "forbidden edges").T)] = True
    bans = {
        "are also forbidden": forbidden | np.isinf(factors),
        "leave a node that is no regulator": np.broadcast_to(~regulates[:, None], (p, p)),
        "point to an earlier tier": (tier[:, None] > tier) & (tier >= 0),
    }
    for reason, banned in bans.items():
        if clashes := [f"{names[i]} -> {names[j]}" for i, j in required if banned[i, j]]:
            raise ValueError(f"the required edges {listing(clashes)} {reason}: drop one of the two demands")
        factors[banned] = np.inf
    _refuse_cycles(required, names)
    is_required = np.zeros((p, p), bool)
    is_required[tuple(required.T)] = True
    factors[is_required] = 0
    np.fill_diagonal(factors, np.inf)
    stages = np.where(regulates, tier if np.all(tier[regulates] >= 0) else 0, tier.max() + 2)
    return Constraints(factors, is_required, stages)


def find_nodes(nodes: Iterable[Any], index: Mapping[str, int], place: str) -> list[int]:
    """The index of each name or index; unknown ones are an error that names them and their ``place``."""
    nodes = list(nodes)
    found = [_find(node, index) for node in nodes]
    if unknown := list(dict.fromkeys(str(node) for node, i in zip(nodes, found, strict=True) if i is None)):
        raise ValueError(
            f"the {place} name {listing(unknown)}, which the data lack{suggestion(unknown[0], index)}: "
            f"use the names of the columns, or indices from 0 to {len(index) - 1}"
        )
    return [i for i in found if i is not None]


def _find(node: Any, index: Mapping[str, int]) -> int | None:
    if isinstance(node, bool | np.bool_):
        raise ValueError("nodes go by name or by index, not by truth value: list the chosen ones")
    named = index.get(str(node))
    if not isinstance(node, Integral) or not 0 <= int(node) < len(index):
        return named
    if named not in (None, node):
        raise ValueError(f"{node} is an index, and the name of another column: give names as text, such as '{node}'")
    return int(node)


def _as_tuple(items: Any, place: str) -> tuple[Any, ...]:
    if isinstance(items, str) or not (items is None or isinstance(items, Iterable)):
        raise ValueError(f"{place} must be a list or a tuple, not {items!r}: put it in brackets")
    return () if items is None else tuple(items)


def _pairs(edges: Iterable[Any], index: Mapping[str, int], place: str) -> np.ndarray:
    edges = list(edges)
    if odd := [edge for edge in edges if isinstance(edge, str) or len(edge) != 2]:
        raise ValueError(f"the {place} must be (source, target) pairs, unlike {listing(odd)}")
    return np.array(find_nodes((node for edge in edges for node in edge), index, place), int).reshape(-1, 2)


def _weights(weights: Any, index: Mapping[str, int]) -> np.ndarray:
    factors = np.ones((len(index),) * 2)
    if isinstance(weights, Mapping):
        factors[tuple(_pairs(weights, index, "penalty weights").T)] = list(weights.values())
    elif hasattr(weights, "columns"):
        sources, targets = (find_nodes(map(str, axis), index, "penalty weights") for axis in weights.axes)
        factors[np.ix_(sources, targets)] = weights.to_numpy()
    elif weights is not None:
        if np.shape(weights) != factors.shape:
            raise ValueError(f"penalty weights must have the shape {factors.shape}, not {np.shape(weights)}")
        factors[:] = weights
    names = list(index)
    if bad := [f"{names[i]} -> {names[j]}" for i, j in np.argwhere(~(factors >= 0))]:
        raise ValueError(f"the penalty weights of {listing(bad)} are negative or missing: give numbers of 0 or more")
    return factors


def _tiers(tiers: Iterable[Iterable[Node]], index: Mapping[str, int]) -> np.ndarray:
    """[p] each node's tier, or -1."""
    tier, names = np.full(len(index), -1), list(index)
    for level, nodes in enumerate(tiers):
        members = find_nodes(nodes, index, "tiers")
        if twice := [names[i] for i in members if tier[i] >= 0]:
            raise ValueError(f"{listing(twice)} stand in more than one tier: keep each node in one")
        tier[members] = level
    return tier


def _regulators(regulators: Iterable[Node] | None, index: Mapping[str, int]) -> np.ndarray:
    """[p] whether edges may leave each node. Published lists name genes that a table lacks, so those are skipped."""
    if regulators is None:
        return np.ones(len(index), bool)
    listed = list(dict.fromkeys(regulators))
    if not listed:
        raise ValueError("the list of regulators is empty: name at least one, or leave the list out")
    numbered = any(name.isdigit() for name in index)  # a number may then be an identifier, and not a wrong index
    absent = [node for node in listed if (numbered or isinstance(node, str)) and _find(node, index) is None]
    if len(absent) == len(listed):
        folded = {name.casefold() for name in index}
        cause = (
            "they differ from the data's names in letter case: spell them alike"
            if any(str(node).casefold() in folded for node in absent)
            else "the table may be transposed (--transpose), or use another kind of identifier"
        )
        raise ValueError(
            f"none of the {len(listed)} regulators ({listing(absent, 3)}) is among the data's variables "
            f"({listing(list(index), 3)}); {cause}"
        )
    if absent:
        message = f"skipped {len(absent)} of {len(listed)} regulators that the data lack: {listing(absent)}"
        warnings.warn(message, DataWarning, stacklevel=2)
    present = find_nodes(set(listed).difference(absent), index, "regulators")
    return np.isin(np.arange(len(index)), present)


def _refuse_cycles(required: np.ndarray, names: Sequence[str]) -> None:
    graph: TopologicalSorter[str] = TopologicalSorter()
    for source, target in required:
        graph.add(names[target], names[source])
    try:
        graph.prepare()
    except CycleError as error:
        raise ValueError(f"the required edges form the cycle {' -> '.join(error.args[1])}: drop one of them") from None
