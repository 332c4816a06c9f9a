PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-all lint notebooks bench

demo: .venv/.runtime
	$(BIN)/rdted demo

test: .venv/.dev lint
	$(PYTEST) -m "not slow"

test-all: .venv/.dev lint
	$(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# SAVE=1 writes the new output into the notebooks.
notebooks: .venv/.dev
	$(BIN)/python notebooks/run.py $(if $(SAVE),--save)

bench: .venv/.dev
	$(BIN)/pytest benchmarks --benchmark-quiet

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
