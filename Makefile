PYTHON ?= python3
BIN := .venv/bin
# Without cached bytecode, each of the tests' many processes compiles the libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint bench

demo: .venv/.installed
	$(BIN)/slotsim fairness

test: .venv/.installed-dev
	$(BIN)/python -m tests.compile
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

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

# An environment from too old a Python would fail obscurely, and again at every retry.
IS_NEW := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
.PHONY: environment
environment:
	@$(BIN)/python $(IS_NEW) 2>/dev/null || { \
		$(PYTHON) $(IS_NEW) || { \
			echo "slotsim needs Python 3.11 or later; name one, as in: make demo PYTHON=python3.12"; \
			exit 1; }; \
		$(PYTHON) -m venv --clear .venv || { rm -rf .venv; exit 1; }; }

.venv/.installed: pyproject.toml | environment
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | environment
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/.installed
