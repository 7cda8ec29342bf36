# Every target sets up what it needs in .venv; PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable
METADATA = settings.ini setup.py pyproject.toml

# Bytecode is cached on first import; without the cache each notebook's kernel compiles SciPy anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-versions lint lab docs site-tools export

demo: $(VENV)/has-package
	$(BIN)/ppsmooth demo --out demo

# The workers already fill the cores, so each gets one BLAS thread.
test: $(VENV)/has-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 \
		$(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal $(ARGS)

# The floors in settings.ini; or, with VERSIONS=highest, the newest releases that PYTHON can install.
# It installs what an analyst would, so the test that runs the chapters stays out.
VERSIONS ?= lowest-direct
TRIAL = build/versions
test-versions: $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) $(TRIAL)
	$(BIN)/uv pip install --python $(TRIAL) --resolution $(VERSIONS) --editable '.[judge,large]'
	$(BIN)/uv pip freeze --python $(TRIAL) --exclude-editable > $(TRIAL)/held.txt
	$(BIN)/uv pip install --quiet --python $(TRIAL) --constraint $(TRIAL)/held.txt pytest statsmodels
	$(TRIAL)/bin/python -m pytest $(or $(ARGS),$(addprefix tests/,api cli course files frame judge logs released)) \
		--ignore tests/course/test_other_numbers.py

lint: $(VENV)/has-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

lab: $(VENV)/has-course
	$(BIN)/jupyter lab nbs/index.ipynb $(ARGS)

docs: $(VENV)/has-dev
	$(BIN)/python -m tools.docs

# What the site's tests need: Quarto, and the MathJax that its pages would fetch.
site-tools: $(VENV)/has-dev
	$(BIN)/python -m tools.quarto
	npm install --silent --no-save --prefix .site-tools mathjax@4.1.3

# Starting from nothing drops the module of a notebook that is gone. Only nbdev's own site
# builder would read _modidx.py.
export: $(VENV)/has-dev
	find ppsmooth -name '*.py' -delete
	$(BIN)/nbdev-export
	rm ppsmooth/_modidx.py
	$(BIN)/python -m tools.tidy

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ppsmooth needs Python 3.11 or later; name one, as in make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-package: $(METADATA) | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/has-%: $(METADATA) | $(BIN)/pip
	$(INSTALL) '.[$*]'
	@touch $@ $(VENV)/has-package
