# `make demo` and `make test` set up all that they need, with pip alone.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test check lint types imports

demo: $(VENV)/.with-report
	$(BIN)/entrobeam demo

test: $(VENV)/.with-report $(VENV)/.with-dev
	$(BIN)/pytest -n auto

check: lint types imports

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy finds the three folders under their installed names through links.
types: $(VENV)/.with-report $(VENV)/.with-dev
	mkdir -p build/types/entrobeam
	for layer in sketches transforms pipelines; do ln -sfn ../../../$$layer build/types/entrobeam/$$layer; done
	$(BIN)/mypy -p entrobeam.sketches -p entrobeam.transforms -p entrobeam.pipelines

imports: $(VENV)/.with-dev
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Installs the package, editable, with one of its extras.
$(VENV)/.with-%: setup.py constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[$*]'
	touch $@
