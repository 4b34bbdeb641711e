"""An objective from a researcher's own model of a node, whose parameters are fitted by optax.

Axes: n rows, k inputs of the model, c covariates.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.trees import where
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.objective import Bound, Objective
from gadag_jax.objectives.scores import tables
from gadag_jax.objectives.scores.expanded import COEFFICIENT_PRICE
from gadag_jax.objectives.traits import NodeModel, Params

if TYPE_CHECKING:
    import optax

Init = Callable[[Array, int], Params]

# A fit ends once a number of steps in a row, its patience, have not lowered -2 log-likelihood by the tolerance. There
# is also a limit on all its steps.
_TOLERANCE = 0.1  # about a hundredth of an edge's price, so it seldom changes which parents are chosen
_LBFGS_PATIENCE = 5  # its line search makes every step go downhill, so a few idle steps mean that it has converged
_LBFGS_STEPS = 200  # a guard against a loss that keeps falling, as where a parent separates 0/1 values perfectly
_OTHER_PATIENCE = 50  # with momentum, the loss may swing for dozens of steps
_OTHER_STEPS = 3000  # enough for Adam at a rate of 0.001 to move a parameter by 3


class Parts(NamedTuple):
    """The arguments of ``from_model`` that are needed to fit a node."""

    init: Init
    log_prob: Callable[..., Array]
    optimizer: "optax.GradientTransformation | None"


class _Descent(NamedTuple):
    """The state of a fit between two steps of the optimiser."""

    params: Params
    state: "optax.OptState"
    best: Params  # the parameters with the least loss so far
    least: Array  # [] that loss
    mark: Array  # [] the loss when it last fell by the tolerance
    waited: Array  # [] the steps since then
    steps: Array  # [] all steps so far


def from_model(
    init: Init,
    log_prob: Callable[..., Array],
    sample: Callable[..., Array] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    name: str = "custom",
) -> Objective:
    """An objective from any model of a node given its parents. ``result.params`` keeps each node's fitted parameters.

    The model is fitted once to each promising set of up to 12 parents. A set scores -2 times its log-likelihood, and
    each edge costs ``lam log n`` as under ``bic``, plus 3 for each further parameter that an input gives the model.

    Args:
        init: ``init(key, k)`` gives a tree of float arrays, for a model of k inputs. All fits get the same key.
        log_prob: ``log_prob(params, x, y)`` is the log density of one row. ``x`` [k] holds the raw values of the
            parents, and then zeros. If the fit has covariates, the row's [c] are a fourth argument, as they were given.
        sample: ``sample(key, params, x)`` draws y, with covariates as for ``log_prob``. Only predictions need it.
        optimizer: one of optax's, which gets the gradient of the mean over all rows. The default is L-BFGS.
        name: what results and checkpoints call the objective.

    Returns:
        An objective for ``fit`` and the other entry points.

    >>> def log_prob(params, x, y):
    ...     return jax.scipy.stats.norm.logpdf(y, params["mean"] + x @ params["slopes"])
    >>> from_model(lambda key, k: {"mean": 0.0, "slopes": jnp.zeros(k)}, log_prob, name="lines").name
    'lines'
    """
    parts = Parts(init, log_prob, optimizer)
    model = NodeModel(
        init=init,
        log_prob=Bound(_with_covariates, log_prob),
        sample=None if sample is None else Bound(_with_covariates, sample),
        fit=Bound(_fitted_params, parts),
        inputs=tables.table_width,
    )
    return tables.objective(name, Bound(set_score, parts))._replace(model=model, float64=False, shaped_noise=True)


def set_score(parts: Parts, sample: Sample, node: Array, candidates: Array, chosen: Array) -> Array:
    """-2 / n times the log-likelihood of the node's model, fitted with the ``chosen`` [K] of its ``candidates`` [K].

    The parents become the model's first inputs, in ascending order, so that their places among the candidates make no
    difference. The search charges for each parent's first parameter, and the price of any further ones is added here.
    """
    inputs = max(tables.table_width(sample), len(candidates))
    absent = len(sample.raw)  # larger than any node's index, so that the candidates which are not chosen sort last
    parents = jnp.sort(jnp.where(chosen, candidates, absent))
    parents = jnp.where(parents == absent, -1, parents)
    parents = jnp.pad(parents, (0, inputs - len(parents)), constant_values=-1)
    _, mean_loss = fit(parts, sample, node, parents)

    parameters_per_input = _parameter_count(parts.init, inputs + 1) - _parameter_count(parts.init, inputs)
    further = max(parameters_per_input - 1, 0)
    return 2 * mean_loss + COEFFICIENT_PRICE * further * chosen.sum() / sample.gram.n


def fit(parts: Parts, sample: Sample, node: Array, parents: Array) -> tuple[Params, Array]:
    """The node's parameters given its ``parents`` [k], padded with -1, and the negative log-likelihood divided by n."""
    weights = sample.row_weights(node)
    # A value that an intervention set may have no density, and its NaN would spoil the gradient even at a weight of 0.
    # So each row without weight is replaced by one that has some.
    rows = jnp.where(weights > 0, jnp.arange(len(weights)), weights.argmax())
    x = jnp.where(parents >= 0, sample.raw[parents].T, 0)[rows]
    y = sample.raw[node, rows]
    covariates = sample.covariates.T[rows]
    log_probs = jax.vmap(Bound(_with_covariates, parts.log_prob), (None, 0, 0, 0))

    def loss(params: Params) -> Array:
        return -weights @ log_probs(params, x, y, covariates).reshape(len(y)) / sample.gram.n

    return _minimize(loss, first_params(parts.init, len(parents)), parts.optimizer, _TOLERANCE / 2 / sample.gram.n)


def first_params(init: Init, inputs: int) -> Params:
    """The parameters from which all fits start. A fixed key keeps random starts from favouring any set of parents."""
    return jax.tree.map(lambda part: jnp.asarray(part, jnp.float32), init(jax.random.key(0), inputs))


def _minimize(
    loss: Callable[[Params], Array], params: Params, optimizer: "optax.GradientTransformation | None", tolerance: Array
) -> tuple[Params, Array]:
    """The best parameters that the optimiser comes across, and their loss."""
    import optax

    if optimizer is None:
        patience = _LBFGS_PATIENCE
        most_steps = _LBFGS_STEPS
        solver = optax.lbfgs()
    else:
        patience = _OTHER_PATIENCE
        most_steps = _OTHER_STEPS
        solver = optax.with_extra_args_support(optimizer)
    loss = jax.jit(loss)  # traced once, for the step and for a line search

    def step(now: _Descent) -> _Descent:
        if optimizer is None:  # the line search of L-BFGS has already computed the loss and its gradient here
            value, gradient = optax.value_and_grad_from_state(loss)(now.params, state=now.state)
        else:
            value, gradient = jax.value_and_grad(loss)(now.params)
        updates, state = solver.update(gradient, now.state, now.params, value=value, grad=gradient, value_fn=loss)
        has_fallen = value < now.mark - tolerance
        return _Descent(
            params=optax.apply_updates(now.params, updates),
            state=state,
            best=where(value < now.least, now.params, now.best),
            least=jnp.fmin(value, now.least),
            mark=jnp.where(has_fallen, value, now.mark),
            waited=jnp.where(has_fallen, 0, now.waited + 1),
            steps=now.steps + 1,
        )

    unknown = jnp.full_like(tolerance, jnp.inf)
    zero = jnp.int32(0)
    first = _Descent(params, solver.init(params), params, unknown, unknown, zero, zero)
    last = lax.while_loop(lambda now: (now.waited < patience) & (now.steps < most_steps), step, first)
    return last.best, last.least


def _fitted_params(parts: Parts, sample: Sample, node: Array, parents: Array) -> Params:
    return fit(parts, sample, node, parents)[0]


def _with_covariates(function: Callable[..., Array], *arguments: Array) -> Array:
    """Call the user's function. The last argument holds the covariates, and is left out if there are none."""
    return function(*arguments) if arguments[-1].shape[-1] else function(*arguments[:-1])


def _parameter_count(init: Init, inputs: int) -> int:
    return sum(part.size for part in jax.tree.leaves(jax.eval_shape(lambda: first_params(init, inputs))))
