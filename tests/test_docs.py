"""Every python block, and every ``$ gadag`` line of a console block, runs: page by page, in an empty folder."""

import re
from pathlib import Path

import pytest

from tests.examples import BLOCK, run_examples

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [name for name in PAGES if BLOCK.search(text(name))])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(PAGES[name])


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    links = re.findall(r"\]\((?!\w+:)([^)#\s]+)", re.sub(r"```.*?```|`.*?`", "", text(name), flags=re.DOTALL))
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []
