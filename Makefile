PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PRECOMPILE := $(BIN)/python -m compileall -q controller hal sim

.PHONY: step test test-comedi-kernel lint bench clean

step: $(VENV)/.run  ## the paper's experiment, in real time
	$(BIN)/settle step $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m pytest $(ARGS)

test-comedi-kernel: $(VENV)/.test  ## needs Debian, qemu-system-x86 and busybox-static
	$(BIN)/python -m tests.hal.daq.comedi_kernel

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.test  ## wants an otherwise idle machine
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	$(PRECOMPILE) && touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[test]'
	$(PRECOMPILE) && touch $@

$(VENV)/.lint: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[test,lint]'
	$(PRECOMPILE) && touch $@
