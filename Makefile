PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench peers papers floors scale

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/sketchkern example demo
	$(BIN)/sketchkern ridge demo/digits.train.svm --test demo/digits.test.svm -o demo/digits.model

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# asv reads its machine file from the home folder, and asks questions unless it is there.
bench: $(VENV)/.installed-dev
	cd asv_bench && $(abspath $(BIN))/asv machine --yes >/dev/null
	cd asv_bench && $(abspath $(BIN))/asv run --python=same --show-stderr $(ASV_FLAGS)

$(VENV)/.installed-peers: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --editable ".[peers]"
	touch $@

peers: $(VENV)/.installed-peers
	$(BIN)/python -m asv_bench.peers $(ONLY)

papers floors scale: $(VENV)/.installed-dev
	$(BIN)/python -m asv_bench.$@ $(ONLY)
