PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := analysis channel cli core lab protocol receiver sender
BUILT_FROM := pyproject.toml setup.py $(wildcard core/*.[ch])
CHECK_PYTHON = $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Pacecast needs Python 3.11 or later: make PYTHON=/path/to/python3")'

COMMA := ,
# A second build of the core, which comes first on the path. Python's own allocator would hide
# overruns, and it leaks at exit by design.
CHECKED := build/checked/pacecast/core
SANITIZE = mkdir -p $(CHECKED) && cp core/__init__.py $(CHECKED) && $(1) -shared -fPIC -g -O1 \
	-Wall -Werror -fsanitize=address,undefined$(2) -fno-sanitize-recover=all core/*.c \
	-I"$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
	-o $(CHECKED)/_native.so
WITH_CHECKED := PYTHONPATH=$(abspath build/checked) PYTHONMALLOC=malloc \
	ASAN_OPTIONS=detect_leaks=0:malloc_context_size=2:quarantine_size_mb=32

.PHONY: demo standalone test test-pure test-sanitized test-oldest lint bench bench-network soak fuzz fuzz-core clean

demo: $(VENV)/.installed
	$(BIN)/pacecast emulate --mu 0.8,0.6,0.4,0.2 --beta 0.85,0.05,0.05,0.05 --slots 40000 --window 32

HOSTS := build/hosts
standalone:
	$(CHECK_PYTHON)
	$(PYTHON) -m venv --clear $(HOSTS)
	$(HOSTS)/bin/python deploy/hosts.py --quiet --no-compile --disable-pip-version-check
	$(HOSTS)/bin/python deploy/standalone.py dist/pacecast

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadgroup

# Both cores give the same slots, so long statistics and what lies above the core are not repeated.
ONCE := soak or test_rates or never_much_worse or progress_fairly or broken_plug_in or a_stored \
	or mixed_group or test_auto_rate or each_of_a_crowd or more_than_mirrors or pacers_come
test-pure: $(VENV)/.dev
	PACECAST_PURE=1 $(BIN)/pytest -n 2 -k 'not ($(ONCE))' tests/protocol tests/receiver \
		tests/sender tests/transfers tests/channel/udp tests/release

test-sanitized: $(VENV)/.dev
	$(call SANITIZE,gcc)
	$(WITH_CHECKED) LD_PRELOAD="$$(gcc -print-file-name=libasan.so) libstdc++.so.6" \
		$(BIN)/pytest -n 2 -k 'not (neon or forgery or no_feedback)' tests/core tests/protocol \
		tests/receiver tests/sender/live $(patsubst %,tests/transfers/test_%.py,fuzz_targets hostile resume)

# With each dependency at the oldest version that pyproject.toml allows: a test or two of each.
OLDEST := build/oldest
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/oldest.py >$(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install --quiet --no-compile --constraint $(OLDEST)/constraints.txt '.[dask]' \
		hypothesis pytest pytest-asyncio pytest-timeout pytest-xdist
	CI=false $(OLDEST)/bin/pytest -n 2 tests/cli tests/channel tests/protocol/test_sealing.py \
		tests/hosts/test_commands.py tests/lab/test_report.py tests/lab/captures/test_inspect.py
	CI=true $(OLDEST)/bin/pytest -n 2 tests/lab/test_sweep.py -k 'dask or scheduler or address or rows'

# mypy needs the packages under a folder named pacecast, as they are once installed.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/pacecast
	for name in $(PACKAGES); do ln -sfn ../../../$$name build/typing/pacecast/$$name; done
	cd build/typing && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		$(PACKAGES:%=-p pacecast.%)

bench: $(VENV)/.bench
	$(BIN)/python bench/speed.py
	$(BIN)/python bench/standing.py
	$(BIN)/python bench/crowds.py thousand myriad limits choice code

bench-network: $(VENV)/.bench
	$(BIN)/python bench/network.py
	$(BIN)/python bench/trees.py --runs 3
	$(BIN)/python bench/crowds.py room outage one_way --runs 3

soak: $(VENV)/.installed
	cd tests && $(abspath $(BIN))/python -m support.soak 10000

fuzz: $(VENV)/.dev
	$(BIN)/pip install --quiet atheris
	for target in parser sender receiver manifest tree; do \
		$(BIN)/python tests/fuzz/fuzz_protocol.py $$target -max_total_time=600 || exit; done
	$(BIN)/python tests/fuzz/fuzz_capture.py -max_total_time=600

fuzz-core: WAYS = alone both
fuzz-core: $(VENV)/.dev
	$(BIN)/pip install --quiet atheris
	$(call SANITIZE,clang,$(COMMA)fuzzer-no-link)
	for way in $(WAYS); do $(WITH_CHECKED) \
		LD_PRELOAD="$$($(BIN)/python -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so" \
		$(BIN)/python tests/fuzz/fuzz_core.py $$way -max_total_time=600 || exit; done

clean:
	rm -rf $(VENV) core/*.so build dist *.egg-info

$(BIN)/python:
	$(CHECK_PYTHON)
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.bench: $(VENV)/.dev
	$(BIN)/pip install --quiet raptorq
	touch $@
