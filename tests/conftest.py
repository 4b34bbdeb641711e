"""What all tests share."""

import os
import signal
import tempfile
from pathlib import Path

import pytest


def pytest_configure(config):
    """One compilation cache for all test processes and the commands they start, away from the user's own."""
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory(prefix="gadag-tests-", ignore_cleanup_errors=True)
        config.add_cleanup(cache.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = cache.name
    # The tests' own small programs take longer to optimise than to run. Those of a fit choose their level themselves.
    os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in a shell's background would ignore Ctrl-C
    # A core for each worker: the waiting threads of XLA and BLAS would otherwise spin on the other's.
    if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[int(worker.removeprefix("gw")) % len(cores)]])


@pytest.fixture
def public_data():
    """The folder with dream4/ and sachs/."""
    if not os.environ.get("GADAG_DATA"):
        pytest.skip("GADAG_DATA names no folder of public data")
    return Path(os.environ["GADAG_DATA"])
