# Needs Python 3.11 or later and make. ARGS goes to Snakemake or pytest: make results ARGS=paper
PYTHON ?= python3
CORES ?= all
CONDA ?= $(firstword $(foreach tool,micromamba mamba conda,$(shell command -v $(tool))))
CONDA_FILE ?= envs/environment.yaml
BIN := .venv/bin
READY := .venv/.installed
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
QUICK := --configfile config/quick.yaml --cores $(CORES)

.PHONY: results quick reproduction test lint env conda-test oldest-test

results: env
	$(BIN)/snakemake $(ARGS) --cores $(CORES)

quick: env
	$(BIN)/snakemake $(ARGS) $(QUICK)

# The reproduction page, its pictures and the README's summary, from what `make results` left.
reproduction: env
	$(BIN)/python -m polyray._paper.claims.reproduction results

test: env
	$(BIN)/python $(PYTEST) $(ARGS)

lint: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

env: $(READY)

# The pins are constraints, so that a platform gets only the packages that it needs.
$(READY): pyproject.toml envs/requirements.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("polyray needs Python 3.11 or later, as in: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint envs/requirements.txt --editable ".[dev]"
	touch $@

# The tests and the quick config in a new conda environment, whose error curves must be those of .venv.
conda-test: env
	@test -n "$(CONDA)" || { echo "This needs micromamba, mamba or conda."; exit 1; }
	rm -rf .venv-conda
	"$(CONDA)" env create --yes --prefix "$(CURDIR)/.venv-conda" --file $(CONDA_FILE)
	.venv-conda/bin/python -m pip install --editable ".[test]"
	.venv-conda/bin/python $(PYTEST) $(ARGS)
	.venv-conda/bin/snakemake $(QUICK) --config results=.venv-conda/quick
	$(BIN)/snakemake $(QUICK) --config results=.venv/quick
	$(BIN)/python tests/curves.py .venv/quick .venv-conda/quick

# The tests on the minimum versions in pyproject.toml.
oldest-test:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^";]*\).*/\1==\2/p' pyproject.toml > .venv-oldest/minimums.txt
	.venv-oldest/bin/python -m pip install --constraint .venv-oldest/minimums.txt --editable ".[test]"
	.venv-oldest/bin/python $(PYTEST) $(ARGS)
