"""Derivatives of solved fits in the data and the penalty, with the order and each node's parents held fixed.

The solvers' loops cannot be differentiated, and need not be. One Newton step from a minimum stays there, and has the
minimum's derivatives (the implicit function theorem). An objective's ``refit`` takes that step.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.conventions import conventions
from gadag_jax.objectives.base import NODES, Fit
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.problem import Problem


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def differentiable(problem: Problem, fits: NodeFits, pruned: bool) -> NodeFits:
    """The fits as they are, but as functions of the problem. Nothing is computed unless a derivative is asked for.

    ``pruned`` says that their ``final`` weights were refitted without a penalty.
    """
    return fits


@differentiable.defjvp
@conventions()
def _derivatives(
    pruned: bool, values: tuple[Problem, NodeFits], tangents: tuple[Problem, NodeFits]
) -> tuple[NodeFits, NodeFits]:
    problem, fits = values
    problem_tangent, _ = tangents
    refitted = partial(_refitted, fits=lax.stop_gradient(fits), pruned=pruned)
    _, fits_tangent = jax.jvp(refitted, (problem,), (problem_tangent,))
    return differentiable(problem, fits, pruned), fits_tangent


def _refitted(problem: Problem, fits: NodeFits, pruned: bool) -> NodeFits:
    """The same fits once more, computed from the problem in a way that JAX can differentiate."""
    objective = problem.objective
    refit = objective.refit
    if refit is None:
        raise ValueError(
            f"the objective {objective.name!r} has no derivatives: choose 'l1', 'bic' or one made by compose, or give "
            "it a refit function"
        )

    def refit_node(node: Array, own: NodeFits) -> NodeFits:
        candidates = jnp.maximum(own.working_set, 0)

        def at(weights: Array, penalty: Array) -> Fit:
            parents_only = jnp.where(weights != 0, penalty, jnp.inf)
            return refit(problem.sample, node, candidates, Fit(own.score, weights, own.variance), parents_only)

        fit = at(own.weights, problem.penalty(node)[candidates])
        final = fit
        if pruned and objective.prune is not None:
            final = at(own.final_weights, jnp.zeros_like(own.final_weights))
        noise = final.score if final.noise is None else final.noise
        return own._replace(weights=fit.weights, score=fit.score, final_weights=final.weights, noise=noise)

    return jax.vmap(refit_node, axis_name=NODES)(jnp.arange(problem.nodes, dtype=jnp.int32), fits)
