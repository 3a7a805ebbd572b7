PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint test-latest bench

demo: $(VENV)/.installed
	$(BIN)/jeeg demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Python 3.13 gets newer releases of JAX and Flax than 3.11 can. The environment is made anew, to get the newest.
PYTHON_LATEST ?= python3.13
test-latest:
	rm -rf .venv-latest
	$(MAKE) test PYTHON=$(PYTHON_LATEST) VENV=.venv-latest

bench: $(VENV)/.installed-benchmarks
	$(BIN)/python benchmarks/step.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# braindecode imports torchaudio but runs without its compiled parts, which fail to load beside a CPU build of torch.
$(VENV)/.installed-benchmarks: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[benchmarks]'
	$(BIN)/python -c 'import torchaudio' 2>/dev/null || rm -f $(VENV)/lib/*/site-packages/torchaudio/lib/*.so
	touch $@
