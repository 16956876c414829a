PYTHON ?= python3
BIN := .venv/bin
PINS := constraints.txt
PIP := $(BIN)/pip install --quiet

# CI takes the pinned versions or fails. Elsewhere, a Python that they have no wheels for gets any
# versions that pyproject.toml allows.
ifdef CI
install = $(PIP) --constraint $(PINS) --editable $(1)
else
install = $(PIP) --constraint $(PINS) --only-binary :all: --editable $(1) \
	|| { echo "Trying again without $(PINS)."; $(PIP) --prefer-binary --editable $(1); }
endif

.PHONY: demo test lint pins

demo: .venv/.installed
	$(BIN)/streamnet-replay demo

# The tests start many processes. With bytecode at hand each saves a second, also where Python is
# told to write none. Many tests wait for a broker, so three workers keep two cores busy.
test: .venv/.installed-dev
	$(BIN)/python -m compileall -q streamnet connectors replay
	$(BIN)/pytest -n 3 --dist worksteal -q

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pins: | $(BIN)/pip
	$(PIP) uv
	$(BIN)/uv pip compile pyproject.toml --quiet --upgrade --extra dev --universal \
		--python-version 3.11 --no-annotate --custom-compile-command 'make pins' --output-file $(PINS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamnet needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml $(PINS) | $(BIN)/pip
	@echo "Installing into .venv."
	@$(call install,.)
	@touch $@

.venv/.installed-dev: pyproject.toml $(PINS) | $(BIN)/pip
	@echo "Installing into .venv, with the tools for development."
	@$(call install,'.[dev]')
	@touch $@ .venv/.installed
