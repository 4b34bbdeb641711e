"""Warnings, errors and progress. All go to standard error, and leave standard output to the results."""

import functools
import math
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from typing import TextIO

from gadag_jax.errors import printable
from gadag_jax.settings import Progress

Reporter = Callable[[Progress], None]

INTERRUPTED = 130  # the shell's exit status for Ctrl-C
_LOG_SECONDS = 10
_NO_FONT = "no installed font has all the characters of the names: install one that has, such as Noto Sans CJK"


def tell(kind: str, message: object) -> None:
    """One line, whatever the message holds."""
    print(f"gadag: {kind}: {printable(' '.join(str(message).splitlines()))}", file=sys.stderr)


class _PlainOutput:
    """A text stream that spells out every control character but the end of a line."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write("\n".join(map(printable, re.split(r"\r?\n", text))))
        return len(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


def plain_output() -> AbstractContextManager[object]:
    """Within this, no name that a command prints can steer the terminal."""
    return redirect_stdout(_PlainOutput(sys.stdout))  # type: ignore[type-var]


def warning_lines() -> Callable[..., None]:
    """A ``warnings.showwarning`` that says each thing once."""
    once = functools.cache(lambda text: tell("warning", text))

    def show(message: object, *_: object, **__: object) -> None:
        # Matplotlib warns of each character by itself.
        once(_NO_FONT if re.match(r"Glyph \d+ .* missing from", str(message)) else str(message))

    return show


@contextmanager
def holding_ctrl_c() -> Iterator[None]:
    """Let a Ctrl-C wait until the block has ended. One that lands in JAX's import can be lost, or crash Python."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = []
    usual = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def show_progress(quiet: bool = False) -> AbstractContextManager[Reporter | None]:
    """A ``progress`` callback: a bar on a terminal, and plain lines in a log."""
    if quiet:
        return nullcontext()
    return _bar() if sys.stderr.isatty() else nullcontext(log_lines())


def log_lines() -> Reporter:
    """A line as a stage begins, every few seconds, and as it ends."""
    stage = ""
    due = -math.inf

    def report(progress: Progress) -> None:
        nonlocal stage, due
        if progress.stage != stage or progress.seconds >= due or progress.done == progress.total:
            stage = progress.stage
            due = progress.seconds + _LOG_SECONDS
            parts = (f"{stage}: {progress.done} of {progress.total}", _best(progress), f"{progress.seconds:.0f} s")
            print(", ".join(filter(None, parts)), file=sys.stderr, flush=True)

    return report


@contextmanager
def _bar() -> Iterator[Reporter]:
    from rich import progress as rich
    from rich.console import Console

    console = Console(stderr=True, soft_wrap=True)
    if not console.is_interactive:  # a terminal that cannot redraw a line
        yield log_lines()
        return
    columns: tuple[str | rich.ProgressColumn, ...] = (
        *rich.Progress.get_default_columns()[:3],
        "{task.fields[best]}",
        rich.TimeElapsedColumn(),
    )
    with rich.Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as bar:
        task = bar.add_task("preparing", total=None, best="")
        # A finished task stops its clock, yet another stage may follow: so the bar stays a hair short of its end.
        yield lambda now: bar.update(
            task, description=now.stage, completed=now.done, total=now.total * 1.001, best=_best(now)
        )


def _best(progress: Progress) -> str:
    return "" if progress.best is None else f"best score {progress.best:.6g}"
