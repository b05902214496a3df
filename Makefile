# Each target builds .venv first if it is absent or out of date.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo quick test lint bench install pango

install: $(READY) pango

demo: $(READY)
	$(BIN)/python examples/demo/simulate.py
	@$(BIN)/trialflow run examples/demo/plan.toml > .venv/demo.out; status=$$?; cat .venv/demo.out; \
		[ $$status -eq 0 ] && ls "$$(tail -n 1 .venv/demo.out)"/report.*

quick: install
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder -m "not slow"

test: install
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# mypy takes the package's name from its folder, so it is shown the checkout through a link named trialflow.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@folder=$$(mktemp -d) && ln -s "$(CURDIR)" "$$folder/trialflow" && cd "$$folder" && \
		"$(CURDIR)/$(BIN)/mypy" --config-file trialflow/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" trialflow; \
		status=$$?; rm -r "$$folder"; exit $$status

bench: install
	$(BIN)/python benchmarks/bootstrap_speed.py
	$(BIN)/python benchmarks/mixed_model_speed.py
	$(BIN)/python benchmarks/random_intercept_speed.py
	$(BIN)/python benchmarks/imputation_speed.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/coverage_study.py
	$(BIN)/python benchmarks/dropout_study.py
	$(BIN)/python benchmarks/false_positives.py
	$(BIN)/python benchmarks/family_error.py
	$(BIN)/python benchmarks/looks_error.py
	$(BIN)/python benchmarks/price_of_default.py
	$(BIN)/python benchmarks/survival.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/harms.py
	$(BIN)/python benchmarks/tables.py
	$(BIN)/python benchmarks/run_profile.py
	$(BIN)/python benchmarks/large_study.py
	$(BIN)/python benchmarks/service_memory.py
	$(BIN)/python benchmarks/rendering.py

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "trialflow needs Python 3.11 or later. Name one like this: make $(MAKECMDGOALS) PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dask,dev]'
	@# pip would compile on one core, and the libraries' own tests too. Like pip, this passes over a file that fails.
	@$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv || true
	@touch $@

# The tests and the benchmarks need it. The demo does without.
pango: $(READY)
	@$(BIN)/python -c 'import sys; from trialflow.rendering.writers import pdf; \
		pdf.has_pango() or sys.exit(pdf.no_pdf_warning("PDF on this machine"))'
