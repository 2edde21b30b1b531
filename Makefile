PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PYTHON VENV

.PHONY: demo test setup lint test-python test-r vignettes quick-benchmarks r-docs

demo:
	@scripts/python-setup
	@$(BIN)/pylina demo

test: setup
	@$(MAKE) --no-print-directory lint test-python
	@$(MAKE) --no-print-directory --jobs 2 --output-sync test-r vignettes quick-benchmarks

setup:
	@scripts/system-setup
	@scripts/python-setup test
	$(BIN)/pylina doctor

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	Rscript scripts/lint.R

test-python:
	$(BIN)/pytest --numprocesses auto

test-r:
	RETICULATE_PYTHON=$(BIN)/python scripts/check-r-package

vignettes:
	$(BIN)/python -m vignettes.run

quick-benchmarks:
	rm -rf build/quick
	$(BIN)/python -m benchmarks.paper --quick --jobs 1 --out build/quick
	$(BIN)/python -m benchmarks.trust --quick
	$(BIN)/python -m benchmarks.series --quick
	$(BIN)/python -m benchmarks.factors --quick
	$(BIN)/python -m benchmarks.sites --quick
	$(BIN)/python -m benchmarks.theory --quick
	$(BIN)/python -m benchmarks.biases --quick
	$(BIN)/python -m benchmarks.combinations --quick
	$(BIN)/python -m benchmarks.race --quick paper
	$(BIN)/python -m benchmarks.speed --quick

r-docs:
	Rscript -e 'roxygen2::roxygenise("r")'
