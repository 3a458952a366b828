PYTHON ?= python3
BIN := .venv/bin
COMPILED := $(wildcard lsmkv/_engine/*/*.pxd)
BUILD_INPUTS := pyproject.toml setup.py lsmkv/_engine/raw/primitives.h $(COMPILED) $(COMPILED:.pxd=.py)

.PHONY: demo test lint installs soak bench bench-full clean

demo: .venv/installed
	$(BIN)/lsmkv compare a -p recordcount=6000 -p operationcount=18000 -k 3 --report report.html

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

# Slow, so not part of CI. NEWEST_PYTHON=/path/to/python3.13 adds a second interpreter.
installs: .venv/installed-dev
	$(BIN)/pytest -q -s tests/installs.py

# About 15 minutes of simulated power cuts and real kills. docs/durability.md has the counts.
soak: .venv/installed-dev
	$(BIN)/python -m tests.safety.soak
	LSMKV_TEST_PLAIN=1 LSMKV_TEST_EVERY_LINE=1 $(BIN)/pytest -q -n 2 --timeout 600 tests/safety/test_interrupts.py

# Under 10 minutes, on an idle machine.
bench: .venv/installed-bench
	$(BIN)/python -m bench.store.run

# About 30 minutes. docs/performance.md has its figures.
bench-full: .venv/installed-bench
	$(BIN)/python -m bench.store.run --full --chart docs/img/speed.png

clean:
	rm -rf .venv build *.egg-info lsmkv/_engine/*/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

.venv/installed-%: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@ .venv/installed
