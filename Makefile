PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-cpus test-bench lint docs report bench races peers papers floors scale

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
	$(BIN)/python -m pytest -q -n 2 --ignore tests/bench

test-bench: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 tests/bench

# `test` compiles for this processor. This repeats the numerical tests for the plainest one of its
# family, which on x86-64 has no FMA, and for AVX2 if this one has wider vectors.
NUMERICAL := $(BIN)/python -m pytest -q -n 2 --dist loadfile -m numerical
HAS_AVX512 := import llvmlite.binding as b; f = b.get_host_cpu_features(); \
	raise SystemExit(not f.get("avx512f"))

test-cpus: $(VENV)/.installed-dev
	NUMBA_CPU_NAME=generic NUMBA_CPU_FEATURES= $(NUMERICAL)
	if $(BIN)/python -c '$(HAS_AVX512)' 2>/dev/null; \
	then NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma $(NUMERICAL); fi

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs site

# asv reads its machine file from the home folder, and asks questions unless it is there.
bench: $(VENV)/.installed-dev
	cd asv_bench && $(abspath $(BIN))/asv machine --yes >/dev/null
	cd asv_bench && $(abspath $(BIN))/asv run --python=same --show-stderr $(ASV_FLAGS)

$(VENV)/.installed-peers: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet --editable ".[peers]"
	touch $@

races peers: $(VENV)/.installed-peers
	$(BIN)/python -m asv_bench.$@ $(ONLY)
	$(BIN)/python -m asv_bench.report

papers floors scale: $(VENV)/.installed-dev
	$(BIN)/python -m asv_bench.$@ $(ONLY)
	$(BIN)/python -m asv_bench.report

report: $(VENV)/.installed-dev
	$(BIN)/python -m asv_bench.report
