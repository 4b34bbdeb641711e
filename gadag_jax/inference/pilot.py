"""A quick look at the data before the search. It yields the warm start, the noise level and the working sets' size.

None of it depends on the caller's ``lam``, so that every penalty shares one compiled program.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from gadag_jax.config import Config
from gadag_jax.inference.model import Family, Model, total
from gadag_jax.inference.starts import forest_order, greedy_order, residual_order
from gadag_jax.search.problem import Individual, Problem


class Pilot(NamedTuple):
    """What the look has shown."""

    order: np.ndarray  # [p] the warm start
    lam: float  # the penalty that the data suggest
    noise: float  # a typical node's unpenalised score: for least squares, the noise variance
    size: int  # K
    promising: bool  # the start may be right already: hardly any node has two parents, or rows abound


def look(model: Model, config: Config) -> Pilot:
    """Solve some nodes at the greedy order."""
    (n, p), objective, constraints = model.sample.values.shape, model.objective, model.constraints
    order, noise = start_order(model), 1.0
    nodes = some_nodes(order)
    if objective.units != "free":
        # With equal noise, the nodes that vary least are roots: a first guess, which a pruned fit then corrects.
        noise = model.typical_noise([model.refit(node, nodes[:0]) for node in nodes], 0.1)
    families = model.solve(order, objective.default_lam(n, p, noise), nodes=nodes)
    pruned = [model.prune(family) for family in families]
    if objective.units != "free":
        noise = max(model.typical_noise(pruned), 1e-4 * noise)
        families = model.solve(order, objective.default_lam(n, p, noise), nodes=nodes)
    lam, size = objective.default_lam(n, p, noise), config.candidates or _size(model, families, noise, config.effort)

    treelike = bool(np.mean([len(family.parents) > 1 for family in pruned]) < 0.15)
    rivals = []
    if objective.units != "free" and (constraints is None or not constraints.required.any()):
        if treelike:
            rivals.append(forest_order(*_one_parent_scores(model, lam if objective.units == "squared" else 0)))
        if 2 * p <= min(n, 4000):
            rivals.append(residual_order(model.sample))
    if rivals:
        order = min(order, *map(model.tidy, rivals), key=lambda start: total(model.solve(start, lam)))
    return Pilot(order, lam, noise, min(size, _most_candidates(model)), treelike or bool(rivals))


def some_nodes(order: np.ndarray) -> np.ndarray:
    """Enough nodes for a rough statistic, from all parts of the order."""
    return np.unique(order[np.linspace(0, len(order) - 1, 128).astype(int)])


def start_order(model: Model) -> np.ndarray:
    """The greedy order, on unpenalised scores: the penalty would hide which nodes their parent explains."""
    required = None if model.constraints is None else model.constraints.required
    return model.tidy(greedy_order(*_one_parent_scores(model, 0), required))


def problem_of(model: Model, pilot: Pilot, lam: float) -> Problem:
    """The float32 problem for the devices. Each node's first candidates are those it correlates with most."""
    claim, constraints = np.abs(model.sample.correlation, dtype=np.float32), model.constraints
    if constraints is not None:
        claim = np.where(np.isinf(constraints.factors.T), -1, claim + constraints.required.T)
    np.fill_diagonal(claim, -2)
    candidates = np.sort(np.argpartition(claim, -pilot.size)[:, -pilot.size :])
    unit, stiffness, n = pilot.noise, 0.0, len(model.sample.values)
    if model.objective.units == "free":
        # A poor order needs many edges to keep its likelihood. The barriers between orders are then higher, and only
        # a price that rises with the temperature keeps a hot graph within the working sets.
        unit, stiffness = 2.5, 3.5 * n / np.log(n)
    arrays = (
        model.statistics,
        lam,
        unit,
        stiffness,
        Individual(pilot.order, candidates),
        None if constraints is None else constraints.factors.T,
        np.zeros((0, 2), int) if constraints is None else np.argwhere(constraints.required),
    )
    return Problem(model.objective, *jax.tree.map(_single_precision, arrays))


def _single_precision(array: Any) -> np.ndarray:
    array = np.asarray(array)
    return array.astype({"f": np.float32, "i": np.int32}.get(array.dtype.kind, array.dtype), order="C")


def _one_parent_scores(model: Model, lam: float) -> tuple[np.ndarray, np.ndarray]:
    """The lasso's scores with one parent [source, target] and with none [p]."""
    # In float32, which rounds away the last bits by which a change of unit would break ties otherwise.
    scale = model.sample.scale.astype(np.float32)
    explained = np.abs(model.sample.correlation, dtype=np.float32) * scale - np.float32(lam / 2) / scale[:, None]
    if model.constraints is not None:
        explained[np.isinf(model.constraints.factors)] = 0
    return scale**2 - np.maximum(explained, 0) ** 2, scale**2


def _size(model: Model, families: list[Family], noise: float, effort: float) -> int:
    """Room for a crowded node's parents, and for the children and their parents that a move would bring in."""
    if model.objective.units == "free":
        wanted = 3 * np.quantile([len(family.parents) for family in families], 0.95)
    else:  # the lasso gives many parents a weight too small to matter
        wanted = 2 * np.quantile([np.sum(model.strength(family) > 0.003 * noise) for family in families], 0.95)
    least = 16 * min(effort**0.5, 2)  # the last hundredths of a percent lie in those small weights
    return next((size for size in (16, 24, 32, 48) if size >= max(0.95 * wanted, least)), 64)


def _most_candidates(model: Model) -> int:
    if model.constraints is None:
        return len(model.sample.scale) - 1
    return max(int(np.isfinite(model.constraints.factors).sum(0).max()), 1)
