# Each target sets up its own virtual environment, and again when pyproject.toml changes.
PYTHON ?= python3

.PHONY: demo test lint

demo: .venv/installed
	.venv/bin/gadag demo

test: .venv-test/installed
	.venv-test/bin/python -m pytest -n 2 --dist worksteal

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

.venv-test/installed: EXTRAS = [test]
.venv/installed .venv-test/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@
