"""The command's cache of traced and compiled programs. It only saves time, so its failures never stop a run.

The cache is a folder named ``gadag-jax``, within the user's cache folder or within JAX's. Only that subfolder is
written to, and only files with the names of cache entries are ever deleted from it.
"""

import os
import re
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from gadag_jax.cli.terminal import holding_ctrl_c, tell

_SUBFOLDER = "gadag-jax"
_MOST_BYTES = 256 * 2**20  # the programs of some hundreds of shapes of table
_ENTRY = re.compile(r".+-[0-9a-f]{64}-(cache|trace)")  # a program's name, its hash, and whether JAX wrote it or we did
_JAX_FAILURE = re.compile(r"Error \w+ persistent compilation cache entry for '([\w.-]*)")


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Keep the programs that are traced and compiled within the block, for later runs."""
    with holding_ctrl_c():
        import jax

        from gadag_jax.runtime.programs import keeping_traces

    chosen = jax.config.values["jax_compilation_cache_dir"]
    limit = jax.config.values["jax_compilation_cache_max_size"]
    enabled = limit != 0 and jax.config.values["jax_enable_compilation_cache"]
    in_bucket = "://" in (chosen or "")  # which has its own rules of access, so JAX is left to look after it
    settings: dict[str, int | str | None] = {
        "jax_persistent_cache_min_compile_time_secs": 0,
        "jax_persistent_cache_min_entry_size_bytes": -1,
    }
    folder = None
    if enabled and not in_bucket:
        folder = _private_folder(chosen)
        settings["jax_compilation_cache_dir"] = None if folder is None else str(folder)
        # JAX's own limit would lock and list the folder at every compilation, and would not count the traces.
        settings["jax_compilation_cache_max_size"] = -1

    with ExitStack() as stack:
        for name, value in settings.items():
            stack.callback(jax.config.update, name, jax.config.values[name])
            jax.config.update(name, value)
        stack.enter_context(_dropping_damaged_entries(folder))
        if folder:
            stack.callback(_prune, folder, _MOST_BYTES if limit < 0 else limit)
            stack.enter_context(keeping_traces(folder))
        yield


@contextmanager
def _dropping_damaged_entries(folder: Path | None) -> Iterator[None]:
    """JAX never replaces an entry, so one that a killed process left half written would give a warning for ever."""
    show = warnings.showwarning

    def show_or_drop(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        failure = _JAX_FAILURE.match(str(message))
        if not failure:
            show(message, category, filename, lineno, file, line)
        elif folder:
            with suppress(OSError):
                for entry in _entries(folder):
                    if entry.name.startswith(f"{failure[1]}-"):
                        entry.unlink()

    with warnings.catch_warnings():
        warnings.showwarning = show_or_drop
        yield


def _private_folder(chosen: str | None) -> Path | None:
    """The cache's folder, if it is the user's alone: whoever can write there can make us run any code."""
    try:
        parent = Path(chosen or _user_cache()).resolve()
        folder = parent / _SUBFOLDER
        # Whoever can write to the chosen folder can put another subfolder in the place of ours.
        for checked in (parent, folder) if chosen else (folder,):
            checked.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _others_can_write(checked):
                remedy = "set JAX_COMPILATION_CACHE_DIR to a folder that only you can write to"
                tell(
                    "warning", f"other users can write to {checked}, so compiled programs are not kept there: {remedy}"
                )
                return None
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def _others_can_write(folder: Path) -> bool:
    if sys.platform == "win32":
        return False
    status = folder.stat()
    return status.st_uid != os.geteuid() or bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


def _entries(folder: Path) -> list[Path]:
    """The files that may be deleted. If the folder is a link, they lie outside our own, and there are none."""
    if folder.is_symlink():
        return []
    return [entry for entry in folder.iterdir() if _ENTRY.fullmatch(entry.name)]


def _prune(folder: Path, most_bytes: int) -> None:
    """Delete all entries but those that were used last."""
    with suppress(OSError):  # as when another run prunes at the same time
        statuses = {entry: entry.stat() for entry in _entries(folder)}
        last_used = {entry: max(status.st_atime, status.st_mtime) for entry, status in statuses.items()}
        total = 0
        for entry in sorted(statuses, key=last_used.__getitem__, reverse=True):
            total += statuses[entry].st_size
            if total > most_bytes:
                entry.unlink()


def _user_cache() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
