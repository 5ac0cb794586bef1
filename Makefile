PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := sigmaloop protocol nodes launch
TOOLS := '.[test,lint]'
# The tests start hundreds of processes. If Python may not cache bytecode, each would compile anew.
unexport PYTHONDONTWRITEBYTECODE
# glibc would return each step's arrays to the kernel, and the next step would fault them in again.
PYTEST := MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432 $(BIN)/pytest --durations 15
CORES := $(shell getconf _NPROCESSORS_ONLN)
# A file stays with one worker, so that the runs which its tests share are made once.
WORKERS := --maxprocesses 5 --dist loadfile -n

# pip's log is shown only if it fails. Compiling on every core, and no library's tests, is quicker.
define install
	@$(BIN)/python -m pip install --disable-pip-version-check --no-compile -c constraints.txt -e $(1) \
		> $(VENV)/pip.log 2>&1 || { cat $(VENV)/pip.log >&2; exit 1; }
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ $(VENV)/lib $(PACKAGES) || true
endef

.PHONY: demo compose test test-slow test-docker test-all lint install

demo: $(VENV)/.product
	@$(BIN)/sigmaloop demo

# A container for each of a scenario's [[sensors]]. The image itself says which, so Docker is enough.
COMPOSE ?= docker compose
SCENARIO ?= $(or $(SIGMALOOP_SCENARIO),vehicle)
compose: export SIGMALOOP_SCENARIO = $(SCENARIO)
compose:
	$(COMPOSE) build provision
	$(COMPOSE) run --rm --no-deps -T provision python -m launch.compose.devices -- "$(SCENARIO)" > .sensors.json
	$(COMPOSE) -f docker-compose.yml -f .sensors.json up --remove-orphans $(UP)

install: $(VENV)/.test

test: install
	$(PYTEST) $(WORKERS) auto -m "not slow and not docker"

# Clean installs, long statistical checks, and the further cases of costly tests. Some wait for a
# timeout, so there is a worker to spare.
test-slow: install
	$(PYTEST) $(WORKERS) $$(($(CORES) + 1)) -m "slow and not docker"

# Containers. Where no Docker engine answers, these skip and say so.
test-docker: install
	$(PYTEST) -m docker tests/compose

test-all: test test-slow test-docker

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sigmaloop needs Python 3.11 or later: try make PYTHON=python3.12")'
	@$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing sigmaloop and its libraries into $(VENV). This is done once, and takes a minute or two."
	$(call install,.)
	@touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing sigmaloop and the test tools into $(VENV). This is done once, and takes a few minutes."
	$(call install,$(TOOLS))
	@touch $@ $(VENV)/.product
