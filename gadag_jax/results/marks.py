"""How a run is shown: the words that suit it, and what a ranking knows of chosen edges beside their scores."""

from typing import NamedTuple

import numpy as np

from gadag_jax.results.network import Network
from gadag_jax.results.ranking import Ranking

CLEAR_DIRECTION = 2 / 3  # of a pair's support: twice what the reverse has
FEW_EDGES = 300  # so many may be shown of even the smallest ranking


class Marks(NamedTuple):
    """Of E edges."""

    support: np.ndarray  # [E]
    direction: np.ndarray  # [E] the share of the pair's support that goes this way
    sign: np.ndarray  # [E] +1 or -1; 0 if the ranking has no signs
    decided: np.ndarray  # [E] False where the reverse is ranked too, and this way is not clearly better supported


def words_for(run: object) -> tuple[str, str]:
    """What the two ends of an edge are called. Only a run with regulators, or by the recipe for genes, has those."""
    method = getattr(run, "settings", {}).get("config", {}).get("method")
    about_genes = getattr(run, "sources", None) is not None or method == "stacked"
    return ("regulator", "target") if about_genes and not getattr(run, "levels", None) else ("cause", "effect")


def leading_count(ranked: Network) -> int:
    """How many of a ranking's best edges to show at first: as many as are well supported, up to one for each node.

    With more, regulators with many weak edges crowd out those with sure ones.
    """
    p = len(ranked.names)
    return min(int(ranked.claimed.sum()) or p, max(p, FEW_EDGES))


def marks(ranking: Ranking, source: np.ndarray, target: np.ndarray) -> Marks:
    """Look up the edges ``source[e] -> target[e]``."""
    blocks = ranking.blocks
    direction = blocks.direction(source, target)
    sign = np.zeros(len(source)) if blocks.signs is None else np.sign(blocks.at(blocks.signs, source, target))
    decided = (direction >= CLEAR_DIRECTION) | (blocks.at(blocks.scores, target, source) == 0)
    return Marks(blocks.at(blocks.support, source, target), direction, sign.astype(int), decided)
