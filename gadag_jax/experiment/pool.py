"""Running a job in a worker process, which can be killed at the job's time limit and can crash without harm.

``run_job`` only waits, so it suits a local thread and a Dask worker alike.
"""

import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from gadag_jax.experiment.jobs import Job


class Worker:
    """A process that runs jobs. If ``cold``, it has an empty compilation cache of its own."""

    def __init__(self, cold: bool) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        self.log = Path(self.scratch.name, "log")
        cache = {"JAX_COMPILATION_CACHE_DIR": str(Path(self.scratch.name, "cache"))} if cold else {}
        with self.log.open("wb") as log:
            # In a group of its own, Ctrl-C cannot reach a search, which would return early as if it had finished.
            self.process: Any = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                bufsize=0,
                env=os.environ | cache,
                process_group=0,
            )

    def ask(self, job: Job, folder: Path | None) -> dict[str, Any]:
        """The job's record. The limit holds for each stage after the data are loaded."""
        limit = None
        try:
            pickle.dump((job, folder), self.process.stdin)
            while select.select([self.process.stdout], [], [], limit)[0]:
                if (record := pickle.load(self.process.stdout)) is not None:
                    return record
                limit = job.time_limit
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            code, last_words = self.process.wait(), self.log.read_text(errors="replace").strip().splitlines()[-1:]
            return {"status": "failed", "error": ": ".join([f"the process ended with status {code}", *last_words])}
        self.kill()
        return {"status": "time limit", "error": f"stopped after {job.time_limit:g} s"}

    def kill(self) -> None:
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def close(self) -> None:
        self.kill()
        self.process.stdin.close()
        self.process.stdout.close()
        self.scratch.cleanup()


_idle: list[Worker] = []
_busy: set[Worker] = set()


def run_job(job: Job, folder: Path | None) -> dict[str, Any]:
    """The job's record, whose ``status`` is "ok", "failed" or "time limit"."""
    try:
        worker = Worker(cold=True) if job.cold else _idle.pop()
    except IndexError:
        worker = Worker(cold=False)
    _busy.add(worker)
    record = worker.ask(job, folder)
    _busy.remove(worker)
    if job.cold or worker.process.poll() is not None:
        worker.close()
    else:
        _idle.append(worker)
    return record


def stop_workers() -> None:
    for worker in list(_busy):
        worker.kill()
    while _idle:
        _idle.pop().close()
