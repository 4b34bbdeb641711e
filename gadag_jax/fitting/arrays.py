"""The whole fit as one pure function of arrays. Axes: n rows, p nodes, c covariates."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gadag_jax.compute import random
from gadag_jax.compute.conventions import conventions
from gadag_jax.compute.random import Key
from gadag_jax.config import Config, config_of
from gadag_jax.objectives.builtin import objective_of
from gadag_jax.objectives.objective import Objective
from gadag_jax.preparing.operators import checked_operators
from gadag_jax.preparing.traced import ArrayTable, summarize, table_of, with_shape
from gadag_jax.search import stages
from gadag_jax.search.derivatives import differentiable
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.operators import Operators
from gadag_jax.search.problem import Limits, Plan, problem_of, ranks
from gadag_jax.search.runner import Runner


class Graph(NamedTuple):
    """What ``fit_arrays`` returns."""

    weights: Array  # [p, p] in the data's units; [i, j] is the edge i -> j
    order: Array  # [p] causes first
    score: Array  # [] the objective at that order, before pruning
    lam: Array  # [] the penalty that was used


def fit_arrays(
    key: Key,
    data: ArrayLike,
    *,
    lam: ArrayLike | None = None,
    objective: str | Objective = "l1",
    config: Config | str | None = None,
    targets: ArrayLike | None = None,
    order: ArrayLike | None = None,
    penalty_factors: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    operators: str | Operators | None = None,
    frequencies: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> Graph:
    """Learn one acyclic graph, as a pure function that can go under ``jit``, ``vmap``, ``grad`` and ``jvp``.

    All arguments but ``objective``, ``config`` and ``operators`` may be traced. Derivatives are taken with the order
    and each node's parents held fixed. It works in JAX's default precision.

    Traced values cannot raise errors, so only shapes are checked. Values that make no sense give NaN: data that are not
    finite, a negative factor, required edges that form a cycle, or an order that repeats a node.

    Args:
        key: a JAX key, or its seed.
        data: [n, p], samples in rows.
        lam: the penalty. Without it, it comes from the data, and weak edges are then pruned and the rest refitted.
        objective: a built-in one's name, or an ``Objective``.
        config: a ``Config`` or a preset's name.
        targets: [n, p] bool, True where an intervention set the value. If this array is traced, the fit needs memory
            for n p^2 numbers.
        order: [p] the columns' indices, causes first. There is then no search, and no edge against it.
        penalty_factors: [p, p] factors on ``lam``, with [i, j] for i -> j. 0 requires the edge; infinity forbids it.
            A required edge pays no price, so to score a graph of your own use ``fit(graph=...)``.
        covariates: [n, c] numbers that may affect every node, and are no nodes.
        operators: a ``search.Operators``, in place of the config's genetic operators.
        frequencies: [n] how many times each row occurred.
        sample_weight: [n] or else each row's relative weight. A negative or missing weight of either kind is refused,
            or gives NaN if it is traced.

    Returns:
        A named tuple of ``weights`` [p, p], ``order`` [p], the penalised ``score``, and the ``lam`` that was used.

    >>> import gadag_jax as gadag
    >>> truth = gadag.simulate(3, 8, 200, edges=9, weight_range=(0.5, 1))
    >>> graph = fit_arrays(jax.random.key(0), truth.data)
    >>> bool(((graph.weights != 0) == (truth.weights != 0)).all())
    True
    """
    objective = objective_of(objective)
    config = config_of(config)
    if lam is not None and np.ndim(lam):
        raise ValueError("lam must be one number: use jax.vmap for several")
    table = table_of(data, targets, covariates, frequencies, sample_weight)
    n, p = table.values.shape
    if table.weighted and objective.needs_rows and not objective.weighs_rows:
        raise ValueError(
            f"the objective {objective.name!r} does not set weighs_rows, so it would ignore the rows' weights: have it "
            "read sample.row_weights(node), or leave the weights out"
        )
    order = with_shape("order", order, (p,))
    if order is not None and order.dtype.kind not in "iu":
        raise ValueError("order must hold the columns' indices, as whole numbers: fit takes names as well")
    factors = with_shape("penalty_factors", penalty_factors, (p, p))

    # The plan fixes the program's sizes, and needs the number of cases as a plain number. If the frequencies are
    # traced, their sum is not known yet, and the number of rows stands in for it.
    known_cases = frequencies is not None and not isinstance(frequencies, jax.core.Tracer)
    rows = round(float(np.sum(np.asarray(frequencies), dtype=float))) if known_cases else n
    operators, _ = checked_operators(operators, config, p)
    plan = Plan(config, rows, p, p, operators, prune=lam is None, traced_cases=table.weighted)
    return _fit_arrays(random.key_of(key), table, lam, order, factors, objective, plan)


@partial(jax.jit, static_argnames=("objective", "plan"))
@conventions()
def _fit_arrays(
    key: Array,
    table: ArrayTable,
    lam: Array | None,
    order: Array | None,
    factors: Array | None,
    objective: Objective,
    plan: Plan,
) -> Graph:
    sample, divisor, score_unit = summarize(table, objective, plan.config)
    limits = _limits(factors, searching=order is None)
    given_order = None if order is None else order.astype(jnp.int32)
    model_lam = None if lam is None else lam / score_unit
    problem = problem_of(objective, sample, limits)
    problem, best, _ = stages.learn(key, problem, plan, Runner(), model_lam, given_order)
    order = best.individual.order
    fits = differentiable(problem, best.fits, plan.prune)

    weights = _weight_matrix(fits, sample.gram.variance.dtype) * divisor / divisor[:, None]
    weights = jnp.where(jnp.abs(weights) < plan.config.threshold, 0, weights)
    score = fits.score.sum() * score_unit

    data_are_finite = jnp.isfinite(sample.gram.variance).all()
    is_permutation = (jnp.sort(order) == jnp.arange(plan.nodes)).all()
    valid = data_are_finite & is_permutation & _obeys(order, limits) & ~jnp.isnan(best.score)
    nan_if_invalid = jnp.where(valid, 0, jnp.nan).astype(weights.dtype)
    return Graph(weights + nan_if_invalid, order, score + nan_if_invalid, problem.lam * score_unit)


def _weight_matrix(fits: NodeFits, dtype: np.dtype) -> Array:
    """[p, p] with [i, j] for the edge i -> j, from each node's padded list of parents and their weights."""
    p, width = fits.working_set.shape
    outside = p + jnp.arange(width)  # an empty slot points past the matrix, and is dropped
    sources = jnp.where(fits.final_weights != 0, fits.working_set, outside)
    targets = jnp.arange(p)[:, None]
    return jnp.zeros((p, p), dtype).at[sources, targets].set(fits.final_weights, mode="drop", unique_indices=True)


def _limits(factors: Array | None, searching: bool) -> Limits:
    """The penalty ``factors`` [p, p] in the form that the search reads.

    A search also needs the required edges as a list. Their number may be traced, so the list is padded with the index
    p, to one more than an acyclic graph can have.
    """
    if factors is None:
        return Limits()
    p = len(factors)
    factors = jnp.where(jnp.eye(p, dtype=bool), jnp.inf, factors)
    required = jnp.argwhere(factors == 0, size=p * (p - 1) // 2 + 1, fill_value=p).astype(jnp.int32)
    return Limits(factors.T, required if searching else None)


def _obeys(order: Array, limits: Limits) -> Array | bool:
    """Whether no factor is negative or NaN, and the order has the source of each required edge before its target."""
    valid = True if limits.factors is None else (limits.factors >= 0).all()
    if limits.required is None:
        return valid
    source, target = limits.required.T
    rank = ranks(order)
    is_padding = target == len(order)
    return valid & jnp.all((rank[source] < rank[target]) | is_padding)
