PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The pinned versions have wheels up to Python 3.14. A later one takes the newest of each package.
PINS = $(shell $(BIN)/python -c 'import sys; sys.version_info < (3, 15) and print("-c constraints.txt")')
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PINS)
BACKEND = $(shell $(BIN)/python -m pip show --quiet ray 2>/dev/null && echo ray || echo local)

# Workers and tests start many processes, and each would compile the sources anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install dev quick test lint quality quality-full

# Optimise the capacitor on two workers, on Ray if it is there. Run again, it resumes from its store.
run: install
	$(BIN)/cga run capacitor-pointwise --backend $(BACKEND) --workers 2 --seed 1

install: $(VENV)/.runtime

# All that the tests need from the network.
dev: $(VENV)/.dev $(VENV)/oldest-grpc

# The unit tests. It lists those that take a second or more, which should have the mark `slow`.
# A test that compares with an optional package is skipped without it, so this never runs as CI.
UNITS := model search study rules inputs simulators system problems
quick: $(VENV)/.quick
	CI= $(BIN)/python -m pytest -n 2 --dist worksteal -m 'not slow' --durations=10 --durations-min=1 \
		$(addprefix tests/,$(UNITS)) $(ARGS)

# One process more than a small machine has cores, since many tests wait for servers and timers.
test: dev
	$(BIN)/python -m pytest -n 3 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Has `auto` become worse? ARGS takes suites and options: see docs/quality.md.
quality: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks.quality $(ARGS)

quality-full: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks.quality --form full $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.quick: $(VENV)/.runtime
	$(INSTALL) hypothesis pytest pytest-timeout pytest-xdist
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	$(INSTALL) -e '.[dev]'
	touch $@

$(VENV)/.benchmarks: $(VENV)/.dev
	$(INSTALL) -e '.[benchmarks]'
	touch $@

# The lowest gRPC, protobuf and typer that pyproject.toml allows. Tests run the package on them.
$(VENV)/oldest-grpc: pyproject.toml | $(BIN)/python
	rm -rf $@
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-compile \
		--only-binary=:all: --target $@ \
		$$(sed -nE 's/^ *"((grpcio[a-z-]*|protobuf|typer))>=([0-9.]+)",$$/\1==\3/p' pyproject.toml) \
		|| echo "No wheels of the oldest gRPC for this Python: one test will be skipped."
