"""Run a config's jobs and write results.csv, tables.md and the figures. Run it again to resume."""

import argparse
import json
import os
import platform
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

import gadag_jax
from experiments import pool, report
from experiments.jobs import FOLDERS, Job, expand, read_config
from experiments.worker import load
from gadag_jax.errors import listing
from gadag_jax.running.atomic import write_atomically

VERSION = 1  # of the files under jobs/
_PEERS = ("flopsearch", "dagma", "causal-learn", "gies", "portia-grn", "rustscenic")
_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "scikit-learn", *_PEERS)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.run", description=__doc__)
    parser.add_argument("config", type=Path, help="a TOML file, such as configs/smoke.toml")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where the results go")
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder that holds the public data")
    parser.add_argument("--instances", type=Path, metavar="DIR", help="the folder of the larger reference instances")
    parser.add_argument("--short", action="store_true", help="run only as many replicates as the docs show")
    parser.add_argument(
        "--only", action="append", default=[], metavar="COLUMN=A,B", help="run only such jobs, as in method=FLOP"
    )
    parser.add_argument("--redo", action="store_true", help="run the chosen jobs again, even if they are recorded")
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="local processes (keep 1 for timings)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the jobs to this Dask scheduler")
    try:
        _run(parser.parse_args(argv))
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted: the same command, without --redo, resumes", file=sys.stderr)
        return 130
    return 0


def _run(args: argparse.Namespace) -> None:
    if args.workers < 1:
        raise ValueError(f"--workers must be 1 or more, not {args.workers}")
    config = read_config(args.config)
    jobs = expand(config)
    report.check(config)
    chosen = [job for job in _filtered(jobs, args.only) if job.short or not args.short]
    due = [job for job in chosen if args.redo or not _path(args.out, job).exists()]
    folders = {name: getattr(args, name).resolve() for name in FOLDERS if getattr(args, name)}
    due = _with_data(due, folders, len(chosen))

    (args.out / "jobs").mkdir(parents=True, exist_ok=True)
    _write(args.out / "config.toml", args.config.read_bytes())
    if due:
        _write(args.out / "versions.json", json.dumps(_versions(), indent=1).encode())
    print(f"{len(due)} jobs to run, of {len(jobs)} in the config", file=sys.stderr)
    with _executor(args.scheduler, args.workers) as executor:
        futures = {executor.submit(pool.run_job, job, folders.get(job.folder or "")): job for job in due}
        for done, future in enumerate(as_completed(futures), 1):
            job, record = futures[future], future.result()
            _write(_path(args.out, job), json.dumps({"version": VERSION, "job": job.labels, "record": record}).encode())
            outcome = record.get("error") or f"{record['seconds']:.1f} s"
            labels = " ".join(f"{name}={value}" for name, value in job.labels.items())
            print(f"[{done}/{len(due)}] {labels}: {record['status']}, {outcome}", file=sys.stderr, flush=True)

    rows = [job.labels | {"key": job.key} | _read(path) for job in jobs if (path := _path(args.out, job)).exists()]
    report.write(config, rows, args.out)
    print(f"{len(rows)} rows, {sum(row['status'] != 'ok' for row in rows)} unfinished: see {args.out / 'tables.md'}")


def _filtered(jobs: list[Job], filters: list[str]) -> list[Job]:
    for text in filters:
        name, _, values = text.partition("=")
        known = list(dict.fromkeys(str(job.labels[name]) for job in jobs if name in job.labels))
        wanted = [values] if values in known else values.split(",")  # a name may hold a comma
        if not known or not set(wanted) <= set(known):
            choices = known or list(dict.fromkeys(label for job in jobs for label in job.labels))
            raise ValueError(f"--only {text} matches no job: write COLUMN=VALUE, choosing from {listing(choices, 20)}")
        jobs = [job for job in jobs if str(job.labels.get(name)) in wanted]
    return jobs


def _with_data(jobs: list[Job], folders: dict[str, Path], chosen: int) -> list[Job]:
    """The jobs whose folder is given. Their files are read once now, so that a wrong folder costs no time."""
    kept = [job for job in jobs if job.folder in (None, *folders)]
    if lacking := sorted({f"--{job.folder} DIR" for job in jobs if job.folder not in (None, *folders)}):
        if not kept and len(jobs) == chosen:
            raise ValueError(f"these jobs need {lacking[0]}: docs/experiments.md says what the folder holds")
        print(f"skipping {len(jobs) - len(kept)} jobs that need {' or '.join(lacking)}", file=sys.stderr)
    for job in {repr(job.data): job for job in kept if job.folder}.values():
        try:
            load(job, folders[job.folder or ""])
        except OSError as error:
            raise ValueError(f"{error}: docs/experiments.md says what --{job.folder} must hold") from None
    return kept


@contextmanager
def _executor(scheduler: str | None, workers: int) -> Iterator[Executor]:
    if scheduler:
        try:
            from distributed import Client
        except ImportError:
            raise ValueError("--scheduler needs Dask: install the dask extra") from None
        with Client(scheduler) as client:
            yield client.get_executor(pure=False)
        return
    executor = ThreadPoolExecutor(workers)
    try:
        yield executor
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
        pool.stop_workers()


def _path(out: Path, job: Job) -> Path:
    return out / "jobs" / f"{job.key}.json"


def _write(path: Path, content: bytes) -> None:
    with write_atomically(path) as file:
        file.write(content)


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] == VERSION:
            return stored["record"]
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(f"{path} is not a job's record of version {VERSION}: delete it to have the job run again")


def _versions() -> dict[str, Any]:
    installed = {package.name.lower().replace("_", "-"): package.version for package in metadata.distributions()}
    return {
        "python": platform.python_version(),
        "gadag-jax": gadag_jax.__version__,
        **{name: installed[name] for name in _PACKAGES if name in installed},
        "platform": platform.platform(),
        "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
    }


if __name__ == "__main__":
    sys.exit(main())
