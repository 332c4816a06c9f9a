PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

NEWEST := .venv-newest/bin

# The test environments compile only the modules that are used, once, on first import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all smoke lint notebooks bench

demo: .venv/.runtime
	$(BIN)/rdted demo

test: .venv/.dev lint
	$(PYTEST) -m "not slow"

test-all: .venv/.dev lint
	$(PYTEST)

# The newest Python that is installed, and so the newest JAX.
smoke: .venv-newest/.ready
	$(NEWEST)/pytest tests/project/test_smoke.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# SAVE=1 writes the new output into the notebooks.
notebooks: .venv/.dev
	$(BIN)/python notebooks/run.py $(if $(SAVE),--save)

bench: .venv/.dev .venv-newest/.ready
	$(BIN)/pytest benchmarks --benchmark-quiet
	$(NEWEST)/pytest benchmarks --benchmark-quiet -m headline

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@

.venv-newest/.ready: pyproject.toml
	"$$(bash .ci/newest-python)" -m venv .venv-newest
	$(NEWEST)/python -m pip install --quiet --no-compile --editable '.[smoke]'
	touch $@
