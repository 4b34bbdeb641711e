"""A config, expanded into jobs: one for each data set, method and replicate."""

import hashlib
import inspect
import itertools
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Generic, NamedTuple, TypeVar

from gadag_jax.errors import listing, suggestion
from gadag_jax.experiment.base import Block, Dataset, Estimate, Row

Returned = TypeVar("Returned")

FOLDERS = ("data", "instances")  # the command's options that say where data sets are
_MEASURES = f"{__package__}.measures."
_RELEASED_MEASURES = "experiments.measures."  # where the first release had them
_DEFAULT_TIME_LIMIT = 3600  # seconds

# The keys that the runner reads itself. Any other key of a data set or a method goes to its function.
_TOP = ("title", "seed", "replicates", "short", "time_limit", "measures", "data", "methods", "published", "outputs")
_SHARED = ("name", "call", "vary", "replicates", "short")
_DATA = (*_SHARED, "folder")
_METHOD = (*_SHARED, "where", "unless", "time_limit", "cold", "warm", "measures")
_BLOCKS = {"data": _DATA, "methods": _METHOD, "published": None, "outputs": None}  # None: it reads all their keys
# For each type, how an error describes it, and the keys whose values must have it.
_FORMS = {
    str: ("text in quotes", "title caption name call kind file x y weight statistic best"),
    list: ("a list in brackets", "measures rows columns values panels hue along pairs"),
    dict: ("a table, as in where.p = [50, 100]", "where unless bounds"),
    bool: ("true or false", "cold warm errors diagonal"),
}


class Call(NamedTuple, Generic[Returned]):
    """A function by its dotted name, with keyword arguments."""

    function: str
    settings: Block

    def __call__(self, *arguments: object) -> Returned:
        return resolve_name(self.function)(*arguments, **self.settings)


class Job(NamedTuple):
    """One row of the results. Its seeds and its key follow from what it is, never from its place in the config."""

    labels: Row  # the first columns: the names and settings of the data set and the method, and last the replicate
    data: Call[Dataset]
    method: Call[Estimate]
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
        """The same for all data sets of a replicate, so that those which differ only in n or noise share a graph."""
        return int(_digest(self.seed, self.labels["replicate"])[:7], 16)

    @property
    def method_seed(self) -> int:
        """Another for each data set, method and replicate."""
        return int(_digest(self.data_seed, self.data, self.method)[:7], 16)

    @property
    def key(self) -> str:
        """The name of the job's record. Measures enter by their first names, so that older records are found."""
        measures = [name.replace(_MEASURES, _RELEASED_MEASURES) for name in self.measures]
        return _digest(self.data_seed, self.data, self.method, measures, self.time_limit, self.cold, self.warm)


def read_config(path: Path) -> Block:
    """The TOML file, with the names and the types of the runner's keys checked."""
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


def _check_forms(block: Block, keys: Iterable[str]) -> None:
    for kind, (form, names) in _FORMS.items():
        for name in names.split():
            if name in block and name in keys and not isinstance(block[name], kind):
                raise ValueError(f"{name} must be {form}, not {block[name]!r}")


def expand(config: Block, paths: Sequence[str] = ()) -> list[Job]:
    """All jobs, replicate by replicate, so that an unfinished run has tried all settings about equally often."""
    methods = list(_variants(config["methods"], _METHOD, "methods"))
    jobs = []
    for data in _variants(config["data"], _DATA, "datasets"):
        for method in methods:
            jobs += _replicates(config, data, method, list(paths))
    _check_coverage(config, jobs)
    return sorted(jobs, key=lambda job: job.labels["replicate"])


class _Variant(NamedTuple):
    """A block of the config, with one value chosen for each setting under its ``vary``."""

    block: Block
    call: Call


def _replicates(config: Block, data: _Variant, method: _Variant, paths: list[str]) -> list[Job]:
    """The jobs of one method on one data set; none if the method's ``where`` or ``unless`` leaves that out."""
    labels = {"data": data.block["name"]}
    labels |= {name: value for name, value in data.call.settings.items() if not isinstance(value, list | dict)}
    if not matches(labels, method.block.get("where", {}), method.block.get("unless")):
        return []
    labels["method"] = method.block["name"]
    labels |= {name: method.call.settings[name] for name in method.block.get("vary", {})}

    options = config | method.block  # the method's own take the place of the config's
    measures = [_located(name, "measures") for name in options.get("measures", [])]
    time_limit = options.get("time_limit", _DEFAULT_TIME_LIMIT)
    if not isinstance(time_limit, int | float) or not time_limit > 0:
        raise ValueError(f"time_limit must be a number of seconds above 0, not {time_limit!r}")
    replicates = _count("replicates", config.get("replicates", 1), data.block, method.block)
    short_replicates = _count("short", config.get("short", replicates), data.block, method.block)
    return [
        Job(
            labels=labels | {"replicate": replicate},
            data=data.call,
            method=method.call,
            seed=config.get("seed", 0),
            measures=measures,
            time_limit=float(time_limit),
            cold=options.get("cold", False),
            warm=options.get("warm", False),
            folder=data.block.get("folder"),
            paths=paths,
            short=replicate < short_replicates,
        )
        for replicate in range(replicates)
    ]


def _check_coverage(config: Block, jobs: list[Job]) -> None:
    """Refuse a method without jobs, an ``unless`` that names no setting, and jobs that cannot be told apart."""
    without_jobs = {block["name"] for block in config["methods"]} - {job.labels["method"] for job in jobs}
    if without_jobs:
        raise ValueError(f"the where of {min(without_jobs)!r} matches no data set: check its names and values")
    known = {name for job in jobs for name in job.labels}
    known |= {name for block in config["data"] for name in block}
    for block in config["methods"]:
        for name in block.get("unless", ()):
            if name not in known:
                raise ValueError(f"unless names {name!r}, which no data set has{suggestion(name, known)}: correct it")
    distinct_labels = {_digest(job.labels) for job in jobs}
    distinct_keys = {job.key for job in jobs}
    if len(distinct_labels) < len(jobs) or len(distinct_keys) < len(jobs):
        raise ValueError("two blocks give the same jobs, or jobs of the same name: remove or rename one")


def matches(labels: Mapping[str, object], where: Block, unless: Block | None = None) -> bool:
    """Whether each label named in ``where`` has one of the values given there, and none in ``unless`` has."""

    def agree(wanted: Block) -> list[bool]:
        return [labels.get(name) in (want if isinstance(want, list) else [want]) for name, want in wanted.items()]

    return all(agree(where)) and not any(agree(unless or {}))


def _variants(blocks: list[Block], runner_keys: Iterable[str], kind: str) -> Iterator[_Variant]:
    """Each block with each combination of the values under its ``vary``. ``kind`` is "datasets" or "methods"."""
    for block in blocks:
        if not {"name", "call"} <= block.keys():
            raise ValueError(f"a block lacks its name or its call: add both to {block}")
        if block.get("folder") not in (None, *FOLDERS):
            raise ValueError(f"the folder of {block['name']!r} names an option: choose {' or '.join(FOLDERS)}")
        fixed = {name: value for name, value in block.items() if name not in runner_keys}
        vary = block.get("vary", {})
        if not isinstance(vary, dict) or not all(isinstance(values, list) and values for values in vary.values()):
            raise ValueError(f"vary in {block['name']!r} needs a list for each setting, as in vary.n = [50, 100]")

        function = _located(block["call"], kind)
        signature = inspect.signature(resolve_name(function))
        leading = ["seed"] if kind == "datasets" else ["seed", "dataset"]  # the arguments that the runner gives
        folder = {"folder": None} if "folder" in block else {}
        try:
            signature.bind(*leading, **fixed, **vary, **folder)
        except TypeError as error:
            known = ", ".join(list(signature.parameters)[len(leading) :]) or "no settings"
            raise ValueError(f"{block['name']!r}: {error}; {block['call']} takes {known}") from None

        for values in itertools.product(*vary.values()):
            varied = dict(zip(vary, values, strict=True))
            yield _Variant(block, Call(function, fixed | varied))


def _located(name: object, kind: str) -> str:
    """A function's whole name. One without a module is among the built-in ``datasets``, ``methods`` or ``measures``."""
    built_in = f"{__package__}.{kind}"
    whole = str(name).replace(_RELEASED_MEASURES, _MEASURES)
    if "." not in whole and ":" not in whole:
        whole = f"{built_in}.{whole}"
    try:
        found = resolve_name(whole)
    except (ImportError, AttributeError, ValueError) as error:
        known = _callable_by_name(built_in)
        raise ValueError(
            f"cannot find {name!r}{suggestion(name, known)} ({error}): choose {listing(known, 9)}, or give "
            "module:function for a file beside the config"
        ) from None
    except Exception as error:
        raise ValueError(f"cannot import {name!r} ({type(error).__name__}: {error}): mend that module") from None
    if not callable(found):
        raise ValueError(f"{name!r} has the type {type(found).__name__}: name a function")
    return whole


def _callable_by_name(module: str) -> list[str]:
    """The functions of one of our modules that are meant for configs."""
    functions = inspect.getmembers(resolve_name(module), inspect.isfunction)
    own = [name for name, function in functions if function.__module__ == module]
    return [name for name in own if name != "options_of" and not name.startswith("_")]


def _count(name: str, default: int, data: Block, method: Block) -> int:
    """The value of ``replicates`` or ``short``. A data set's replaces the config's; a method's can only lower it."""
    of_data: int = data.get(name, default)
    of_method: int = method.get(name, of_data)
    least = 1 if name == "replicates" else 0
    if not all(isinstance(count, int) and count >= least for count in (of_data, of_method)):
        raise ValueError(f"{name} must be a whole number, {least} or more: see {data['name']!r}, {method['name']!r}")
    return min(of_data, of_method)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
