"""The curves of a graph whose edges are not straight lines. Axes: E edges, G grid points."""

from typing import NamedTuple

import numpy as np


class Curves(NamedTuple):
    """What each edge adds to its target, in the data's units and aligned with the edges. Linear between the points."""

    grid: np.ndarray  # [E, G] values of the edge's source, ascending
    values: np.ndarray  # [E, G] the edge's contribution there
