"""Which directions of a fitted graph are decided. Nodes are the model's. Axes: E edges."""

import numpy as np

from gadag_jax.fitting import refits
from gadag_jax.model.setup import Setup
from gadag_jax.objectives.base import Sample
from gadag_jax.results.equivalence import decided_edges


def decided(setup: Setup, sample: Sample, source: np.ndarray, target: np.ndarray, known: np.ndarray) -> np.ndarray:
    """[E] True at the edges of an acyclic graph whose direction the data show, or that are ``known`` [E]."""
    model = setup.model
    if not (model.objective.equivalence_class and len(source)):
        return np.ones(len(source), bool)
    was_set = None if model.observed is None else ~model.observed
    compelled = decided_edges(source, target, len(setup.columns), was_set, known)
    held = refits.holds_direction(setup, sample, source, target, ~compelled)
    return decided_edges(source, target, len(setup.columns), was_set, known | held)
