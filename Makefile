PYTHON ?= python3
BIN := .venv/bin
# The tests of one file stay together and in order, since some share a deployment.
PYTEST := $(BIN)/python -m pytest --numprocesses auto --dist loadfile
NOT_QUICK := slow or containers or browser or fuzzing

# Without their bytecode, the tests' many processes would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install test test-slow test-all lint docs

run: .venv/runtime-installed
	@$(BIN)/cfemu run

install: .venv/tools-installed

# Tests that ARGS names, by a path or with -k, run whatever their marks.
test: install
	$(PYTEST) $(if $(filter tests/% ./tests/% -k%,$(ARGS)),,-m "not ($(NOT_QUICK))") $(ARGS)

# All that `test` leaves out.
# Chromium drops its requests whenever Docker changes a network, so those two never run side by side.
test-slow: install
	$(PYTEST) -m "slow and not (browser or containers or fuzzing)"
	$(PYTEST) -m "browser"
	$(PYTEST) -m "containers or fuzzing"

test-all: test
	$(MAKE) test-slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/mkdocs build --strict

PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
WRONG_PYTHON := cfemu needs Python 3.11 to 3.14. Name one, as in: make run PYTHON=python3.13
NO_WHEEL := If pip found no version of a package, it has no wheel for this system and this Python. \
	Delete .venv and try PYTHON=python3.13, or use docker compose up.

.venv/runtime-installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "$(WRONG_PYTHON)")'
	@echo "Installing cfemu into .venv …"
	@$(PYTHON) -m venv .venv
	@$(PIP_INSTALL) --only-binary :all: --editable . || { echo "$(NO_WHEEL)" >&2; exit 1; }
	@touch $@

.venv/tools-installed: .venv/runtime-installed
	$(PIP_INSTALL) --editable '.[dev]'
	touch $@
