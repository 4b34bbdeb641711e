"""Seeded comparisons from a config: ``gadag experiment CONFIG --out DIR``. See docs/experiments.md."""

from gadag_jax.experiment.base import Dataset, Estimate

__all__ = ["Dataset", "Estimate"]
