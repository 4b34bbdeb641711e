"""How strongly one table speaks for the direction of each edge a -> b, in twice the log-likelihood.

Every measure is a difference of *gains*: how much better a node fits with one more parent, given some others. A
*spouse* of a is another parent of b that is not joined to a. Nodes are the model's. Axes: q nodes, E edges, W slots for
parents, S slots for spouses; empty slots hold -1.
"""

from typing import NamedTuple

import numpy as np

from gadag_jax.diagnostics import columns, residuals
from gadag_jax.diagnostics.rough_fit import MOST_PARENTS
from gadag_jax.finishing import refits
from gadag_jax.finishing.refits import Addition
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.gram import Gram
from gadag_jax.preparing.setup import Setup

_MOST_SPOUSES = 4  # that are tried for one edge, so that a hub's edges cost no more than others


class Families(NamedTuple):
    """Some edges of a graph, with the nodes around them."""

    cause: np.ndarray  # [E] a
    effect: np.ndarray  # [E] b
    others: np.ndarray  # [E, W] the other parents of b
    spouses: np.ndarray  # [E, S]
    parents: np.ndarray  # [q, W] of every node
    smooth: np.ndarray  # [E] False if an end is rounded, capped or a category, and the objective is not made for that


class Evidence(NamedTuple):
    """What is lost by turning each edge round, and what shows its v-structures."""

    # [E] a keeps its parents, and b its others. This makes or breaks v-structures.
    in_graph: np.ndarray
    # [E] both ends are regressed on the other parents of b. The two directions are then the same Gaussian model, so
    # only interventions, curves, the noise's shape or another likelihood can tell them apart.
    alone: np.ndarray
    alone_linear: np.ndarray  # [E] the same by least squares, which leaves only interventions
    # [E] the reverse spreads the noise variances. 0 unless the objective takes directions from those.
    variances: np.ndarray
    # [E, S] how far a and a spouse depend on each other, given their parents. In a v-structure they do not.
    between_spouses: np.ndarray
    # [E, S] how much more they do once b is given too. In a v-structure, one cause of b explains the other away.
    explaining_away: np.ndarray
    # [E, S] how far b depends on the weaker of the two, taken singly. If it does not, as in a pure product of them,
    # another of the three variables could as well be the common effect.
    singly: np.ndarray


def families_of(setup: Setup, source: np.ndarray, target: np.ndarray, chosen: np.ndarray) -> Families:
    """Of the edges that are ``chosen`` (bool), among all those of an acyclic graph."""
    q = len(setup.columns)
    parents = residuals.parents_of(np.arange(q), source, target)[:, :MOST_PARENTS]
    cause = source[chosen]
    effect = target[chosen]
    others = np.where(parents[effect] == cause[:, None], -1, parents[effect])
    joined = np.isin(cause[:, None] * q + others, np.append(source * q + target, target * q + source))
    spouses = -np.sort(-np.where(joined, -1, others))[:, :_MOST_SPOUSES]
    smooth = np.ones(len(cause), bool)
    if not setup.model.objective.has_own_likelihood:
        stepped = columns.stepped(setup.model, np.union1d(cause, effect))
        smooth = ~np.isin(cause, stepped) & ~np.isin(effect, stepped)
    return Families(cause, effect, others, spouses, parents, smooth)


def by_objective(setup: Setup, families: Families) -> np.ndarray:
    """[E] True at the edges that the objective's own likelihood judges. Least squares judges the others.

    Rounded or capped values look like curves and skew, unless the objective reads the values as they were given.
    """
    objective = setup.model.objective
    return (families.smooth | objective.needs_raw) & (objective.decisive is not None)


def measure(setup: Setup, sample: Sample, families: Families) -> Evidence:
    """The evidence in the rows of ``sample``."""
    cause, effect, others, spouses, parents, _ = families
    objective = setup.model.objective
    judged = by_objective(setup, families)
    edge, slot = np.nonzero(spouses >= 0)
    spouse = spouses[edge, slot]
    given = union(parents[cause[edge]], parents[spouse])
    # Leaving a spouse out changes the shape of the noise, which is no sign of a v-structure.
    spouse_judged = judged[edge] & (objective.needs_raw or objective.curves is not None)

    along = Addition(effect, cause, others)
    against = Addition(cause, effect, others)
    asked = {
        "forward": (along, judged),
        "backward": (against, judged),
        "backward in graph": (Addition(cause, effect, parents[cause]), judged),
        "on cause": (Addition(effect[edge], cause[edge], given), spouse_judged),
        "on spouse": (Addition(effect[edge], spouse, given), spouse_judged),
        "on cause beside spouse": (Addition(effect[edge], cause[edge], np.c_[given, spouse]), spouse_judged),
        "between spouses": (Addition(cause[edge], spouse, given), spouse_judged),
    }
    gain = dict(zip(asked, refits.gains_together(setup, sample, list(asked.values())), strict=True))

    alone = gain["forward"] - gain["backward"]
    alone_linear = alone
    if judged.any():
        alone_linear = refits.gaussian_gains(sample.gram, along) - refits.gaussian_gains(sample.gram, against)
    variances = np.zeros(len(cause)) if objective.equivalence_class else _by_variances(setup, sample.gram, families)

    # With a parent for every second row, a chance fit gains without bound.
    has_room = 2 * np.sum(given >= 0, 1) < np.asarray(sample.gram.freedom)[effect[edge]]

    def by_slot(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(spouses.shape)
        spread[edge, slot] = values
        return spread

    return Evidence(
        in_graph=gain["forward"] - gain["backward in graph"],
        alone=alone,
        alone_linear=alone_linear,
        variances=variances,
        between_spouses=by_slot(gain["between spouses"]),
        explaining_away=by_slot(gain["on cause beside spouse"] - gain["on cause"]),
        singly=by_slot(np.minimum(gain["on cause"], gain["on spouse"]) * has_room),
    )


def union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[M, .] slots with the nodes that are in the same row of either, each once."""
    both = np.sort(np.hstack([first, second]))
    both[:, 1:][both[:, 1:] == both[:, :-1]] = -1
    return both


def _by_variances(setup: Setup, gram: Gram, families: Families) -> np.ndarray:
    """[E] twice the log-likelihood that is lost by turning each edge round, as that spreads the noise variances.

    They are not assumed to be equal. Their logarithms are taken to be normal, with the spread that they show. So noise
    that is only nearly equal decides strong edges alone, and a handful of variables decide little.
    """
    cause, effect, others, _, parents, _ = families

    def log_variances(nodes: np.ndarray, slots: np.ndarray) -> np.ndarray:
        return np.log(refits.least_squares(gram, nodes, slots).variances)

    sources = np.arange(setup.model.sources)
    freedom = np.asarray(gram.freedom)[sources]
    telling = (sources >= setup.model.first_effect) & (freedom >= residuals.LEAST_FREEDOM)
    if telling.sum() < 2:
        return np.zeros(len(cause))
    logs = log_variances(sources, parents[sources])
    centre = logs[telling].mean()
    turned_cause = log_variances(cause, np.column_stack([parents[cause], effect]))
    turned_effect = log_variances(effect, others)
    before = (logs[cause] - centre) ** 2 + (logs[effect] - centre) ** 2
    after = (turned_cause - centre) ** 2 + (turned_effect - centre) ** 2
    by_sampling = np.sum(2 / freedom[telling])
    squares = max(telling.sum() * logs[telling].var(), by_sampling)
    return (telling.sum() - 1) * np.log1p(np.maximum(after - before, 0) / squares)
