"""The fit of a graph that the caller gives, scored as the search would score it. Axes: p nodes, W slots for parents."""

import jax.numpy as jnp
from jax import Array

from gadag_jax.search.exact import NodeFits
from gadag_jax.search.nodes import map_nodes
from gadag_jax.search.problem import Problem


def solve_graph(problem: Problem, parents: Array, refit: bool) -> NodeFits:
    """Each node regressed on just its ``parents`` [p, W], which are padded with -1.

    If the objective has a fixed price for an edge, as ``bic`` does, every given edge pays it, however little it
    explains. If it penalises the weights' sizes, as ``l1`` does, the score is that of the penalised regression on these
    parents. The final weights are that regression's or, with ``refit``, those of an unpenalised one.
    """
    objective = problem.objective
    sample = problem.sample

    def solve_node(node: Array) -> NodeFits:
        is_parent = parents[node] >= 0
        candidates = jnp.maximum(parents[node], 0)
        penalty = jnp.where(is_parent, problem.penalty(node)[candidates], jnp.inf)
        zeros = jnp.zeros_like(penalty)
        free = objective.solve(sample, node, candidates, jnp.where(is_parent, zeros, jnp.inf), zeros)
        if objective.edge_price is None:
            penalized = objective.solve(sample, node, candidates, penalty, free.weights)
        else:
            price = objective.edge_price(sample) * jnp.sum(penalty, where=is_parent)
            penalized = free._replace(score=free.score + price)
        final = free if refit else penalized
        return NodeFits(
            working_set=parents[node],
            weights=penalized.weights,
            score=penalized.score,
            final_weights=final.weights,
            noise=final.score if final.noise is None else final.noise,
            variance=final.variance,
            n_parents=is_parent.sum(),
            full=jnp.bool_(False),
        )

    return map_nodes(solve_node, problem.nodes, sample, parents.shape[1])
