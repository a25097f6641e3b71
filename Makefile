# Each target creates .venv on first use. PYTHON must be 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BASE ?= fa92b20
BIN := $(VENV)/bin

.PHONY: solve test lint docs bench

solve: $(VENV)/installed
	$(BIN)/fsc solve ising k=5 --search agent

test: $(VENV)/installed
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "The manual is in build/site/index.html. To search it too, run $(BIN)/mkdocs serve"

bench: $(VENV)/installed
	$(BIN)/python benchmarks/bench.py $(BASE)

$(VENV)/installed: setup.cfg pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev,cluster]"
	touch $@
