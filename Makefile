# Each target makes its own virtual environment the first time.
PYTHON ?= python3
BIN := .venv/bin
EXPERIMENTS := table1 table2 table3 table4 svrg_table1 svrg_table2 svrg_table3 \
	figure1 figure2 figure3 svrg_figure1 svrg_figure2 shb_figure1 shb_figure2 shb_figure3 shb_figure4 \
	stopping rates schedules tomography baselines kaczmarz

.PHONY: reproduce test check bench lint test-oldest schema api

reproduce: .venv/installed  ## every table and figure, the scorecard and the page
	$(BIN)/sgdip run --judge $(EXPERIMENTS)
	$(BIN)/sgdip report

test: .venv/installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 8

check: .venv/installed  ## recompute everything, and compare with results/
	$(BIN)/sgdip check

bench: .venv/installed-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/rules.py
	$(BIN)/python benchmarks/against_jax.py
	$(BIN)/python benchmarks/typed.py
	$(BIN)/python benchmarks/sparse.py
	$(BIN)/python benchmarks/cores.py
	$(BIN)/python benchmarks/solve.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-oldest: .venv/installed-dev  ## the tests on the lower bounds in pyproject.toml; best with PYTHON=python3.10
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable ".[test]"
	build/oldest/bin/pytest -q -n auto --maxprocesses 8

schema: .venv/installed
	$(BIN)/python -m sgdip.config.schema > configs/schema.json

api: .venv/installed  ## docs/api.md, from the docstrings
	$(BIN)/python docs/make_api.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@ .venv/installed
