import gzip
import re

import pytest

from gadag_jax.io.tables import read_table


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes, and returns the path."""

    def file(content, name="f"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return file


@pytest.fixture
def read(file):
    return lambda content, **options: read_table(file(content, "t"), **options)


DIALECTS = {
    "as it is": lambda text: text.encode(),
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": lambda text: text.replace("\n", "\r").encode("utf-16-be"),
    "commas": lambda text: text.replace("\t", ",").encode("utf-16"),
    "semicolons": lambda text: re.sub(r"[^\t\n]*;[^\t\n]*", r'"\g<0>"', text).replace("\t", ";").encode(),
    "gzip": lambda text: gzip.compress(text.encode(), mtime=0),
}


@pytest.fixture(params=DIALECTS)
def dialect(request):
    """Saves tab-separated text in another encoding, with another separator or with other line ends."""
    return DIALECTS[request.param]
