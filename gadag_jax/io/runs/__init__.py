"""A run as a folder: ``run.json`` describes it, ``arrays.npz`` holds its numbers, and a CSV file is for people.

``run.json`` is put in place last, so a folder that has one holds a whole run. It holds only numbers and text: opening
one imports and runs nothing that it names. docs/commands.md lists the fields.
"""

import json
import platform
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gadag_jax import __version__
from gadag_jax.compat.runs import upgraded
from gadag_jax.io.export import write_edges, write_frame
from gadag_jax.io.packing import FilePath
from gadag_jax.io.runs import graphs
from gadag_jax.results.frames import frame_of
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import PenaltyPath, Result
from gadag_jax.runtime.atomic import recover, replace_together, write_atomically
from gadag_jax.runtime.lock import locked

if TYPE_CHECKING:
    from gadag_jax.objectives.objective import Objective

AnyRun = Result | Ranking | PenaltyPath

FORMAT_VERSION = 4
FILES = ("arrays.npz", "edges.csv", "path.csv", "direct_effects.csv", "run.json")
MOST_RANKED_EDGES = 250_000  # in edges.csv: every pair of up to 500 nodes


def save_run(run: AnyRun, folder: FilePath, *, overwrite: bool = False, inputs: dict[str, Any] | None = None) -> None:
    """Write a run to a folder. If that fails, an earlier run there stays whole.

    Args:
        run: A ``Result``, ``Ranking`` or ``PenaltyPath``.
        folder: It is made if need be, and refused while another run is writing to it.
        overwrite: Replace an earlier run.
        inputs: JSON values on the run's origin, for ``run.json``.

    >>> import tempfile
    >>> ranking = Ranking(["a", "b"], np.eye(2, k=1), np.eye(2, k=1), "bootstrap", "complete")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_run(ranking, folder)
    ...     load_run(folder).names
    ['a', 'b']
    """
    folder = Path(folder)
    if not isinstance(run, AnyRun):
        raise ValueError(f"save_run takes a Result, Ranking or PenaltyPath first, not a {type(run).__name__}")
    with holding(folder):
        if not overwrite and (taken := ", ".join(name for name in FILES if (folder / name).exists())):
            raise ValueError(f"{folder} already holds {taken}: choose another folder, or pass overwrite=True")
        write_run(run, folder, inputs)


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, and bring back a run there whose replacement was killed half way."""
    with locked(folder):
        recover(folder, FILES)
        yield


def write_run(run: AnyRun, folder: Path, inputs: dict[str, Any] | None) -> None:
    """Replace the run in a folder that the caller is ``holding``."""
    if blocked := [name for name in FILES if (folder / name).is_dir()]:
        raise ValueError(f"{folder / blocked[0]} is a folder, where a file is to go: move it away")
    record, arrays = _describe(run)
    with replace_together(folder, FILES) as scratch:
        with write_atomically(scratch / "arrays.npz") as file:
            np.savez_compressed(file, **arrays)  # type: ignore[arg-type]  # no array is called allow_pickle
        with write_atomically(scratch / "run.json") as file:
            text = json.dumps(record | {"inputs": inputs}, indent=2, ensure_ascii=False)
            file.write(f"{text}\n".encode(errors="backslashreplace"))
        if isinstance(run, PenaltyPath):
            rows = [f"{result.lam},{len(result.edges.weight)},{result.score}\n" for result in run]
            with write_atomically(scratch / "path.csv") as file:
                file.write("".join(["lam,edges,score\n", *rows]).encode())
        else:
            write_edges(run, scratch / "edges.csv", MOST_RANKED_EDGES if isinstance(run, Ranking) else None)
        if isinstance(run, Result) and run.perturbations is not None:
            labels, source, target, weight = run.perturbations
            hits = frame_of([*run.names, *labels], len(run.names) + source, target, {"weight": weight})
            write_frame(hits.rename(columns={"source": "perturbation"}), scratch / "direct_effects.csv")


def load_run(folder: FilePath, *, objective: "str | Objective | None" = None) -> AnyRun:
    """The result, ranking or path that ``save_run`` or the command wrote, in this release or an earlier one.

    Args:
        folder: The run's folder.
        objective: For a run under ``from_model``, that objective or its ``"module:name"``. A run holds no code, so
            without it the result has its edges and its ``params``, but cannot predict, draw or give densities.

    Returns:
        A ``Result``, ``Ranking`` or ``PenaltyPath``.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_run(Ranking(["a", "b"], np.eye(2, k=1), np.eye(2, k=1), "bootstrap", "complete"), folder)
    ...     load_run(folder).method
    'bootstrap'
    """
    run = _stored_run(_record_path(folder))
    if objective is None or isinstance(run, Ranking):
        return run
    from gadag_jax.objectives.builtin import objective_of

    own = objective_of(objective)
    if isinstance(run, PenaltyPath):
        return PenaltyPath([graphs.with_functions(result, own) for result in run], run.stop_reason)
    return graphs.with_functions(run, own)


def _stored_run(path: Path) -> AnyRun:
    record = read_record(path)
    try:
        with path.with_name("arrays.npz").open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        if record["kind"] == "rank":
            return _ranking(record, arrays)
        if record["kind"] == "path":
            each = enumerate(record["graphs"])
            results = [graphs.restored(record | graph, _under(f"{i}/", arrays)) for i, graph in each]
            return PenaltyPath(results, record["stop_reason"])
        return graphs.restored(record, arrays)
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(
            f"the run in {path.parent} is damaged ({cause}): copy its folder whole, or repeat it"
        ) from None


def read_record(folder: FilePath) -> graphs.Record:
    """The content of a run's ``run.json``, given that file or its folder, in today's format."""
    path = _record_path(folder)
    if not path.is_file():
        raise ValueError(f"there is no finished run at {folder}: give a folder that holds a run.json")
    try:
        record = json.loads(path.read_bytes())
        newer = record["format_version"] > FORMAT_VERSION
        sound = newer or (record["kind"] in ("fit", "rank", "path") and {"names", "versions"} <= record.keys())
        record = record if newer else upgraded(record)
    except (ValueError, LookupError, TypeError, AttributeError):
        sound = False
    if not sound:
        raise ValueError(f"{path} is no run.json of ours, or a damaged one: give the folder of a run")
    if newer:
        raise ValueError(f"{path} has format {record['format_version']}: upgrade gadag-jax to read it")
    return record | {"inputs": record.get("inputs") or {}}  # a run that was saved from Python has none


def _record_path(location: FilePath) -> Path:
    path = Path(location)
    return path / "run.json" if path.is_dir() else path


def _describe(run: AnyRun) -> tuple[graphs.Record, dict[str, np.ndarray]]:
    """The fields of ``run.json``, and the arrays."""
    fields: graphs.Record
    if isinstance(run, Ranking):
        kind = "rank"
        fields = {"method": run.method}
        arrays = _present(run.blocks._asdict() | {"sources": run.sources})
    elif isinstance(run, PenaltyPath):
        kind = "path"
        each = [graphs.stored(result) for result in run]
        fields = {"graphs": [own for own, _ in each]}
        arrays = {f"{i}/{name}": array for i, (_, own) in enumerate(each) for name, array in own.items()}
    else:
        kind = "fit"
        fields, arrays = graphs.stored(run)
    first = run[0] if isinstance(run, PenaltyPath) else run
    key = first.settings.get("key")
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "seed": key and key[0] * 2**32 + key[1],
        "versions": {"gadag_jax": __version__, "python": platform.python_version()}
        | {package: version(package) for package in ("jax", "jaxlib", "numpy", "scipy")},
        "device": first.settings.get("device"),
        "data_hash": first.settings.get("data_hash"),
        "settings": first.settings,
        "stop_reason": run.stop_reason,
        **fields,
        "names": first.names,
    }, arrays


def _present(arrays: Mapping[str, np.ndarray | None]) -> dict[str, np.ndarray]:
    return {name: array for name, array in arrays.items() if array is not None}


def _ranking(record: graphs.Record, arrays: Mapping[str, np.ndarray]) -> Ranking:
    return Ranking(
        scores=arrays["scores"],
        support=arrays["support"],
        sources=arrays.get("sources"),
        signs=arrays.get("signs"),
        **{name: record[name] for name in ("names", "method", "stop_reason", "settings")},
    )


def _under(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
