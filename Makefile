PYTHON ?= python3
VENV ?= .venv
ARGS ?= +converter=buck_stm32
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: run test test-slow lint

run: $(READY)
	$(BIN)/python -m training $(ARGS)

test: $(READY)
	$(BIN)/python -m pytest -n 2 -m "not slow"

test-slow: $(READY)
	$(BIN)/python -m pytest -n 2 -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
