"""What a run is to compute, from the command line or from an earlier ``run.json``."""

import argparse
import os
from typing import Any, NamedTuple

from gadag_jax.adjust.time import steps_of
from gadag_jax.config import FIRST_GENES, Config
from gadag_jax.data.covariates import with_design
from gadag_jax.data.knowledge import NOUNS, Knowledge
from gadag_jax.data.table import Table, counted, hash_of

CONFIG_VERSION = 2  # in 1, the preset genes was another recipe


class Job(NamedTuple):
    """All that decides a run's result. The table, with its --samples and --rename, is held by its hashes alone."""

    kind: str  # "fit", "rank" or "path"
    seed: int
    objective: str
    config: Config
    penalty: dict[str, Any]  # the library's keyword: lam, or lams
    data_hash: str
    knowledge: dict[str, list[Any]] | None
    targets: list[list[str]] | None
    covariates: list[str] | None  # names of the table's annotations
    covariates_hash: str | None
    hidden: int | str
    missing: str | None  # bears on the covariates alone: the table has no gaps left
    course: dict[str, str] | None  # the library's keywords time and series, as names of annotations
    time_hash: str | None

    def arguments(self) -> dict[str, Any]:
        """The keywords of ``fit``, ``rank_edges`` or ``fit_path``."""
        knowledge = None
        if self.knowledge is not None:
            weights = {(source, target): float(factor) for source, target, factor in self.knowledge.get("weights", ())}
            lists: dict[str, Any] = self.knowledge | {"weights": weights or None}
            knowledge = Knowledge(**lists)
        shared = {"objective": self.objective, "config": self.config, "knowledge": knowledge, "targets": self.targets}
        return (
            self.penalty
            | shared
            | (self.course or {})
            | {"covariates": self.covariates, "hidden": self.hidden, "missing": self.missing or "error"}
        )

    def inputs(self, data: str, options: dict[str, Any]) -> dict[str, Any]:
        """What ``run.json`` needs beside the library's settings."""
        if "regulators" in options and self.knowledge is not None:
            options = options | {"regulators": self.knowledge["regulators"]}
        inputs = {"data": os.path.abspath(data), "table": options, "knowledge": self.knowledge, "targets": self.targets}
        return inputs if self.course is None else inputs | {"course": self.course}


def config_from(args: argparse.Namespace) -> Config:
    """Options outrank the config file, which outranks the preset."""
    changes: dict[str, Any] = {}
    if args.config is not None:
        from gadag_jax.io.lists import read_config

        changes = read_config(args.config)
    if (version := changes.pop("version", 1)) not in range(1, CONFIG_VERSION + 1):
        raise ValueError(
            f"{args.config} has version {version!r}, and this release reads up to {CONFIG_VERSION}: upgrade gadag-jax"
        )
    preset = changes.pop("preset", "default")
    first_genes = version == 1 and preset == "genes" and args.preset is None
    if first_genes:
        print(f"{args.config} has version 1, where genes is the bootstrap: for today's recipe, write version = 2 in it")
    try:
        config = (FIRST_GENES if first_genes else Config.preset(args.preset or preset)).replace(**changes)
    except ValueError as error:
        raise ValueError(f"{args.config}: {error}") from None
    given = {name: getattr(args, name, None) for name in ("transform", "searches", "method", "replicates")}
    return config.replace(**{name: value for name, value in given.items() if value is not None})


def with_covariates(table: Table, names: list[str] | None, missing: str | None) -> tuple[Table, str | None]:
    """The table less the rows that ``missing`` drops for want of a covariate, and the covariates' hash."""
    table, design = with_design(table, names and list(dict.fromkeys(names)), missing=missing or "error")
    return table, design and design.digest


def time_hash(table: Table, course: dict[str, str] | None) -> str | None:
    """Of the pairs of rows that these annotations make."""
    steps = course and steps_of(table, course.get("time"), course.get("series"))
    return steps.digest if steps else None


def job_from_options(args: argparse.Namespace, config: Config, table: Table) -> Job:
    from gadag_jax.io.targets import add_targets

    targets = (table if args.targets is None else add_targets(args.targets, table, args.encoding)).perturbations
    if targets is not None:
        kinds = counted(len({frozenset(entry) for entry in targets if entry}), "intervention")
        print(f"Read {kinds}, in {sum(map(bool, targets)):,} of {counted(len(targets), 'sample')}")
    penalty = {"lams": args.lams and sorted(args.lams, reverse=True)} if args.command == "path" else {"lam": args.lam}
    knowledge = _knowledge(args, table) or None
    course = {name: value for name in ("time", "series") if (value := getattr(args, name, None)) is not None} or None
    return Job(
        kind=args.command,
        seed=args.seed,
        objective=args.objective,
        config=config,
        penalty=penalty,
        data_hash=hash_of(table),
        knowledge=knowledge,
        targets=targets,
        covariates=args.covariates and list(dict.fromkeys(args.covariates)),
        covariates_hash=with_covariates(table, args.covariates, args.missing)[1],
        hidden=args.hidden,
        missing=args.covariates and args.missing,
        course=course,
        time_hash=time_hash(table, course),
    )


def job_from_record(record: dict[str, Any]) -> Job:
    if not record.get("inputs"):
        raise ValueError("that run was saved from Python, so its run.json names no data file: repeat it from Python")
    try:
        settings, inputs = record["settings"], record["inputs"]
        penalty = {name: settings[name] for name in ("lam", "lams") if name in settings}
        return Job(
            objective="auto" if settings.get("auto") else settings["objective"],
            covariates=settings.get("covariates"),
            covariates_hash=settings.get("covariates_hash"),
            missing=settings.get("covariates") and inputs["table"].get("missing"),
            hidden=settings.get("hidden", 0),
            course=inputs.get("course"),
            time_hash=settings.get("time_hash"),
            config=Config(perturbation_weight=1).replace(**settings["config"]),  # a run of format 1 stretched nothing
            penalty=penalty,
            **{name: record[name] for name in ("kind", "seed", "data_hash")},
            **{name: inputs[name] for name in ("knowledge", "targets")},
        )
    except (LookupError, TypeError) as error:
        raise ValueError(f"that run.json is damaged ({error!r}): use the file as it was written") from None


def _knowledge(args: argparse.Namespace, table: Table) -> dict[str, list[Any]]:
    """The files' content as JSON values, less what they say of variables that the table's options left out."""
    found: dict[str, list[Any]] = {}
    for option in ("forbidden", "required", "regulators", "tiers", "edge_weights"):
        if (path := getattr(args, option)) is None:
            continue
        content = _knowledge_in(path, option, table, args.encoding)
        print(f"Read {path}: {', '.join(counted(len(items), NOUNS[kind]) for kind, items in content.items())}")
        for kind, items in content.items():
            if kind == "tiers" and found.get(kind, items) != items:
                raise ValueError(f"{path} gives other tiers than an earlier file of knowledge: keep them in one")
            found[kind] = items if found.get(kind, items) == items else found[kind] + items
    gone = set(table.left_out).difference(table.names)
    if needed := [name for edge in found.get("required", ()) for name in edge if name in gone]:
        raise ValueError(f"a required edge needs {needed[0]!r}, which was left out: keep it, or drop the edge")
    for kind in found.keys() & {"forbidden", "weights"}:
        found[kind] = [edge for edge in found[kind] if gone.isdisjoint(edge[:2])]
    if "tiers" in found:
        found["tiers"] = [[name for name in tier if name not in gone] for tier in found["tiers"]]
    return found


def _knowledge_in(path: str, option: str, table: Table, encoding: str | None) -> dict[str, list[Any]]:
    """By kind, under the names that the variables have now. A file of Tetrad's brings all its sections."""
    from gadag_jax.io import lists

    def renamed(names: Any) -> list[str]:
        return [table.aliases.get(name, name) for name in names]

    arguments = (path, table.known_names, encoding)
    if option == "regulators":
        return {option: renamed(lists.read_names(*arguments))}
    if option == "edge_weights":
        # JSON has no infinity, so a factor is kept as text.
        weights = lists.read_edge_weights(*arguments)
        return {"weights": [[*renamed(edge), str(factor)] for edge, factor in weights.items()]}
    if lists.is_tetrad(path, encoding):
        knowledge = lists.read_tetrad(*arguments)
        sections = {kind: getattr(knowledge, kind) for kind in ("forbidden", "required", "tiers")}
        return {kind: list(map(renamed, items)) for kind, items in sections.items() if items or kind == option}
    reader = lists.read_tiers if option == "tiers" else lists.read_edges
    return {option: [renamed(item) for item in reader(*arguments)]}
