PYTHON ?= python3
VENV ?= .venv
SLOW ?= slow
BIN := $(VENV)/bin

# Tests already fill every core, where BLAS's own threads would only spin.
test test-slow test-lowest docs: export OPENBLAS_NUM_THREADS = 1

.PHONY: docs pictures demo install test test-slow test-gpu test-lowest lint benchmark clean

demo: $(VENV)/with-basics
	$(BIN)/popcycles demo

install: $(VENV)/with-basics

test: $(VENV)/with-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -m 'not slow'

test-slow: $(VENV)/with-dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m '$(SLOW)'

# The demo, stores, readers and analyses, with the lowest release of every dependency that we allow.
test-lowest: $(VENV)-lowest/with-pins
	$(VENV)-lowest/bin/pytest -n auto --maxprocesses 4 --dist loadfile -m 'not slow or lowest' \
		tests/commands/test_commands.py tests/sweeps/test_store_format.py \
		tests/series tests/sensitivity

test-gpu: $(VENV)/with-dev $(VENV)/with-cuda
	$(BIN)/pytest --gpu tests/backends/test_gpu.py
	$(BIN)/python -m benchmarks gpu

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/with-docs
	$(BIN)/python docs/site/build.py
	@echo 'Open build/site/index.html'

# The copies that the pages show when they are read as plain files.
pictures: docs
	for file in docs/pictures/*; do cp build/source/pictures/$${file##*/} $$file; done

benchmark: $(VENV)/with-benchmark
	$(BIN)/python -m benchmarks

clean:
	rm -rf build $(VENV) $(VENV)-lowest .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-basics: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@ $(VENV)/with-basics

$(VENV)-lowest/with-pins: pyproject.toml
	$(PYTHON) -m venv $(VENV)-lowest
	$(PYTHON) .ci/lowest.py > $(VENV)-lowest/pins.txt
	$(VENV)-lowest/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--requirement $(VENV)-lowest/pins.txt --editable . openpyxl pytest pytest-xdist
	@touch $@
