"""What all tests share."""

import os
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


@pytest.fixture
def public_data():
    """The folder with dream4/ and sachs/."""
    if not os.environ.get("GADAG_DATA"):
        pytest.skip("GADAG_DATA names no folder of public data")
    return Path(os.environ["GADAG_DATA"])
