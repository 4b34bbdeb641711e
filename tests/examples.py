"""Running the examples of a page: every python block, and every ``$ gadag`` line of a console block."""

import re
import shlex
import textwrap

from gadag_jax.cli import main

BLOCK = re.compile(r"^ *```(python|console)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def run_examples(path):
    page, namespace = path.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(page):
        code = textwrap.dedent(block[2])
        if block[1] == "python":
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
