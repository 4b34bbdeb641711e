"""What the search asks of an objective: how to score one node.

This is all that a new objective has to supply. Its two other parts, in ``tuning`` and ``traits``, have defaults.

The score of a graph is a sum over its nodes, and a node's score depends only on which variables may be its parents. So
each function here treats one node, and the search maps it over many. Lower scores are better.

Axes: n rows; p nodes; c covariates; L levels; r sources; K candidates. A *source* is a node that may be a parent, not
a root of the graph. The sources are the nodes 0 to r - 1, which are all nodes unless the user lists regulators. A
node's *candidates* are the few sources that it weighs as parents at a time.

A ``penalty`` holds ``lam`` for each possible parent. There, infinity forbids the edge, and 0 marks a required
edge, which is free and is never dropped.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array

from gadag_jax.compute.batches import CPU_BUDGET, Budget
from gadag_jax.compute.trees import ABSENT
from gadag_jax.objectives.gram import Gram

NODES = "nodes"  # the name of the ``vmap`` axis over which the search maps these functions


@jax.tree_util.register_static
class Size(int):
    """A number that decides shapes, and so is static within a tree of arrays."""


class Sample(NamedTuple):
    """The data as an objective receives them, in float32 or float64. It gets more than ``gram`` only if it asks.

    Of ``gram``, a score mostly needs ``block(node, candidates)``, their standardised moments, and these numbers: ``n``
    rows in all; ``kept[node]`` of them in which no intervention set the node; ``freedom[node]``, which is that less the
    number of covariates; and ``scale[node]``, its standard deviation.
    """

    # Users' programs may unpack this tuple, so a new field is added at its end.
    gram: Gram  # the second moments, which are all that a linear Gaussian score needs
    # With ``needs_rows``:
    values: Array = ABSENT  # [p, n] centred, with the standard deviations ``gram.scale``
    observed: Array = ABSENT  # [p, n] False where an intervention set the value
    # With ``prepare``:
    extra: Any = None  # whatever arrays it has added
    # With ``needs_raw``, since counts and categories cannot be centred or adjusted:
    raw: Array = ABSENT  # [p, n] as the user gave them; a category as its level's number, from 0
    design: Array = ABSENT  # [c, n] the centred covariates. The objective must adjust for these itself
    levels: Array = ABSENT  # [p, L] True at each of a category's levels; a number has none
    # With ``needs_rows``:
    cases: Array | None = None  # [n] the ``frequencies``, or None if each row is one case
    # With ``needs_raw``:
    covariates: Array = ABSENT  # [c, n] as the user gave them; a category as a column of 0 and 1 for each further level
    level_room: Size = Size(0)  # the total number of the categories' levels, rounded up; for sizing arrays

    budget: Budget = CPU_BUDGET  # the working memory for one batch of nodes, or of any other items

    @property
    def frequencies(self) -> Array:
        """[n] how many cases each row stands for. They add up to ``gram.n``, and may be 0."""
        return jnp.ones_like(self.values[0]) if self.cases is None else self.cases

    def row_weights(self, node: Array) -> Array:
        """[n] how much each row counts in the node's score: its frequency, or 0 if an intervention set the node."""
        return self.observed[node] * self.frequencies


class Fit(NamedTuple):
    """One node, regressed on some of its K candidates."""

    score: Array  # [] with the penalty
    weights: Array  # [K] in the sample's units; 0 for each candidate that is no parent
    variance: Array  # [] of the residuals, over the rows that count
    detail: Any = None  # whatever the objective's own ``gains`` and ``prune`` want to reuse
    # [] the noise level, on the scale of RSS / n, for an objective whose ``lam`` is set from it, as that of ``l1`` is.
    # If it is None, the score of the pruned fit serves.
    noise: Array | None = None


class Survey(NamedTuple):
    """One node's score after each single move in the order. The local search compares moves by these.

    The candidates are listed as they stand in the order, and the first ``count`` of them precede the node now.
    """

    nested: Array  # [K + 1] the node moves: its score if the first 0, 1, ..., K candidates precede it
    toggles: Array  # [K] one candidate moves to the node's other side: the change of score, exactly 0 if there is none
    now: Fit  # the fit at the present order
    # The fit if all candidates preceded the node. In x -> c <- z, the nodes x and z are dependent given c. So the gains
    # of this fit for x reveal z, which x needs as a parent if the edge x -> c is turned round.
    ahead: Fit | None = None


class Solve(Protocol):
    """The node's best fit on its ``candidates`` [K], at ``penalty`` [K]. ``start`` [K] holds earlier weights, or 0.

    Started from its own result, it must return that again.
    """

    def __call__(self, sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array, /) -> Fit: ...


class SurveyMoves(Protocol):
    """The node's ``Survey``, if the first ``count`` of its ``candidates`` [K] precede it. ``penalty`` is [K]."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array, /) -> Survey: ...


class Gains(Protocol):
    """[r] for each source, how much lower the penalised score is with it as a parent than without, from ``fit``.

    For a present parent that is the loss on dropping it. ``penalty`` is [r].

    The search chooses the next candidates by these, and takes a node to be solved once no other source's gain is above
    0. So an estimate will do, but one that errs should err upwards: a source whose gain it hides may be missed.
    """

    def __call__(self, sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array, /) -> Array: ...


class SetScore(Protocol):
    """[] the node's score, without any penalty, if its parents are the ``chosen`` [K] of its ``candidates`` [K]."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, chosen: Array, /) -> Array: ...


class Revise(Protocol):
    """Another fit of the node, made from ``fit``. ``penalty`` is [K]."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array, /) -> Fit: ...


@dataclass(frozen=True, kw_only=True)
class NodeScore:
    """The first part of an ``Objective``: the pure JAX functions that score one node, and the data that they need."""

    name: str  # what results and checkpoints call the objective

    solve: Solve
    survey: SurveyMoves
    gains: Gains
    prune: Revise | None = None  # after the search: drops the weak parents, and refits the others without a penalty
    refit: Revise | None = None  # the same fit, written so that ``jax.grad`` can differentiate it with its parents held
    # If it is given, promising sets of parents are scored once before the search, and the functions above look them up.
    set_score: SetScore | None = None
    # [] what an edge adds to the score for each unit of ``lam``, if that does not depend on its weight. A graph that
    # the user gives pays this for every edge.
    edge_price: Callable[[Sample], Array] | None = None

    prepare: Callable[[Sample], Sample] | None = None  # runs once for a table, and fills ``Sample.extra``
    needs_rows: bool = False  # the functions read the centred rows
    needs_raw: bool = False  # they also read the values as they were given
    weighs_rows: bool = False  # they count each row by ``Sample.row_weights``, and so take a table with weights
    float64: bool = True  # they work in float64 as well as in float32

    def _replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)
