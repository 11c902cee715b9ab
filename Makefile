# Every target sets up what it needs in .venv.
# The tests need OSQP, which has no wheel for Python 3.15 yet.
PYTHON ?= $(shell command -v python$$(cat .python-version) || echo python3)
BIN := .venv/bin
ONE_THREAD := OPENBLAS_NUM_THREADS=1

.PHONY: run test test-slow lint bench paper sweep soak year ac growth commitment admm

run: .venv/.plain
	$(BIN)/ccopf run

test: .venv/.full
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: .venv/.full
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: .venv/.full
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Pass options like this: make bench ARGS="texas2000 --repeats 5"
bench: .venv/.bench
	$(ONE_THREAD) $(BIN)/python -m benchmarks.targets $(ARGS)

paper: .venv/.plain
	$(ONE_THREAD) $(BIN)/python examples/paper.py --out docs/images $(ARGS)

sweep soak year ac growth admm commitment: .venv/.full
	$(ONE_THREAD) $(BIN)/python -m benchmarks.$@ $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.full: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[cases,dev]'
	@touch $@ .venv/.plain

.venv/.bench: .venv/.full
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[bench]'
	@touch $@
