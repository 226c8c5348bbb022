PYTHON ?= python3
VENV ?= .venv
TORCH ?= 2.13.0
BIN := $(VENV)/bin
# PyTorch gets a venv of its own, since pylops imports it wherever it is installed.
WITH_TORCH := $(VENV)-torch

.PHONY: demo test test-torch sweep lint bench experiments

demo: $(VENV)/has-amg
	$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n 2 $(ARGS)

test-torch: $(WITH_TORCH)/ready
	$(WITH_TORCH)/bin/python -m pytest tests/pytorch $(ARGS)

sweep: $(VENV)/has-test
	$(BIN)/python tests/large.py $(ARGS)

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(WITH_TORCH)/ready
	$(MAKE) VENV=$(WITH_TORCH) $(WITH_TORCH)/has-bench
	$(WITH_TORCH)/bin/python -m benchmarks $(ARGS)

experiments: $(VENV)/has-plot
	$(BIN)/python -m benchmarks.paper

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# A CPU build, where pip has one. On Linux the default brings gigabytes of CUDA.
$(WITH_TORCH)/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet "torch==$(TORCH)+cpu" 2>/dev/null \
		|| $(@D)/bin/python -m pip install --quiet "torch==$(TORCH)"
	$(@D)/bin/python -m pip install --quiet --editable ".[torch]" pytest
	touch $@

.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
