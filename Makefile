PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
JOBS ?= 2
RECORDINGS ?= ../shared/data/news/fit ../shared/data/markets/fit
PYTEST := $(BIN)/python -m pytest --numprocesses $(JOBS) --dist worksteal

.PHONY: demo install test test-all lint docs surface soak bench model

demo: $(VENV)/demo.installed
	@exec $(BIN)/jumpwatch demo $(ARGS)

install: $(VENV)/demo.installed

test: $(VENV)/dev.installed
	$(PYTEST) -m 'not slow' $(ARGS)

test-all: $(VENV)/dev.installed
	$(PYTEST) $(ARGS)

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/dev.installed
	$(BIN)/python docs/make_api.py > docs/api.md

surface: $(VENV)/dev.installed
	$(BIN)/python -m tests.surface

soak: $(VENV)/dev.installed
	$(BIN)/python -m tests.soak $(ARGS)

bench: $(VENV)/dev.installed
	$(BIN)/python -m benchmarks $(ARGS)

model: $(VENV)/dev.installed
	$(BIN)/jumpwatch train $(addprefix --recordings ,$(RECORDINGS)) --out models/default

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jumpwatch needs Python 3.11 or newer: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/demo.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[demo,notify]'
	@touch $@

$(VENV)/dev.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[ccxt,demo,notify,train,plots,dev]'
	@touch $@ $(VENV)/demo.installed
