PYTHON ?= python3
VENV ?= .venv
CONDA ?= micromamba
ENVS ?= build/envs
TESTS ?= tests
BIN = $(abspath $(VENV))/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal
CORE = setup.py $(wildcard csrc/* src/modehop/_core/*.pyx src/modehop/_core/*.pxd)
PYTHON_oldest = 3.11
PYTHON_newest = 3.14
KERNEL_TESTS = tests/core/test_kernels.py tests/engine/test_invariance.py tests/sample/mixture/test_flow.py

.PHONY: demo test test-integrations test-portable test-sanitized test-wheel lint docs dist clean
.PHONY: test-oldest test-newest
.PRECIOUS: $(VENV)/group-% $(ENVS)/%/made

demo: $(VENV)/built
	$(BIN)/python examples/twenty_peaks.py

test: $(VENV)/built $(VENV)/group-test
	$(PYTEST) -m "not integration"

test-integrations: $(VENV)/built $(VENV)/group-test $(VENV)/group-integrations
	$(PYTEST) -m integration

test-portable: $(VENV)/built $(VENV)/group-test
	MODEHOP_PORTABLE=1 $(PYTEST) $(KERNEL_TESTS)

# The suite on the two ends of the supported versions, each with a Python from conda-forge.
test-oldest test-newest: test-%: $(ENVS)/%/made
	$(ENVS)/$*/bin/python -m pip install --quiet --upgrade . --group test --group $*
	OPENBLAS_NUM_THREADS=1 $(ENVS)/$*/bin/python -m pytest -q $(TESTS)

# With GCC, on Linux.
test-sanitized: dist $(VENV)/built $(VENV)/group-test
	rm -rf build/sanitized
	MODEHOP_CHECKS=1 CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all" \
		$(PIP) --no-cache-dir --no-deps --target build/sanitized dist/*.tar.gz
	LD_PRELOAD="$$(cc -print-file-name=libasan.so) $$(cc -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=build/sanitized $(PYTEST) $(KERNEL_TESTS)

# Runs the README's example from the wheel, outside the checkout and with no compiler on PATH.
test-wheel: dist
	set -e; folder=$$(mktemp -d); trap 'rm -rf $$folder' EXIT; $(PYTHON) -m venv $$folder; \
	$$folder/bin/pip install --quiet --disable-pip-version-check dist/*.whl; \
	awk '/^```python/ {on = 1; next} on && /^```/ {exit} on' README.md > $$folder/example.py; \
	cd $$folder; PATH=$$folder/bin python -W error example.py

lint: $(VENV)/built $(VENV)/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint src/modehop/_core/*.pyx src/modehop/_core/*.pxd
	$(BIN)/mypy src
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/built $(VENV)/group-docs
	$(BIN)/sphinx-build -q -W docs site

# An sdist, a wheel built from it, and on Linux that wheel with OpenMP bundled.
dist: $(VENV)/group-dist
	rm -rf dist
	$(BIN)/python -m build --quiet
	if [ "$$(uname)" = Linux ]; then \
		PATH="$(BIN):$$PATH" auditwheel repair -w dist dist/*.whl && rm dist/*-linux_*.whl; fi

clean:
	rm -rf $(VENV) build dist site src/*.egg-info src/modehop/_core/*.so

$(ENVS)/%/made:
	$(CONDA) create --quiet --yes --prefix $(abspath $(@D)) --override-channels -c conda-forge \
		python=$(PYTHON_$*) "pip>=25.1"
	touch $@

$(VENV)/made:
	$(PYTHON) -m venv $(VENV)
	$(PIP) "pip>=25.1"
	touch $@

$(VENV)/built: $(VENV)/made pyproject.toml $(CORE)
	$(PIP) --editable .
	touch $@

$(VENV)/group-%: $(VENV)/made pyproject.toml
	$(PIP) --group $*
	touch $@
