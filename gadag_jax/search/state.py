"""What the genetic algorithm carries from one generation to the next. Axes: N individuals, p items, G generations."""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from gadag_jax.compute.trees import SameArray, take, where

STOP_REASONS = ("running", "entropy", "fitness", "evaluations", "generations", "invalid_order")
RUNNING = STOP_REASONS.index("running")
INVALID_ORDER = STOP_REASONS.index("invalid_order")


class Individual(NamedTuple, Generic[SameArray]):
    """An order, with what its evaluation remembers of it. The genetic algorithm only copies that memory."""

    order: SameArray  # [p] a permutation of 0 to p - 1; in a graph, causes come first
    candidates: SameArray  # [p, K] for local search, the sources that each node weighs as parents; else K is 0


class Info(NamedTuple):
    """What a generation ended with."""

    best: Array  # [] the lowest score seen so far
    mean: Array  # [] the population's mean score
    entropy: Array  # [] of the population's orders; 0 if they are all the same
    order: Array  # [p] the best order seen so far


class State(NamedTuple):
    """All that the next generation needs. Checkpoints store these arrays by position."""

    population: Individual  # [N, ...]
    scores: Array  # [N] lower is better
    pending: Array  # [N] True where the order has changed since it was scored
    best: Individual  # the best seen so far, which the population may have lost
    best_score: Array  # []
    generation: Array  # [] the last that has ended; the first population is generation 0
    evaluations: Array  # [] how many orders have been scored
    stop: Array  # [] index into STOP_REASONS
    history: Info  # [G + 1, ...] filled up to ``generation``


def unscored(population: Individual, generations: int, dtype: DTypeLike = jnp.float32) -> State:
    """The state before generation 0, with room in its history for so many further generations."""
    size, p = population.order.shape
    unknown = jnp.full(generations + 1, jnp.inf, dtype)
    return State(
        population=population,
        scores=jnp.full(size, jnp.inf, dtype),
        pending=jnp.ones(size, bool),
        best=take(population, 0),
        best_score=unknown[0],
        generation=jnp.int32(-1),
        evaluations=jnp.int32(0),
        stop=jnp.int32(RUNNING),
        history=Info(unknown, unknown, unknown, jnp.zeros((generations + 1, p), jnp.int32)),
    )


def with_orders(state: State, orders: Array, chosen: Array | bool = True) -> State:
    """Put orders into the population. The next ``step`` evaluates them, and breeds nothing.

    That step counts as a generation. With local search, it goes on from each order, and keeps the best that it finds.
    A chosen row that is no permutation is left out, and the state's ``stop`` becomes ``"invalid_order"`` for good.

    Args:
        state: from ``init`` or ``step``.
        orders: [N, p] one for each individual.
        chosen: [N] bool, the individuals that take their new order; by default all.

    Returns:
        The state with those individuals marked as not yet scored.

    >>> import gadag_jax as gadag
    >>> problem = gadag.make_problem(gadag.simulate(0, 8, 200).data)
    >>> state = gadag.init(jax.random.key(0), problem, gadag.Config())
    >>> with_orders(state, jnp.arange(8)[None]).pending.tolist()
    [True]
    """
    old = state.population.order
    if jnp.shape(orders) != old.shape:
        raise ValueError(f"the orders have the shape {jnp.shape(orders)}: give {old.shape}, a row for each individual")
    valid = jnp.all(jnp.sort(orders) == jnp.arange(old.shape[1])[None], axis=1)
    changed = valid & chosen
    new = jnp.where(changed[:, None], jnp.asarray(orders, old.dtype), old)
    return state._replace(
        population=state.population._replace(order=new),
        pending=state.pending | changed,
        stop=jnp.where(jnp.any(~valid & chosen), INVALID_ORDER, state.stop),
    )


def with_scores(state: State, index: Array, individuals: Individual, scores: Array) -> State:
    """Enter the outcome of evaluating the individuals at ``index`` [B]. An index of N or more enters nothing."""
    real = index < len(state.scores)
    scores = jnp.where(real & ~jnp.isnan(scores), scores, jnp.inf).astype(state.scores.dtype)  # NaN never wins
    winner = jnp.argmin(scores)

    def entered(whole: Array, part: Array) -> Array:
        return whole.at[index].set(part, mode="drop")

    return state._replace(
        population=jax.tree.map(entered, state.population, individuals),
        scores=entered(state.scores, scores),
        pending=entered(state.pending, jnp.zeros_like(real)),
        best=where(scores[winner] < state.best_score, take(individuals, winner), state.best),
        best_score=jnp.minimum(scores[winner], state.best_score),
        evaluations=state.evaluations + real.sum(dtype=jnp.int32),
    )
