"""One round of local search: every node is lifted out of the order and put back in a good place, all at once.

A node's score depends only on which of its K candidate parents precede it. So its own score has just
K + 1 values, one in each *slot*: before its first candidate, between two of them, or after the last. Of all r
positions, a round tries one random point in each slot.

1. **Survey.** The objective scores each node in each of its slots, and with each candidate changing sides.
2. **Price.** A slot costs the change in the node's own score, plus that of each node for which it is a candidate.
3. **Draw.** Each node draws a slot with a chance proportional to ``width * exp(-cost / temperature)``.
4. **Move.** Each move was priced as if it were the only one, so of two that interfere, one waits (``conflicts``).
5. **Renew.** Each node gets new candidates for the next round, which its survey has chosen (``candidates``).

Axes: r sources, K candidates, S = K + 1 slots. A node's *rank* is its position in the order.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gadag_jax.compute import random
from gadag_jax.compute.sums import rounded_sums_by_group
from gadag_jax.search import tuning
from gadag_jax.search.candidates import next_candidates
from gadag_jax.search.conflicts import Moves, must_wait
from gadag_jax.search.nodes import map_chosen_nodes
from gadag_jax.search.problem import Problem, enforce_required, ranks
from gadag_jax.search.state import Individual


class Round(NamedTuple):
    """The outcome of one round."""

    score: Array  # [] of the order before the moves
    surveyed: Individual  # that order, with renewed candidates
    moved: Individual  # the order after the moves
    gain: Array | None  # [target, source] ``Objective.gains``, or minus infinity against the order; only when sampling


class _Surveys(NamedTuple):
    """What a round needs to know of each node."""

    slot_scores: Array  # [r, S] its score in each slot
    toggles: Array  # [r, K] the change of its score if one candidate changes sides
    is_parent: Array  # [r, K] which candidates are its parents now
    renewed: Array  # [r, K] its candidates for the next round
    gain: Array | None  # [r, r] as in ``Round``


def insertion_round(
    seed: Array, problem: Problem, individual: Individual, temperature: Array, sampling: bool = False
) -> Round:
    """One round at a ``temperature`` in the score's units. ``sampling`` is for Markov chains that sample orders."""
    order = individual.order
    r, candidate_count = individual.candidates.shape
    rank = ranks(order)
    candidate_ranks = jnp.sort(rank[individual.candidates], axis=1)
    candidates = order[candidate_ranks]  # [r, K] as they stand in the order
    precedes = candidate_ranks < rank[:, None]
    own_slot = precedes.sum(axis=1, dtype=jnp.int32)

    surveys = _survey_nodes(problem, rank, candidates, own_slot, sampling)
    scores = _at(surveys.slot_scores, own_slot)
    own_change = surveys.slot_scores - scores[:, None]  # [r, S]

    slot_count = candidate_count + 1
    draws = random.uniform(seed, (r, slot_count + 2))  # one for each slot, for the priority, and for the landing point
    slot_draws, priority_draws, landing_draws = draws[:, :slot_count], draws[:, -2], draws[:, -1]
    landing, width = _landing_points(rank, candidate_ranks, own_slot, landing_draws)
    cost = own_change + _cost_to_others(landing, rank, candidates, precedes, surveys.toggles)
    allowed = _keeps_required(landing, rank, problem.limits.required) & ~jnp.isnan(cost)
    cost = jnp.where(allowed, cost, jnp.inf)
    # The least cost after adding Gumbel noise is a draw with the chances ``width * exp(-cost / temperature)``.
    noise = jnp.log(-jnp.log(slot_draws) / width)
    slot = jnp.argmin(cost + temperature * noise, axis=1)

    # Only moves that change a node's score by more than ``large`` compete for that node. Smaller changes may happen
    # together: their errors are negligible, or below the noise that the temperature adds to each draw anyway. When
    # sampling, no moves compete in this way, since to prefer the best would make the chain colder than its temperature.
    large = jnp.inf if sampling else jnp.maximum(tuning.LARGE_CHANGE * problem.negligible, temperature / 2)
    moves = Moves(
        rank=rank,
        destination=_at(landing, slot),
        priority=temperature * priority_draws - _at(cost, slot),  # the gain, with chance deciding between near ties
        own_score_changes=jnp.abs(_at(own_change, slot)) > large,
        candidates=candidates,
        side_matters=surveys.is_parent | (surveys.toggles != 0),
        side_matters_much=jnp.abs(surveys.toggles) > large,
    )
    waits = must_wait(moves)
    position = jnp.where(waits, rank, moves.destination)
    moved = enforce_required(jnp.argsort(position).astype(order.dtype), problem.limits.required)

    # A node whose parents have just changed much keeps its candidates for a round, as the change was priced with those.
    changed_sides = (position[candidates] < position[:, None]) != precedes
    parents_changed = jnp.any(moves.side_matters_much & changed_sides, axis=1) | (moves.own_score_changes & ~waits)
    return Round(
        score=jnp.float32(scores.sum()),  # a state holds its scores in float32, whatever the sample's precision
        surveyed=Individual(order, surveys.renewed),
        moved=Individual(moved, jnp.where(parents_changed[:, None], candidates, surveys.renewed)),
        gain=surveys.gain,
    )


def _survey_nodes(problem: Problem, rank: Array, candidates: Array, own_slot: Array, keep_gain: bool) -> _Surveys:
    """Each node's scores after single moves, and its next candidates, both from the order as it stands."""
    r, candidate_count = candidates.shape
    objective = problem.objective
    # A change of infinity would make NaN of the sums over several nodes, so a very large one stands for it.
    prohibitive = tuning.PROHIBITIVE * problem.negligible

    def survey_node(node: Array, _: _Surveys) -> _Surveys:
        own = candidates[node]
        penalty = problem.penalty(node)
        survey = objective.survey(problem.sample, node, own, own_slot[node], penalty[own])
        gain = objective.gains(problem.sample, node, own, survey.now, penalty)
        allowed = (rank < rank[node]) & jnp.isfinite(penalty)
        return _Surveys(
            slot_scores=survey.nested,
            toggles=jnp.nan_to_num(survey.toggles, nan=prohibitive, posinf=prohibitive, neginf=-prohibitive),
            is_parent=survey.now.weights != 0,
            renewed=next_candidates(problem, rank, node, own, survey, gain),
            gain=jnp.where(allowed, gain, -jnp.inf) if keep_gain else None,
        )

    dtype = problem.lam.dtype
    without_edges = _Surveys(  # these values stay at the dummy nodes that round the arrays' sizes up
        slot_scores=jnp.zeros((r, candidate_count + 1), dtype),
        toggles=jnp.zeros((r, candidate_count), dtype),
        is_parent=jnp.zeros((r, candidate_count), bool),
        renewed=candidates,
        gain=jnp.full((r, r), -jnp.inf, dtype) if keep_gain else None,
    )
    return map_chosen_nodes(
        survey_node,
        without_edges,
        chosen=~problem.padding[:r],
        slowness=own_slot,  # a node takes the longer, the more of its candidates precede it
        sample=problem.sample,
        candidates=candidate_count,
    )


def _landing_points(rank: Array, candidate_ranks: Array, own_slot: Array, draws: Array) -> tuple[Array, Array]:
    """[r, S] the fractional rank at which each node would land in each slot, and [r, S] each slot's width in ranks.

    In its own slot a node stays where it is. In any other it lands at random, strictly between the slot's two ends.
    """
    lower_end = jnp.pad(candidate_ranks, ((0, 0), (1, 0)), constant_values=-1)
    upper_end = jnp.pad(candidate_ranks, ((0, 0), (0, 1)), constant_values=len(rank))
    width = (upper_end - lower_end).astype(jnp.float32)
    share = 0.01 + 0.98 * draws[:, None]  # away from the ends, where rounding could put it on the wrong side
    is_own = jnp.arange(width.shape[1]) == own_slot[:, None]
    return jnp.where(is_own, rank[:, None], lower_end + share * width), width


def _cost_to_others(landing: Array, rank: Array, candidates: Array, precedes: Array, toggles: Array) -> Array:
    """[r, S] for each node and slot, the summed change of the scores of the nodes for which it is a candidate."""
    # [r, K, S] whether each candidate would precede the node, if it went to each of its own slots
    would_precede = landing[candidates] < rank[:, None, None]
    changes_sides = (would_precede != precedes[..., None]).reshape(candidates.size, -1)
    return rounded_sums_by_group(toggles.ravel(), changes_sides, candidates.ravel(), len(rank))


def _keeps_required(landing: Array, rank: Array, required: Array | None) -> Array | bool:
    """[r, S] False at the slots that would turn a required edge round."""
    if required is None:
        return True
    source, target = required.T
    # The defaults lie beyond all landing points, which are between -1 and r.
    last_required_parent = jnp.full_like(rank, -2).at[target].max(rank[source])
    first_required_child = jnp.full_like(rank, len(rank) + 1).at[source].min(rank[target])
    return (landing > last_required_parent[:, None]) & (landing < first_required_child[:, None])


def _at(by_slot: Array, slot: Array) -> Array:
    """[r] each node's entry of ``by_slot`` [r, S] at its ``slot`` [r]."""
    return jnp.take_along_axis(by_slot, slot[:, None], axis=1)[:, 0]
