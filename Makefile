PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
EXTRAS ?= class,dev$(shell nvidia-smi --list-gpus >/dev/null 2>&1 && echo ,gpu)

.PHONY: install run test test-slow lint

install: $(INSTALLED)

# Ray starts many Python processes, so the bytecode is compiled once, here.
$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "Python 3.11 to 3.14 is needed: make PYTHON=python3.12")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable '.[$(EXTRAS)]' \
	  || $(BIN)/python -m pip install --editable '.[$(EXTRAS)]'
	touch $@

run: $(INSTALLED)
	$(BIN)/client-ray run banana --force --address local

test: $(INSTALLED)
	$(BIN)/pytest -m 'not slow'

test-slow: $(INSTALLED)
	$(BIN)/pytest -m slow

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
