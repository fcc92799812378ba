PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# An editable install compiles nothing, and where Python may not cache bytecode every start would.
COMPILE := $(BIN)/python -m compileall -q compliance controller fcr_core h2fcr hil_tests plant_sim scheduler
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench site-keys wheel wheelhouse interop

demo: .venv/installed
	$(BIN)/h2fcr demo

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2 -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Against mbpoll, modbus-serial and node-opcua, which it installs.
interop: .venv/installed-dev
	tests/interop/install
	$(BIN)/python -m pytest -q tests/interop/interop.py

# One topic alone: make bench ONLY=scheduler
bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

site-keys: .venv/installed
	$(BIN)/python -m h2fcr.site_keys

wheel: | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

wheelhouse: | $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --constraint constraints.txt --wheel-dir dist/wheelhouse .

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "h2fcr needs Python 3.11 or later: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@$(COMPILE)
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@$(COMPILE)
	@touch $@ .venv/installed
