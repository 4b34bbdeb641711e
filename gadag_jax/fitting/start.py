"""The first steps that ``fit``, ``fit_path`` and ``rank_edges`` share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from gadag_jax.choosing.choices import choose_model
from gadag_jax.compute.random import Key
from gadag_jax.errors import collecting_warnings
from gadag_jax.genes.labels import with_labels
from gadag_jax.genes.screens import weight_perturbations
from gadag_jax.preparing.prepare import prepare
from gadag_jax.preparing.setup import Setup
from gadag_jax.settings import Data, Settings


@contextmanager
def started(key: Key, data: Data, settings: Settings) -> Iterator[Setup]:
    """Check the caller's arguments, and yield the run's ``Setup``.

    Within the block, warnings are also recorded for the result, and Ctrl-C asks the run to stop with its best graph so
    far.
    """
    with collecting_warnings() as texts:
        setup = replace(prepare(key, data, settings), warnings=texts)
        with setup.monitor.catching_interrupts(), setup.host.explaining_lack_of_memory():
            yield setup


def ready_to_search(setup: Setup) -> Setup:
    """Finish the setup for a search.

    The labels of perturbations become nodes. The data then decide whatever the caller left open: the objective, hidden
    factors and the values in gaps. Last, the effects of interventions adjust the rows and the edges' prices.
    """
    setup = with_labels(setup)
    setup = choose_model(setup)
    return weight_perturbations(setup)
