"""Perturbations as causes in the graph, for when their targets are unknown or many.

A *label* says what was done to a row, such as a drug or a guide RNA. Each label becomes a 0/1 variable that has no
parents, and may have an edge to any other variable. This is joint causal inference (Mooij, Magliacane and Claassen,
2020).

``with_labels`` adds the labels as the model's first nodes and the table's last columns, so that every stage of a fit
treats them like variables. ``without_labels`` removes them from the result, and reports their edges as direct effects.

Axes: n rows, p columns, q nodes, r sources, L labels.
"""

from dataclasses import replace

import numpy as np

from gadag_jax.adjust.regression import explained, shifts_of, without
from gadag_jax.adjust.rows import Matrix, Rows, joined
from gadag_jax.compute.trees import take
from gadag_jax.data.knowledge import Constraints
from gadag_jax.data.samples import Labels
from gadag_jax.errors import counted, listing, warn
from gadag_jax.preparing.setup import Setup, units_of
from gadag_jax.results.graph import Perturbations
from gadag_jax.results.results import Result
from gadag_jax.search.problem import Limits
from gadag_jax.search.tuning import ROOT_QUANTILE

# An edge from a label costs this share of the usual price, under the objectives whose price grows with log n. Its
# weight is estimated from that label's rows alone, which are far fewer than n. The value was tuned on the screen renge
# of configs/screens.toml, where it raised the AUPR of the genes that moved from 0.75 to 0.79.
_LABEL_PRICE = 2 / 3


def with_labels(setup: Setup) -> Setup:
    """The setup with a further node for each label of its rows."""
    if setup.labels is None or not len(setup.columns):
        return setup
    model = setup.model
    table = setup.table
    labels = _identifiable(setup.labels, setup.model.rows.design)
    marks = labels.rows
    count = len(labels.names)
    p = len(table.names)

    # A penalty on a weight's size depends on the source's scale. So each 0/1 column is scaled to the standard deviation
    # of a typical variable without parents, unless the objective reads raw values.
    typical = np.quantile(model.rows.deviations, ROOT_QUANTILE)
    shares = model.rows.weighted(marks).sum(0) / model.n  # [L] of the cases that have each label
    heights = np.ones(count) if model.objective.needs_raw else typical / np.sqrt(shares * (1 - shares))
    rows = Rows.centred(joined(marks * heights, model.rows.values), model.rows.weights)
    rows = without(rows, model.rows.design, model.observed)  # the labels are adjusted for the covariates too
    divisor, score_unit = units_of(model.objective, rows, setup.config)
    observed = None if model.observed is None else np.pad(model.observed, ((0, 0), (count, 0)), constant_values=True)
    model = replace(model, rows=rows, observed=observed, limits=_limits(setup, labels), divisor=divisor)
    names = table.names + [f"perturbation {name}" for name in labels.names]
    return replace(
        setup.noting(f"took {counted(count, 'perturbation')} for causes, beside {setup.controls.sum():,} controls"),
        table=replace(table, values=joined(table.values, marks), names=names),
        constraints=_constraints(setup.constraints, count),
        model=replace(model, sources=count + model.sources, labels=count),
        columns=np.r_[p + np.arange(count), setup.columns],
        spread=np.r_[rows.deviations[:count] / heights, setup.spread],
        score_unit=score_unit,
        order=None if setup.order is None else np.r_[np.arange(count), count + setup.order],
        host=replace(setup.host, score_unit=score_unit),
        labels=labels,
    )


def without_labels(result: Result, setup: Setup) -> Result:
    """The graph among the variables alone, with the labels' edges as direct effects."""
    if setup.labels is None or not setup.model.labels:
        return result
    p = len(result.names) - setup.model.labels
    direct = result.edges.source >= p
    among = result.edges.source < p
    # Both hold three arrays: the label, the column and the weight of each direct effect.
    found = result.edges.source[direct] - p, result.edges.target[direct], result.edges.weight[direct]
    on_set_targets = _effects_on_set(result, setup, setup.labels.rows)
    effects = [np.concatenate(parts) for parts in zip(found, on_set_targets, strict=True)]
    by_node = {
        name: getattr(result, name) for name in ("means", "noise", "deviations", "control_means", "conditionals")
    }
    orders = result.history.orders
    curves = result.curves
    factors = result.factors
    sources = result.sources
    return replace(
        result,
        names=result.names[:p],
        edges=take(result.edges, among),
        order=result.order[result.order < p],
        history=result.history._replace(orders=orders[orders < p].reshape(-1, p)),
        because=take(result.because, among),
        curves=take(curves, among),
        scales=take(result.scales, slice(p)),
        factors=factors and factors._replace(loadings=factors.loadings[:, :p]),
        sources=None if sources is None else sources[sources < p],
        perturbations=Perturbations(np.array(setup.labels.names), *effects),
        **{name: values[:p] for name, values in by_node.items() if values is not None},
    )


def _identifiable(labels: Labels, design: np.ndarray) -> Labels:
    """The labels whose effects can be told apart from the mean and from the covariates in ``design`` [n, c]."""
    marks_all_rows = labels.rows.sum(0) == len(design)
    lost = explained(Rows.centred(labels.rows), design) | marks_all_rows
    message = (
        f"the perturbations {listing([labels.names[i] for i in np.flatnonzero(lost)])} mark all rows, or just the rows "
        "of some covariates, so their effects cannot be told apart from the mean or from those covariates: "
        "add controls beside them, or drop those covariates"
    )
    if lost.all():
        raise ValueError(message)
    if lost.any():
        warn(message)
    kept = np.flatnonzero(~lost)
    return Labels([labels.names[i] for i in kept], labels.rows[:, kept], [labels.targets[i] for i in kept])


def _limits(setup: Setup, labels: Labels) -> Limits:
    """The model's knowledge of edges, extended to the labels, which become its first nodes.

    No edge may point at a label. A label that is named after a variable, as Sox2_1 is after Sox2, has an edge to it
    that costs nothing.
    """
    factors, required, tiers = setup.model.limits
    count = len(labels.names)
    r = setup.model.sources
    node = {setup.table.names[column]: node for node, column in enumerate(setup.columns)}
    widened = np.full((count + len(node), count + r), np.inf)  # [L + q, L + r] factors on the penalty, by target
    widened[count:, :count] = _LABEL_PRICE if setup.model.objective.prune is None else 1
    widened[count:, count:] = 1 if factors is None else factors
    np.fill_diagonal(widened, np.inf)
    for index, names in enumerate(labels.targets):
        widened[[count + node[name] for name in names if name in node], index] = 0
    # A node's regression leaves out the rows that set it. If those are all of a label's rows, that edge has no data.
    label, target = _always_set(labels.rows, setup.model.observed)
    widened[count + target, label] = np.inf
    # The labels form a tier of their own, before all variables.
    tiers = np.r_[np.zeros(count), np.ones(r) if tiers is None else 1 + tiers].astype(np.int32)
    return Limits(widened, None if required is None else count + required, tiers)


def _constraints(constraints: Constraints, count: int) -> Constraints:
    """The caller's knowledge, extended to ``count`` labels. They are the table's last columns, and its first tier."""
    p = len(constraints.tiers)
    factors = np.pad(constraints.dense_factors(), (0, count), constant_values=1)
    factors[:, p:] = np.inf
    sources = np.r_[constraints.sources, p + np.arange(count)]
    tiers = np.pad(1 + constraints.tiers, (0, count))
    return Constraints(sources, factors, constraints.required, tiers)


def _always_set(marks: Matrix, observed: np.ndarray | None) -> tuple[np.ndarray, ...]:
    """The pairs of a label and a node such that an intervention set the node in all of that label's rows."""
    if observed is None:
        return np.zeros(0, int), np.zeros(0, int)
    targeted = np.flatnonzero(~observed.all(0))
    rows_not_set = marks.T @ observed[:, targeted]
    label, target = np.nonzero(rows_not_set == 0)
    return label, targeted[target]


def _effects_on_set(result: Result, setup: Setup, marks: Matrix) -> tuple[np.ndarray, ...]:
    """The label, the column and the size of each direct effect of a label on a node that it always sets.

    The search cannot estimate these. Each is the shift of the node's residuals in the label's rows, which is the part
    of its change that the edges from its parents do not explain.
    """
    values = setup.table.values
    model = setup.model
    label, node = _always_set(marks, model.observed)
    targets, which = np.unique(setup.columns[node], return_inverse=True)
    if not len(targets):
        return label, targets, np.zeros(0)
    errors = values[:, targets] - values @ result.sparse(result.edges.weight)[:, targets]
    shifts = shifts_of(Rows.centred(errors, model.rows.weights), marks, model.rows.design)
    return label, targets[which], shifts.sizes[label, which]
