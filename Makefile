# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo docs test test-oldest validate benchmark clean

demo: .venv/package
	$(BIN)/cosmito demo

docs: .venv/tools
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

# The tests start many processes, which would each parse the package if PYTHONDONTWRITEBYTECODE is set.
test: .venv/tools docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m compileall -q src
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

# The same tests of the command line, the fits and the public names, with every dependency at its declared lower bound.
test-oldest:
	$(PYTHON) -m venv --clear .venv/oldest
	sed -n 's/^  "\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv/oldest/bounds.txt
	.venv/oldest/bin/python -m pip install --quiet --requirement .venv/oldest/bounds.txt --editable ".[gammapy]" emcee hypothesis pint pytest yt
	.venv/oldest/bin/pytest tests/cli tests/fitting tests/public tests/storage

validate: .venv/package
	$(BIN)/cosmito validate --full

benchmark: .venv/tools
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf .venv

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/package: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[test]"
	touch $@ .venv/package
