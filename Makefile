# Each target makes .venv first if it has to.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
# A process for each core, with one thread each: the tests' arrays are too small to share out.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test slow quick lint bench paper notebooks

demo: $(READY)
	@mkdir -p out
	$(BIN)/powerpersuade monopolist --prices 1 1.25 --plot out/monopolist.png
	@echo "The picture of the cells is out/monopolist.png"

test: $(READY)
	$(PYTEST) -m "not slow" $(ARGS)

# The long solves, the notebooks, the installs and the CUDA rehearsal.
slow: $(READY)
	$(PYTEST) -m slow $(ARGS)

quick: $(READY)
	$(PYTEST) --quick $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

paper: $(READY)
	$(BIN)/python -m benchmarks.paper $(ARGS)

# Run the notebooks and store their outputs.
notebooks: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(READY): setup.cfg pyproject.toml $(wildcard powerpersuade/_kernels/cpp/*)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@
