"""``fit``: one graph from a table.

Python drives the search here, so that it can report its progress, save checkpoints and stop in time. ``fit_arrays``
runs the same stages as one JAX program.
"""

from typing import Any

from gadag_jax.compute.random import Key
from gadag_jax.data import arguments
from gadag_jax.diagnostics import diagnosis
from gadag_jax.errors import warn
from gadag_jax.finishing import cycles, to_result
from gadag_jax.fitting.given import fit_graph
from gadag_jax.fitting.start import ready_to_search, started
from gadag_jax.genes.labels import without_labels
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.results import Result
from gadag_jax.runtime.driver import Learned, is_partial, learn
from gadag_jax.search.state import STOP_REASONS
from gadag_jax.settings import Data, Settings


def fit(key: Key, data: Data, *, lam: float | None = None, **options: Any) -> Result:
    """Learn one graph from a table.

    Args:
        key: a JAX key, or its seed.
        data: an array, sparse matrix, data frame, AnnData or table, with samples in rows.
        lam: the penalty, at which the weights minimise the objective for the returned order. Without it the penalty
            comes from the data, and weak edges are then pruned and the rest refitted.
        **options: any of the keywords below.

    Keyword Args:
        objective: ``"l1"`` (the default; equal noise), ``"bic"`` (any noise variances), ``"nongaussian"``,
            ``"additive"`` (curved edges), ``"mixed"`` (numbers and categories), ``"auto"`` for the one of these that
            suits the data, an ``Objective``, or ``"module:name"`` of one.
        config: a ``Config``, or a preset's name.
        operators: a ``search.Operators``, or ``"module:name"`` of one, in place of the config's genetic operators.
        knowledge: a ``Knowledge`` of regulators, tiers, and required or forbidden edges.
        targets: the variables that an intervention set in each row: [n, p] bool, names for each row, or the name of
            the column or annotation (such as one of an AnnData's ``obs``) that holds them.
        perturbations: what was done to each row, whether or not its targets are known: a label, a list of labels or
            None for each row, or a column's name. Each label may point at any variable: see ``direct_effects``.
        covariates: numbers or categories that may affect every node and are no nodes: names of the table's columns
            or annotations, or a frame or array with a row for each sample.
        frequencies: how many times each row occurred: whole numbers, or a column's name. The result is that of the
            table written out.
        sample_weight: or else each row's relative weight, whose scale does not matter. In the price of an edge the
            rows then count as ``sum(w)^2 / sum(w^2)``.
        hidden: how many unmeasured factors affect many nodes, or ``"auto"``.
        cycles: allow feedback loops. Each row is then taken for a steady state.
        names: of the variables; by default a frame's columns, or ``X0``, ``X1``, ...
        kinds: ``"category"`` or ``"number"`` by name, for columns and covariates whose kind is guessed wrongly.
        missing: ``"error"`` (the default), ``"model"``, ``"drop-rows"``, ``"drop-columns"`` or ``"impute"``.
        order: skip the search, and use this order, causes first.
        graph: skip the search, and fit this acyclic graph: a p x p matrix with [i, j] for i -> j, a list or frame of
            (source, target) pairs, or a networkx graph. Its ``score`` compares with that of a found graph under the
            same objective and ``lam``.
        time_limit: seconds, after which the best graph so far is returned. Ctrl-C does the same.
        checkpoint: a file that is written as the run goes, and resumed from if it exists.
        progress: called now and then with an object that has ``stage``, ``done``, ``total``, ``best`` and ``seconds``.
        devices: ``"cpu"``, ``"gpu"``, ``"tpu"`` or a list of JAX devices; by default all local ones.
        executor: a ``concurrent.futures`` executor, for independent searches and replicates.

    Returns:
        The graph. Its ``stop_reason`` is the search's rule (``entropy``, ``fitness``, ``evaluations`` or
        ``generations``), or ``given_order``, ``given_graph``, ``complete``, ``time_limit`` or ``interrupted``.

    >>> import gadag_jax as gadag
    >>> truth = gadag.simulate(3, 8, 200, edges=9, weight_range=(0.5, 1))
    >>> gadag.metrics.shd(fit(0, truth.data), truth)
    0
    """
    lam = arguments.number("lam", lam)
    with started(key, data, Settings.of("fit", lam=lam, **options)) as setup:
        if not len(setup.columns):
            return to_result.edgeless(setup, lam or 0.0)
        setup = ready_to_search(setup)
        if setup.graph is not None:
            return fit_graph(setup, lam)
        learned = search(setup, lam)
        return without_labels(_result(setup, learned, lam), setup)


def _result(setup: Setup, learned: Learned, given_lam: float | None) -> Result:
    """The result, in the caller's names and units.

    With ``cycles``, feedback loops are added to the graph first. Otherwise the model's assumptions are checked, which
    may give warnings.
    """
    lam = learned.calibration.lam * setup.score_unit if given_lam is None else given_lam
    stop_reason = _stop_reason(setup, learned)
    if setup.settings.cycles:
        return cycles.with_loops(setup, learned, lam, stop_reason)
    setup = diagnosis.check(setup, learned, pruned=given_lam is None)
    sample = learned.calibration.problem.sample
    return to_result.result_of(setup, sample, learned.fits, learned.order, lam, stop_reason, learned.states)


def search(setup: Setup, lam: float | None) -> Learned:
    """Choose the penalty, search for an order and solve for the parents. ``lam`` is on the scale of the raw data."""
    host = setup.host
    problem = setup.model.problem(host, setup.config)
    plan = setup.plan._replace(prune=lam is None)
    model_lam = None if lam is None else lam / setup.score_unit
    learned = learn(host, setup.key, problem, plan, model_lam, setup.source_order)
    if is_partial(host, learned.fits):
        warn(
            f"the run was stopped before the parents of {learned.fits.full.sum():,} variables were found, so edges "
            "into them are missing: give it more time"
        )
    return learned


def _stop_reason(setup: Setup, learned: Learned) -> str:
    if not learned.finished:
        return str(setup.monitor.stop_reason)
    if setup.order is not None:
        return "given_order"
    return STOP_REASONS[learned.states[-1].stop] if learned.states else "complete"
