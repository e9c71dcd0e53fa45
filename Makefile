PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check stubs bench bench-large

demo: .venv/installed
	$(BIN)/neqstack demo

test: .venv/installed
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

check: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stubs: .venv/installed
	$(BIN)/python -m tools.stubs

bench: .venv/installed
	@$(BIN)/python -m benchmarks.targets

bench-large: .venv/installed
	@$(BIN)/python -m benchmarks.targets --large docs/scaling.svg

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q neqstack
	touch $@
