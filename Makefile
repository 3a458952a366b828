PYTHON ?= python3
BIN := .venv/bin
HOT_TYPES := $(wildcard lsmkv/_engine/*.pxd lsmkv/_engine/*/*.pxd)
HOT_SOURCE := setup.py $(wildcard lsmkv/_engine/raw/*.h) $(HOT_TYPES) $(HOT_TYPES:.pxd=.py)
INSTALL := $(BIN)/pip install --quiet --no-compile --disable-pip-version-check

.PHONY: demo quick test lint installs wheels windows soak bench bench-full clean

demo: .venv/installed
	$(BIN)/lsmkv compare a -p recordcount=6000 -p operationcount=18000 -k 3 --report report.html

# Under 30 seconds, for use while working on the store.
quick: .venv/installed-dev
	$(BIN)/ruff check --quiet .
	$(BIN)/pytest -q -x -n 2 tests/engine tests/store tests/safety/test_failed_calls.py \
		'tests/safety/test_simulator.py::test_no_schedule_or_fault_loses_a_write[0]' \
		--ignore tests/store/test_types.py --ignore tests/store/test_state_machine.py

# The store's tests run twice: on the compiled modules, and on the same source as plain Python.
test: .venv/installed-dev
	$(BIN)/pytest -q -n 3 --dist worksteal
	LSMKV_TEST_PLAIN=1 $(BIN)/pytest -q -n 3 --dist worksteal tests/engine tests/store \
		tests/release/test_format_*.py tests/safety/test_interrupts.py tests/safety/test_threads.py \
		--ignore tests/store/test_types.py -k 'not (pread and segment)'

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Slow, so not part of CI. It also needs Python 3.14, as python3.14 or in NEWEST_PYTHON.
installs: .venv/installed-dev
	$(BIN)/pytest -q -s tests/installs.py

# The sdist and a manylinux wheel, in dist/. It then runs the README's commands from the wheel.
wheels:
	$(PYTHON) scripts/wheels.py

# The Windows wheel, in dist/, and its tests under Wine. docs/install.md says what it installs.
windows: .venv/installed
	$(BIN)/python scripts/windows.py

# About 15 minutes of simulated power cuts and real kills. docs/durability.md has the counts.
soak: .venv/installed-dev
	$(BIN)/python -m tests.safety.soak
	LSMKV_TEST_PLAIN=1 LSMKV_TEST_EVERY_LINE=1 $(BIN)/pytest -q -n 2 --timeout 600 tests/safety/test_interrupts.py

# About 10 minutes, on an idle machine.
bench: .venv/installed-bench
	$(BIN)/python -m bench.store.run

# About 20 minutes. It writes the tables of docs/performance.md, and draws its chart.
bench-full: .venv/installed-bench
	$(BIN)/python -m bench.store.run --full --page build/performance.md --chart docs/img/speed.png

clean:
	rm -rf .venv build dist *.egg-info lsmkv/_engine/*.so lsmkv/_engine/*/*.so

# The hot modules compile in place while pip installs, and then only when their source changes.
.venv/installed .venv/installed-dev .venv/installed-bench: \
		pyproject.toml $(HOT_SOURCE) | .venv/build-tools
	@$(MAKE) --no-print-directory --jobs 2 .venv/compiled $(subst installed,packages,$@)
	@touch $@

.venv/build-tools:
	@echo "Making a virtual environment in .venv"
	@$(PYTHON) -m venv .venv
	@$(INSTALL) 'setuptools>=77.0.1' 'Cython>=3.1'
	@touch $@

.venv/compiled: $(HOT_SOURCE) | .venv/build-tools
	@echo "Compiling the store's hot loops, which takes about half a minute the first time"
	@$(BIN)/python setup.py --quiet build_ext --inplace
	@touch $@

.venv/packages-dev: EXTRA := [dev]
.venv/packages-bench: EXTRA := [bench]
.venv/packages .venv/packages-dev .venv/packages-bench: pyproject.toml | .venv/build-tools
	@echo "Installing the packages that lsmkv needs"
	@LSMKV_NO_COMPILE=1 $(INSTALL) --no-build-isolation --editable '.$(EXTRA)'
	@touch $@ .venv/packages
