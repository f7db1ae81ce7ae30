# Everything is installed into .venv and built in build/.
# Needs Python 3.15, make and a C++20 compiler.
PYTHON ?= python3
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
WERROR ?= OFF
CLANG ?= clang++-16

BIN := .venv/bin
export JOBS
export PATH := $(CURDIR)/$(BIN):$(PATH)
export CMAKE_BUILD_PARALLEL_LEVEL := $(JOBS)

CPP_FILES = $(shell find cpp bench examples tests -name '*.cpp' -o -name '*.hpp')

.PHONY: demo test build with-tests doctest bench figures lint format clean
.PHONY: clang standard-cpp cross aarch64 windows sanitize embedding packages

demo: build
	$(BIN)/python examples/price_a_book.py

test: with-tests .venv/has-test
	$(BIN)/cmake --build build/dev
	$(BIN)/ctest --test-dir build/dev --output-on-failure --parallel $(JOBS)
	$(BIN)/python -m pytest -q --numprocesses $(JOBS) --dist worksteal

# An editable install.
build: .venv/has-build
	@echo "Building fdprice. The first time takes a few minutes."
	$(BIN)/pip install --quiet --no-build-isolation --editable . \
	  -Cbuild-dir=build/dev -Ccmake.define.FDPRICE_WERROR=$(WERROR) \
	  -Ccmake.define.CMAKE_EXPORT_COMPILE_COMMANDS=ON

# Adds the C++ tests to the same tree.
with-tests: build doctest
	$(BIN)/cmake build/dev -DFDPRICE_TESTS=ON

doctest:
	@.ci/needs doctest-dev

bench: build
	$(BIN)/fdprice-bench

# Rewrites the figures in docs/performance.md: all, or those of SECTIONS. Keep the machine idle.
figures: build .venv/has-figures
	$(BIN)/python bench/figures.py $(SECTIONS)

lint: with-tests .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@$(BIN)/clang-format --dry-run --Werror $(CPP_FILES)
	$(BIN)/python .ci/tidy.py build/dev

format: .venv/has-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(CPP_FILES)

# The targets from here to `embedding` build the library afresh, each in a tree of its own.
AFRESH := clang standard-cpp aarch64 windows sanitize embedding
$(AFRESH): export CMAKE_GENERATOR = Ninja
$(AFRESH): export CMAKE_PREFIX_PATH = $(wildcard $(CURDIR)/.venv/lib/python*/site-packages)
$(AFRESH): .venv/has-build doctest

# $(call test_in,TREE,COMPILER FLAGS,CMAKE OPTIONS) builds and runs the C++ tests.
define test_in
$(BIN)/cmake -S . -B build/$1 -DFDPRICE_TESTS=ON -DFDPRICE_WERROR=$(WERROR) -DCMAKE_BUILD_TYPE=Check \
  -DCMAKE_CXX_FLAGS_CHECK="$(strip $2)" $3
$(BIN)/cmake --build build/$1
$(BIN)/ctest --test-dir build/$1 --output-on-failure --parallel $(JOBS)
endef
TESTS_ONLY := -DFDPRICE_BENCH=OFF -DFDPRICE_INSTALL=OFF

# Little optimisation keeps these quick to build.
clang:
	@command -v $(CLANG) >/dev/null || .ci/needs $(subst ++,,$(CLANG))
	$(call test_in,clang,-O1,-DCMAKE_CXX_COMPILER=$(CLANG) -DFDPRICE_PYTHON=ON \
	  -DPython_EXECUTABLE=$(CURDIR)/$(BIN)/python)

standard-cpp:
	$(call test_in,standard-cpp,-Og,-DFDPRICE_STANDARD_CPP=ON $(TESTS_ONLY))

cross: aarch64 windows

aarch64:
	@.ci/needs g++-aarch64-linux-gnu qemu-user
	$(call test_in,aarch64,-O1,--toolchain .ci/toolchains/aarch64.cmake $(TESTS_ONLY))

windows: export WINEPREFIX = $(CURDIR)/build/wine
windows: export WINEDEBUG = -all
windows:
	@.ci/needs g++-mingw-w64-x86-64-posix wine wine64
	mkdir -p build && wine wineboot --init
	$(call test_in,windows,-O1,--toolchain .ci/toolchains/windows.cmake $(TESTS_ONLY))

SANITIZING := -O1 -g1 -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS
ADDRESS := -fsanitize=address,undefined
sanitize:
	$(call test_in,sanitize-address,$(SANITIZING) $(ADDRESS))
	$(call test_in,sanitize-thread,$(SANITIZING) -fsanitize=thread)

embedding:
	$(BIN)/cmake -DROUTE=shared -DWORK=$(CURDIR)/build/embedding -P tests/cpp/consume.cmake
	$(BIN)/cmake -DROUTE=subdirectory -DWORK=$(CURDIR)/build/embedding -P tests/cpp/consume.cmake

packages:
	$(PYTHON) .ci/packages.py

clean:
	rm -rf .venv build dist

# Installs one of the dependency groups of pyproject.toml.
.venv/has-%: pyproject.toml | .venv/ready
	$(BIN)/pip install --quiet --group $*
	@touch $@

.venv/ready:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade "pip>=26.3.1"
	@touch $@
