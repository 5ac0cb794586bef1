PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check -c constraints.txt
PACKAGES := sigmaloop protocol nodes launch

.PHONY: demo test test-slow test-docker test-all lint compiled

demo: $(VENV)/.product
	$(BIN)/sigmaloop demo

test: compiled
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow and not docker"

# Clean installs, long statistical checks, and the further cases of costly tests. A file stays with
# one worker, so that the runs which its tests share are made once.
test-slow: compiled
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m "slow and not docker"

# Containers. Where no Docker engine answers, these skip and say so.
test-docker: $(VENV)/.test
	$(BIN)/pytest -m docker

test-all: test test-slow test-docker

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The tests start hundreds of processes. Where Python may not cache bytecode, each would compile anew.
compiled: $(VENV)/.test
	@$(BIN)/python -m compileall -q $(PACKAGES)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sigmaloop needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing sigmaloop and its libraries into $(VENV). This is done once, and takes a minute or two."
	$(INSTALL) -e .
	@touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing sigmaloop and the test tools into $(VENV). This is done once, and takes a few minutes."
	$(INSTALL) -e '.[test,lint]'
	@touch $@ $(VENV)/.product
