"""A config, expanded into jobs: one for each data set, method and replicate."""

import hashlib
import inspect
import itertools
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from gadag_jax.errors import listing, suggestion

FOLDERS = ("data", "instances")
_MEASURES, _RELEASED_MEASURES = f"{__package__}.measures.", "experiments.measures."
_TOP = ("title", "seed", "replicates", "short", "time_limit", "measures", "data", "methods", "published", "outputs")
_SHARED = ("name", "call", "vary", "replicates", "short")
_DATA = (*_SHARED, "folder")
_METHOD = (*_SHARED, "where", "unless", "time_limit", "cold", "warm", "measures")
_BLOCKS = {"data": _DATA, "methods": _METHOD, "published": None, "outputs": None}  # the runner's keys; None for all
_FORMS = {
    str: ("text in quotes", "title caption name call kind file x y weight statistic best"),
    list: ("a list in brackets", "measures rows columns values panels hue along pairs"),
    dict: ("a table, as in where.p = [50, 100]", "where unless bounds"),
    bool: ("true or false", "cold warm errors diagonal"),
}


class Call(NamedTuple):
    """A function by its dotted name, with keyword arguments."""

    function: str
    settings: dict[str, Any]

    def __call__(self, *arguments: Any) -> Any:
        return resolve_name(self.function)(*arguments, **self.settings)


class Job(NamedTuple):
    """One row of the results. Its seeds and its key follow from what it is, never from its place in the config."""

    labels: dict[str, Any]  # the row's first columns
    data: Call
    method: Call
    seed: int
    measures: list[str]
    time_limit: float
    cold: bool  # run in a new process, with an empty compilation cache
    warm: bool  # call the method a second time, and time that too
    folder: str | None  # the option that says where the data are
    paths: list[str]  # the config's folder, the working one, and others in which its modules are looked for
    short: bool  # among the replicates of a short run

    @property
    def data_seed(self) -> int:
        """The same for all settings, so that cells which differ only in n or the noise share their graphs."""
        return int(_digest(self.seed, self.labels["replicate"])[:7], 16)

    @property
    def method_seed(self) -> int:
        return int(_digest(self.data_seed, self.data, self.method)[:7], 16)

    @property
    def key(self) -> str:
        measures = [name.replace(_MEASURES, _RELEASED_MEASURES) for name in self.measures]  # so that old jobs count
        return _digest(self.data_seed, self.data, self.method, measures, self.time_limit, self.cold, self.warm)


def read_config(path: Path) -> dict[str, Any]:
    try:
        config = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not TOML in UTF-8 ({error}): docs/experiments.md has an example") from None
    for name in config.keys() - _TOP:
        raise ValueError(f"unknown key {name!r} in {path}{suggestion(name, _TOP)}: choose from {', '.join(_TOP)}")
    _check_forms(config, _TOP)
    for name, keys in _BLOCKS.items():
        blocks = config.get(name, [])
        if not isinstance(blocks, list) or not all(isinstance(block, dict) for block in blocks):
            raise ValueError(f"{name} must be blocks that each begin with [[{name}]], in double brackets")
        if keys and not blocks:
            raise ValueError(f"{path} has no [[{name}]] block: add one, as in docs/experiments.md")
        for block in blocks:
            _check_forms(block, keys or block)
    return config


def _check_forms(block: dict[str, Any], keys: Iterable[str]) -> None:
    for kind, (form, names) in _FORMS.items():
        for name in names.split():
            if name in block and name in keys and not isinstance(block[name], kind):
                raise ValueError(f"{name} must be {form}, not {block[name]!r}")


def expand(config: dict[str, Any], paths: Sequence[str] = ()) -> list[Job]:
    """All jobs, replicate by replicate, so that an unfinished run covers the cells evenly."""
    jobs, methods = [], list(_variants(config["methods"], _METHOD, "methods"))
    for (source, data), (block, method) in itertools.product(_variants(config["data"], _DATA, "datasets"), methods):
        labels = {"data": source["name"], **{k: v for k, v in data.settings.items() if not isinstance(v, list | dict)}}
        if not matches(labels, block.get("where", {}), block.get("unless")):
            continue
        labels |= {"method": block["name"], **{name: method.settings[name] for name in block.get("vary", {})}}
        own: dict[str, Any] = {"measures": [], "time_limit": 3600, "cold": False, "warm": False} | config | block
        measures = [_located(name, "measures") for name in own["measures"]]
        if not isinstance(own["time_limit"], int | float) or not own["time_limit"] > 0:
            raise ValueError(f"time_limit must be a number of seconds above 0, not {own['time_limit']!r}")
        replicates = _count("replicates", config.get("replicates", 1), source, block)
        short = _count("short", config.get("short", replicates), source, block)
        how = config.get("seed", 0), measures, float(own["time_limit"]), own["cold"], own["warm"], source.get("folder")
        jobs += [
            Job({**labels, "replicate": i}, data, method, *how, list(paths), short=i < short) for i in range(replicates)
        ]
    if idle := {block["name"] for block in config["methods"]} - {job.labels["method"] for job in jobs}:
        raise ValueError(f"the where of {min(idle)!r} matches no data set: check its names and values")
    known = {name for job in jobs for name in job.labels} | {k for block in config["data"] for k in block}
    for name in (name for block in config["methods"] for name in block.get("unless", ())):
        if name not in known:
            raise ValueError(f"unless names {name!r}, which no data set has{suggestion(name, known)}: correct it")
    if len({_digest(job.labels) for job in jobs}) < len(jobs) or len({job.key for job in jobs}) < len(jobs):
        raise ValueError("two blocks give the same jobs, or jobs of the same name: remove or rename one")
    return sorted(jobs, key=lambda job: job.labels["replicate"])


def matches(labels: Mapping[Any, Any], where: Mapping[str, Any], unless: Mapping[str, Any] | None = None) -> bool:
    """Whether each label named in ``where`` has one of the values given there, and none in ``unless`` has."""

    def agree(wanted: Mapping[str, Any]) -> list[bool]:
        return [labels.get(name) in (want if isinstance(want, list) else [want]) for name, want in wanted.items()]

    return all(agree(where)) and not any(agree(unless or {}))


def _variants(blocks: list[dict], reserved: Iterable[str], kind: str) -> Iterator[tuple[dict, Call]]:
    """Each block with each combination of the values under its ``vary``, checked against the function's signature."""
    arguments = 1 if kind == "datasets" else 2
    for block in blocks:
        if not {"name", "call"} <= block.keys():
            raise ValueError(f"a block lacks its name or its call: add both to {block}")
        if block.get("folder") not in (None, *FOLDERS):
            raise ValueError(f"the folder of {block['name']!r} names an option: choose {' or '.join(FOLDERS)}")
        fixed, vary = {k: v for k, v in block.items() if k not in reserved}, block.get("vary", {})
        if not isinstance(vary, dict) or not all(isinstance(values, list) and values for values in vary.values()):
            raise ValueError(f"vary in {block['name']!r} needs a list for each setting, as in vary.n = [50, 100]")
        function = _located(block["call"], kind)
        signature = inspect.signature(resolve_name(function))
        try:
            signature.bind(*[None] * arguments, **fixed, **vary, **({"folder": None} if "folder" in block else {}))
        except TypeError as error:
            known = ", ".join(list(signature.parameters)[arguments:]) or "no settings"
            raise ValueError(f"{block['name']!r}: {error}; {block['call']} takes {known}") from None
        for values in itertools.product(*vary.values()):
            yield block, Call(function, fixed | dict(zip(vary, values, strict=True)))


def _located(name: object, kind: str) -> str:
    """A function's whole name. One without a module is among the built-in ``datasets``, ``methods`` or ``measures``."""
    home = f"{__package__}.{kind}"
    whole = str(name).replace(_RELEASED_MEASURES, _MEASURES)
    whole = whole if set(whole) & set(".:") else f"{home}.{whole}"
    try:
        found = resolve_name(whole)
    except (ImportError, AttributeError, ValueError) as error:
        members = inspect.getmembers(resolve_name(home), inspect.isfunction)
        known = [own for own, member in members if member.__module__ == home and own != "options_of" and own[0] != "_"]
        raise ValueError(
            f"cannot find {name!r}{suggestion(name, known)} ({error}): choose {listing(known, 9)}, or give "
            "module:function for a file beside the config"
        ) from None
    except Exception as error:
        raise ValueError(f"cannot import {name!r} ({type(error).__name__}: {error}): mend that module") from None
    if not callable(found):
        raise ValueError(f"{name!r} has the type {type(found).__name__}: name a function")
    return whole


def _count(name: str, default: int, source: dict, method: dict) -> int:
    """A data set's count replaces the config's; a method's can only lower it."""
    counts = [source.get(name, default), method.get(name, source.get(name, default))]
    least = int(name == "replicates")
    if not all(isinstance(count, int) and count >= least for count in counts):
        raise ValueError(f"{name} must be a whole number, {least} or more: see {source['name']!r}, {method['name']!r}")
    return min(counts)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
