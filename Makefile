PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLER := $(BIN)/python -m pip install --no-compile
CPP := $(wildcard cpp/*/*.cc cpp/*/*.cu cpp/*/*.h)
PYTEST := $(BIN)/pytest -n auto --dist worksteal

# pip would take a minute to compile every module. Python compiles and keeps the few that are used.
unexport PYTHONDONTWRITEBYTECODE

# The environments here have no CUDA kernels. `make gpu` and `make cuda` build and choose their own.
ifeq ($(JAXMESH_KERNELS),cuda)
unexport JAXMESH_KERNELS
endif

# The tests that compile little, and one each of a sweep, self-configuration and the network.
QUICK := support/test_checks.py model/test_chip.py model/test_heaters.py model/test_merit.py \
	model/test_mesh.py model/test_targets.py optics/test_propagate.py bench io plot \
	studies/test_sweep.py::test_dimensions_and_coordinates test_imports.py test_interface.py \
	methods/test_self_configuration.py::test_unitary_errors_with_unreachable_mzis \
	onn/test_network.py::test_the_network_equals_a_numpy_model

CUDA_PYTHON ?= $(PYTHON)
CUDA_VENV ?= .venv-cuda
CUDA_INSTALLER := $(CUDA_VENV)/bin/python -m pip install --no-compile
CUDA_PYTEST := $(CUDA_VENV)/bin/python -m pytest -n auto --dist worksteal
ON_THREADS := tests/kernels/test_teams.py -k "not barrier_taken_out"
ADDRESS := address,undefined

# In the folder $1, with the settings $2, build the target $3.
kernels = $(CUDA_VENV)/bin/cmake -S . -B $1 -DCMAKE_BUILD_TYPE=Release -DJAXMESH_STRICT=ON $2 \
	-DPython_EXECUTABLE=$(abspath $(CUDA_VENV))/bin/python && $(MAKE) -s -C $1 -j2 $3

# Python is not built with a sanitizer, so its run time is loaded first. This needs GCC on Linux.
sanitized = JAX_PLATFORMS=cpu JAXMESH_KERNELS_FOLDER=$(CURDIR)/$1 ASAN_OPTIONS=detect_leaks=0 \
	TSAN_OPTIONS="halt_on_error=1 ignore_noninstrumented_modules=1" setarch -R env \
	LD_PRELOAD="$$($(CXX) -print-file-name=lib$2.so) $$($(CXX) -print-file-name=libstdc++.so)"

.PHONY: demo lint quick test long gpu cuda sanitize figures docs clean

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

# On a machine with an NVIDIA GPU, and with the Python that is at hand. FLAGS=--help lists the options.
gpu:
	$(PYTHON) tests/gpu/check.py $(FLAGS)

# All that can be shown of the CUDA kernels with no GPU. JAX's CUDA build gets an environment of its own.
cuda: $(CUDA_VENV)/.has-cuda
	$(call kernels,build/cuda,-DJAXMESH_CUDA=ON -DJAXMESH_THREADS=ON,all)
	JAX_PLATFORMS=cpu JAXMESH_KERNELS_FOLDER=$(CURDIR)/build/cuda $(CUDA_PYTEST) -m cuda -rP tests/gpu
	$(call kernels,build/address,-DJAXMESH_CUDA=OFF -DJAXMESH_THREADS=ON -DJAXMESH_SANITIZE=$(ADDRESS),threads)
	$(call sanitized,build/address,asan) $(CUDA_PYTEST) $(ON_THREADS)
	$(call kernels,build/thread,-DJAXMESH_CUDA=OFF -DJAXMESH_THREADS=ON -DJAXMESH_SANITIZE=thread,threads)
	$(call sanitized,build/thread,tsan) $(CUDA_PYTEST) $(ON_THREADS)

sanitize: $(VENV)/.has-test
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target build/sanitized \
		--config-settings=cmake.define.JAXMESH_SANITIZE=$(ADDRESS) $(FOR_TESTS) .
	$(call sanitized,build/sanitized/jaxmesh/_kernels,asan) $(BIN)/pytest -n auto tests/kernels

clean:
	rm -rf $(VENV) $(CUDA_VENV) build out docs/reference

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("jaxmesh needs Python 3.11 or later: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

# A warning fails the kernels' build, and the tests then fail for want of them.
FOR_TESTS := $(addprefix --config-settings=cmake.define.JAXMESH_,STRICT=ON THREADS=ON CUDA=OFF)
$(VENV)/.has-test: STRICT := $(FOR_TESTS)

$(VENV)/.has-%: pyproject.toml CMakeLists.txt cpp/gpu/build.cmake $(CPP) | $(BIN)/python
	$(INSTALLER) --quiet --editable ".[$*]" $(STRICT)
	@touch $@

# Beside pytest, this has only what a machine with a GPU is likely to have, such as JAX 0.11.
$(CUDA_VENV)/.has-cuda: pyproject.toml
	$(CUDA_PYTHON) -m venv $(CUDA_VENV)
	$(CUDA_INSTALLER) --quiet --editable ".[cuda]" --config-settings=wheel.cmake=false \
		"jax<0.12" cmake hypothesis pytest pytest-xdist
	@touch $@
