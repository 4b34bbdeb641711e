"""Which of a round's moves must wait. Axes: r sources, K candidates.

All nodes move at once, but each move was priced as if all other nodes stood still. Two moves interfere if together they
do something else to a node's parents than each was priced for. The move of lower priority then waits for a later round.
Every such pair involves one node and its candidates, so all tests are on arrays of [r, K].
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Moves(NamedTuple):
    """The move that each node has drawn."""

    rank: Array  # [r] its position now
    destination: Array  # [r] the fractional position that it would take
    priority: Array  # [r] higher for a move that gains more
    own_score_changes: Array  # [r] True if its own score would change much, which means that its parents would
    candidates: Array  # [r, K]
    side_matters: Array  # [r, K] True if the node's score depends on whether that candidate precedes it
    side_matters_much: Array  # [r, K] True if it does so strongly


def must_wait(moves: Moves) -> Array:
    """[r] True at the nodes that have to stay where they are in this round."""
    node_mispriced, candidate_mispriced = _mispriced_crossings(moves)
    node_outdone, candidate_outdone = _rival_changes(moves)
    # A node also waits if it has to as the candidate of any other.
    return (node_mispriced | node_outdone).at[moves.candidates].max(candidate_mispriced | candidate_outdone)


def _changes_sides(moves: Moves, own: Array, theirs: Array) -> Array:
    """[r, K] whether each node, at ``own`` [r], and its candidate, at ``theirs`` [r], would have traded sides."""
    precedes = moves.rank[moves.candidates] < moves.rank[:, None]
    return (theirs[moves.candidates] < own[:, None]) != precedes


def _mispriced_crossings(moves: Moves) -> tuple[Array, Array]:
    """A node and its candidate must trade sides just if exactly one of their two moves was priced for that.

    If a moves behind b while b moves before a, both claim the same gain. If both move a little towards each other, they
    may pass although neither has paid for it. It returns which nodes wait [r], and which of their candidates [r, K].
    """
    by_own_move = _changes_sides(moves, moves.destination, moves.rank)
    by_their_move = _changes_sides(moves, moves.rank, moves.destination)
    times_priced = by_own_move.astype(int) + by_their_move.astype(int)
    times_done = _changes_sides(moves, moves.destination, moves.destination).astype(int)
    mispriced = moves.side_matters & (times_priced != times_done)
    candidate_wins = moves.priority[moves.candidates] > moves.priority[:, None]
    return jnp.any(mispriced & candidate_wins, axis=1), mispriced & ~candidate_wins


def _rival_changes(moves: Moves) -> tuple[Array, Array]:
    """Only one move may change a node's parents, and no other may take a preceding candidate from it meanwhile.

    Say that a is the parent of x, and b would serve nearly as well. To move a behind x is cheap, as b steps in. To move
    b behind x is free, as it is no parent. But both together leave x with no parent.

    So there are two kinds of move. A *change* alters the node's parents. A *removal* takes away a preceding candidate,
    and is harmless alone. A change waits for any better change or removal, and a removal only for a better change. Both
    can be the node's own move or a candidate's. It returns which nodes wait [r], and which of their candidates [r, K].
    """
    their_rank = moves.rank[moves.candidates]
    their_priority = moves.priority[moves.candidates]
    precedes = their_rank < moves.rank[:, None]

    own_change = moves.own_score_changes
    their_change = moves.side_matters_much & _changes_sides(moves, moves.rank, moves.destination)
    # [r] the node's own move takes it to before a candidate that now precedes it, and so it loses that candidate.
    overtakes = jnp.any(precedes & _changes_sides(moves, moves.destination, moves.rank), axis=1)
    own_removal = overtakes & ~own_change
    # [r, 1] the position for which the node's parents were chosen: where its own change takes it, or else where it is.
    choosing_at = jnp.where(own_change, moves.destination, moves.rank)[:, None]
    # [r, K] the candidate precedes that position now, and its move takes it to after it.
    passes_behind = (their_rank < choosing_at) & (moves.destination[moves.candidates] > choosing_at)
    their_removal = passes_behind & ~their_change

    def top_priority(own: Array, theirs: Array) -> Array:
        """[r] among a node's own move, if that is marked [r], and the marked moves of its candidates [r, K]."""
        best_of_theirs = jnp.where(theirs, their_priority, -jnp.inf).max(axis=1)
        return jnp.maximum(best_of_theirs, jnp.where(own, moves.priority, -jnp.inf))

    best_change = top_priority(own_change, their_change)
    best_of_both = jnp.maximum(best_change, top_priority(own_removal, their_removal))
    node_waits = own_change & (moves.priority < best_of_both)
    node_waits |= own_removal & (moves.priority < best_change)
    candidate_waits = their_change & (their_priority < best_of_both[:, None])
    candidate_waits |= their_removal & (their_priority < best_change[:, None])
    return node_waits, candidate_waits
