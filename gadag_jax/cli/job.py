"""What a run is to compute, from the command line or from an earlier ``run.json``."""

import argparse
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from gadag_jax.config import Config
from gadag_jax.inputs.knowledge import Knowledge
from gadag_jax.inputs.table import Table, hash_of


class Job(NamedTuple):
    """All that decides a run's result. Knowledge and targets are held by value, so only the table is a file."""

    kind: str  # "fit", "rank" or "path"
    seed: int
    objective: str
    config: Config
    penalty: dict[str, Any]  # the library's keyword: lam, or lams
    data_hash: str
    knowledge: dict[str, list[Any]] | None
    targets: list[list[str]] | None

    def arguments(self) -> dict[str, Any]:
        """The keywords of ``fit``, ``rank_edges`` or ``fit_path``."""
        knowledge = None
        if self.knowledge is not None:
            weights = {(source, target): float(factor) for source, target, factor in self.knowledge.get("weights", ())}
            lists: dict[str, Any] = self.knowledge | {"weights": weights or None}
            knowledge = Knowledge(**lists)
        shared = {"objective": self.objective, "config": self.config, "knowledge": knowledge, "targets": self.targets}
        return self.penalty | shared

    def inputs(self, data: str, options: dict[str, Any]) -> dict[str, Any]:
        """What ``run.json`` needs beside the library's settings."""
        return {"data": os.path.abspath(data), "table": options, "knowledge": self.knowledge, "targets": self.targets}


def config_from(args: argparse.Namespace) -> Config:
    """Options outrank the config file, which outranks the preset."""
    changes: dict[str, Any] = {}
    if args.config is not None:
        from gadag_jax.io.lists import read_config

        changes = read_config(args.config)
    if (version := changes.pop("version", 1)) != 1:
        raise ValueError(f"{args.config} has version {version!r}, and this release reads 1: upgrade gadag-jax")
    preset = changes.pop("preset", "default")
    try:
        config = Config.preset(args.preset or preset).replace(**changes)
    except ValueError as error:
        raise ValueError(f"{args.config}: {error}") from None
    given = {name: getattr(args, name, None) for name in ("transform", "searches", "method", "replicates")}
    return config.replace(**{name: value for name, value in given.items() if value is not None})


def job_from_options(args: argparse.Namespace, config: Config, table: Table) -> Job:
    from gadag_jax.io.lists import read_targets

    if args.targets is not None and args.target_column is not None:
        raise ValueError("both --targets and --target-column are given: keep one")
    targets = table.targets if args.targets is None else read_targets(args.targets, table, args.encoding)
    penalty = {"lams": args.lams and sorted(args.lams, reverse=True)} if args.command == "path" else {"lam": args.lam}
    knowledge = _knowledge(args, table) or None
    return Job(args.command, args.seed, args.objective, config, penalty, hash_of(table), knowledge, targets)


def job_from_record(record: dict[str, Any]) -> Job:
    if not record.get("inputs"):
        raise ValueError("that run was saved from Python, so its run.json names no data file: repeat it from Python")
    try:
        settings, inputs = record["settings"], record["inputs"]
        penalty = {name: settings[name] for name in ("lam", "lams") if name in settings}
        return Job(
            objective=settings["objective"],
            config=Config().replace(**settings["config"]),
            penalty=penalty,
            **{name: record[name] for name in ("kind", "seed", "data_hash")},
            **{name: inputs[name] for name in ("knowledge", "targets")},
        )
    except (LookupError, TypeError) as error:
        raise ValueError(f"that run.json is damaged ({error!r}): use the file as it was written") from None


def _knowledge(args: argparse.Namespace, table: Table) -> dict[str, list[Any]]:
    """The files' content as JSON values, less what they say of variables that the table's options left out."""
    from gadag_jax.io import lists

    gone, found = set(table.left_out), {}

    def read(reader: Callable[..., Any], path: str) -> Any:
        return reader(path, [*table.names, *table.left_out], args.encoding)

    if args.forbidden is not None:
        found["forbidden"] = [list(edge) for edge in read(lists.read_edges, args.forbidden) if gone.isdisjoint(edge)]
    if args.required is not None:
        found["required"] = [list(edge) for edge in read(lists.read_edges, args.required)]
        if needed := [name for edge in found["required"] for name in edge if name in gone]:
            raise ValueError(f"a required edge needs {needed[0]!r}, which was left out: keep it, or drop the edge")
    if args.regulators is not None:
        found["regulators"] = read(lists.read_names, args.regulators)
    if args.tiers is not None:
        found["tiers"] = [[name for name in tier if name not in gone] for tier in read(lists.read_tiers, args.tiers)]
    if args.edge_weights is not None:
        # JSON has no infinity, so a factor is kept as text.
        weights = read(lists.read_edge_weights, args.edge_weights)
        found["weights"] = [[*edge, str(factor)] for edge, factor in weights.items() if gone.isdisjoint(edge)]
    return found
