BIN := .venv/bin
HEADLINES := $(BIN)/python benchmarks/headlines.py

.PHONY: help setup demo test test-unit test-long lint docs pictures bench sweep survey modflow verify container-test install-test

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-15s %s\n", $$1, $$2 }' Makefile

setup: ## Create .venv and install into it, if that is needed
	@bash scripts/setup.sh

demo: setup ## Compute and plot a breakthrough curve
	$(BIN)/python demos/column.py

test: setup ## Run the tests; with TIER=verification, mpi or cli, only those
	$(BIN)/python -m pytest -n 2 $(if $(TIER),--tier $(TIER))

test-unit: setup ## Run the tests that solve nothing
	$(BIN)/python -m pytest -n 2 --tier unit

test-long: setup ## Run the long tests: studies, demos, further cases and jobs on two ranks
	$(BIN)/python -m pytest -n 2 -m long

lint: setup ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Ruff lays out the signatures. The theme's notice is about its own future, and not about this site.
docs: ## Build the manual into site/
	@bash scripts/setup.sh docs
	@PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build
	@! grep -rE --include='*.html' '(src|<link [^>]*href)="(https?:)?//' site  # Needs no network.
	@echo "Open site/index.html"

pictures: setup ## Draw the manual's pictures again; the report's needs Chromium
	$(BIN)/python scripts/pictures.py

bench: ## Install other solvers and time this one against them
	@bash scripts/setup.sh bench
	@bash scripts/setup.sh --modflow
	@bash scripts/setup.sh --cadet-process
	$(BIN)/python benchmarks/run.py
	$(HEADLINES)

sweep: setup ## Run the sweeps over many problems
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/chemistry_sweep.py
	$(HEADLINES)

survey: setup ## Measure the chosen resolutions and the error estimates against known curves
	$(BIN)/python benchmarks/survey.py
	$(BIN)/python benchmarks/aquifer_survey.py
	$(HEADLINES)

modflow: setup ## Install MODFLOW 6, and compare a layered 3D aquifer with it
	@bash scripts/setup.sh --modflow
	$(BIN)/python benchmarks/against_modflow.py .venv/modflow/bin/python
	$(HEADLINES)

verify: test-long survey modflow ## Run the long tests, and measure the errors and the orders of convergence
	$(BIN)/python benchmarks/verify.py
	$(HEADLINES)

container-test: ## Build the image; run the tests and a two-rank demo in it
	bash scripts/container-test.sh

install-test: ## Install from a wheel, an sdist and git, and at the lower bounds; run a case with each
	bash scripts/install-test.sh
