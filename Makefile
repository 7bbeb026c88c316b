PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests start Python many times, and each start would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint docs benchmark install-all clean

run: $(VENV)/.with-run
	$(BIN)/ibc run call --eps 0.01

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -n auto

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning fails the build. Nothing is kept from an earlier one, so that none is missed.
docs: $(VENV)/.with-docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

benchmark: $(VENV)/.with-peers
	$(BIN)/python -m benchmarks

# One install for `lint`, `docs` and `test`. Modules are compiled when they are first imported.
install-all: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev,docs]'
	touch $(addprefix $(VENV)/.with-,dev docs test)

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Every other stamp is named after the extra that it installs.
$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
