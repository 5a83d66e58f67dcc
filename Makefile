# The first interpreter of version 3.14 or later. 3.14 is preferred, since h5py, onnxruntime and pi-heif have wheels for it.
# Each is also tried from /, because pyenv's shims fail here if the version in .python-version is not installed.
PRINT_EXECUTABLE = import sys; assert sys.version_info >= (3, 14); print(sys.executable)
PYTHON ?= $(or $(shell for name in python3.14 python3 python3.15 python; do for directory in . /; do \
	(cd $$directory && $$name -c '$(PRINT_EXECUTABLE)' 2>/dev/null) && exit; done; done), \
	$(error fssc needs Python 3.14 or later. Install it, or name it with PYTHON=/path/to/python))
BIN = .venv/bin

.PHONY: run test lint wheels

run: .venv/.app
	$(BIN)/streamlit run app.py

test: .venv/.dev
	$(BIN)/python -m pytest -n auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/ty check --python .venv

wheels: .venv/.dev
	$(BIN)/python .ci/wheels.py

# An environment that an older Python created is replaced.
.venv/.app: requirements.txt pyproject.toml
	$(BIN)/python -c '$(PRINT_EXECUTABLE)' >/dev/null 2>&1 || "$(PYTHON)" -m venv --clear .venv
	$(BIN)/python -m pip install --quiet --editable ".[heic,video]"
	$(BIN)/python -m compileall -q fssc
	touch $@

.venv/.dev: .venv/.app
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
