"""Where released methods of one's own import these from."""

from gadag_jax.experiment import Dataset, Estimate

__all__ = ["Dataset", "Estimate"]
