PYTHON ?= python3
VENV ?= .venv
SLOW ?= slow
NEWEST_PYTHON ?= 3.13
BIN := $(VENV)/bin

# Tests already fill every core, where BLAS's own threads would only spin.
test test-slow test-lowest test-newest docs: export OPENBLAS_NUM_THREADS = 1

.PHONY: docs pictures demo install test test-slow test-gpu test-lowest test-newest lint benchmark clean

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

# The kernel's rules, the draws, forcing and the demo with the newest JAX, on a newer Python.
test-newest: $(VENV)-newest/with-tests
	$(VENV)-newest/bin/pip install --quiet --disable-pip-version-check --upgrade jax jaxlib
	$(VENV)-newest/bin/python -c 'import jax; print("JAX", jax.__version__)'
	$(VENV)-newest/bin/pytest -n auto --maxprocesses 4 --dist loadfile \
		tests/commands/test_commands.py::test_demo tests/backends/test_rules.py \
		tests/backends/test_random_programs.py tests/backends/test_forks.py \
		tests/noise/test_draws.py tests/noise/test_jax_draws.py \
		tests/odd/test_forcing.py::test_a_brief_cull_in_each_year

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
	rm -rf build $(VENV) $(VENV)-lowest $(VENV)-newest .mypy_cache .pytest_cache .ruff_cache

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

$(VENV)-newest/bin/pip:
	@command -v micromamba > /dev/null || { echo 'This needs micromamba, to install Python $(NEWEST_PYTHON).'; exit 1; }
	micromamba create --yes --quiet --prefix $(abspath $(VENV)-newest) --channel conda-forge \
		python=$(NEWEST_PYTHON) pip

$(VENV)-newest/with-tests: pyproject.toml | $(VENV)-newest/bin/pip
	$(VENV)-newest/bin/pip install --quiet --disable-pip-version-check --no-compile \
		--editable . pytest pytest-xdist
	@touch $@
