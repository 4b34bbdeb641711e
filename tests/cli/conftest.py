import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import gadag_jax
from gadag_jax.cli import main


class Outcome(NamedTuple):
    out: str
    err: str


@pytest.fixture
def gadag(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a folder with sim/data.csv (8 variables) and sim/truth.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(gadag_jax.__file__).parents[1]))

    def run(line, status=0):
        try:
            ended = main(shlex.split(line))
        except SystemExit as stop:
            ended = stop.code
        outcome = Outcome(*capsys.readouterr())
        assert ended == status, outcome
        return outcome

    run("simulate --out sim -p 8 -n 500 --edges 9 --weight-range 0.5 1 --signed")
    return run


@pytest.fixture
def refused(gadag):
    """Runs a command line that must fail, and returns its one line of error."""

    def run(line, status=1):
        (message,) = gadag(line, status).err.splitlines()
        assert message.startswith("gadag: error: ")
        return message

    return run


@pytest.fixture
def start(gadag):
    """Starts a command line as a process of its own."""
    processes = []

    def launch(line, *python_options, **options):
        command = [sys.executable, *python_options, "-m", "gadag_jax", *shlex.split(line)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        processes.append(subprocess.Popen(command, **options))
        return processes[-1]

    yield launch
    for process in processes:
        with process:
            process.kill()
