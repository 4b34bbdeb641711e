"""Running the examples of a page: every python block, and every ``$ gadag`` line of a console block.

A block of any language becomes a file if the text before it ends with its name, as in "save this as `a.toml`:".
"""

import re
import shlex
import textwrap
from pathlib import Path

from gadag_jax.cli import main

BLOCK = re.compile(r"^ *```(python|console|toml)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
SAVED_AS = re.compile(r"\bas\s`([\w.]+)`:\s*\Z")


def run_examples(path):
    page, namespace = path.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(page):
        code = textwrap.dedent(block[2])
        if named := SAVED_AS.search(page, 0, block.start()):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif block[1] == "python":
            above = "\n" * page.count("\n", 0, block.start(2))  # so that a traceback shows the page's own line
            exec(compile(above + code, path, "exec"), namespace)
        else:
            for line in re.findall(r"^\$ gadag (.*)", code.replace("\\\n", " "), re.MULTILINE):
                assert status(line) == 0, line


def status(line):
    try:
        return main(shlex.split(line, comments=True))
    except SystemExit as stop:
        return stop.code
