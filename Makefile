PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs install-test

demo: $(VENV)/installed
	$(BIN)/python -m tools.demo

# Three workers keep two cores busy, since tests on Nova also wait for its heartbeats and messages.
test: $(VENV)/installed
	$(BIN)/python -m pytest -q -n 3 --dist worksteal

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/installed
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs . build/html
	@echo "The manual is in build/html/docs/index.html"

install-test:
	PYTHON=$(PYTHON) tools/install-test.sh

$(VENV)/installed: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[nova,openstack,test,lint,docs]'
	touch $@

include tools/*.mk
