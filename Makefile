PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder
INSTALL ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check
SUBSET = tests/files/reading/test_units.py tests/files/reading/test_tables.py tests/files/test_format_1.py tests/search \
	tests/cli/line/test_commands.py::test_init_writes_a_case_that_runs_and_never_overwrites \
	tests/cli/network/test_commands.py::test_from_an_epanet_file_to_a_pump_trip \
	tests/dynamics/line/test_accuracy.py::test_xarray_is_labelled

.PHONY: demo test test-slow test-all test-floors test-newest lint benchmark notebooks

demo: $(VENV)/.base
	$(BIN)/sv-jax optimize water-main

test: $(VENV)/.dev
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

test-all: $(VENV)/.dev
	$(PYTEST)

# These two install other versions, so give each a VENV of its own.
test-floors: | $(BIN)/python
	$(INSTALL) --constraint .ci/floors.txt '.[xarray]' pytest pytest-xdist
	$(PYTEST) -m 'not slow' $(SUBSET)

test-newest: | $(BIN)/python
	$(INSTALL) --upgrade '.[xarray]' pytest pytest-xdist
	$(PYTEST) -m 'not slow' $(SUBSET)

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/pyright --pythonpath $(BIN)/python

benchmark: $(VENV)/.peers
	$(BIN)/python benchmarks/speed.py

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/refresh.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sv-jax needs Python 3.11 or later: pass PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.peers: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@
