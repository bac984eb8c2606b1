PYTHON ?= python3
VENV ?= .venv
ARGS ?= +converter=buck_stm32
BIN := $(VENV)/bin
READY := $(VENV)/.ready
RUNS := $(VENV)/.runs
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PEERS := .venv-peers
PEERS_PIP := $(PEERS)/bin/python -m pip --quiet

.PHONY: run test test-slow lint bench

run: $(RUNS)
	$(BIN)/python -m training $(ARGS)

test: $(READY)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(READY)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(PEERS)/.ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 RAYON_NUM_THREADS=1 \
		$(PEERS)/bin/python -m benchmarks.peers $(ONLY)

# Only what a run needs, and a C compiler if the machine has none.
$(RUNS): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) ".[cortex$$(command -v cc >/dev/null || echo ,compiler)]"
	touch $@

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) ".[dev]"
	touch $@ $(RUNS)

# qpth asks for NumPy 1, but runs on 2. DAQP's sources are for timing it with no Python around it.
$(PEERS)/.ready: pyproject.toml constraints.txt benchmarks/peers/requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS_PIP) install --constraint constraints.txt --editable . -r benchmarks/peers/requirements.txt
	$(PEERS_PIP) install --no-deps qpth==0.0.18
	$(PEERS_PIP) download --no-deps --no-binary daqp --dest $(PEERS)/sources \
		--constraint benchmarks/peers/requirements.txt daqp
	touch $@
