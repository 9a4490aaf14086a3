PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
OLDEST := $(VENV)/oldest
ALONE := realtime or browser
ON_ALL_CORES := --numprocesses auto --dist loadgroup
PRECOMPILE := $(BIN)/python -m compileall -q controller hal sim

.PHONY: step check test test-oldest test-comedi-kernel test-linuxcnc soak lint bench clean

step: $(VENV)/.run  ## the paper's experiment, in real time
	$(BIN)/settle step $(ARGS)

check: lint  ## before each commit: what needs no wall clock or browser
	$(BIN)/python -m pytest $(ON_ALL_CORES) -m "not ($(ALONE))"

test: $(VENV)/.test  ## all of them, or only what ARGS names
ifdef ARGS
	$(BIN)/python -m pytest $(ARGS)
else
	$(BIN)/python -m pytest $(ON_ALL_CORES) -m "not ($(ALONE))"
	$(BIN)/python -m pytest -m "$(ALONE)"
endif

test-oldest: $(OLDEST)/.test  ## with each dependency at its lower bound
	$(OLDEST)/bin/python -m pytest $(ON_ALL_CORES) -m "not ($(ALONE))" $(ARGS)

test-comedi-kernel: $(VENV)/.test  ## needs Debian, qemu-system-x86 and busybox-static
	$(BIN)/python -m tests.hal.daq.comedi_kernel

test-linuxcnc: $(VENV)/.test  ## needs root, linuxcnc-uspace, iptables and iproute2
	unshare --net --ipc --pid --mount-proc --kill-child \
		sh -c '$(BIN)/python -m pytest -s tests/hal/hostmot2/linuxcnc.py $(ARGS); exit $$?'

soak: $(VENV)/.test  ## the invariants on drawn rigs; ARGS is the count, the first seed and a theme
	$(BIN)/python -m tests.invariants $(or $(ARGS),5000)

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

$(OLDEST)/.test: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '[A-Za-z0-9._-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' >$(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/constraints.txt '.[test]'
	touch $@
