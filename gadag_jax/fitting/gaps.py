"""``missing="model"`` for a table of numbers: a graph and the gaps are estimated in turn (structural EM).

It assumes that whether a value is missing depends only on values that are there. Axes: n rows, q nodes.
"""

from dataclasses import replace

import numpy as np

from gadag_jax.adjust import gaps
from gadag_jax.adjust.regression import without
from gadag_jax.adjust.rows import Rows
from gadag_jax.data.table import counted
from gadag_jax.data.values import dense
from gadag_jax.model.rough_fit import Stopped, rough_graph
from gadag_jax.model.setup import Setup
from gadag_jax.objectives.bic import BIC
from gadag_jax.running.host import subkey

_PASSES, _STEPS = 3, 12  # graphs, and steps of EM under each


def with_gaps_drawn(setup: Setup) -> Setup:
    """The run on a table whose gaps hold draws from their distribution given the rest of their row."""
    if not gaps.any_in(setup.table) or setup.model.levels is not None:
        return setup
    model, (n, q) = setup.model, setup.model.rows.shape
    centre, spread = model.rows.values.mean(0), model.rows.values.std(0)
    rows = np.argsort(np.float32((model.rows.values - centre) ** 2 @ spread**-2))  # so that no draw hangs on a place
    values, missing = ((model.rows.values - centre) / spread)[rows].T.copy(), np.isnan(dense(setup.table.values))
    observed = np.ones((q, n), bool) if model.observed is None else model.observed[rows].T.copy()
    holes, random = missing[rows][:, setup.columns].T.copy(), np.random.default_rng(subkey(setup.key, 3))
    price, drawn = float(BIC.scales(n, q, np.ones(())).lam * np.log(n)), setup
    for number in range(_PASSES if q > 1 else 0):
        try:
            source, target = rough_graph(drawn.using(BIC), f"gaps, pass {number + 1}")
        except Stopped:
            setup.monitor.checkpoint = None  # a resumed run will have other draws
            break
        parents = [source[target == node] for node in range(q)]
        for step in range(1 if setup.monitor.stop_reason else _STEPS):
            # The first steps undo the pull of the means that stood in the gaps.
            gaps.redraw(
                random, values, holes, observed, model.rows.design[rows].T, parents, price * (step > _STEPS / 3)
            )
        completed = Rows.centred(values.T[np.argsort(rows)] * spread + centre)
        drawn = setup.using(rows=without(completed, model.rows.design, model.observed))
    share = f"{counted(missing.sum(), 'gap')} ({missing.mean():.1%} of the values)"
    note = f"modelled {share}, assuming that only values that are there bear on what is missing"
    return replace(drawn, table=replace(setup.table, values=_in_table(drawn, missing))).noting(note)


def _in_table(setup: Setup, missing: np.ndarray) -> np.ndarray:
    """[n, p] the table's values, with the model's draws in the gaps. Normal scores go back through the ranks."""
    values, draws = gaps.roughly_filled(setup.table), setup.model.rows.values
    for column, drawn in zip(setup.columns, draws.T, strict=True):
        holes = missing[:, column]
        if setup.identity["transform"] == "normal_scores":
            drawn = np.interp(drawn, np.sort(drawn[~holes]), np.sort(values[~holes, column]))
        values[holes, column] = drawn[holes]
    return values
