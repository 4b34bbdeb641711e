"""Every python block, and every ``$ gadag`` line of a console block, runs: page by page, in an empty folder."""

import argparse
import re
import shlex
import textwrap
from pathlib import Path

import pytest

from gadag_jax.cli import main
from gadag_jax.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"^ *```(python|console)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in PAGES if BLOCK.search(text(name))])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, namespace = text(name), {"__name__": "__main__"}
    for block in BLOCK.finditer(page):
        code = textwrap.dedent(block[2])
        if block[1] == "python":
            above = "\n" * page.count("\n", 0, block.start(2))  # so that a traceback shows the page's own line
            exec(compile(above + code, PAGES[name], "exec"), namespace)
        else:
            for line in re.findall(r"^\$ gadag (.*)", code.replace("\\\n", " "), re.MULTILINE):
                assert status(line) == 0, line


def status(line):
    try:
        return main(shlex.split(line, comments=True))
    except SystemExit as stop:
        return stop.code


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    links = re.findall(r"\]\((?!\w+:)([^)#\s]+)", re.sub(r"```.*?```|`.*?`", "", text(name), flags=re.DOTALL))
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []


def test_every_option_is_documented():
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    options = {word for each in commands.choices.values() for word in re.findall(r"--[a-z-]+", each.format_help())}
    documented = set(re.findall(r"--[a-z-]+", "".join(map(text, PAGES))))
    assert {option for option in options - documented if not option.startswith("--no-")} == set()
