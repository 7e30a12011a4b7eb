PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-kernels test-oldest lint docs bench

demo: .venv/.installed
	$(BIN)/swarmcert run murmuration --out outputs/demo --overwrite

test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2

# Compiled code checks no index, and plain Python is what a reviewer reads.
test-kernels: .venv/.installed-dev
	NUMBA_DISABLE_JIT=1 $(BIN)/python -m pytest tests/test_kernels.py
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -n 2 tests/test_kernels.py

# The quick tests at the declared lower bounds. The extras stay out, since their own bounds would raise these.
test-oldest: .venv/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python .venv-oldest hypothesis pytest tomli-w
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/kernels .venv-oldest/bin/python -m pytest -k "not memory" \
		tests/compat tests/runs/test_formats.py tests/runs/test_cli.py tests/render/test_files.py \
		tests/topology/test_scales.py tests/tracks/test_dates_and_maps.py tests/tracks/test_sources.py \
		tests/solver/test_solutions.py tests/runs/test_real_world.py

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

bench: .venv/.installed-dev
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks.run

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed
