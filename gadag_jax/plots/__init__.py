"""Pictures. Each function returns a matplotlib ``Figure``, to save with ``savefig``, and leaves pyplot alone."""

from gadag_jax.plots.charts import history, matrix, path, pr_curves
from gadag_jax.plots.curves import curves
from gadag_jax.plots.graphs import graph, modules, neighborhood

__all__ = ["curves", "graph", "history", "matrix", "modules", "neighborhood", "path", "pr_curves"]
