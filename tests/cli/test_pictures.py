import json
import shutil
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(gadag):
    shutil.copytree(ROOT / "tests/io/runs_format_1/fit", "run")


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("report run", "run/report.html"),
        ("report run/run.json", "run/report.html"),
        ("report run --out mail", "mail/report.html"),
        ("report run --out mail/first.HTML", "mail/first.HTML"),
        ("plot run --kind modules", "run/modules.png"),
    ],
)
def test_where_the_file_goes(gadag, run, line, file):
    assert f"Wrote {Path(file)}" in gadag(line).out and Path(file).stat().st_size > 5000


def test_a_report_refuses_what_is_no_run_and_no_page(refused, run):
    assert "no finished run" in refused("report sim")
    assert ".html" in refused("report run --out run/edges.csv")


def test_the_curve_counts_the_pairs_that_a_gold_standard_lists(gadag, run):
    Path("gold.tsv").write_text("X0\tX1\t1\nX1\tX0\t0\n")
    area = json.loads(gadag("score run --truth gold.tsv --json --pairs listed").out)["aupr_directed"]
    assert area != json.loads(gadag("score run --truth gold.tsv --json").out)["aupr_directed"]
    gadag("plot run --truth gold.tsv --pairs listed --kind pr --out pr.svg")
    assert f"AUPR {area:.3f}" in Path("pr.svg").read_text()


def test_a_new_run_removes_the_report_of_the_old_one(gadag, run):
    gadag("report run")
    gadag("fit sim/data.csv --out run --overwrite")
    assert not Path("run/report.html").exists()


def test_the_pages_files_are_declared_for_the_wheel():
    patterns = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]["gadag_jax"]
    package = ROOT / "gadag_jax"
    assert set((package / "report/page").iterdir()) <= {file for each in patterns for file in package.glob(each)}
