# The first of these Pythons that frgrun supports.
first_python = $(shell for p in $(1); do \
	$$p -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15))' 2>/dev/null \
	&& echo $$p && break; done)
PYTHON ?= $(call first_python,python3 python3.14 python3.13 python3.12 python3.11)
PYTHON_newest ?= $(call first_python,python3.14 python3.13 python3.12 python3.11 python3)
PYTHON_lowest ?= $(call first_python,python3.11 python3.12 python3.13 python3.14 python3)
# Without cached bytecode, every process that a test or study starts would compile all its imports.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
# Each worker starts with one half of the tests, in order, so those that share a solution meet.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal
STUDY := $(BIN)/python -m tests.benchmarks
PAPER := outputs/paper
SWEEP := $(BIN)/frgrun --multirun plots=false overwrite=true
# Each lower bound as a pin, with its condition on the Python version if it has one.
PINS_lowest := s/.*"([a-z][a-z0-9.-]*)>=([0-9.]+)[^;"]*([^"]*)".*/\1==\2\3/p
QUICK := tests/test_autodiff.py tests/runs/test_stored.py tests/cli/test_commands.py \
	tests/cli/test_sweeps.py tests/config/test_user_yaml.py tests/results/test_files.py

.PHONY: run install lint test test-slow test-all scans \
	table1 table2 figures reproduce benchmark methods convergence zero-dim \
	estimates truncation robustness functional phase-diagram equation-of-state polyakov spectra exponents flows \
	competing-orders functional-pdes test-versions

run: install
	$(BIN)/frgrun equation=wetterich_lattice kernel=spectral_cos

install: .venv/installed

.venv/installed: pyproject.toml
	@test -n "$(PYTHON)" || { echo "frgrun needs Python 3.11 to 3.14: make PYTHON=..."; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(PYTEST) -m 'not slow'

test-slow: install
	$(PYTEST) -m 'slow and not scan'

test-all: lint
	$(PYTEST) -m 'not scan'

# The longest tests, and the dense scans of which the others take a sample.
scans: install
	$(PYTEST) -m scan
	$(PYTEST) tests/benchmarks/scans.py

# A quick part of the tests on the newest Python and packages, and on the declared lower bounds.
test-versions: test-newest test-lowest

test-newest test-lowest: test-%:
	$(PYTHON_$*) -m venv --clear .venv-$*
	sed -En '$(PINS_$*)' pyproject.toml > .venv-$*/pins.txt
	.venv-$*/bin/pip install --quiet --editable '.[dev]' --requirement .venv-$*/pins.txt
	.venv-$*/bin/python --version
	OPENBLAS_NUM_THREADS=1 .venv-$*/bin/pytest --numprocesses 2 $(QUICK)

table1: install
	$(SWEEP) equation=polchinski_gaussian sampler.n=50,100,200,500,1000 hydra.sweep.dir=$(PAPER)/$@
	$(BIN)/frgrun report $(PAPER)/$@ --paper

table2: install
	$(SWEEP) equation=wetterich_gaussian sampler.n=100,200,500,1000 hydra.sweep.dir=$(PAPER)/$@
	$(BIN)/frgrun report $(PAPER)/$@ --paper

FIGURES := polchinski_gaussian wetterich_lattice wetterich_gaussian wetterich_continuum
figures: $(FIGURES:%=figure-%)

figure-wetterich_lattice: EXTRA := 'references=[transfer_matrix,lpa,monte_carlo]'
figure-%: install
	$(BIN)/frgrun equation=$* $(EXTRA) overwrite=true hydra.run.dir=$(PAPER)/$*
	cp $(PAPER)/$*/figure.png $(PAPER)/$*.png
	cp $(PAPER)/$*/figure.pdf $(PAPER)/$*.pdf

# Finest around the first-order line, in GeV.
TEMPERATURES := 0.003,0.004,0.006,0.008,0.01,0.012,0.015,0.02,0.03,0.045,0.06,0.08,0.1,0.12,0.14,0.155,0.17,0.185,0.2,0.22
POTENTIALS := 0,0.05,0.1,0.14,0.18,0.21,0.235,0.255,0.27,0.277,0.28,0.283,0.286,0.289,0.292,0.295,0.298,0.303,0.315,0.34
phase-diagram: install
	$(SWEEP) equation=quark_meson equation.mu=$(POTENTIALS) equation.temperature=$(TEMPERATURES) \
		flow.n_scales=2 hydra/launcher=joblib hydra.launcher.n_jobs=2 hydra.sweep.dir=outputs/$@
	$(BIN)/frgrun report outputs/$@ --phase-diagram

equation-of-state: install
	$(SWEEP) equation=quark_meson equation.thermodynamics=true equation.mu=0,0.1,0.2 \
		equation.temperature=0.06,0.08,0.1,0.11,0.12,0.13,0.14,0.15,0.16,0.18,0.2,0.22,0.25 \
		flow.n_scales=2 hydra/launcher=joblib hydra.launcher.n_jobs=2 hydra.sweep.dir=outputs/$@
	$(BIN)/frgrun report outputs/$@ --equation-of-state

polyakov: install
	$(SWEEP) equation=quark_meson equation.polyakov=true equation.thermodynamics=true equation.mu=0,0.1 \
		equation.temperature=0.1,0.12,0.14,0.155,0.165,0.175,0.185,0.195,0.21,0.23,0.25 \
		flow.n_scales=2 hydra/launcher=joblib hydra.launcher.n_jobs=2 hydra.sweep.dir=outputs/$@
	$(BIN)/frgrun report outputs/$@ --equation-of-state

spectra: install
	$(SWEEP) equation=quark_meson 'equation.temperature=range(0.01,0.255,0.01)' two_point.max_frequency=0.8 \
		two_point.n=300 plots=true hydra/launcher=joblib hydra.launcher.n_jobs=2 hydra.sweep.dir=outputs/$@

# Once with a weak repulsion between the two fields, and once with a strong one.
competing-orders: orders-0.4 orders-3

orders-%: install
	$(SWEEP) equation=wetterich_two_fields equation.parameters.lam12=$* \
		'equation.parameters.r1=range(-0.25,0.06,0.05)' 'equation.parameters.r2=range(-0.235,0.07,0.05)' \
		'equation.sources=[[0.001,0.001]]' tolerance.magnetization=0.02 tolerance.susceptibility=0.2 \
		flow.n_scales=2 hydra/launcher=joblib hydra.launcher.n_jobs=2 hydra.sweep.dir=outputs/$@
	$(BIN)/frgrun report outputs/$@

exponents: install
	$(SWEEP) equation=fixed_point regulator=exponential equation.optimise=true \
		equation.amplitudes=true equation.n_components=0,1,2,3,4 equation.truncation=lpa,lpa_prime,de2,de4 \
		hydra/launcher=joblib hydra.launcher.n_jobs=2 hydra.sweep.dir=outputs/$@
	$(BIN)/frgrun report outputs/$@ --exponents

# Derive the flows of the derivative expansion, and write their tables into the package.
flows: install
	$(BIN)/python -m frgrun.loops.expansion.derive

reproduce: table1 table2 figures

# The one peer gets an environment of its own. Without it, its row is left out.
benchmark: install
	-$(PYTHON) -m venv .venv-peer && .venv-peer/bin/pip install --quiet frgfp==0.1.0rc1
	$(STUDY).speed

methods convergence zero-dim estimates: install
	$(STUDY).accuracy $@

robustness truncation functional functional-pdes: install
	$(STUDY).$(subst -,_,$@)
