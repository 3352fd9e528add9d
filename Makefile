# Each target sets up the virtual environment that it needs. Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow test-lowest lint docs bench clean

demo: $(VENV)/.core
	$(BIN)/vertexadmm run --workers 8

test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses auto -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses auto -m slow

# A selection of tests, with every dependency at the lowest version that we declare.
test-lowest: $(VENV)/.lowest
	$(VENV)/lowest/bin/python -m pytest --numprocesses auto -m "lowest and not slow"

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict vertexadmm partition programs

# The manual as a site, in build/site. The API reference reads the packages as they are installed.
docs: $(VENV)/.docs
	rm -rf build/api && mkdir -p build/api
	cp -R vertexadmm build/api && cp -R partition programs build/api/vertexadmm
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.bench
	$(BIN)/python bench/all.py $(ARGS)

clean:
	rm -rf $(VENV) build dist *.egg-info

# pip compiles no bytecode for an editable install, and Python may be set to keep none.
$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q vertexadmm partition programs
	touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)/.lowest: $(VENV)/.core
	$(PYTHON) -m venv $(VENV)/lowest
	$(BIN)/python tests/helpers/lowest_versions.py > $(VENV)/lowest/versions.txt
	$(VENV)/lowest/bin/python -m pip install --quiet --constraint $(VENV)/lowest/versions.txt \
		--editable . networkx pandas psutil pytest pytest-xdist
	touch $@
