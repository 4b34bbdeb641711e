"""An objective, which joins three parts: ``NodeScore``, ``SearchTuning`` and ``ResultTraits``."""

import dataclasses
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from gadag_jax.objectives.base import NodeScore, Sample
from gadag_jax.objectives.traits import ResultTraits
from gadag_jax.objectives.tuning import SearchTuning

# Up to version 0.3 an objective was a named tuple of these fields, so programs may give them by position.
_BY_POSITION = """name solve survey gains prune units scales starts effort posterior room smooth prepare curves decisive
needs_rows float64 least_width equivalence_class shaped_noise equal_noise needs_raw mean loss refit rescale penalty"""


@dataclass(frozen=True, kw_only=True)
class _Parts(ResultTraits, SearchTuning, NodeScore):
    """The fields of all three parts."""


_FIELDS = tuple(dict.fromkeys([*_BY_POSITION.split(), *(field.name for field in dataclasses.fields(_Parts))]))
_KEYWORDS = inspect.signature(_Parts).parameters


class Objective(_Parts):
    """A score of graphs. It needs a ``name``, ``solve``, ``survey`` and ``gains``; ``base.py`` has the contract.

    ``compose`` builds one from a likelihood and a penalty, and ``L1._replace(...)`` from a built-in one.
    """

    _fields = _FIELDS
    __signature__ = inspect.Signature(
        [_KEYWORDS[name].replace(kind=inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in _FIELDS]
    )

    def __init__(self, *values: Any, **fields: Any) -> None:
        super().__init__(**self.__signature__.bind(*values, **fields).arguments)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._asdict().values())

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}


class Bound(partial):
    """A ``partial`` that equals its copies, so that objectives made of the same parts share their compiled programs."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bound) and (self.func, self.args) == (other.func, other.args)

    def __hash__(self) -> int:
        return hash((self.func, self.args))


def prepared(sample: Sample, objective: NodeScore) -> Sample:
    """The sample with what the objective adds to it."""
    return sample if objective.prepare is None else objective.prepare(sample)
