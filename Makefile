PYTHON ?= python3
TESTS ?= --numprocesses 3 --dist loadfile
BIN := .venv/bin
LOCK := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml

.PHONY: install demo test test-versions axe lint lock

install: .venv/installed

demo: .venv/installed
	$(BIN)/perr demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile

# The tests, on the lowest and then the newest versions that pyproject.toml allows. Needs uv. TESTS narrows them.
test-versions: test-on-lowest-direct test-on-highest

# The tools are chosen afterwards: they have no lower bounds, and their own caps must not move the versions under test.
test-on-%:
	uv venv --quiet --clear --python $(PYTHON) .venv/$*
	uv pip compile --quiet --python .venv/$* --resolution $* --no-header pyproject.toml > .venv/$*/versions.txt
	uv pip install --quiet --compile-bytecode --python .venv/$* --overrides .venv/$*/versions.txt --editable '.[dev]'
	.venv/$*/bin/pytest $(TESTS)

# The checker for the web page's accessibility tests, which skip without it. Needs npm.
axe:
	npm install --silent --no-save --ignore-scripts --prefix build/axe axe-core@4.14.1

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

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
