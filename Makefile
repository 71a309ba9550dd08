PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all lint bench

demo: .venv/.installed
	$(BIN)/slotsim fairness

test: .venv/.installed-dev
	$(BIN)/python -m tests.compile
	$(BIN)/pytest -q -n auto -m "not slow"

test-all: test
	$(BIN)/pytest -q -n auto --dist worksteal -m slow --nbmake tests notebooks

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The other simulators take several GB: `make bench PEERS=` leaves them out.
PEERS ?= .venv/peers/bin/python
bench: .venv/.installed-dev $(PEERS)
	$(BIN)/python -m benchmarks --peers "$(PEERS)"

.venv/peers/bin/python:
	$(PYTHON) -m venv .venv/peers
	$@ -m pip install --quiet --requirement benchmarks/peers.txt || { rm $@; false; }

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed
