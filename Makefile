PYTHON ?= python3
BIN := .venv/bin
# The tests of one file stay together and in order, since some share a deployment.
PYTEST := $(BIN)/python -m pytest --numprocesses auto --dist loadfile
SLOW := containers or browser or fuzzing

.PHONY: run install test test-slow test-all lint docs

run: .venv/runtime-installed
	@$(BIN)/cfemu run

install: .venv/tools-installed

# Tests that ARGS names, by a path or with -k, run whatever their marks.
test: install
	$(PYTEST) $(if $(filter tests/% ./tests/% -k%,$(ARGS)),,-m "not ($(SLOW))") $(ARGS)

test-slow: install
	$(PYTEST) -m "$(SLOW)" $(ARGS)

test-all: install
	$(PYTEST) $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/mkdocs build --strict

PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.venv/runtime-installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cfemu needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) --editable .
	touch $@

.venv/tools-installed: .venv/runtime-installed
	$(PIP_INSTALL) --editable '.[dev]'
	touch $@
