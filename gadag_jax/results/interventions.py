"""What a user forces: variables that are shifted, set or knocked out, as one checked form."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gadag_jax.data.knowledge import find_nodes
from gadag_jax.errors import listing

Amounts = Mapping[Any, float] | None  # by name or index


class Intervention(NamedTuple):
    """k nodes that no longer listen to their parents."""

    nodes: np.ndarray  # [k]
    moves: np.ndarray  # [k] how far each one's mean moves
    held: np.ndarray  # [k] True if every sample gets one value; False if each moves from its own


class Request(NamedTuple):
    """An intervention as it was asked for, which holds for any graph on the same variables."""

    nodes: np.ndarray  # [k]
    amounts: np.ndarray  # [k] a shift or, where held, a value
    held: np.ndarray  # [k]
    knocked_out: np.ndarray  # those of the nodes

    def at(self, means: np.ndarray | None) -> Intervention:
        """The moves from these [p] means."""
        if not self.held.any():
            return Intervention(self.nodes, self.amounts, self.held)
        if means is None:
            raise ValueError(
                "this run is of folder format 1 and holds no means, so a variable can be shifted, but not set or "
                "knocked out: shift it by the new value less its mean, or fit again (gadag repeat)"
            )
        return Intervention(self.nodes, self.amounts - self.held * means[self.nodes], self.held)


def request_of(names: list[str], changes: Amounts, values: Amounts, knockouts: Iterable[Any]) -> Request:
    """Check the arguments of ``Result.predict``. A knockout sets its variable to 0."""
    shifted, fixed = _pairs("changes", changes), _pairs("values", values)
    removed = [(name, 0.0) for name in _as_list(knockouts)]
    if not (shifted or fixed or removed):
        raise ValueError("nothing is forced: name a variable to shift, to set or to knock out")
    forced, amounts = zip(*shifted, *fixed, *removed, strict=True)
    nodes = np.array(find_nodes(forced, {name: i for i, name in enumerate(names)}, "interventions"))
    if twice := [names[node] for node in np.flatnonzero(np.bincount(nodes) > 1)]:
        raise ValueError(f"{listing(twice)} is forced more than once: shift it, set it or knock it out")
    held = np.arange(len(nodes)) >= len(shifted)
    return Request(nodes, np.array(amounts, float), held, nodes[len(shifted) + len(fixed) :])


def _pairs(argument: str, amounts: Any) -> list[tuple[Any, float]]:
    if amounts is None:
        return []
    if not hasattr(amounts, "items"):
        raise ValueError(f"{argument} must give a number for each name, such as {{'A': 1.5}}, not {amounts!r}")
    pairs = [
        (name, amount.item() if getattr(amount, "shape", None) == () else amount) for name, amount in amounts.items()
    ]
    for name, amount in pairs:
        if not isinstance(amount, Real) or not math.isfinite(amount):
            raise ValueError(f"{argument} gives {amount!r} for {name!r}: give a finite number")
    return pairs


def _as_list(names: Any) -> list[Any]:
    if isinstance(names, Iterable) and not isinstance(names, str):
        return list(names)
    return [] if names is None else [names]
