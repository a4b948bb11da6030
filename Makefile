PYTHON ?= python3
BIN := .venv/bin
# Type checkers cannot follow the package-dir mapping, so they get the installed layout as links.
LAYOUT := .venv/layout
PACKAGES := runtime axes programs tools
# Tests start hundreds of processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-install test-socketcan lint bench campaign

demo: .venv/base
	$(BIN)/axisloop demo

test: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -ra

test-install: .venv/dev
	$(BIN)/pytest -m install -n 2 -ra

test-socketcan: .venv/dev
	tests/with-vcan $(BIN)/pytest -m socketcan -ra $$(grep -rl --include="*.py" mark.socketcan tests)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=$(LAYOUT) $(BIN)/mypy $(PACKAGES:%=-p axisloop.%)
	PYTHONPATH=$(LAYOUT) $(BIN)/lint-imports --no-cache

bench: .venv/dev
	$(BIN)/axisloop bench --full

campaign: .venv/dev
	PYTHONPATH=tests $(BIN)/python -m support.campaign 30000

.venv/base: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev: .venv/base
	$(BIN)/pip install --quiet --editable '.[dev]'
	mkdir -p $(LAYOUT)/axisloop
	for package in $(PACKAGES); do ln -sfn ../../../$$package $(LAYOUT)/axisloop/$$package; done
	touch $@
