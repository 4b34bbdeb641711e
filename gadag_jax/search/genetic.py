"""The paper's Algorithm 2, the one search behind every preset. Axes: N individuals, p sources, G generations.

A generation breeds, develops the individuals that need it, and closes. To develop an order is to score it (the paper)
or to improve it by local search (the default). A ``tick`` develops one chunk on each device, so memory stays bounded,
and the host can step in even where a whole generation takes hours. Draws depend on the key, the generation and the
individual alone: neither the number of devices nor the points at which the host steps in change the result.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from gadag_jax.config import Config
from gadag_jax.objectives.conventions import conventions
from gadag_jax.objectives.pivoting import where
from gadag_jax.objectives.proximal import minimize, order_penalty
from gadag_jax.search import insertion, operators, random
from gadag_jax.search.devices import spread
from gadag_jax.search.insertion import Annealing
from gadag_jax.search.problem import Individual, Problem, enforce_required
from gadag_jax.search.sizes import sized

STOP_REASONS = ("running", "entropy", "fitness", "evaluations", "generations")
_BATCH_NUMBERS = 720_000  # of the weights that Algorithm 1 steps together; more leave a CPU's cache


class Info(NamedTuple):
    """What a generation ended with."""

    best: Array  # [] the lowest score seen so far
    mean: Array  # [] the population's mean score
    entropy: Array  # []
    order: Array  # [p] the best order seen so far


class State(NamedTuple):
    """All that the next generation needs."""

    population: Individual  # [N, ...]
    scores: Array  # [N]
    pending: Array  # [N] bool, not yet developed in this generation
    best: Individual
    best_score: Array  # []
    generation: Array  # [] the last that has closed; 0 is the first population
    evaluations: Array  # [] individuals developed
    stop: Array  # [] index into STOP_REASONS
    history: Info  # [G + 1, ...], filled up to ``generation``
    moving: Individual  # [N, ...] where local search has taken each pending individual
    rounds: Array  # [N] of local search that each has had in this generation; 0 once it is done


def init(key: Array, problem: Problem, config: Config) -> State:
    """The first population, developed: random orders for the paper's search, the warm start for local search.

    Args:
        key: a JAX key.
        problem: from ``make_problem``.
        config: the settings; static under ``jit``.

    >>> import gadag_jax as gadag
    >>> problem = gadag.make_problem(gadag.simulate(0, 8, 200).data)
    >>> int(init(jax.random.key(0), problem, gadag.Config()).generation)
    0
    """
    return step(key, blank(key, problem, config), problem, config)[0]


@conventions()
def step(key: Array, state: State, problem: Problem, config: Config) -> tuple[State, Info]:
    """One generation: the next state, and what it ended with.

    Args:
        key: may be the same for all generations, whose number is folded into it.
        state: from ``init`` or ``step``.
        problem, config: as for ``init``.

    >>> import gadag_jax as gadag
    >>> key, problem = jax.random.key(0), gadag.make_problem(gadag.simulate(0, 8, 200).data)
    >>> state, info = step(key, init(key, problem, gadag.Config()), problem, gadag.Config())
    >>> int(state.generation), info.order.shape
    (1, (8,))
    """
    import chex

    chex.assert_equal_shape([state.best.order, problem.start.order])
    state = lax.while_loop(
        lambda now: now.generation == state.generation, lambda now: tick(key, now, problem, config), state
    )
    return state, jax.tree.map(lambda record: record[state.generation], state.history)


def run(key: Array, problem: Problem, config: Config) -> State:
    """Generations until a stopping rule holds. The arguments are ``init``'s.

    >>> import gadag_jax as gadag
    >>> state = run(jax.random.key(0), gadag.make_problem(gadag.simulate(0, 8, 200).data), gadag.Config())
    >>> STOP_REASONS[state.stop]
    'fitness'
    """
    return advance(key, blank(key, problem, config), problem, jnp.iinfo(jnp.int32).max, config)


@conventions()
def advance(key: Array, state: State, problem: Problem, ticks: Any, config: Config, mesh: Mesh | None = None) -> State:
    """A stretch of ``run``: at most so many ticks."""
    return lax.while_loop(
        lambda carry: (carry[0].stop == 0) & (carry[1] < ticks),
        lambda carry: (tick(key, carry[0], problem, config, mesh), carry[1] + 1),
        (state, jnp.int32(0)),
    )[0]


@conventions()
def blank(key: Array, problem: Problem, config: Config) -> State:
    """The state before anything has been scored."""
    config, start = sized(config, problem), jax.tree.map(jnp.asarray, problem.start)
    size, records, p = config.population or 1, (config.generations or 0) + 1, len(start.order)
    if config.rounds == 0:
        start = start._replace(candidates=start.candidates[:, :0])
    population = jax.tree.map(lambda part: jnp.broadcast_to(part, (size, *part.shape)), start)
    if config.rounds == 0:
        orders = jnp.argsort(jax.random.uniform(random.threefry(key), (size, p), jnp.float32)).astype(jnp.int32)
        population = population._replace(order=jax.vmap(enforce_required, (0, None))(orders, problem.limits.required))
    unknown = jnp.full(records, jnp.inf, jnp.float32)
    return State(
        population=population,
        scores=jnp.full(size, jnp.inf, jnp.float32),
        pending=jnp.ones(size, bool),
        best=start,
        best_score=jnp.float32(jnp.inf),
        generation=jnp.int32(-1),
        evaluations=jnp.int32(0),
        stop=jnp.int32(0),
        history=Info(unknown, unknown, unknown, jnp.zeros((records, p), jnp.int32)),
        moving=population,
        rounds=jnp.zeros(size, jnp.int32),
    )


def tick(key: Array, state: State, problem: Problem, config: Config, mesh: Mesh | None = None) -> State:
    """Breed if the last generation has closed, develop the next pending individuals, and close if none is left."""
    config, problem = sized(config, problem), jax.tree.map(jnp.asarray, problem)
    state = lax.cond(state.pending.any(), lambda: state, lambda: _breed(key, state, problem, config))
    state = _develop_some(key, state, problem, config, mesh)
    return lax.cond(state.pending.any(), lambda: state, lambda: _close(state, problem, config))


def _breed(key: Array, state: State, problem: Problem, config: Config) -> State:
    """Selection, crossover of a random even subset in pairs, and mutation."""
    size, local = len(state.scores), config.rounds != 0
    if local and size == 1 and not config.mutation_rate:
        return state._replace(pending=jnp.ones(1, bool))
    keys = jax.random.split(jax.random.fold_in(random.threefry(key), state.generation + 1), 4)
    selection_key, choice_key, crossover_key, mutation_key = keys
    chosen = operators.select(selection_key, state.scores, config.selection) if size > 1 else jnp.zeros(1, int)
    population, scores = _take((state.population, state.scores), chosen)
    orders, crossed, draws = population.order, jnp.zeros(size, bool), jax.random.uniform(choice_key, (2, size), "f")
    if config.crossover_rate and size > 1:
        # Selection has left the individuals in random sequence, so the first few are a random subset in random pairs.
        half = size // 2
        crossed = jnp.arange(size) // 2 < jnp.sum(draws[0] < config.crossover_rate) // 2
        pairs = orders[: 2 * half].reshape(half, 2, -1)
        children = jax.vmap(operators.crossover)(jax.random.split(crossover_key, half), pairs[:, 0], pairs[:, 1])
        offspring = orders.at[: 2 * half].set(jnp.stack(children, 1).reshape(2 * half, -1))
        orders = jnp.where(crossed[:, None], offspring, orders)
    # The paper changes only children. Local search takes up every individual, so any of them may mutate.
    pending = crossed | local
    if config.mutation_rate:
        mutate = partial(operators.mutate, swaps=config.swaps, rule=config.mutation)
        mutants = jax.vmap(mutate)(jax.random.split(mutation_key, size), orders)
        orders = jnp.where((pending & (draws[1] < config.mutation_rate))[:, None], mutants, orders)
    orders = jax.vmap(enforce_required, (0, None))(orders, problem.limits.required)
    return state._replace(population=population._replace(order=orders), scores=scores, pending=pending)


def _develop_some(key: Array, state: State, problem: Problem, config: Config, mesh: Mesh | None) -> State:
    size, p = state.population.order.shape
    batched = config.rounds == 0 and problem.objective.smooth is not None
    # Two chunks then hold the paper's children, a quarter of the population, unless that takes too much memory.
    chunk = max(min(_BATCH_NUMBERS // p**2, max(size // 7, 8), size), 1) if batched else 1
    shape = (mesh.size if mesh else 1, chunk)
    index = jnp.flatnonzero(state.pending, size=shape[0] * shape[1], fill_value=size) if size > 1 else jnp.zeros(1, int)
    due = (index < size) & state.pending[index]
    index = jnp.where(due, index, size)
    generation = state.generation + 1
    cooling = jnp.maximum(1 - generation.astype(jnp.float32) / jnp.float32(_last_generation(state, problem) + 1), 0)
    everyone = Annealing(state.population, state.scores, state.moving, state.rounds)
    pieces = random.seed_of(key, generation, index), _take(everyone, index)
    pieces = jax.tree.map(lambda part: part.reshape(*shape, *part.shape[1:]), pieces)
    developed = spread(
        partial(_develop, config), (problem, config.temperature * cooling, generation == 0), pieces, mesh
    )
    some = jax.tree.map(lambda part: part.reshape(len(index), *part.shape[2:]), developed)
    done = due & (some.rounds == 0)
    some = some._replace(score=jnp.where(jnp.isnan(some.score), jnp.inf, some.score).astype(jnp.float32))

    scores = jnp.where(done, some.score, jnp.inf)
    winner = jnp.argmin(scores)
    best, best_score = where(
        scores[winner] < state.best_score, _take((some.best, scores), winner), (state.best, state.best_score)
    )
    (population, scores, moving, rounds), pending = jax.tree.map(
        lambda whole, part: whole.at[index].set(part, mode="drop"), (everyone, state.pending), (some, ~done)
    )
    evaluations = state.evaluations + done.sum(dtype=jnp.int32)
    return state._replace(
        population=population, scores=scores, pending=pending, best=best, best_score=best_score, evaluations=evaluations
    )._replace(moving=moving, rounds=rounds)


def _last_generation(state: State, problem: Problem) -> Any:
    return len(state.history.best) - 1 if problem.generations is None else problem.generations


def _develop(config: Config, shared: tuple[Problem, Array, Array], chunk: tuple[Array, Annealing]) -> Annealing:
    """One device's chunk of individuals, and their scores."""
    (problem, temperature, first), (seeds, walks) = shared, chunk
    individuals = walks.best
    if config.rounds:
        improved = insertion.anneal(seeds[0], problem, _take(walks, 0), config.rounds, temperature, first)
        return jax.tree.map(lambda part: part[None], improved)
    if problem.objective.smooth is None:
        return walks._replace(score=insertion.score_order(problem, individuals.order[0])[None])
    smooth = problem.objective.smooth(problem.sample)
    penalty = order_penalty(individuals.order, jax.vmap(problem.penalty)(jnp.arange(individuals.order.shape[1])))
    weights = minimize(
        smooth.gradient,
        smooth.lipschitz,
        penalty,
        max_steps=config.inner_steps,
        tolerance=config.inner_tolerance,
        accelerated=config.accelerated,
    ).weights
    charge = jnp.sum(jnp.where(weights != 0, penalty * jnp.abs(weights), 0), (1, 2))
    return walks._replace(score=smooth.loss(weights) + charge)


def _close(state: State, problem: Problem, config: Config) -> State:
    """Keep the elite, record the generation, and apply the stopping rules."""
    population, scores, generation = state.population, state.scores, state.generation + 1
    mean = scores.mean()
    if config.elitism:
        population, scores = jax.tree.map(
            lambda whole, best: whole.at[jnp.argmax(state.scores)].set(best),
            (population, scores),
            (state.best, state.best_score),
        )
    info = Info(state.best_score, mean, operators.entropy(population.order), state.best.order)
    # Past the last generation, which only a caller of ``step`` can reach, the last record is overwritten.
    last = jnp.minimum(generation, len(state.history.best) - 1)
    history = jax.tree.map(lambda record, entry: record.at[last].set(entry), state.history, info)

    window = history.mean[jnp.maximum(last - 1 - jnp.arange(config.fitness_window), 0)]
    drift = jnp.where(generation >= config.fitness_window, jnp.max(jnp.abs(window - mean)), jnp.inf)
    rules = [
        config.entropy_tolerance is not None and info.entropy <= config.entropy_tolerance,
        config.fitness_tolerance is not None and drift <= config.fitness_tolerance,
        config.max_evaluations is not None and state.evaluations >= config.max_evaluations,
        generation >= _last_generation(state, problem),
    ]
    stop = jnp.int32(0)
    for code in reversed(range(len(rules))):
        stop = jnp.where(rules[code], code + 1, stop)
    return state._replace(population=population, scores=scores, generation=generation, stop=stop, history=history)


def _take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda part: part[index], tree)
