PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLER := $(BIN)/python -m pip install --no-compile
CPP := $(wildcard cpp/*/*.cc cpp/*/*.cu cpp/*/*.h)
PYTEST := $(BIN)/pytest -n auto --dist worksteal

# pip would take a minute to compile every module. Python compiles and keeps the few that are used.
unexport PYTHONDONTWRITEBYTECODE

# The tests that compile little, and one each of a sweep, self-configuration and the network.
QUICK := support/test_checks.py model/test_chip.py model/test_heaters.py model/test_merit.py \
	model/test_mesh.py model/test_targets.py optics/test_propagate.py bench io plot \
	studies/test_sweep.py::test_dimensions_and_coordinates test_imports.py test_interface.py \
	methods/test_self_configuration.py::test_unitary_errors_with_unreachable_mzis \
	onn/test_network.py::test_the_network_equals_a_numpy_model

.PHONY: demo lint quick test long sanitize figures docs clean

demo: $(VENV)/.has-sample
	@$(BIN)/jaxmesh --version
	$(BIN)/python examples/demo.py

# Redraws docs/figures and runs the notebooks, in place. ONLY="dac loss" redoes some, and DATA= names
# a folder of MNIST.
figures: $(VENV)/.has-test
	$(BIN)/python examples/all_figures.py $(ONLY) $(if $(DATA),--data "$(DATA)")

# Every page is read afresh, so that no warning is hidden by an earlier build.
docs: $(VENV)/.has-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees \
		--fresh-env . build/docs
	cp build/docs/README.html build/docs/index.html
	@echo "Open build/docs/index.html"

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(CPP) benchmarks/*.cc
	$(BIN)/mypy

quick: lint
	$(PYTEST) $(addprefix tests/,$(QUICK))

test: lint
	$(PYTEST)

long: $(VENV)/.has-test
	$(PYTEST) -m long

# Python is not built with the sanitizers, so their run time is loaded first. This needs GCC on Linux.
sanitize: $(VENV)/.has-test
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target build/sanitized \
		--config-settings=cmake.define.JAXMESH_SANITIZE=address,undefined $(FOR_TESTS) .
	JAXMESH_KERNELS_FOLDER=$(CURDIR)/build/sanitized/jaxmesh/_kernels ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		$(BIN)/pytest -n auto tests/kernels

clean:
	rm -rf $(VENV) build out docs/reference

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jaxmesh needs Python 3.11 or later: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

# A warning fails the kernels' build, and the tests then fail for want of them.
FOR_TESTS := $(addprefix --config-settings=cmake.define.JAXMESH_,STRICT=ON THREADS=ON CUDA=OFF)
$(VENV)/.has-test: STRICT := $(FOR_TESTS)

$(VENV)/.has-%: pyproject.toml CMakeLists.txt $(CPP) | $(BIN)/python
	$(INSTALLER) --quiet --editable ".[$*]" $(STRICT)
	@touch $@
