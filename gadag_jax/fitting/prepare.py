"""From a caller's arguments to a checked model, before any long work."""

import dataclasses
import os
import warnings
from typing import Any

import jax
import numpy as np

from gadag_jax.adjust import transforms
from gadag_jax.adjust.regression import explained_wholly, without
from gadag_jax.adjust.rows import Rows
from gadag_jax.adjust.time import steps_of
from gadag_jax.compat.checkpoints import Format1
from gadag_jax.config import FIRST_GENES, PRESETS, Config
from gadag_jax.data import arguments
from gadag_jax.data.counts import warn_of_counts
from gadag_jax.data.covariates import Design, names_in, with_design
from gadag_jax.data.knowledge import Constraints, Knowledge, resolve
from gadag_jax.data.table import Table, as_table, digest, hash_of, is_sparse
from gadag_jax.errors import DataWarning, listing
from gadag_jax.model.limits import limits_of, within_order
from gadag_jax.model.model import Model
from gadag_jax.model.setup import Setup, about, units_of
from gadag_jax.objectives.base import Objective
from gadag_jax.objectives.builtin import objective_of
from gadag_jax.running.checkpoint import Checkpoint, first_format_config
from gadag_jax.running.host import Host
from gadag_jax.running.monitor import Monitor
from gadag_jax.search.calibration import calibrate
from gadag_jax.search.problem import Problem
from gadag_jax.settings import Settings

_MOST_DENSE_CELLS = 10**8  # of a sparse table, for an objective that needs the rows themselves


def prepare(key: Any, data: Any, settings: Settings) -> Setup:
    """Check everything, and build the model."""
    time, series = settings.time, settings.series
    monitor = Monitor(arguments.number("time_limit", settings.time_limit), settings.progress)
    key, devices = arguments.key_of(key), arguments.devices_of(settings.devices)
    auto, config = _is_auto(settings), settings.config
    config = as_checkpointed(config, settings.checkpoint)
    objective = objective_of("bic" if auto else settings.objective)  # until the choice is made
    covariates, missing = settings.covariates, settings.missing
    aside = [*arguments.target_columns(settings.targets, data), *names_in(covariates)]
    aside += [name for name in (time, series) if isinstance(name, str)]
    table = as_table(data, settings.names, missing, aside)
    table, design = with_design(table, covariates, data, missing)
    steps = steps_of(table, time, series, data)
    arguments.check_size(table, settings.knowledge)
    _check_density(table, objective)
    about_nodes = any(getattr(settings, name) is not None for name in ("knowledge", "targets", "order"))
    if about_nodes and table.left_out and not isinstance(data, Table):
        raise ValueError(
            f"the columns {listing(table.left_out)} have missing values, and dropping them would shift the others' "
            "indices: drop them first, and give knowledge, targets and order for the columns that remain"
        )
    table = arguments.with_perturbations(settings.targets, data, table)
    warn_of_counts(table)
    observed = _observed(settings.targets, data, table)
    constraints = resolve(settings.knowledge, table.names, loops=steps is not None)
    order = arguments.order_of(settings.order, table.names, constraints)
    varying = _varying_columns(table, constraints, observed, design)
    freedom = len(table) - 1 - (0 if design is None else len(design.owners))

    identity = {
        **about(objective),
        "auto": auto,
        "hidden": arguments.hidden_of(settings.hidden, freedom, len(varying)),
        "covariates": None if design is None else design.names,
        "covariates_hash": None if design is None else design.digest,
        "config": dataclasses.asdict(config),
        "key": key.tolist(),
        "n": len(table),
        "data_hash": hash_of(table),
        "targets_hash": None if observed is None else digest(observed),
        "knowledge_hash": None if settings.knowledge is None else _hash_of(constraints),
        "order_hash": None if order is None else digest(order),
        "time_hash": None if steps is None else steps.digest,
        "task": settings.task,
        **({"lams": settings.lams} if settings.task == "path" else {"lam": settings.lam}),
        **({"method": config.method} if settings.task == "rank" else {}),
    }
    weighted = constraints
    transform = config.transform
    if config.method == "stacked":
        # That ranking takes the ranks itself, beside the values. In a fit they would flatten the knockouts' effects.
        if settings.task == "rank" or (config.knockout_effects and observed is not None):
            transform = "standardize" if transform == "normal_scores" else transform
    elif config.knockout_effects and observed is not None:
        # Ranks would flatten the very effects that knockouts show, and those effects reveal the hubs by themselves.
        transform = "standardize" if config.transform == "normal_scores" else config.transform
        config = config.replace(transform=transform, favor_hubs=False)
        effects = transforms.knockout_factors(table.values, observed, constraints.sources)
        weighted = constraints._replace(factors=constraints.dense_factors() * effects)

    rows, spread = _rows(table, varying, transform, design, observed)
    sequence = transforms.canonical_sequence(rows, [table.names[i] for i in varying])
    is_source = np.isin(varying[sequence], constraints.sources)
    sequence = sequence[np.argsort(~is_source, kind="stable")]
    rows, columns, sources = rows.select(sequence), varying[sequence], max(int(is_source.sum()), 1)
    divisor, score_unit = units_of(objective, rows, config)
    limits = limits_of(weighted, columns, sources)
    if order is not None:
        order = np.argsort(np.argsort(order)[columns])
        limits = within_order(limits, order, sources)
    model = Model(objective, rows, None if observed is None else observed[:, columns], sources, limits, divisor)
    if (path := settings.checkpoint) is not None:
        format_1 = Format1(rows, [table.names[i] for i in columns], sources, constraints)
        monitor.checkpoint = Checkpoint(path, identity, format_1)
    return Setup(
        key=key,
        table=table,
        constraints=constraints,
        model=model,
        config=config,
        columns=columns,
        spread=spread[sequence],
        score_unit=score_unit,
        order=order,
        host=Host(monitor, devices, objective.float64, settings.executor, score_unit),
        settings=settings,
        identity=identity | {"transform": transform},
        notes=() if design is None else (design.note,),
        steps=steps,
    )


def as_checkpointed(config: Config, path: str | os.PathLike[str] | None) -> Config:
    """A run begun in format 1 goes on with its rows as they are, and with what the preset ``genes`` meant then."""
    saved, now = first_format_config(path), PRESETS["genes"]
    if not saved:
        return config
    config = config.replace(perturbation_weight=1)
    if not (config.knockout_effects or config.favor_hubs):
        return config
    renewed = [name for name in ("method", "replicates") if getattr(config, name) == getattr(now, name)]
    return config.replace(**{name: saved[name] for name in renewed if saved[name] == getattr(FIRST_GENES, name)})


def make_problem(
    data: Any,
    lam: float | None = None,
    *,
    objective: str | Objective = "l1",
    knowledge: Knowledge | None = None,
    targets: Any = None,
    candidates: int | None = None,
) -> Problem:
    """The input of the pure ``init``, ``step`` and ``run``. All columns are ordered, and keep their sequence and units.

    Args:
        data, lam, objective, knowledge, targets: as for ``fit``.
        candidates: the size of the working sets; by default it follows from the data.

    >>> import gadag_jax as gadag
    >>> float(make_problem(gadag.simulate(0, 8, 200).data, lam=0.5).lam)
    0.5
    """
    table, lam, objective = as_table(data), arguments.number("lam", lam), objective_of(objective)
    arguments.check_size(table)
    if (p := len(table.names)) < 2:
        raise ValueError("a search needs 2 variables or more: give a table with more columns")
    limits = limits_of(resolve(knowledge, table.names), np.arange(p), p)
    model = Model(objective, Rows.centred(table.values), _observed(targets, data, table), p, limits, np.ones(p))
    host = Host(Monitor(), arguments.devices_of(None), objective.float64)
    problem = calibrate(host, model.problem(host), Config(candidates=candidates), len(table)).problem
    return jax.device_put(host.for_search(problem if lam is None else problem.with_lam(lam)))


def _is_auto(settings: Settings) -> bool:
    auto = settings.auto
    if auto and (given := [name for name in ("lam", "lams") if getattr(settings, name) is not None]):
        raise ValueError(
            f"{given[0]} means something else under each objective, so it cannot go with 'auto': leave it out, or "
            "name the objective that a run without it chooses"
        )
    return auto


def _observed(targets: Any, data: Any, table: Table) -> np.ndarray | None:
    observed = arguments.observed_of(targets, data, table)
    return None if observed.strides == (0, 0) or observed.all() else observed


def _hash_of(constraints: Constraints) -> str:
    return digest(*(part for part in constraints if part is not None))


def _check_density(table: Table, objective: Objective) -> None:
    if objective.needs_rows and is_sparse(table.values) and np.prod(table.shape) > _MOST_DENSE_CELLS:
        raise ValueError(
            f"the objective {objective.name!r} needs all {np.prod(table.shape):,} values of this sparse table at once: "
            "choose 'bic' or 'l1', which need only its moments, or keep fewer variables (--top-variance K)"
        )


def _varying_columns(
    table: Table, constraints: Constraints, observed: np.ndarray | None, design: Design | None
) -> np.ndarray:
    """[q] indices. A required edge must join two of them, and have rows to be estimated from."""
    constant, ends = transforms.constant_columns(table.values), np.unique(constraints.required)
    heads = np.unique(constraints.required[:, 1])
    if observed is not None and (culprits := [table.names[i] for i in heads[observed[:, heads].sum(0) < 2]]):
        raise ValueError(
            f"required edges point to {listing(culprits)}, which hardly a row leaves unset: drop those edges"
        )
    if culprits := [table.names[i] for i in ends[constant[ends]]]:
        raise ValueError(f"required edges touch the constant columns {listing(culprits)}: drop those edges")
    if culprits := [table.names[i] for i in np.flatnonzero(constant)]:
        warnings.warn(f"constant columns become isolated nodes: {listing(culprits)}", DataWarning, stacklevel=4)
    varying = np.flatnonzero(~constant)
    if design is None or not (spent := explained_wholly(Rows.centred(table.values), design, varying)):
        return varying
    causes = list(dict.fromkeys(name for names in spent.values() for name in names))
    cause = f"the covariates {listing(causes)} explain the variables {listing([table.names[i] for i in spent])} wholly"
    if np.isin(ends, list(spent)).any():
        raise ValueError(f"{cause}, and required edges touch them: drop those edges, or those covariates")
    if len(spent) == len(varying):
        raise ValueError(f"{cause}, and no other is left: leave those covariates out")
    warnings.warn(f"{cause}, so these become isolated nodes", DataWarning, stacklevel=4)
    return np.setdiff1d(varying, list(spent))


def _rows(
    table: Table, varying: np.ndarray, transform: str, design: Design | None, observed: np.ndarray | None
) -> tuple[Rows, np.ndarray]:
    """The varying columns as the objective should see them, and their standard deviations in the table's units."""
    rows = Rows.centred(table.values if len(varying) == len(table.names) else table.values[:, varying])
    spread = rows.deviations
    if transform == "normal_scores":
        rows = Rows.centred(transforms.normal_scores(rows.values))
    if design is None or not len(varying):
        return rows, spread
    adjusted = without(rows, design.matrix, observed)
    return adjusted, spread * (adjusted.deviations / rows.deviations)
