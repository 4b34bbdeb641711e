"""What the search asks of an objective. Axes: n rows, p nodes, r sources, K candidate parents of one node.

The sources, nodes 0 to r - 1, are those that can be a parent. An objective is a sum over nodes, and a node's score
depends only on which sources may be its parents. So its functions treat one node, and the search maps them over many.
A ``penalty`` is ``lam`` for each possible parent: 0 frees the edge, and infinity bars it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

from gadag_jax.objectives.gram import Gram

NODES = "nodes"  # the name of the axis over which the search maps a node's functions

Numbers = Array | np.ndarray  # the rules of a whole table also run on the host, where NumPy needs no compiling


class Sample(NamedTuple):
    """The data as an objective receives them, in float32 or float64."""

    gram: Gram
    values: Any = None  # [p, n] centred, with the standard deviations ``gram.scale``; only if it ``needs_rows``
    observed: Any = None  # [p, n] False where an intervention set the value; likewise
    extra: Any = None  # whatever arrays its ``prepare`` adds
    # Only if it ``needs_raw``, since counts and categories cannot be centred or adjusted:
    raw: Any = None  # [p, n] as the user gave them; a category as its level's number, from 0
    design: Any = None  # [c, n] the centred covariates, which it must allow for itself
    levels: Any = None  # [p, L] True at each of a category's levels; a number has none


class Fit(NamedTuple):
    """One node, regressed on some of its K candidates."""

    score: Array  # [] with the penalty
    weights: Array  # [K] in the sample's units; 0 for all but the parents
    variance: Array  # [] of the residuals, over the rows that count
    detail: Any = None  # whatever ``gains`` and ``prune`` would like to know of this fit
    noise: Array | None = None  # [] on the scale of RSS / n, for ``scales``; None if the score without penalty is that


class Survey(NamedTuple):
    """One node's score in every situation that a single move can put it in.

    The candidates come in the order's sequence, and the first ``count`` of them precede the node now.
    """

    nested: Array  # [K + 1] the score if the first 0, 1, ..., K candidates preceded it
    toggles: Array  # [K] the change of score if only this candidate changed sides; exactly 0 if none
    now: Fit  # as things stand
    ahead: Fit | None = None  # if all candidates preceded it; its gains bring in the other parents of its children


class Smooth(NamedTuple):
    """The smooth part of an l1-penalised objective, over the sources. Weights are [..., target, source]."""

    loss: Callable[[Array], Array]  # [..., r, r] -> [...]
    gradient: Callable[[Array], Array]  # [..., r, r] -> [..., r, r]
    lipschitz: Array
    # [r, r] C, if the loss is trace((G - I) C (G - I)'): Algorithm 1 then skips the masked half
    covariance: Array | None = None


class Scales(NamedTuple):
    """The sizes, in the score's own terms, that suit a table."""

    lam: Any  # the penalty to use when none is given
    unit: Any  # of temperature: about what a node loses with its parents
    stiffness: Any  # how much lam rises with the temperature
    negligible: Any  # a parent that gains less than this needs no place in the search's working sets


class Posterior(NamedTuple):
    """How to read an objective as a probability of graphs."""

    objective: "Objective"
    lam: float
    temperature: float  # the score that makes a graph e times less likely
    priced: bool  # an edge costs a fixed price, so that its gain is the log odds of its presence


Start = Callable[[Sample, Array | None, Array], Array]  # (sample, factors [p, r] on lam or None, lam) -> order [r]
Loss = Callable[[Array, Array], Array]  # (eta, y) -> each value's negative log-likelihood, up to a term in y alone


class Solve(Protocol):
    """The node's best fit on its ``candidates`` [K], at ``penalty`` [K]. ``start`` [K] holds earlier weights, or 0."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array, /) -> Fit: ...


class SurveyMoves(Protocol):
    """The node's ``Survey``, if the first ``count`` of its ``candidates`` [K] precede it. ``penalty`` is [K]."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array, /) -> Survey: ...


class Gains(Protocol):
    """[r] how much lower the score is with each source as a parent than without. ``penalty`` is [r]."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array, /) -> Array: ...


class Revise(Protocol):
    """Another fit of the node, made from ``fit``. ``penalty`` is [K]."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array, /) -> Fit: ...


class TraceCurves(Protocol):
    """[K, G] values of each candidate, ascending, and [K, G] what it adds to the node there."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, fit: Fit, /) -> tuple[Array, Array]: ...


class ReadAsPosterior(Protocol):
    """``odds`` are the log odds against an edge, ``lam`` is the caller's or None, and ``usual`` the default one."""

    def __call__(
        self, objective: "Objective", n: int, noise: float, odds: float, lam: float | None, usual: float, /
    ) -> Posterior: ...


class Bound(partial):
    """A ``partial`` that equals its copies, so that objectives made of the same parts share their compiled programs."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bound) and (self.func, self.args) == (other.func, other.args)

    def __hash__(self) -> int:
        return hash((self.func, self.args))


def _usual_width(r: int) -> int:
    return 32


class Objective(NamedTuple):
    """A score of graphs with all its rules, as functions; docs/objectives.md has the contract.

    ``compose`` builds one from a likelihood and a penalty, and ``L1._replace(...)`` from a built-in one.
    """

    name: str

    # One node, in pure JAX.
    solve: Solve
    survey: SurveyMoves
    gains: Gains
    prune: Revise | None  # drops weak parents, and refits with no penalty

    # The whole table. ``noise`` is a typical node's, or 1 if there is no ``prune``.
    units: Callable[[Numbers], tuple[Any, Any]]  # (deviations [p]) -> each column's divisor, and the score's unit
    scales: Callable[[Any, int, Any], Scales]  # (n, p, noise)
    starts: Callable[[int, int, bool], tuple[Start, ...]]  # (n, r, whether the graph may be a forest)
    effort: Callable[[int], float]  # (r) -> a factor on the default number of rounds
    posterior: ReadAsPosterior
    room: float = 2.0  # candidates for each parent of a crowded node

    smooth: Callable[[Sample], Smooth] | None = None  # for the paper's Algorithm 1; else its preset uses surveys
    prepare: Callable[[Sample], Sample] | None = None  # pure JAX, once for a table: fills ``Sample.extra``
    curves: TraceCurves | None = None
    # (n) -> the score that is worth a likelihood ratio of sqrt(n). Without it, least squares judges the directions.
    decisive: Callable[[int], float] | None = None
    needs_rows: bool = False  # the Gram matrix is not enough
    float64: bool = True  # its functions work in either precision
    # (r) -> the candidates that ``solve`` is offered at once; it gets more where they fill up
    least_width: Callable[[int], int] = _usual_width
    equivalence_class: bool = False  # the data leave some directions open
    shaped_noise: bool = False  # it allows for skew and tails, so ``check`` finds no fault with them
    equal_noise: bool = False  # it takes directions from equal noise variances, so other data get a warning
    needs_raw: bool = False  # it also needs the values as they were given, with the covariates beside them
    # Where a node is not its parents' weighted sum plus noise: its likelihood, in eta = intercept + that sum.
    mean: Callable[[Array], Array] | None = None
    loss: Loss | None = None
    # The same score and weights, with their derivatives in the sample and the penalty while the parents are held.
    # It reads only the weights of the fit.
    refit: Revise | None = None
    # Pure JAX: turns ``scales`` into those of this sample, where they depend on more than its size and noise.
    rescale: Callable[[Sample, Scales], Scales] | None = None
    penalty: Callable[[Array, Array], Array] | None = None  # ``Penalty.value``, if it has to be checked before a run


def prepared(sample: Sample, objective: Objective) -> Sample:
    """The sample with what the objective adds to it."""
    return sample if objective.prepare is None else objective.prepare(sample)
