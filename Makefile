PYTHON ?= python3
TESTS ?= --numprocesses 3 --dist loadfile
BIN := .venv/bin
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml
NODE_BIN := node_modules/.bin

# The tests start perr many times, and each start would compile its source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo check test test-versions lint lock

install: .venv/installed

demo: .venv/installed
	$(BIN)/perr demo

# Idle BLAS threads would spin.
check test: export OPENBLAS_NUM_THREADS = 1

# The quick loop: the linters, and every test that is in no slower tier.
check: lint
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile -m 'not (servers or browser or slow)'

test: .venv/installed-dev
	$(BIN)/pytest $(TESTS)

# The tests, on the lowest and then the newest versions that pyproject.toml allows. Needs uv. TESTS narrows them.
test-versions: test-on-lowest-direct test-on-highest

# The tools are chosen afterwards: they have no lower bounds, and their own caps must not move the versions under test.
test-on-%:
	uv venv --quiet --clear --python $(PYTHON) .venv/$*
	uv pip compile --quiet --python .venv/$* --resolution $* --no-header pyproject.toml > .venv/$*/versions.txt
	uv pip install --quiet --compile-bytecode --python .venv/$* --overrides .venv/$*/versions.txt --editable '.[dev]'
	.venv/$*/bin/pytest $(TESTS)

lint: .venv/installed-dev node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(NODE_BIN)/biome check --error-on-warnings
	$(NODE_BIN)/tsc

lock:
	$(LOCK) --extra dev --output-file requirements-dev.txt
	$(LOCK) --constraint requirements-dev.txt --output-file requirements.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: requirements.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement requirements.txt --editable .
	touch $@

.venv/installed-dev: requirements-dev.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --requirement requirements-dev.txt --editable .
	touch $@ .venv/installed

node_modules/installed: package.json package-lock.json
	npm ci --no-audit --no-fund --ignore-scripts
	touch $@
