PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-slow test-docker test-all lint

demo: $(VENV)/.product
	$(BIN)/sigmaloop demo

test: $(VENV)/.test
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow and not docker"

# Clean installs and long statistical checks.
test-slow: $(VENV)/.test
	$(BIN)/pytest -m "slow and not docker"

# Containers. Where no Docker engine answers, these skip and say so.
test-docker: $(VENV)/.test
	$(BIN)/pytest -m docker

test-all: test test-slow test-docker

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sigmaloop needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	@touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[test,lint]'
	@touch $@ $(VENV)/.product
