# Each target sets up its own virtual environment. None needs root.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal
# A strict editable install links file by file, which lets mypy follow the three folders into one
# package. So it is made again when a folder gains or loses a file.
FOLDERS := $(shell find alspt_stream adapters simulators -type d ! -name __pycache__)

.PHONY: demo test test-rates lint docs test-xopt test-lowest clean
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/with-demo
	$(BIN)/alspt demo

test: $(VENV)/with-test
	$(PYTEST) -m "not rates"

# The long tests of how often something happens.
test-rates: $(VENV)/with-test
	$(PYTEST) -m rates

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict alspt_stream adapters simulators

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build
	@echo "The manual is at site/index.html"

# Apart from the rest, because Xopt brings PyTorch.
test-xopt: $(VENV)/with-test $(VENV)/with-test-xopt
	$(BIN)/pytest tests/optional/test_*.py

# Each direct dependency at the lowest version that pyproject.toml and the others allow.
test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct \
		--config-settings editable_mode=strict --editable ".[test]"
	OPENBLAS_NUM_THREADS=1 $(VENV)/lowest/bin/pytest --numprocesses auto --dist worksteal

clean:
	rm -rf $(VENV) build site *.egg-info

$(VENV)/with-%: pyproject.toml $(FOLDERS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --config-settings editable_mode=strict --editable ".[$*]"
	@touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
