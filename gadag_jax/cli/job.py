"""What a run is to compute, from the command line or from an earlier ``run.json``."""

import argparse
import dataclasses
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import gadag_jax as gadag
from gadag_jax.cli.reading import KNOWLEDGE_FILES
from gadag_jax.compat.commands import stored_options, upgraded_config, ways_to_read
from gadag_jax.config import Config
from gadag_jax.data.categories import with_categories
from gadag_jax.data.covariates import with_design
from gadag_jax.data.knowledge import NOUNS, Knowledge
from gadag_jax.data.table import Table, hash_of
from gadag_jax.data.weights import with_weights
from gadag_jax.errors import DataWarning, counted
from gadag_jax.settings import OBJECTIVES, Settings

if TYPE_CHECKING:
    from gadag_jax.io.knowledge.options import Sections

CONFIG_VERSION = 2
# A flag with the name of any other setting goes to the library as it is, and into ``run.json``.
_NOT_OPTIONS = {"task", "config", "knowledge", "targets", "kinds", "time_limit", "checkpoint", "progress", "executor"}
_OPTIONS = [field.name for field in dataclasses.fields(Settings) if field.name not in _NOT_OPTIONS]
_CONFIG_OPTIONS = ("transform", "searches", "method", "replicates", "batch_bytes")  # flags that change the config


class Job(NamedTuple):
    """All that decides a run's result, as JSON values. The table, with its --samples, is held by its hashes alone."""

    kind: str  # "fit", "rank" or "path"
    seed: int
    config: Config
    options: dict[str, Any]  # the library's keywords that differ from their defaults
    knowledge: "Sections | None"
    targets: list[list[str]] | None
    hashes: dict[str, str | None]  # of the table that a stored run saw, as far as its release kept them

    def arguments(self) -> dict[str, Any]:
        """The keywords of ``fit``, ``rank_edges`` or ``fit_path``."""
        knowledge = None
        if self.knowledge is not None:
            weights = {(source, target): float(factor) for source, target, factor in self.knowledge.get("weights", ())}
            lists: dict[str, Any] = self.knowledge | {"weights": weights or None}
            knowledge = Knowledge(**lists)
        return self.options | {"config": self.config, "knowledge": knowledge, "targets": self.targets}

    def inputs(self, data: str, reading: dict[str, object]) -> dict[str, object]:
        """What ``run.json`` needs beside the library's settings."""
        if "regulators" in reading and self.knowledge is not None:
            reading = reading | {"regulators": self.knowledge["regulators"]}
        kept = {name: getattr(self, name) for name in ("options", "knowledge", "targets")}
        return {"data": os.path.abspath(data), "table": reading} | kept

    def differences(self, stored: "Job", table: Table) -> list[str]:
        """The names of all that differs between this job on the ``table`` and a stored one."""
        mine = self._asdict() | self.options
        theirs = stored._asdict() | stored.options
        names = [name for name in mine | theirs if name not in ("options", "hashes")]
        changed = [name for name in names if mine.get(name) != theirs.get(name)]
        return list(dict.fromkeys(changed + self.changed_data(stored.hashes, table)))

    def changed_data(self, stored: dict[str, str | None], table: Table) -> list[str]:
        """The parts of the ``table``, as this job reads it, whose hashes are not the ``stored`` ones."""
        from gadag_jax.objectives.builtin import objective_of
        from gadag_jax.preparing.fingerprint import table_hashes
        from gadag_jax.preparing.inputs import inputs_of

        settings = Settings.of(self.kind, **self.arguments() | {"targets": None})
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the run itself gives them
            inputs = inputs_of(table, settings, objective_of("bic" if settings.auto else settings.objective))
        hashes = table_hashes(inputs).items()
        return [name.removesuffix("_hash") for name, found in hashes if stored.get(name, found) != found]


def config_from(args: argparse.Namespace) -> Config:
    """Options outrank the config file, which outranks the preset. The file may name an objective and operators."""
    changes: dict[str, Any] = {}
    if args.config is not None:
        from gadag_jax.io.lists import read_config

        changes = read_config(args.config)
    if (version := changes.pop("version", 1)) not in range(1, CONFIG_VERSION + 1):
        raise ValueError(
            f"{args.config} has version {version!r}, and this release reads up to {CONFIG_VERSION}: upgrade gadag-jax"
        )
    changes = changes | {"preset": args.preset} if args.preset else upgraded_config(changes, version, args.config)
    for name in ("objective", "operators"):
        in_file = changes.pop(name, None)
        setattr(args, name, getattr(args, name) or in_file)
    try:
        config = Config.preset(changes.pop("preset", "default"), **changes)
    except ValueError as error:
        raise ValueError(f"{args.config}: {error}") from None
    given = {name: getattr(args, name, None) for name in _CONFIG_OPTIONS}
    return config.replace(**{name: value for name, value in given.items() if value is not None})


def with_used_rows(table: Table, options: dict[str, Any]) -> Table:
    """The table less the rows that have no weight, or that ``missing`` drops for want of a covariate."""
    table = with_weights(table, options.get("frequencies"), options.get("sample_weight"))
    return with_design(table, options.get("covariates"), missing=options.get("missing", "error"))[0]


def options_of(given: dict[str, Any]) -> dict[str, Any]:
    """The library's keywords among ``given``, in one form however they were typed or stored."""
    options = {name: value for name in _OPTIONS if (value := given.get(name)) not in (None, getattr(Settings, name))}
    if "covariates" in options:
        options["covariates"] = list(dict.fromkeys(options["covariates"]))
    else:
        options.pop("missing", None)  # the table's own gaps are settled as it is read
    if "lams" in options:
        options["lams"] = sorted(options["lams"], reverse=True)
    if isinstance(series := options.get("series"), list) and len(series) == 1:
        options["series"] = series[0]
    return options


def job_from_options(args: argparse.Namespace, config: Config, table: Table) -> Job:
    from gadag_jax.io.knowledge.targets import add_targets

    options = options_of(vars(args))
    if "graph" in options:  # the run keeps the edges, so that it can be repeated without the file
        options["graph"] = _graph(args.graph, table, args.encoding)
    targets = (table if args.targets is None else add_targets(args.targets, table, args.encoding)).perturbations
    if targets is not None:
        kinds = counted(len({frozenset(entry) for entry in targets if entry}), "intervention")
        print(f"Read {kinds}, in {sum(map(bool, targets)):,} of {counted(len(targets), 'sample')}")
    return Job(args.command, args.seed, config, options, _knowledge(args, table) or None, targets, hashes={})


def job_from_record(record: dict[str, Any]) -> Job:
    from gadag_jax.preparing.fingerprint import hash_of_levels

    if not record["inputs"]:
        raise ValueError("that run was saved from Python, so its run.json names no data file: repeat it from Python")
    try:
        settings = record["settings"]
        inputs = record["inputs"]
        hashes = {name: value for name, value in settings.items() if name.endswith("_hash")}
        if "levels" in record:  # version 0.3 kept a graph's levels, but no hash of them
            hashes.setdefault("levels_hash", hash_of_levels(record["levels"]))
        config = Config().replace(**settings["config"])
        options = options_of(stored_options(record))
        return Job(record["kind"], record["seed"], config, options, inputs["knowledge"], inputs["targets"], hashes)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"that run.json is damaged ({error!r}): use the file as it was written") from None


def with_named_objective(job: Job, named: str | None, operators: str | None = None) -> Job:
    """A stored job, ready to run. A stored run never gets to choose a module to import, so the user names it again."""
    stored = job.options.get("objective", Settings.objective)
    if named is None and stored not in OBJECTIVES:
        raise ValueError(
            f"that run used an objective from outside the package, which is never imported unasked: if you trust it, "
            f"add --objective {stored}"
        )
    if operators is None and "operators" in job.options:
        raise ValueError(
            "that run used operators from outside the package, which are never imported unasked: if you trust them, "
            f"add --operators {job.options['operators']}"
        )
    return job._replace(options=options_of(job.options | {"objective": named or stored, "operators": operators}))


def _graph(path: str, table: Table, encoding: str | None) -> list[list[str]]:
    """The file's edges, sorted, with the variables under their new names."""
    from gadag_jax.io.graphs.adjacency import UnnamedMatrixError
    from gadag_jax.io.lists import read_graph

    try:
        edges = read_graph(path, table.known_names, encoding)
    except UnnamedMatrixError:  # a matrix without names need only cover the variables
        edges = read_graph(path, table.names, encoding)
    print(f"Read {path}: {counted(len(edges), 'edge')}")
    return sorted([table.aliases.get(name, name) for name in edge] for edge in edges)


def _knowledge(args: argparse.Namespace, table: Table) -> "Sections":
    """The files' content as JSON values, less what they say of variables that the table's options left out."""
    from gadag_jax.io.lists import read_knowledge

    found: Sections = {}
    for option in KNOWLEDGE_FILES:
        if (path := getattr(args, option)) is None:
            continue
        content = read_knowledge(path, option, table, args.encoding)
        print(f"Read {path}: {', '.join(counted(len(items), NOUNS[kind]) for kind, items in content.items())}")
        for kind, items in content.items():
            if kind == "tiers" and found.get(kind, items) != items:
                raise ValueError(f"{path} gives other tiers than an earlier file of knowledge: keep them in one")
            found[kind] = items if found.get(kind, items) == items else found[kind] + items
    used = with_categories(table) if found and args.objective in ("auto", "mixed") else table
    gone = {*table.left_out, *table.categories}.difference(used.names)
    if needed := [name for edge in found.get("required", ()) for name in edge if name in gone]:
        raise ValueError(f"a required edge needs {needed[0]!r}, which was left out: keep it, or drop the edge")
    for kind in found.keys() & {"forbidden", "weights"}:
        found[kind] = [edge for edge in found[kind] if gone.isdisjoint(edge[:2])]
    if "tiers" in found:
        found["tiers"] = [[name for name in tier if name not in gone] for tier in found["tiers"]]
    return found


def read_again(data: str, options: dict[str, Any], job: Job) -> tuple[Table, dict[str, Any]]:
    """The table that a run saw. Its options may be others than were stored."""
    if not Path(data).exists():
        raise ValueError(f"there is no file {data}: say with --data where the run's table is now")
    failure = ValueError(f"{data} holds other data than that run saw: give the original table with --data")
    for tried in ways_to_read(options):
        try:
            table = with_used_rows(gadag.read_table(data, **tried), job.options)
        except ValueError as error:
            failure = error if tried is options else failure
            continue
        if hash_of(table) == job.hashes.get("data_hash"):
            _check_the_rest(table, job, data, options)
            print(f"Read {data}: {table}")
            return table, tried
    raise failure


def _check_the_rest(table: Table, job: Job, data: str, options: dict[str, object]) -> None:
    """Refuse a table that has the run's numbers, but other categories or annotations."""
    changed = job.changed_data(job.hashes, table)
    if "target_column" in options and table.perturbations != job.targets:
        changed.append("targets")
    if not changed:
        return
    is_annotation = changed[0] not in ("categories", "levels", "durations")
    file = options.get("samples", data) if is_annotation else data
    noun = "times" if changed[0] == "time" else changed[0]
    raise ValueError(f"{file} holds other {noun} than that run saw: restore it, or give the original with --data")
