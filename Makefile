BIN := .venv/bin

.PHONY: help setup demo test test-long lint bench sweep survey modflow verify container-test install-test

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-15s %s\n", $$1, $$2 }' Makefile

setup: ## Create .venv and install into it, if that is needed
	@bash scripts/setup.sh

demo: setup ## Compute and plot a breakthrough curve
	$(BIN)/python demos/column.py

test: setup ## Run the tests
	$(BIN)/python -m pytest -n 2

test-long: setup ## Run the long tests: studies, demos and larger jobs on two ranks
	$(BIN)/python -m pytest -n 2 -m long

lint: setup ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: ## Install other solvers and time this one against them
	@bash scripts/setup.sh bench
	@bash scripts/setup.sh --modflow
	$(BIN)/python benchmarks/run.py

sweep: setup ## Run the sweeps over many problems
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/chemistry_sweep.py

survey: setup ## Measure the chosen resolutions and the error estimates against known curves
	$(BIN)/python benchmarks/survey.py

modflow: setup ## Install MODFLOW 6, and compare a layered 3D aquifer with it
	@bash scripts/setup.sh --modflow
	$(BIN)/python benchmarks/against_modflow.py .venv/modflow/bin/python

verify: test-long survey modflow ## Run the long tests, and measure the errors and the orders of convergence
	$(BIN)/python benchmarks/verify.py

container-test: ## Build the image; run the tests and a two-rank demo in it
	bash scripts/container-test.sh

install-test: ## Install the `binary` extra from a wheel, an sdist and git; run a case with each
	bash scripts/install-test.sh
