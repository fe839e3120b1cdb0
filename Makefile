PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: demo test test-lowest lint docs messages

demo: $(VENV)/.base
	$(BIN)/rsi-seq demo --out demo

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 $(PYTEST_FLAGS)

# The tests, on the oldest release of each dependency that pyproject.toml allows.
test-lowest: $(VENV)/.dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip compile --quiet --python build/lowest --resolution lowest-direct pyproject.toml \
		--extra dask --extra openfisca --extra spss --output-file build/lowest/versions.txt
	$(BIN)/uv pip install --quiet --python build/lowest --constraint build/lowest/versions.txt -e ".[test]"
	build/lowest/bin/pytest $(PYTEST_FLAGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site that works offline. A broken link, example or plot stops it.
docs: $(VENV)/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html"

# Bring the catalogues in line with the source. NEW=pt starts a language.
messages: $(VENV)/.base
	$(BIN)/python -m rsi_seq.locale.extract $(NEW)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@
