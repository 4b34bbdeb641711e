"""Looking after output: it is checked before the work, and nothing is replaced unasked."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gadag_jax.io.runs import FILES


def check_writable(folder: Path, names: Iterable[str]) -> list[str]:
    """Refuse a folder that could not be made or could not take these files. Return those that it holds already."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise ValueError(f"{existing} is not a folder: choose another --out")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ValueError(f"cannot write in {existing} ({error.strerror}): choose another --out") from None
    taken = [name for name in names if (folder / name).exists()]
    if blocked := [name for name in taken if (folder / name).is_dir()]:
        raise ValueError(f"{folder / blocked[0]} is a folder, where a file is to go: choose another --out")
    return taken


def claim(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Make sure that these files can be written, and that none is replaced without ``overwrite``."""
    if (taken := check_writable(folder, names)) and not overwrite:
        raise ValueError(f"{folder / taken[0]} exists already: choose another --out, or add --overwrite")


@contextmanager
def moved_away(path: Path) -> Iterator[None]:
    """Move a file out of the way. It comes back unless another has taken its place."""
    aside = path.with_name(f".{path.name}.earlier")
    if path.exists():
        path.replace(aside)
    try:
        yield
    finally:
        if aside.exists() and not path.exists():
            aside.replace(path)
        aside.unlink(missing_ok=True)


def claim_file(out: Path, overwrite: bool) -> None:
    """As ``claim``, but a run's own files are never replaced."""
    if out.name in FILES and out.with_name("run.json").exists():
        raise ValueError(f"{out} belongs to a run: choose another --out")
    claim(out.parent, [out.name], overwrite)
