PYTHON ?= python3
VENV ?= .venv
TORCH ?= 2.13.0
BIN := $(VENV)/bin

.PHONY: demo test test-torch sweep lint bench experiments

demo: $(VENV)/has-amg
	$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n 2 $(ARGS)

test-torch: $(VENV)/has-test $(VENV)/has-torch
	$(BIN)/python -m pytest tests/pytorch $(ARGS)

sweep: $(VENV)/has-test
	$(BIN)/python tests/large.py $(ARGS)

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench $(VENV)/has-torch
	$(BIN)/python -m benchmarks $(ARGS)

experiments: $(VENV)/has-plot
	$(BIN)/python -m benchmarks.paper

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# A CPU build, where pip has one. On Linux the default brings gigabytes of CUDA.
$(VENV)/has-torch: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet "torch==$(TORCH)+cpu" 2>/dev/null \
		|| $(BIN)/python -m pip install --quiet "torch==$(TORCH)"
	touch $@

.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
