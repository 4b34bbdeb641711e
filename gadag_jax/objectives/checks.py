"""A test of whether an objective behaves as the search assumes, by running all its functions on a small table.

Axes: n rows, p nodes, K = p - 1 candidate parents.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gadag_jax.compute.conventions import conventions
from gadag_jax.compute.trees import take
from gadag_jax.objectives import gram as moments
from gadag_jax.objectives import own_checks
from gadag_jax.objectives.base import NODES, Fit, Sample, Survey
from gadag_jax.objectives.builtin import objective_of
from gadag_jax.objectives.domains import check_parts, outside_support
from gadag_jax.objectives.objective import Objective, prepared
from gadag_jax.objectives.own_checks import check_own_score, is_own_score, needs_covariates
from gadag_jax.objectives.scores.reweighting import Targets
from gadag_jax.objectives.solvers.surveys import situations

_ROWS = 300  # of a simulated table: enough for its strong edges to be found, and few enough to keep the test quick
_NODES = 6  # only this many columns are used, to keep the test quick
# One row in this many is treated as an intervention on the last node. A table needs two such rows, so that their values
# can be swapped.
_SET_ROWS = 20
# Stepwise selection can end at different parents from different starts. So two scores count as equal if they differ by
# less than this share of the most that parents gain, plus twice the BIC's price of an edge.
_SLACK = 0.03

# The table is so small that optimising the programs would take far longer than running them.
_compiled = partial(jax.jit, static_argnums=0, compiler_options={"xla_backend_optimization_level": 0})


class _Trial(NamedTuple):
    """The outputs of an objective's functions for each node, when the first half of its candidates precede it.

    Every array has a further first axis, [p], over the nodes.
    """

    survey: Survey
    solves: Fit  # [2 K + 2] one for each set of allowed parents that the survey scores, then one with a required parent
    gains: Array  # [K] at the current fit, which is the solve with the first half of the candidates allowed
    pruned: Fit  # the current fit after ``prune``
    refitted: Fit  # the current fit after ``refit``


def check_objective(
    objective: Objective | str, data: ArrayLike | None = None, covariates: ArrayLike | None = None
) -> None:
    """Test that an objective keeps the contract of ``objectives/base.py``.

    Args:
        objective: an ``Objective``, or its name.
        data: [n, p] a table that suits it, of which the first six columns are used. By default one is simulated:
            numbers, counts, 0/1 values, positive numbers or shares, whichever its likelihood allows.
        covariates: [n, c] those of the data, for a model or a local score that takes them. By default it gets one.

    Raises:
        ValueError: with each thing that is wrong.
    """
    objective = objective_of(objective)
    check_parts(objective, np.zeros((0, 0)), [])
    if data is not None:
        table = np.array(data, float)
        if table.ndim != 2 or len(table) < 2 * _SET_ROWS or table.shape[1] < 3 or not np.isfinite(table).all():
            raise ValueError(
                f"the data must be finite, with {2 * _SET_ROWS} rows and 3 columns or more: give such a table, or "
                "leave the data out to have one simulated"
            )
        return _check_on(objective, table, covariates, is_simulated=False)
    if not is_own_score(objective):
        return _check_on(objective, _first_in_support(objective), covariates, is_simulated=True)

    # A user's own score does not declare which kind of values it is for, so passing on any one kind is enough.
    errors = []
    for table in _simulated():
        try:
            return _check_on(objective, table, covariates, is_simulated=True)
        except ValueError as error:
            errors.append(error)
    # A broken contract says more than the refusal of a table that does not suit the score.
    broken_contracts = [error for error in errors if isinstance(error, _BrokenContract)]
    raise (broken_contracts or errors)[0]


class _BrokenContract(ValueError):
    """The objective can be run on a table, and does something wrong there."""


def _check_on(objective: Objective, table: np.ndarray, covariates: ArrayLike | None, is_simulated: bool) -> None:
    """Run all checks on one ``table`` [n, p], and raise a ValueError if any fails."""
    n, p = table.shape
    if covariates is None:
        # Values near 1 suit any use of a covariate: as a term, as a factor, or under a logarithm.
        covariate_count = 1 if needs_covariates(objective) else 0
        covariates = np.random.default_rng(0).uniform(0.8, 1.2, (n, covariate_count))
    covariates = np.array(covariates, float)
    if len(covariates) != n:
        raise ValueError(
            f"the covariates have {len(covariates):,} rows, and the data {n:,}: give both, for the same rows"
        )
    covariates = covariates.reshape(n, covariates.size // n)
    names = [f"column {index}" for index in range(p)]
    check_parts(objective, table, names)
    check_own_score(objective, table, names, None, covariates)

    # A node's score must ignore the rows in which an intervention set it. To test that, a second table has the same
    # values in those rows, but in another sequence.
    table = table[:, :_NODES]
    was_set = np.zeros(table.shape, bool)
    was_set[::_SET_ROWS, -1] = True
    reordered = table.copy()
    reordered[was_set] = np.sort(table[was_set])[::-1]
    set_rows = moments.rows_by_target(was_set)
    divisor, _ = objective.units(table.std(0))
    with jax.enable_x64(objective.float64), conventions():
        try:
            sample = _sample(objective, table, divisor, set_rows, covariates)
            other = _sample(objective, reordered, divisor, set_rows, covariates)
            if objective.set_score is None:
                faults = list(_faults(objective, table, sample, other))
            else:
                faults = list(own_checks.faults(objective, sample, other, is_chain=is_simulated))
        except Exception as error:
            raise ValueError(f"the objective {objective.name!r} fails: {type(error).__name__}: {error}") from error
    if faults:
        raise _BrokenContract(f"the objective {objective.name!r} breaks the contract: {'; '.join(faults)}")


def _faults(objective: Objective, table: np.ndarray, sample: Sample, reordered: Sample) -> Iterator[str]:
    """A message for each way in which the objective's functions contradict each other or the contract.

    ``reordered`` differs from ``sample`` only in the values that an intervention gave to the last node.
    """
    n, p = table.shape
    size = p - 1
    count = size // 2

    def default_lam(noise: ArrayLike) -> Array:
        scales = objective.scales(n, p, jnp.asarray(noise, sample.gram.scale.dtype))
        if objective.rescale is not None:
            scales = objective.rescale(sample, scales)
        return jnp.asarray(scales.lam, float)

    # The default lam may depend on the noise level, which a first trial estimates.
    pruned = _trial(objective, sample, default_lam(1)).pruned
    noise = np.median(pruned.score if pruned.noise is None else pruned.noise) if objective.prune else 1
    lam = default_lam(max(noise, 1e-9))
    if not 0 < lam < np.inf:
        yield f"the default lam is {lam}"
        return
    survey, solves, gains, pruned, refitted = jax.device_get(_trial(objective, sample, lam))
    if not all(np.isfinite(part).all() for part in (*solves[:3], *survey[:2], *pruned[:3])):
        yield "some scores, weights or variances are not finite"
        return

    # The scores that ``solve`` gives for the sets of allowed parents that a survey covers (see ``situations``).
    nested, toggled, _ = np.split(solves.score, [p, p + size], 1)
    weights = solves.weights[:, count]
    parents = weights != 0
    largest_gain = np.ptp(nested, axis=1).max()
    edge_price = noise * np.log(n) / n
    rounding = 1e-6 * np.abs(nested).max()
    slack = _SLACK * largest_gain + 2 * edge_price + rounding
    change = toggled - nested[:, count, None]  # [p, K] of the score, when one candidate moves to the node's other side
    other = _trial(objective, reordered, lam).solves.score
    # Each message stands with the condition that holds if the objective does not have that fault.
    conditions = {
        "solve gives weight to a barred candidate": not np.any(solves.weights[:, :-1] * ~situations(count, size)),
        "solve leaves out a required candidate": np.mean(solves.weights[:, -1, 0] != 0) > 0.5,
        "solve scores worse with more candidates than with none": np.all(nested <= nested[:, :1] + slack),
        "solve counts rows in which the node was set": np.allclose(other[-1], solves.score[-1], atol=slack / 100),
        "the nested scores of survey differ from those of solve": np.allclose(survey.nested, nested, 0, slack),
        "the present fit of survey has another score than its nested one": (
            np.allclose(survey.now.score, survey.nested[:, count], 0, slack / 100)
        ),
        "the toggles of survey promise more than solve finds": np.all(survey.toggles >= change - slack),
        "the toggles of survey miss a change of parents": np.all((survey.toggles != 0) | (np.abs(change) <= slack)),
        "gains is not positive where a parent helps": np.all((gains > 0) | (np.abs(change) <= slack)),
        "gains is high where no parent helps": np.all((gains <= slack) | parents | (change != 0)),
        "prune adds a parent": not np.any(pruned.weights * ~parents),
        "refit gives another score or other weights than solve (set refit=None if you have replaced solve)": (
            np.allclose(refitted.score, nested[:, count], 0, slack / 100) and np.allclose(refitted.weights, weights)
        ),
    }
    yield from (fault for fault, holds in conditions.items() if not holds)
    if objective.mean is not None and isinstance(sample.extra, Targets):
        standardized_bias = np.abs(objective.mean(sample.extra.intercept) - table.mean(0)) / table.std(0)
        if not np.median(standardized_bias) < 0.5:
            yield "mean(eta) is far from the data's mean at the eta where the loss is least"


@_compiled
def _sample(objective: Objective, table: Array, divisor: Array, set_rows: moments.SetRows, covariates: Array) -> Sample:
    """The ``table`` [n, p] as the objective would receive it in a fit."""
    n, p = table.shape
    centred = table - table.mean(0)
    spread = table.std(0)
    gram = moments.gram_of(centred / spread / n**0.5, spread / divisor, set_rows)
    sample = Sample(gram, (centred / divisor).T, moments.observed_rows(set_rows, n, p))
    sample = sample._replace(raw=table.T, design=table.T[:0], levels=jnp.zeros((p, 2), bool))
    sample = sample._replace(covariates=covariates.T)
    return prepared(sample, objective)


@_compiled
def _trial(objective: Objective, sample: Sample, lam: Array) -> _Trial:
    """Call each of the objective's functions on each node, with all other nodes as its candidates."""
    p = len(sample.gram.scale)
    slots = jnp.arange(p - 1, dtype=jnp.int32)
    count = (p - 1) // 2
    as_in_survey = jnp.where(situations(count, p - 1), lam, jnp.inf)
    first_required = jnp.where(slots == 0, 0, jnp.inf)
    penalties = jnp.vstack([as_in_survey, first_required])

    def try_node(node: Array) -> _Trial:
        candidates = (node - 1 - slots) % p
        given = (sample, node, candidates)
        penalty = penalties[count]
        solves = jax.lax.map(lambda penalty: objective.solve(*given, penalty, jnp.zeros_like(penalty)), penalties)
        fit = take(solves, count)
        return _Trial(
            objective.survey(*given, jnp.int32(count), penalties[p - 1]),
            solves,
            objective.gains(*given, fit, jnp.full(p, lam))[candidates],
            fit if objective.prune is None else objective.prune(*given, fit, penalty),
            fit if objective.refit is None else objective.refit(*given, fit._replace(detail=None), penalty),
        )

    return jax.vmap(try_node, axis_name=NODES)(jnp.arange(p, dtype=jnp.int32))


def _simulated() -> tuple[np.ndarray, ...]:
    """Five tables [n, p] from the chain 0 -> 1 -> 2 ...: numbers, counts, 0/1 values, positive numbers and shares."""
    random = np.random.default_rng(0)
    numbers = random.normal(size=(_ROWS, _NODES)) @ np.linalg.inv(np.eye(_NODES) - 0.7 * np.eye(_NODES, k=1))
    positive = np.exp(numbers / 2)
    return numbers, random.poisson(3 * positive) * 1.0, (numbers > 0) * 1.0, positive, 1 / (1 + positive)


def _first_in_support(objective: Objective) -> np.ndarray:
    """[n, p] the first simulated table whose values all lie in the support of the objective's likelihood."""
    for table in _simulated():
        if objective.loss is None or not outside_support(objective.loss, table).any():
            return table
    raise ValueError(
        f"the loss of the objective {objective.name!r} is no number, or has no minimum in eta, for every kind of "
        "table that was tried: check its sign, or give data that suit it"
    )
