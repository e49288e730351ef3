# The two test suites, and the trials that they run on optimized drivers.

# Oversubscribed, on a few contended keys. The driver validates the trial and exits non-zero if it is wrong.
trial-%: $(BUILD)/bin/%.jemalloc
	@$(call quietly,trial $*,$< --threads 6 --key-range 64 --duration 100ms --max-memory 2G)

crowd-%: $(BUILD)/bin/%.jemalloc
	@$(call quietly,256 threads $*,$< --threads 256 --stalled 1 --key-range 2K --duration 200ms --max-memory 2G)

.PHONY: test test-full test-clang test-python test-python-alone test-python-built test-plots test-slurm trials crowds
trials: $(CATALOG)
	@+$(call for_pairs,trial-)

crowds: $(CATALOG)
	@+$(call for_pairs,crowd-)

# These take a user's path through the whole product, and mostly compile. `make test` leaves them out.
python_workflows := $(patsubst %,tests/python/test_%.py,drop_in install papers peers runner_driver driver_build)
python_workflows_alone := $(patsubst %,tests/python/test_%.py,guide checker optional_libraries shared_libraries)
# These build nothing in the project, so they can run beside the others.
python_alone := $(patsubst %,tests/python/test_%.py,claims estimates plots results runner_files runner_rounds \
  runner_sweep runner_turns runner_revisions camera_ready compare frames report figure_keys mechanisms \
  conditions runner_limits runner_faults runner_host check_header breakdown pauses links)
pytest := BUILD=$(BUILD) tools/python.sh -m pytest -q -p no:cacheprovider

test-python: test-python-built test-python-alone

test-python-built:
	@+$(pytest) tests/python $(addprefix --ignore=,$(python_alone) $(python_workflows) $(python_workflows_alone))

test-python-alone:
	@+$(pytest) $(python_alone)

.PHONY: test-workflows test-workflows-built test-workflows-alone
test-workflows: ## Follow the guide, install, run the papers' scripts and use the checker, as a user would
	@tools/setup.sh run test optional
	@$(MAKE) -s -j$(JOBS) test-workflows-built test-workflows-alone

test-workflows-built:
	@+$(pytest) $(python_workflows)

test-workflows-alone:
	@+$(pytest) $(python_workflows_alone)

# One pair for each scheme whose read phases can be abandoned at any instruction.
interrupted_pairs := dgt_tree.nbr lazy_list.nbr_plus abtree.debra_plus harris_list.hp_brcu harris_list.rsbr

.PHONY: test-quick
test-quick: ## Check three pairs, and run the fastest of the unit and Python tests
	@tools/setup.sh run test
	@$(MAKE) -s -j$(JOBS) test-python-quick unit-common_test SCHEDULES=600 \
	  $(addprefix check-,hash_map.debra skip_list.hp lazy_list.nbr_plus)

.PHONY: test-python-quick
test-python-quick:
	@+$(pytest) $(patsubst %,tests/python/test_%.py,check_header claims estimates results runner_files runner_sweep)

test: ## Install what is missing, and test enough pairs to cover every scheme and structure
	@tools/setup.sh run test optional
	@$(MAKE) -s -j$(JOBS) test-unit stress $(interrupted_pairs:%=optimized-%) COVER=headers
	@$(MAKE) -s -j$(JOBS) check COVER=1 SCHEDULES=600
	@$(MAKE) -s mutants MUTANT=hp
	@$(MAKE) -s -j$(JOBS) test-python

test-clang: ## Build and test with clang, with some optimized drivers too
	@tools/setup.sh run test optional clang
	@+clang=$$(command -v clang++-16 || echo clang++) && \
	  pairs=$$($(MAKE) -s CXX=$$clang BUILD=$(BUILD)/clang list) && $(MAKE) -s list > $(BUILD)/clang/expected.csv && \
	  printf '%s\n' "$$pairs" | diff $(BUILD)/clang/expected.csv - && \
	  $(MAKE) -s -j$(JOBS) CXX=$$clang BUILD=$(BUILD)/clang stress COVER=1 && \
	  $(MAKE) -s -j$(JOBS) CXX=$$clang BUILD=$(BUILD)/clang check COVER=headers SCHEDULES=200 && \
	  $(MAKE) -s -j$(JOBS) CXX=$$clang BUILD=$(BUILD)/clang trials DS=hash_map,abtree RECLAIMER=debra,nbr_plus,rsbr,hp_asym

newest := $(abspath $(BUILD))/newest

.PHONY: test-newest
test-newest: ## Install the newest g++, clang and pandas of conda-forge with micromamba, and test with them
	@tools/setup.sh run test optional simulate
	@tools/newest.sh $(newest)
	@+for compiler in g++ clang++; do \
	  build="$(MAKE) -s -j$(JOBS) CXX=$(newest)/$$compiler BUILD=$(BUILD)/newest/built-by-$$compiler" && \
	  $$build stress COVER=1 && $$build check COVER=headers SCHEDULES=200 && \
	  $$build trials DS=hash_map,abtree RECLAIMER=debra,nbr_plus,rsbr,hp_asym && \
	  CXX=$(newest)/$$compiler $(pytest) tests/python/test_checker.py -k everyday_cpp_passes && \
	  $$build simulate DS=hash_map RECLAIMER=nbr_plus ARGS='--threads 4 --key-range 1K --ops 1000' >/dev/null || exit; \
	done
	@+PYTHON=$(newest)/env/bin/python $(pytest) $(python_alone) $(python_workflows_alone)

test-full: test test-workflows test-clang ## Test every pair, with optimized drivers too, and run the mutants
	@tools/setup.sh power aarch64
	@$(MAKE) -s -j$(JOBS) -k stress check trials mutants test-rtm test-power test-aarch64
	@$(MAKE) -s -j$(JOBS) -k stress OPTIMIZED=1 COVER=1
	@$(MAKE) -s -k crowds COVER=1
	@$(MAKE) -s -j$(JOBS) test-simulate
	@$(MAKE) -s test-plots test-slurm test-kernels

test-plots: ## Install TeX, compile the figures for papers, and test the plots on large and noisy results
	@tools/setup.sh run test tex
	@tools/python.sh -m pytest -q tests/plots

.PHONY: test-simulate
test-simulate: ## Hold the simulator to counts that are worked out on paper, and --explain to planted costs
	@tools/setup.sh run test simulate
	@+$(pytest) tests/simulate

.PHONY: test-kernels
test-kernels: ## Boot Debian's kernels under QEMU: an x86-64 guest of four sockets, and an AArch64 one
	@tools/setup.sh run test kernels
	@+$(pytest) -rP --tb=short tests/kernels

test-slurm: ## Install Slurm, and run sweeps on a cluster that the test starts on this machine
	@tools/setup.sh run test slurm
	@+BUILD=$(BUILD) tools/python.sh -m pytest -q tests/slurm
