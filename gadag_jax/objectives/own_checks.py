"""Checks of the functions that a user gives to ``from_local_score`` or ``from_model``.

``check_own_score`` tests that they can be called and give numbers. It is quick, and runs before every fit. ``faults``
tests that those numbers make sense, by scoring a few sets of parents. It is slower, and only ``check_objective`` runs
it.

Axes: n rows, p columns, c covariates, k inputs.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.adjust.rows import Matrix
from gadag_jax.compute.conventions import conventions
from gadag_jax.compute.trees import Tree
from gadag_jax.data.values import dense
from gadag_jax.errors import listing
from gadag_jax.objectives.base import Sample, SetScore
from gadag_jax.objectives.domains import takes
from gadag_jax.objectives.objective import Bound, Objective
from gadag_jax.objectives.scores import local
from gadag_jax.objectives.scores.model import first_params
from gadag_jax.objectives.scores.tables import MOST_CANDIDATES
from gadag_jax.objectives.traits import NodeModel

_MOST_TRIED_ROWS = 1000  # the density is tried on at most this many rows, which keeps the check before a fit quick
# Two scores of one set of parents count as equal if they differ by less than this, in twice the log-likelihood. It is
# five times the tolerance at which the fit of a user's model ends.
_SAME = 0.5
_FAR = 100  # standard deviations above the largest value, where even a density with heavy tails has fallen
_DRAWS = 20  # values that the user's ``sample`` draws for each row, to be compared with ``log_prob``
# The mean gradient of ``log_prob`` at those draws may differ from 0 by this many standard errors. A Gaussian mean does
# so about twice in a billion times, so a correct model passes even if it has many parameters.
_MOST_DEVIATIONS = 6


def is_own_score(objective: Objective) -> bool:
    """Whether the objective comes from ``from_local_score`` or ``from_model``."""
    return objective.model is not None or _local_score(objective) is not None


def needs_covariates(objective: Objective) -> bool:
    """Whether the user's ``log_prob`` or score has a required argument for the covariates."""
    if objective.model is not None:
        return not takes(_as_given(objective.model.log_prob), 3)
    score = _local_score(objective)
    return score is not None and not takes(score, 4)


def check_own_score(
    objective: Objective,
    values: Matrix,
    names: Sequence[str],
    observed: np.ndarray | None,
    covariates: np.ndarray | None,
) -> None:
    """Refuse functions that cannot be called on ``values`` [n, p] with ``covariates`` [n, c], or that give nonsense."""
    owner = f"of the objective {objective.name!r}"
    n, p = values.shape
    covariates = np.zeros((n, 0)) if covariates is None else covariates
    inputs = min(p, MOST_CANDIDATES)
    with jax.enable_x64(objective.float64), conventions():
        if (score := _local_score(objective)) is not None:
            arguments = {"columns": _zeros(n, inputs), "y": _zeros(n), "mask": np.zeros(inputs, bool)}
            _check_call("score", owner, score, arguments | {"weights": _zeros(n)}, covariates)
        if objective.model is not None:
            _check_model_calls(objective.model, owner, inputs, covariates[0])
            rows = np.linspace(0, n - 1, min(n, _MOST_TRIED_ROWS)).astype(int)
            tried = dense(values[rows])
            finite = np.isfinite(_first_densities(objective.model, tried, covariates[rows]))
            # A value that an intervention set is never scored, and so needs no density.
            failed = ~finite & (True if observed is None else observed[rows])
            if culprits := [name for name, column in zip(names, failed.T, strict=True) if column.any()]:
                raise ValueError(
                    f"log_prob {owner} is not finite at the parameters from init, for some values of "
                    f"{listing(culprits)}, such as {tried.T[failed.T][0]:g}: recode or drop those columns, or mend the "
                    "model. Its inputs are 0 where there is no parent, so write log1p(x) and not log(x)"
                )


def _check_model_calls(model: NodeModel, owner: str, inputs: int, covariates: np.ndarray) -> None:
    """Refuse a model whose ``init``, ``log_prob`` or ``sample`` cannot be called. ``covariates`` [c] are one row's."""
    if not takes(model.init, 2):
        raise ValueError(f"init {owner} must take (key, k), and it takes {inspect.signature(model.init)}")
    params = _traced(f"init(key, k) {owner}", lambda: first_params(model.init, inputs))
    if not jax.tree.leaves(params):
        raise ValueError(f"init(key, k) {owner} must return the parameters, such as a dict of arrays")
    arguments = {"params": params, "x": _zeros(inputs), "y": _zeros()}
    _check_call("log_prob", owner, _as_given(model.log_prob), arguments, covariates)
    if model.sample is not None:
        arguments = {"key": jax.eval_shape(lambda: jax.random.key(0)), "params": params, "x": _zeros(inputs)}
        _check_call("sample", owner, _as_given(model.sample), arguments, covariates)


def _check_call(
    name: str, owner: str, function: Callable, arguments: Mapping[str, object], covariates: np.ndarray
) -> None:
    """The function must take these arguments, then the covariates if there are any, and return one number."""
    if covariates.shape[-1]:
        arguments = {**arguments, "covariates": _zeros(*covariates.shape)}
    call = f"{name}({', '.join(arguments)})"
    if not takes(function, len(arguments)):
        if covariates.shape[-1]:
            advice = "The fit has covariates, so add a last argument for them"
        else:
            advice = "Only a fit with covariates passes them, so give it just the arguments of that call"
        raise ValueError(f"{name} {owner} is called as {call}, and it takes {inspect.signature(function)}. {advice}")
    returned = _traced(f"{call} {owner}", function, *arguments.values())
    if getattr(returned, "size", None) != 1:
        what = f"the shape {returned.shape}" if hasattr(returned, "shape") else f"a {type(returned).__name__}"
        raise ValueError(f"{call} {owner} must return one number, and it returns {what}")


def _traced(label: str, function: Callable[..., Tree], *arguments: object) -> Tree:
    """The shapes of what the function returns, without running it. If it fails, a ValueError names it by ``label``."""
    try:
        return jax.eval_shape(function, *arguments)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        is_tracing = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        advice = ": write it with jax.numpy, with jnp.where in place of if, and with shapes that stay the same"
        raise ValueError(f"{label} fails ({cause}){advice if is_tracing else ''}") from error


@partial(jax.jit, static_argnums=0)
def _first_densities(model: NodeModel, values: Array, covariates: Array) -> Array:
    """[n, p] the log density of each value without parents, before any fitting."""
    x = jnp.zeros(min(values.shape[1], MOST_CANDIDATES))
    params = first_params(model.init, len(x))
    of_row = jax.vmap(lambda y, own: model.log_prob(params, x, y, own).reshape(()), (0, None))
    return jax.vmap(of_row)(values, covariates)


def faults(objective: Objective, sample: Sample, reordered: Sample, is_chain: bool) -> Iterator[str]:
    """A message for each fault that shows when the last node is scored with and without the node before it as a parent.

    Args:
        objective: one from ``from_local_score`` or ``from_model``.
        sample: a table in some of whose rows an intervention set the last node.
        reordered: the same table, with other values of the last node in those rows.
        is_chain: True if the last node is known to depend strongly on the one before it, as in a simulated table.
    """
    assert objective.set_score is not None
    n = int(sample.gram.n)
    p = len(sample.raw)
    node = np.int32(p - 1)
    slots = np.arange(p, dtype=np.int32)

    def score(sample: Sample, candidates: np.ndarray, parents: list[int]) -> float:
        chosen = np.isin(candidates, parents)
        return n * float(_set_score(objective.set_score, sample, node, candidates, chosen))

    alone = score(sample, slots, [])
    given = score(sample, slots, [p - 2])
    if not np.isfinite([alone, given]).all():
        yield f"the score of a node with {'one parent' if np.isfinite(alone) else 'no parent'} is not finite"
        return
    # The same parent, now in the first slot and beside other candidates.
    other_candidates = np.where(slots == 0, p - 2, 0).astype(np.int32)
    if not abs(score(sample, other_candidates, [p - 2]) - given) < _SAME:
        yield "the score depends on the columns that are no parents, or on the parents' places: apply the mask"
    if not abs(score(reordered, slots, [p - 2]) - given) < _SAME:
        yield "the score counts the rows in which the node was set: apply the weights"
    if is_chain and given + n * float(sample.extra.price) > alone:
        yield (
            "a strong parent does not lower the score. Check its sign, that the parents are used, that the density is "
            "normalised, and that the parameters can move from where they start"
        )
    if objective.model is not None:
        parents = np.where(slots == 0, p - 2, -1).astype(np.int32)
        rises, deviations = _model_trial(objective.model, sample, node, parents)
        if rises:
            yield "log_prob rises far beyond the values, so it is no density: check its sign, and give all its terms"
        elif not deviations < _MOST_DEVIATIONS:
            yield "sample does not draw from the distribution of log_prob, or that is not normalised"


@partial(jax.jit, static_argnums=0)
def _set_score(set_score: SetScore, sample: Sample, node: Array, candidates: Array, chosen: Array) -> Array:
    return set_score(sample, node, candidates, chosen)


@partial(jax.jit, static_argnums=0)
def _model_trial(model: NodeModel, sample: Sample, node: Array, parents: Array) -> tuple[Array, Array]:
    """Two tests of a model on one node, whose ``parents`` [k] are padded with -1.

    The first result is True if ``log_prob`` is higher far beyond the data than at them, which no density can be.

    The second compares ``sample`` with ``log_prob``. At values drawn from a density, the gradient of its logarithm in
    the parameters has the mean 0. The result is the largest distance of that mean from 0, in standard errors.
    """
    x = jnp.where(parents >= 0, sample.raw[parents].T, 0)
    y = sample.raw[node]
    covariates = sample.covariates.T
    first = first_params(model.init, len(parents))
    log_probs = jax.vmap(model.log_prob, (None, 0, 0, 0))
    far = jnp.full_like(y, jnp.ceil(y.max() + _FAR * y.std()))
    is_binary = jnp.all((y == 0) | (y == 1))  # a formula for 0 and 1 may give anything elsewhere
    far_away = log_probs(first, x, far, covariates).mean()
    at_the_data = log_probs(first, x, y, covariates).mean()
    rises = ~is_binary & (far_away > at_the_data + 1)
    if (draw := model.sample) is None:
        return rises, jnp.zeros(())

    params = model.fit(sample, node, parents)

    def gradient(key: Array, x: Array, covariates: Array) -> Array:
        drawn = draw(key, params, x, covariates).reshape(()).astype(y.dtype)
        parts = jax.tree.leaves(jax.grad(lambda params: model.log_prob(params, x, drawn, covariates).sum())(params))
        return jnp.concatenate([part.ravel() for part in parts])

    keys = jax.random.split(jax.random.key(0), _DRAWS * len(y))
    gradients = jax.vmap(gradient)(keys, jnp.tile(x, (_DRAWS, 1)), jnp.tile(covariates, (_DRAWS, 1)))
    # A parameter that hardly changes the density, such as a dispersion near 0, has a gradient of rounding errors.
    spread = jnp.maximum(gradients.std(0), 1e-2)
    return rises, jnp.max(jnp.abs(gradients.mean(0)) / spread) * len(keys) ** 0.5


def _local_score(objective: Objective) -> Callable | None:
    """The function that was given to ``from_local_score``, or None for any other objective."""
    set_score = objective.set_score
    if isinstance(set_score, Bound) and set_score.func is local.set_score:
        return _as_given(set_score)
    return None


def _as_given(wrapped: Callable) -> Callable:
    """The user's function, which ``from_local_score`` and ``from_model`` wrap as the first argument of a ``Bound``."""
    assert isinstance(wrapped, Bound)
    return wrapped.args[0]


def _zeros(*shape: int) -> jax.ShapeDtypeStruct:
    """A stand-in for an array of floats with this shape, which is all that tracing needs."""
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))
