# Every target sets up what it needs in .venv. docs/contributing.md describes them.

ifndef PYTHON
PYTHON := $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
endif

# Without cached bytecode, each of the platform's processes compiles its sources at every start.
unexport PYTHONDONTWRITEBYTECODE

BIN := .venv/bin
PROTOC := $(BIN)/python -m grpc_tools.protoc -Iproto --plugin=$(BIN)/protoc-gen-mypy
MESSAGES := $(wildcard proto/fieldloom/v1/*.proto)
BASELINE := proto/baseline.binpb
IMAGE := $(BIN)/buf build --exclude-source-info --output
COMPILE := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 \
	--custom-compile-command 'make lock'

.PHONY: help up test bench lint lint-python lint-proto lint-web format proto lock
.PHONY: python run-environment dev-environment browser

help:
	@echo 'make up      run the platform on the demo plant; or ARGS="site.yaml --port 9000"'
	@echo 'make test    run the tests; or ARGS="tests/lib -k bus"'
	@echo 'make bench   run the benchmarks'
	@echo 'make lint    run every other check'
	@echo 'make format  format the Python, protobuf and web sources'
	@echo 'make proto   generate the messages after a change in proto/'
	@echo 'make lock    lock the dependencies after a change in pyproject.toml'

up: run-environment
	@$(BIN)/python hatch_build.py >/dev/null
	@exec $(BIN)/fieldloom up $(ARGS)

test: dev-environment browser
	@$(BIN)/python hatch_build.py >/dev/null
	$(BIN)/python -m pytest --numprocesses 4 --dist loadgroup $(ARGS)

bench: run-environment
	$(BIN)/python benchmarks/status_sweep.py
	$(BIN)/python benchmarks/as_of.py

lint: lint-python lint-proto lint-web

lint-python: dev-environment
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m pip check

lint-proto: dev-environment
	$(BIN)/buf lint
	$(BIN)/buf format --diff --exit-code
	$(BIN)/buf breaking --against $(BASELINE)
	@fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && \
	$(PROTOC) --python_out="$$fresh" --mypy_out=quiet:"$$fresh" $(MESSAGES) && \
	diff -rq -x __init__.py -x __pycache__ "$$fresh/fieldloom/v1" lib/fieldloom/v1 && \
	$(IMAGE) - | cmp -s - $(BASELINE) || \
	{ echo "The generated messages or $(BASELINE) are out of date: run 'make proto'." >&2; exit 1; }

lint-web: dev-environment
	$(BIN)/python hatch_build.py check

format: dev-environment
	$(BIN)/ruff check --select I --fix
	$(BIN)/ruff format
	$(BIN)/buf format --write
	$(BIN)/python hatch_build.py format

# The baseline moves only by a compatible change.
proto: dev-environment
	$(BIN)/buf breaking --against $(BASELINE)
	$(PROTOC) --python_out=lib --mypy_out=quiet:lib $(MESSAGES)
	$(IMAGE) $(BASELINE)

lock: dev-environment
	$(COMPILE) pyproject.toml --group build --group dev --output-file requirements/dev.txt $(ARGS)
	$(COMPILE) pyproject.toml --group build --constraints requirements/dev.txt \
		--no-annotate --output-file requirements/run.txt

python:
	@$(or $(PYTHON),false) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	echo "Fieldloom needs Python 3.11 or later. Install it, or name it with PYTHON=PATH." >&2; exit 1; }

run-environment dev-environment: python
	@$(PYTHON) tools/environment.py $(@:-environment=)

browser: dev-environment
	@for name in "$$FIELDLOOM_TEST_CHROMIUM" chromium chromium-browser google-chrome; do \
	[ -n "$$name" ] && command -v "$$name" >/dev/null && exit; done; \
	$(BIN)/playwright install chromium || { \
	echo "The browser tests need Chromium on PATH, and it could not be downloaded." >&2; \
	echo "On Debian: sudo apt-get install chromium" >&2; exit 1; }
