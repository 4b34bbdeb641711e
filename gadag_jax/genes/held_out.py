"""Cross-validation of the two settings of the ``stacked`` ranking.

These are the ridge penalty, called its *damping*, and the *share* that the sparse fit gets when it is averaged with the
ridge fit. Both fits are made on a random half of the rows, and are judged by how well they predict the other half.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array

from gadag_jax.compute.batches import Budget
from gadag_jax.genes import stacking
from gadag_jax.genes.stacking import Tasks
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.tuning import default_lam
from gadag_jax.preparing.model import Model
from gadag_jax.runtime.host import Host, subkey

_VALIDATED_NODES = 512  # only two numbers are chosen, so the errors of this many nodes will do, and bound the time
_HELD_OUT_ROWS = 1500  # one split of a small table gives a noisy choice, so it is split until this many were predicted
_MOST_SPLITS = 8  # further splits of a tiny table would only reuse its rows


class Validation(NamedTuple):
    """The settings that predict the held-out rows best."""

    damping: float  # one of ``stacking.DAMPINGS``
    share: float  # of the sparse fit in a weighted mean with the ridge fit; it may lie outside of 0 to 1
    finished: bool  # False if the run was stopped before all splits were made


def cross_validate(key: np.ndarray, host: Host, view: Model, tasks: Tasks) -> Validation:
    """Choose the damping and the share. The sparse fits use the default price of an edge under ``bic``.

    Args:
        key: decides the splits.
        host: runs the fits.
        view: the rows, from ``views.view_of``.
        tasks: the regressions, of which a sample is validated.
    """
    # The sample is spread evenly over the nodes that may have a parent.
    possible = np.arange(len(tasks.nodes))
    if tasks.factors is not None and np.isfinite(tasks.factors).any():
        possible = np.flatnonzero(np.isfinite(tasks.factors).any(1))
    evenly_spread = np.unique(np.linspace(0, len(possible) - 1, _VALIDATED_NODES).astype(int))
    chosen = possible[evenly_spread]

    # Only the columns of the sources and of those nodes are read, so the nodes are numbered anew.
    columns = np.union1d(np.arange(view.sources), tasks.nodes[chosen])
    narrow_view = replace(view, rows=view.rows.select(columns))
    validated = Tasks(
        nodes=np.searchsorted(columns, tasks.nodes[chosen]).astype(np.int32),
        itself=tasks.itself[chosen],
        tie_break=tasks.tie_break,
        factors=None if tasks.factors is None else tasks.factors[chosen],
    )

    lam = np.float32(default_lam(max(view.n / 2, 2), view.sources))
    work = partial(_splits, key, narrow_view, validated, lam)
    count = min(math.ceil(_HELD_OUT_ROWS / view.height), _MOST_SPLITS)
    done, sums = host.replicate("held-out rows", work, count, np.zeros((len(stacking.DAMPINGS), 3)), np.add)

    best = int(np.argmin(sums[:, 0]))
    _, error_times_difference, squared_difference = sums[best]  # see ``stacking.held_out``
    share = float(error_times_difference / max(squared_difference, 1e-9))
    return Validation(stacking.DAMPINGS[best], share, done == count)


def _splits(
    key: np.ndarray, view: Model, tasks: Tasks, lam: np.float32, indices: list[int], host: Host
) -> list[np.ndarray]:
    """For each of these splits, the sums of ``stacking.held_out``. Each half is fitted once and predicted once."""

    def split(index: int) -> np.ndarray:
        rows = view.drawn(subkey(key, 1, index))
        half = view.height // 2
        first = view.take(np.sort(rows[:half])).gram(host)
        second = view.take(np.sort(rows[-half:])).gram(host)
        validated = partial(host.run, _validated)
        return validated(first, second, tasks, lam, host.budget) + validated(second, first, tasks, lam, host.budget)

    return [split(index) for index in indices]


def _validated(fitted: Gram, others: Gram, tasks: Tasks, lam: Array, budget: Budget) -> Array:
    selection = stacking.forward(fitted, tasks, lam, budget)
    return stacking.held_out(fitted, others, tasks, selection, budget)
