"""What error messages and warnings share. Bad input raises ``ValueError``, with the cause and the remedy."""

import difflib
from collections.abc import Iterable, Sequence


class DataWarning(UserWarning):
    """The run goes on, but something in the data or the knowledge deserves a look."""


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items, quoted, and how many more there are."""
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def suggestion(word: object, known: Iterable[str]) -> str:
    """`` (did you mean 'x'?)`` for the known word nearest to ``word``, or nothing if none is near."""
    folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(word).casefold(), folded, n=1)
    return f" (did you mean {folded[nearest[0]]!r}?)" if nearest else ""
