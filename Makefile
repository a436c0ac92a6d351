PYTHON ?= python3
BIN := .venv/bin
SOURCE := __init__.py $(dir $(wildcard */__init__.py))

.PHONY: demo test lint wheel-test lowest-test bench

demo: .venv/runnable  ## Process the simulated sample pass
	$(BIN)/attpipe process data/pass_2017-08.bin

test: .venv/installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

bench: .venv/installed  ## The speed figures of docs/figures.md, in about half an hour
	$(BIN)/python benchmarks/speed.py

# mypy needs the package's name on disk, hence the link.
lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types && ln -sfn ../.. build/types/attpipe
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml --explicit-package-bases $(SOURCE:%=attpipe/%)
	cd build/types && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

wheel-test: .venv/installed  ## Install the wheel elsewhere and use it there
	bash .ci/try-wheel

lowest-test: .venv/installed  ## The same, with the lowest version of each dependency that pyproject.toml allows
	bash .ci/try-wheel lowest

.venv/runnable: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch .venv/runnable $@
