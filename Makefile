PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test compatibility lint stubs constraints install

demo: $(INSTALLED)
	$(BIN)/dptost demo

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

compatibility: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 tests/compatibility/check_releases.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/python scripts/stubs.py --check

stubs: $(INSTALLED)
	$(BIN)/python scripts/stubs.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "dptost needs Python 3.11 or later. Try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

# Pin whatever .venv holds. Use the oldest supported Python, so that the pins suit them all.
constraints:
	{ echo '# Written by `make constraints`.'; $(BIN)/pip freeze --exclude-editable; } > constraints.txt
