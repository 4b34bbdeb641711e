"""The exact solve of an order: each node's best fit among all sources that precede it.

It is a working-set method. A node is solved on a set of W sources. The gains of all other sources then either show that
none of them would help, or name those that replace the set's non-parents in another pass. A node whose parents take up
most of the set is marked as ``full``, and the runner solves it again in a wider one.

Under the lasso the result is therefore the exact minimum, once the set is wide enough. Under subset selection it is a
fit that no single further parent improves. As guards, a node also stops if a pass fails to lower its score, or after
very many passes. Among thousands of sources, parents that pruning would drop anyway are not sought.

Axes: p nodes, r sources, W places in a working set, which are at most r.
"""

from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gadag_jax.compute.largest import above_minus_infinity, largest
from gadag_jax.compute.trees import Numbers, SameArray
from gadag_jax.objectives.base import NODES
from gadag_jax.objectives.solvers.tableau import until_done
from gadag_jax.search import tuning
from gadag_jax.search.nodes import map_chosen_nodes
from gadag_jax.search.problem import Problem, ranks


class NodeFits(NamedTuple, Generic[SameArray]):
    """Each node with its parents. The arrays are JAX's while they are traced, and NumPy's on the host."""

    working_set: SameArray  # [p, W] the sources on which it was solved, parents or not, with -1 in empty places
    weights: SameArray  # [p, W] of the penalised fit; 0 for the sources that are no parents
    score: SameArray  # [p] of that fit
    final_weights: SameArray  # [p, W] after pruning, if that was asked for; else the same
    noise: SameArray  # [p] as in ``Fit``, of the final fit. Calibration sets the penalty from it
    variance: SameArray  # [p] of its residuals
    n_parents: SameArray  # [p] how many of its parents gain more than a negligible amount
    full: SameArray  # [p] True if it needs more places


class _Pass(NamedTuple):
    """One node between two passes."""

    fits: NodeFits  # its own row, from the last pass
    working_set: Array  # [W] for the next pass
    number: Array  # [] of that pass, from 1
    going: Array  # [] False once the node is solved


def solve(problem: Problem, order: Array, fits: NodeFits, chosen: Array, prune: Array | bool) -> NodeFits:
    """``fits`` with the ``chosen`` [p] nodes solved at the ``order`` [r], each from the working set that it holds."""
    rank = ranks(order)
    # The later a node stands, the more parents it tends to have, and the longer it takes.
    slowness = jnp.append(rank, jnp.arange(problem.sources, problem.nodes))
    solve_node = partial(_solve_node, problem, rank, prune)
    return map_chosen_nodes(solve_node, fits, chosen, slowness, problem.sample, fits.working_set.shape[1])


def _solve_node(problem: Problem, rank: Array, prune: Array | bool, node: Array, first: NodeFits) -> NodeFits:
    """One node's row of the fits, by passes from the working set in ``first`` until no other source would help."""
    objective = problem.objective
    sample = problem.sample
    sources = problem.sources
    width = len(first.working_set)
    own_rank = jnp.where(node < sources, rank[jnp.minimum(node, sources - 1)], sources)  # else it follows all sources
    precedes = rank < own_rank
    penalty = jnp.where(precedes, problem.penalty(node), jnp.inf)
    least_gain = _least_gain(problem, prune)

    def one_pass(now: _Pass) -> tuple[_Pass, Array]:
        """The state after one more pass, and whether another is needed."""
        # Solve on the working set. An empty place holds the source 0, with a penalty that forbids it.
        candidates = jnp.maximum(now.working_set, 0)
        own_penalty = jnp.where(now.working_set >= 0, penalty[candidates], jnp.inf)
        fit = objective.solve(sample, node, candidates, own_penalty, _last_weights(now))
        is_parent = fit.weights != 0

        # Ask whether any source outside the parents would help.
        gain = jnp.where(jnp.isfinite(penalty), objective.gains(sample, node, candidates, fit, penalty), -jnp.inf)
        merit = _parents_first(gain, candidates, is_parent)
        best_other_gain = jnp.max(jnp.where(merit < jnp.inf, merit, 0))
        improvable = (best_other_gain > least_gain) & (width < sources)
        has_improved = fit.score < now.fits.score  # if not, the gains were too hopeful, and would be so again
        going = now.going & improvable & has_improved & (now.number < tuning.MOST_PASSES)

        final = fit
        if objective.prune is not None:
            all_solved = lax.pmax(going.astype(jnp.int32), NODES) == 0  # so that a batch is pruned once, at its end
            prune_fit = partial(objective.prune, sample, node, candidates, fit, own_penalty)
            final = lax.cond(prune & all_solved, prune_fit, lambda: fit)
        fits = NodeFits(
            working_set=now.working_set,
            weights=fit.weights,
            score=fit.score,
            final_weights=final.weights,
            noise=final.score if final.noise is None else final.noise,
            variance=final.variance,
            n_parents=jnp.sum(is_parent & (gain[candidates] > problem.negligible)),
            full=improvable & (is_parent.sum() > tuning.FULL_SHARE * width),
        )
        fits = jax.tree.map(lambda new, old: new.astype(old.dtype), fits, now.fits)
        # A solved node keeps its set while it waits for the rest of its batch, so its result does not depend on them.
        working_set = jnp.where(going, largest(merit, width), now.working_set)
        return _Pass(fits, working_set, now.number + 1, going), going

    unscored = first._replace(score=jnp.full_like(first.score, jnp.inf))
    working_set = first.working_set if width < sources else jnp.arange(sources, dtype=jnp.int32)
    return until_done(one_pass, _Pass(unscored, working_set, jnp.int32(1), jnp.bool_(True)), tuning.MOST_PASSES).fits


def _least_gain(problem: Problem, prune: Array | bool) -> Array:
    """[] what a source must gain to earn another pass: anything above 0, unless the sources are very many."""
    may_skip_weak_parents = problem.objective.prune is not None and problem.sources > tuning.MANY_SOURCES
    return jnp.where(prune & may_skip_weak_parents, tuning.SKIPPED_GAIN * problem.negligible, 0)


def _last_weights(now: _Pass) -> Array:
    """[W] the last pass's weights, at their sources' places in the new working set, and 0 at the newcomers."""
    same_source = now.working_set[:, None] == now.fits.working_set  # [W, W]
    return jnp.sum(jnp.where(same_source, now.fits.weights, 0), axis=1)


def _parents_first(gain: Array, candidates: Array, is_parent: Array) -> Array:
    """[r] each source's claim to a place in the next working set: infinity for a parent, and else its ``gain`` [r]."""
    parents = jnp.where(is_parent, candidates, len(gain))  # the index r is dropped
    return above_minus_infinity(gain).at[parents].set(jnp.inf, mode="drop")


def unsolved(problem: Problem, width: int, hints: Numbers | None = None) -> NodeFits:
    """Fits with no parent. ``hints`` [r, K] are the sources for each node to try first, likeliest first."""
    p = problem.nodes
    working_set = np.full((p, width), -1, np.int32)
    if hints is not None:
        hints = hints[:, :width]
        margins = ((0, p - len(hints)), (0, width - hints.shape[1]))
        working_set = hints.__array_namespace__().pad(hints, margins, constant_values=-1)
    by_place = np.zeros((p, width), problem.sample.gram.variance.dtype)
    by_node = by_place[:, 0]
    return NodeFits(
        working_set=working_set,
        weights=by_place,
        score=by_node,
        final_weights=by_place,
        noise=by_node,
        variance=by_node,
        n_parents=np.zeros(p, np.int32),
        full=np.zeros(p, bool),
    )


def widened(fits: NodeFits, width: int) -> NodeFits:
    """With empty places added, up to ``width``."""
    xp = fits.working_set.__array_namespace__()
    margins = ((0, 0), (0, max(width - fits.working_set.shape[1], 0)))
    return fits._replace(
        working_set=xp.pad(fits.working_set, margins, constant_values=-1),
        weights=xp.pad(fits.weights, margins),
        final_weights=xp.pad(fits.final_weights, margins),
    )


def joined(first: NodeFits, second: NodeFits, count: int) -> NodeFits:
    """The first ``count`` nodes' fits from ``first``, and the others' from ``second``."""
    xp = first.working_set.__array_namespace__()
    width = max(first.working_set.shape[1], second.working_set.shape[1])
    return jax.tree.map(
        lambda head, tail: xp.concatenate([head[:count], tail[count:]]), widened(first, width), widened(second, width)
    )
