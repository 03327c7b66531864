PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check docs install

demo: install
	$(BIN)/afscope demo

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

check: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/oxlint dashboard tests

docs: .venv/installed
	$(BIN)/mkdocs build

install: .venv/compiled

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

.venv/compiled: .venv/installed
	$(BIN)/python -m afscope.pipeline.warm_up
	touch $@
