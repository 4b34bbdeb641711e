"""What the command sets up around the library: the compilation cache, and a Dask cluster."""

import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gadag_jax.cli.terminal import Reporter, holding_ctrl_c

_CONNECT_SECONDS = 10


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Keep every compiled program for later runs. The cache only saves time, so its failures pass in silence."""
    with holding_ctrl_c():
        import jax

    folder = None
    with suppress(OSError, RuntimeError):
        if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
            folder = _user_cache() / "gadag-jax"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_persistent_cache_min_entry_size_bytes", -1)
    show = warnings.showwarning

    def mend(message: Any, *details: Any, **more: Any) -> None:
        failure = re.match(r"Error \w+ persistent compilation cache entry for '([\w.-]*)", str(message))
        if not failure:
            show(message, *details, **more)
        elif folder:
            # JAX never replaces an entry, so one that a killed process left half written would fail for ever.
            with suppress(OSError):
                for entry in folder.glob(f"{failure[1]}-*"):
                    entry.unlink()

    with warnings.catch_warnings():
        warnings.showwarning = mend
        yield


@contextmanager
def dask_cluster(address: str | None, progress: Reporter | None) -> Iterator[tuple[Executor | None, Reporter | None]]:
    """An executor on the workers of the scheduler at ``address``, if there is one, and a ``progress`` to match."""
    if address is None:
        yield None, progress
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ValueError("--scheduler needs Dask: install gadag-jax with its 'dask' extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address} ({error}): start one with `dask scheduler`") from None

    def watch(now: Any) -> None:
        if client.status != "running":  # the futures of a scheduler that has died may never end
            raise CancelledError
        if progress:
            progress(now)

    with client:
        workers = len(client.nthreads())
        print(f"Dask workers at {address}: {workers or 'none yet, waiting for `dask worker`'}", file=sys.stderr)
        try:
            yield client.get_executor(pure=False), watch
        except (CancelledError, KilledWorker):
            raise ValueError(f"the Dask cluster at {address} lost the work: restart it, and add --resume") from None


def _user_cache() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
