"""From a caller's arguments to a checked model, before any long work."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypedDict

import jax
import numpy as np

from gadag_jax.config import Config
from gadag_jax.errors import DataWarning, listing, suggestion
from gadag_jax.inference.model import Model, sample_of
from gadag_jax.inference.pilot import look, problem_of
from gadag_jax.inputs import arguments, transforms
from gadag_jax.inputs import knowledge as prior
from gadag_jax.inputs.table import Table, as_table, digest, hash_of
from gadag_jax.objectives.base import Objective, Sample
from gadag_jax.running.checkpoint import Checkpoint
from gadag_jax.running.monitor import Monitor, Progress
from gadag_jax.search.problem import Problem


class Options(TypedDict, total=False):
    """The keywords that ``fit``, ``fit_path`` and ``rank_edges`` share; docs/api.md explains each."""

    objective: str | Objective
    config: Config | str | None
    knowledge: prior.Knowledge | None
    targets: Any
    names: Sequence[str] | None
    missing: str
    order: Sequence[int | str] | np.ndarray | None
    time_limit: float | None
    checkpoint: str | os.PathLike[str] | None
    progress: Callable[[Progress], Any] | None
    devices: str | Sequence[Any] | None
    executor: Executor | None


@dataclass(frozen=True, eq=False)
class Setup:
    """A run that is ready to start. The model holds the q columns that vary, in a canonical sequence and unit."""

    key: np.ndarray  # [2] uint32
    model: Model
    config: Config
    names: list[str]  # [p]
    columns: np.ndarray  # [q] where each of the model's nodes stands in the table
    spread: np.ndarray  # [q] their standard deviations in the table
    score_unit: float  # turns the model's scores and penalties into the caller's
    order: np.ndarray | None  # [q] the order that the caller has fixed
    monitor: Monitor
    devices: Sequence[Any]
    executor: Executor | None
    settings: dict[str, Any]


def prepare(key: Any, data: Any, task: dict[str, Any], options: Options) -> Setup:
    """Check everything, and build the model. ``task`` holds the arguments that only one of the entry points takes."""
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unknown argument {name!r}{suggestion(name, Options.__annotations__)}")
    monitor = Monitor(arguments.number("time_limit", options.get("time_limit")), options.get("progress"))
    key, devices = arguments.key_of(key), arguments.devices_of(options.get("devices"))
    objective, config = (
        arguments.objective_of(options.get("objective", "l1")),
        arguments.config_of(options.get("config")),
    )
    table = as_table(data, options.get("names"), options.get("missing", "error"))
    arguments.check_size(*table.values.shape)
    table = dataclasses.replace(table, values=np.asarray(table))
    about_nodes = any(options.get(name) is not None for name in ("knowledge", "targets", "order"))
    if about_nodes and table.left_out and not isinstance(data, Table):
        raise ValueError(
            f"the columns {listing(table.left_out)} have missing values, and dropping them would shift the others' "
            "indices: drop them first, and give knowledge, targets and order for the columns that remain"
        )
    observed = arguments.observed_of(options.get("targets"), data, table)
    knowledge = options.get("knowledge")
    constraints = None if knowledge is None else prior.resolve(knowledge, table.names)
    if constraints is not None and (idle := np.flatnonzero(constraints.required.any(0) & (observed.sum(0) < 2))).size:
        culprits = listing([table.names[i] for i in idle])
        raise ValueError(f"required edges point to {culprits}, which hardly a row leaves unset: drop those edges")
    order = arguments.order_of(options.get("order"), table.names, constraints)

    settings = {
        "objective": objective.name,
        "equivalence_class": objective.units == "free",
        "config": dataclasses.asdict(config),
        "key": key.tolist(),
        "n": len(table.values),
        "data_hash": hash_of(table),
        "targets_hash": None if observed.all() else digest(observed),
        "knowledge_hash": None if constraints is None else digest(*constraints),
        "order_hash": None if order is None else digest(order),
        **task,
    }
    if config.knockout_effects and not observed.all():
        # Ranks would flatten the very effects that knockouts show, and those effects reveal the hubs by themselves.
        transform = "standardize" if config.transform == "normal_scores" else config.transform
        config = config.replace(transform=transform, favor_hubs=False)
        constraints = constraints or prior.resolve(prior.Knowledge(), table.names)
        constraints.factors[:] *= transforms.knockout_factors(table.values, observed)
    varying = _varying_columns(table.values, table.names, constraints)
    values = table.values if len(varying) == len(table.names) else table.values[:, varying]
    sample, spread, score_unit = _sample(values, observed[:, varying], objective, config)
    sequence = transforms.canonical_sequence(sample, [table.names[i] for i in varying])
    columns = varying[sequence]
    sample = Sample(
        sample.values[:, sequence],
        sample.observed[:, sequence],
        sample.correlation[np.ix_(sequence, sequence)],
        sample.scale[sequence],
    )
    if constraints is not None:
        grid = np.ix_(columns, columns)
        constraints = prior.Constraints(constraints[0][grid], constraints[1][grid], constraints.stages[columns])
    if order is not None:
        order = np.argsort(np.argsort(order)[columns])
    if (path := options.get("checkpoint")) is not None:
        monitor.checkpoint = Checkpoint(path, settings)
    return Setup(
        key=key,
        model=Model(objective, sample, constraints),
        config=config,
        names=list(table.names),
        columns=columns,
        spread=spread[sequence],
        score_unit=score_unit,
        order=order,
        monitor=monitor,
        devices=devices,
        executor=options.get("executor"),
        settings={**settings, "device": f"{len(devices)} x {devices[0].device_kind}"},
    )


def make_problem(
    data: Any,
    lam: float | None = None,
    *,
    objective: str | Objective = "l1",
    knowledge: prior.Knowledge | None = None,
    targets: Any = None,
    candidates: int | None = None,
) -> Problem:
    """The input of the pure ``init``, ``step`` and ``run``. Columns are centred, and keep their sequence and units."""
    table, lam = as_table(data), arguments.number("lam", lam)
    arguments.check_size(*table.values.shape)
    if len(table.names) < 2:
        raise ValueError("a search needs 2 variables or more: give a table with more columns")
    sample = sample_of(np.asarray(table), arguments.observed_of(targets, data, table))
    constraints = None if knowledge is None else prior.resolve(knowledge, table.names)
    model = Model(arguments.objective_of(objective), sample, constraints)
    pilot = look(model, Config(candidates=candidates))
    return jax.device_put(problem_of(model, pilot, pilot.lam if lam is None else lam))


def _varying_columns(values: np.ndarray, names: list[str], constraints: prior.Constraints | None) -> np.ndarray:
    # A few units in the last place are rounding, as when a constant was computed in several ways.
    low, high = values.min(0), values.max(0)
    constant = high - low <= 4 * np.spacing(np.maximum(np.abs(low), np.abs(high)))
    if constraints is not None:
        needed = constant & (constraints.required.any(0) | constraints.required.any(1))
        if culprits := [names[i] for i in np.flatnonzero(needed)]:
            raise ValueError(f"required edges touch the constant columns {listing(culprits)}: drop those edges")
    if culprits := [names[i] for i in np.flatnonzero(constant)]:
        warnings.warn(f"constant columns become isolated nodes: {listing(culprits)}", DataWarning, stacklevel=4)
    return np.flatnonzero(~constant)


def _sample(
    values: np.ndarray, observed: np.ndarray, objective: Objective, config: Config
) -> tuple[Sample, np.ndarray, float]:
    """The transformed sample, the columns' own standard deviations, and the unit of the scores."""
    sample = sample_of(values, observed)
    spread = sample.scale
    if config.transform == "normal_scores":
        sample = sample_of(transforms.normal_scores(values), observed)
    divisor, score_unit = np.ones(len(spread)), 1.0
    if config.transform != "none" or objective.units == "free":
        divisor = sample.scale
    elif objective.units == "squared" and len(spread):
        # The search then sees the very same numbers whatever the table's unit.
        divisor *= np.median(spread)
        score_unit = float(divisor[0] ** 2)
    np.divide(sample.values, divisor, out=sample.values)
    return sample._replace(scale=sample.scale / divisor), spread, score_unit
