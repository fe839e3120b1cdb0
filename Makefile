PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs messages

demo: $(VENV)/.base
	$(BIN)/rsi-seq demo --out demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site that works offline. A broken link, example or plot stops it.
docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

# Bring the catalogues in line with the source. NEW=pt starts a language.
messages: $(VENV)/.base
	$(BIN)/python -m rsi_seq.locale.extract $(NEW)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@
