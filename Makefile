# Every target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs notebooks check-notebooks check-install test-oldest table bench paper accuracy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# Each edit gives the compiled kernels new names. This clears away the files with the old ones.
$(VENV)/.kernels: $(shell find xarray_mpr -name '*.py') | $(BIN)/python
	find xarray_mpr -name '*.nb[ci]' -delete
	touch $@

demo: $(VENV)/.has-plot $(VENV)/.kernels
	$(BIN)/python benchmarks/demo.py demo.png

test: $(VENV)/.has-test $(VENV)/.kernels
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

# The tests on the lowest versions that pyproject.toml allows, and the lowest pandas of that xarray.
# Use Python 3.11.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --editable ".[test]" "pandas==2.1.*" \
		$$(grep -oE '"[A-Za-z0-9-]+(\[array\])?>=[0-9.]+"' pyproject.toml | grep -E -i '$(FLOORS)' | tr -d '"' | sed 's/>=/==/')
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/kernels .venv-oldest/bin/python -m pytest -q -n 2
FLOORS = dask|numba|numpy|rasterio|xarray|scipy|threadpoolctl|tqdm|matplotlib|netcdf4|zarr|distributed

lint: $(VENV)/.has-lint $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs $(VENV)/.kernels
	$(BIN)/sphinx-build -q -E -W --keep-going docs docs/_build/html

# Runs the notebooks and stores their pictures in them; check-notebooks only runs them.
notebooks: STORE = --inplace
notebooks check-notebooks: $(VENV)/.has-docs $(VENV)/.kernels
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute $(STORE) notebooks/*.ipynb

# Builds the wheel and uses it away from the checkout.
check-install: $(VENV)/.has-test
	folder=$$(mktemp -d) && trap 'rm -rf $$folder' EXIT && \
	$(BIN)/python -m pip install --quiet --no-deps --target $$folder . && cd $$folder && \
	test -f xarray_mpr/py.typed && \
	$(abspath $(BIN))/python -c "import os, xarray_mpr as m; assert m.__file__.startswith(os.getcwd()); print(m.synthetic.matern(32).mpr.temperature().item())"

table: $(VENV)/.has-plot $(VENV)/.kernels
	$(BIN)/python -m xarray_mpr.core.sample.curves

bench: $(VENV)/.has-bench $(VENV)/.kernels
	for name in speed series_speed startup size joint robust files; do $(BIN)/python benchmarks/$$name.py || exit 1; done

accuracy: $(VENV)/.has-bench $(VENV)/.kernels
	for name in exactness seams real patterns grids stacks whittaker published_series motion; do $(BIN)/python benchmarks/$$name.py || exit 1; done

paper: $(VENV)/.has-bench $(VENV)/.kernels
	$(BIN)/python benchmarks/paper.py
