# Every target does its own set-up, in .venv. Only Python 3.11+ and Rust are needed.
PYTHON ?= python3
BIN := .venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python
# maturin refuses to run if both this and VIRTUAL_ENV are set.
unexport CONDA_PREFIX
RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
# A .venv whose Python is too old, or gone, is made again.
STALE := $(shell $(BIN)/python $(RECENT) 2>/dev/null || echo stale)

.PHONY: stale demo test test-rust lint bench studies docs pages check-packages wheels test-emulated build

demo: build
	$(BIN)/python examples/cavendish.py

test: build test-rust .venv/.test
	$(BIN)/pytest -q -m "not slow" --numprocesses auto --maxprocesses 4 --dist worksteal

test-rust: .venv/.base
	cargo test --locked

lint: .venv/.lint
	@cargo clippy --version >/dev/null 2>&1 && cargo fmt --version >/dev/null 2>&1 || rustup component add clippy rustfmt
	cargo fmt --check
	cargo clippy --locked --all-targets --features python -- -D warnings
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Timings come from a release wheel, with the yardsticks' BLAS at its best.
bench: .venv/.test
	$(BIN)/maturin build --release --quiet --out target/bench
	$(BIN)/pip install --quiet --force-reinstall --no-deps target/bench/*.whl
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benches/speed.py
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benches/models.py
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benches/structure.py
	$(BIN)/python benches/scale.py
	$(BIN)/python benches/cluster.py
	$(BIN)/python benches/sweep.py
	cargo bench --locked

studies: build .venv/.test
	$(BIN)/pytest -q -m slow
	for study in tsao_wu choosing calibrated cautions designs smoothing surveys structure weak coverage_study survival_study censored truncation stress leverage resamples pairs fuzz; do $(BIN)/python studies/$$study.py || exit 1; done

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

pages: build .venv/.test
	$(BIN)/python studies/pages.py

check-packages: .venv/.base
	$(BIN)/python .ci/check_packages.py

wheels: .venv/.wheels
	$(BIN)/python .ci/wheels.py

test-emulated: .venv/.wheels
	$(BIN)/python .ci/emulated.py

build: .venv/.base
	$(BIN)/maturin develop --release --quiet

.venv/.base: pyproject.toml $(STALE)
ifdef STALE
	@$(PYTHON) $(RECENT) || { echo "Python 3.11 or later is needed: name one, as in make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv --clear .venv
endif
	$(BIN)/python -m pip install --quiet "pip>=25.1" "maturin>=1.9.4,<2"
	touch $@

.venv/.test .venv/.lint .venv/.docs .venv/.wheels: .venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --no-compile --group $*
	touch $@
