"""Edge support from sampled orders.

Several Markov chains start at the best order, and move nodes as the local search does, but at the temperature at which
the score is a log posterior. An edge's support is its mean chance in the orders that they visit. The chains run in
blocks of rounds, between which the host can save or stop. Axes: r sources, q nodes.
"""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from gadag_jax.compute.batches import map_batch
from gadag_jax.compute.devices import mesh_of, spread
from gadag_jax.compute.trees import ABSENT, take
from gadag_jax.diagnostics import diagnosis
from gadag_jax.finishing.to_result import EdgeScores
from gadag_jax.fitting.fit import search
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.objective import Objective
from gadag_jax.preparing.model import Model, edge_arrays
from gadag_jax.preparing.setup import Setup
from gadag_jax.runtime.driver import Calibration
from gadag_jax.runtime.host import placed, run_on, subkey
from gadag_jax.runtime.padding import resized_orders
from gadag_jax.runtime.solves import solve
from gadag_jax.search.calibration import typical_noise
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.nodes import round_bytes
from gadag_jax.search.problem import Problem
from gadag_jax.search.sampling import Sampler, sample, unordered_chances
from gadag_jax.search.state import Individual

_BLOCKS = 16  # checkpoints count these, so the number is part of their format
_WARM_UP = 4  # the first blocks, in which the chains leave their common start. Their orders do not count
_FIRST_HEAT = 3.0  # times the posterior's temperature, from which the warm-up cools, so that the chains part ways
_TIE_BREAK = 1e-6  # of a support: about float32's precision, so it only orders edges that are equally certain


class _Effort(NamedTuple):
    """How much is sampled."""

    chains: int
    rounds: int  # in each block


class _Chains(NamedTuple):
    """What a checkpoint keeps of the sampling."""

    blocks: int  # that are done
    individuals: Individual  # [chains, ...]
    total: np.ndarray  # [r, q] the edges' chances, summed over the chains and over the blocks that count


def posterior(setup: Setup, lam: float | None) -> EdgeScores:
    """Each edge's probability under sampled orders."""
    model = setup.model
    host = setup.host
    r = model.sources
    q = len(setup.columns)
    learned = search(setup, lam)
    diagnosis.check(setup, learned._replace(gain=0), pruned=lam is None)  # the chains will improve on the search
    calibration = learned.calibration

    # The prior comes from the pruned graph at the data's own penalty, whatever the caller's is.
    fits = learned.fits
    if lam is not None:
        pruning = calibration.plan._replace(prune=True)
        fits = solve(host, calibration.problem.with_lam(calibration.lam), learned.order, pruning)
    problem, sampler = _posterior_problem(setup, calibration, fits, lam)
    source, target, weight = edge_arrays(fits)
    weights = np.zeros((r, q))
    weights[source, target] = weight * model.scale[source] / model.scale[target]

    blocks = 0
    # After a search that was cut short, saved chains would not start where those of an unbroken run do.
    if not setup.monitor.stop_reason:
        start = Individual(resized_orders(learned.order, problem.sources), learned.candidates)
        blocks, support = _sampled(setup, host.for_search(problem, calibration.needs_float64), start, sampler)
    if not blocks:
        support = (weights != 0).astype(float)
    elif r < q:  # the other nodes follow all sources in every order, so they need no chain
        unpruned = calibration.plan._replace(prune=False)
        fits = solve(host, problem, learned.order, unpruned, np.arange(q) >= r)
        support[:, r:] = host.run(unordered_chances, problem, fits, sampler)[: q - r].T
    if model.limits.factors is not None:
        support[model.limits.factors.T == 0] = 1  # required edges

    scores = support * (1 - _TIE_BREAK / (1 + np.abs(weights)))
    return EdgeScores(scores, support, _signed_weights(problem.sample.gram, weights), blocks == _BLOCKS)


def _posterior_problem(
    setup: Setup, calibration: Calibration, fits: NodeFits, lam: float | None
) -> tuple[Problem, Sampler]:
    """The problem whose score, over the sampler's temperature, is minus the log posterior of a graph."""
    model = setup.model
    objective = model.objective
    problem = calibration.problem
    noise = 1.0
    if objective.prune is not None:
        may_have_parents = np.arange(len(setup.columns)) >= model.first_effect
        noise = float(typical_noise(problem, fits, may_have_parents))
    odds = _log_odds_against_an_edge(model, int(np.count_nonzero(fits.final_weights)))
    model_lam = None if lam is None else lam / setup.score_unit
    rule = objective.posterior(objective, model.n, noise, odds, model_lam, calibration.lam)
    problem = replace(problem, objective=cast(Objective, rule.objective), start=ABSENT).with_lam(rule.lam)
    # The rounds and the heat are set for each block.
    return problem, Sampler(np.int32(0), np.float32(rule.temperature), np.float32(0), np.bool_(rule.priced))


def _log_odds_against_an_edge(model: Model, edges: int) -> float:
    """The price of an edge in the posterior, if the best graph has so many.

    The prior gives a node as many parents as it has there on average, and at least one. To that comes Occam's factor
    ``sqrt(1 + n / 4)`` for a standardised weight whose prior has the deviation 1/2.
    """
    q = len(model.scale)
    possible_parents = model.sources * (1 - model.sources / q / 2)  # a source follows half of the others, on average
    parents = max(edges / q, 1)
    prior_odds = max(possible_parents / parents - 1, 1)
    return math.log(prior_odds) + math.log1p(model.n / 4) / 2


def _signed_weights(gram: Gram, weights: np.ndarray) -> np.ndarray:
    """[r, q] numbers with the sign of each edge, given the best graph's ``weights`` [r, q].

    An edge of that graph has its weight, and its reverse has the same. Any other has the covariance of its source with
    its target's residual.
    """
    from scipy.sparse import csr_array

    r, q = weights.shape
    table = np.asarray(gram.table)
    covariances = table[-len(gram.scale) :][:q, :r]
    signed = (covariances - csr_array(weights.T) @ table[:r, :r]).T
    reverse = weights[:, :r].T
    np.copyto(signed[:, :r], reverse, where=reverse != 0)
    return np.where(weights != 0, weights, signed)


def _effort_for(sources: int) -> _Effort:
    """A round's cost grows with the square of the sources, so large tables get fewer rounds, to bound the time."""
    if sources <= 200:
        return _Effort(chains=4, rounds=4)
    return _Effort(chains=2 if sources <= 1000 else 1, rounds=2)


def _sampled(setup: Setup, problem: Problem, start: Individual, sampler: Sampler) -> tuple[int, np.ndarray]:
    """How many blocks ran, and [r, q] the mean chances of the edges among the sources."""
    host = setup.host
    r = setup.model.sources
    count, rounds = _effort_for(r)
    sampler = sampler._replace(rounds=np.int32(max(round(setup.config.effort * rounds), 1)))
    budget = problem.sample.budget
    batch_size = budget.batch_size(count, round_bytes(problem.sample, start.candidates.shape[1]))
    devices = host.devices_for(count, batch_size)
    problem = placed(problem.with_budget(budget.shared_by(batch_size)), devices)
    at_once = len(devices) * batch_size

    def advance(state: _Chains) -> _Chains:
        block, chains, total = state
        heated = sampler._replace(heat=np.float32(_heat_in(block) if setup.order is None else 0))  # 0 moves no node
        if block <= _WARM_UP:  # a run that stops within the warm-up returns its last block
            total = np.zeros_like(total)
        for first in range(0, count, at_once):
            group = np.minimum(np.arange(first, first + at_once), count - 1)  # the last batch repeats a chain
            keys = np.stack([subkey(setup.key, int(block), int(chain)) for chain in group])
            sampled = run_on(devices, _sample_each, keys, take(chains, group), problem, heated, mesh=mesh_of(devices))
            moved, chances = jax.device_get(sampled)
            chains.order[group] = moved.order
            chains.candidates[group] = moved.candidates
            for chance in chances[: count - first]:
                total[:, :r] += chance[:r, :r].T
        return _Chains(block + 1, chains, total)

    starts = jax.tree.map(lambda part: np.repeat(np.asarray(part, np.int32)[None], count, axis=0), start)
    first_state = _Chains(0, starts, np.zeros((r, len(setup.columns))))
    last = host.monitor.loop("sampling", first_state, advance, lambda state: (int(state.blocks), _BLOCKS, None))
    return last.blocks, last.total / (count * max(last.blocks - _WARM_UP, 1))


def _heat_in(block: int) -> float:
    """The factor on the posterior's temperature, which falls evenly to 1 during the warm-up."""
    return 1 + (_FIRST_HEAT - 1) * max(1 - block / _WARM_UP, 0)


def _sample_each(
    keys: Array, chains: Individual, problem: Problem, sampler: Sampler, mesh: Mesh | None
) -> tuple[Individual, Array]:
    """A block of rounds for a batch of chains on each device."""

    def sample_batch(problem: Problem, sampler: Sampler, batch: tuple[Array, Individual]) -> tuple[Individual, Array]:
        def sample_chain(keyed: tuple[Array, Individual]) -> tuple[Individual, Array]:
            key, chain = keyed
            return sample(key, problem, chain, sampler)

        return map_batch(sample_chain, batch)

    return spread(sample_batch, (keys, chains), mesh, problem, sampler)
