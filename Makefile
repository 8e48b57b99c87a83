PYTHON ?= python3
# PyTorch's build: cpu, or a CUDA version such as cu130.
TORCH ?= cpu
VERSION := $(shell sed -n 's/^__version__ = "\(.*\)"/\1/p' bids_psyclass/version.py)
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: install demo test test-slow test-all lint generated docs image

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	PYTHON='$(PYTHON)' sh container/environment.sh .venv $(TORCH) --editable '.[test]'
	touch $@

demo: install
	$(BIN)/bids_psyclass --demo demo

test: install
	$(PYTEST) -m 'not slow'

test-slow: install
	$(PYTEST) -m slow

test-all: install
	$(PYTEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

generated: install
	$(BIN)/python -m docs.generate

docs: install
	$(BIN)/python -m sphinx --fail-on-warning --quiet docs docs/_build
	@echo "The manual is docs/_build/index.html"

image:
	docker build --build-arg TORCH=$(TORCH) --tag bids_psyclass --tag bids_psyclass:$(VERSION) .
