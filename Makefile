PYTHON ?= python3
BIN := .venv/bin

.PHONY: run install dev test lint constraints

run: install ## Drive the paper's two laps as a fleet of processes; more flags go in ARGS
	$(BIN)/platoonlab run $(ARGS)

install: .venv/.installed ## Make .venv/bin/platoonlab

dev: .venv/.installed-dev

test: lint ## Linters, types and every test
	$(BIN)/pytest --numprocesses auto --dist loadfile $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
