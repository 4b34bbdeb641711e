"""Pictures. Each function returns a matplotlib ``Figure``, to save with ``savefig``, and leaves pyplot alone."""

from gadag_jax.plots.charts import history, matrix, path, pr_curves
from gadag_jax.plots.graphs import graph, neighborhood

__all__ = ["graph", "history", "matrix", "neighborhood", "path", "pr_curves"]
