PYTHON ?= python3
BIN := .venv/bin
PEERS := .venv-bench/bin
BENCHMARKS ?= $(filter-out harness fire_peer,$(basename $(notdir $(wildcard benchmarks/*.py))))

.PHONY: demo test docs wheel floors bench

demo: .venv/.base
	$(BIN)/apportion demo

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

wheel: .venv/.dev
	PYTHON=$(BIN)/python bash .ci/check-wheel

floors:
	PYTHON=$(PYTHON) bash .ci/check-floors

bench: .venv-bench/.peers
	@for name in $(BENCHMARKS); do echo "== $$name"; $(PEERS)/python -m benchmarks.$$name || exit 1; done

$(BIN)/python $(PEERS)/python:
	$(PYTHON) -m venv $(@D:/bin=)

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

# torch goes first: any request for it but this pinned one fetches gigabytes of GPU libraries.
.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q torch==2.13.0
	$(BIN)/python -m pip install -q -e ".[dev]"
	@touch $@ .venv/.base

.venv-bench/.peers: pyproject.toml | $(PEERS)/python
	$(PEERS)/python -m pip install -q torch==2.13.0
	$(PEERS)/python -m pip install -q -e ".[bench,rl]"
	@touch $@
