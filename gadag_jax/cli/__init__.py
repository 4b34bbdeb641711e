"""The ``gadag`` command. Its modules import JAX, pandas and matplotlib only once a command needs them."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from gadag_jax.cli import terminal
from gadag_jax.errors import DataWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Any name must print in any locale, and a log must get its lines in their sequence.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = terminal.warning_lines()
            warnings.simplefilter("default", DataWarning)
            from gadag_jax.cli.parser import build_parser  # here, so that an early Ctrl-C gets no traceback

            args = build_parser().parse_args(argv)
            with terminal.plain_output():
                return args.run(args) or 0
    except KeyboardInterrupt:
        print("gadag: interrupted", file=sys.stderr)
        return terminal.INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush would complain again
    except ValueError as error:
        terminal.tell("error", error)
    except OSError as error:
        terminal.tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        terminal.tell("error", "out of memory: use fewer variables (--top-variance K) or fewer samples")
    return 1
