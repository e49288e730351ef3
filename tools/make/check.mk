# The schedule checker and its mutants: see docs/checker.md. Its runtime is compiled once and linked with each pair.

SCHEDULES ?= 20000
NM ?= nm
OBJCOPY ?= objcopy
CHECK := $(BUILD)/check

# Fibers jump between stacks, which a fortified longjmp forbids.
CHECK_RUNTIME_FLAGS := -O2 -U_FORTIFY_SOURCE -fcf-protection=none
# The simulator links these too.
instrument_objects := $(patsubst %,$(CHECK)/runtime/instrument/%.o,fiber thread_locals symbolizer)
check_machine := $(CHECK)/runtime/units/machine.o $(instrument_objects)
check_runtime := $(check_machine) $(patsubst %,$(CHECK)/runtime/%.o,hooked/hooks hooked/library units/search units/report)

# Each unit is the sources of some folders, compiled as one. That takes half the time, and lets the compiler inline
# across the parts of the machine.
folders_of_machine := checker/machine checker/memory_model checker/scheduler
folders_of_search := checker checker/generate checker/search checker/judge checker/library
folders_of_report := checker/report
sources_of_unit = $(sort $(wildcard $(addsuffix /*.cpp,$(folders_of_$(1)))))

$(CHECK)/runtime/units/%.o: $$(call sources_of_unit,$$*) $(TOOLCHAIN)
	@$(call compile,$(CHECK_RUNTIME_FLAGS) $(addprefix -include ,$(filter-out $<,$(call sources_of_unit,$*))))

$(CHECK)/runtime/%.o: %.cpp $(TOOLCHAIN)
	@$(call compile,$(CHECK_RUNTIME_FLAGS))

# Each simulated machine compiles these two files with its own hooks.hpp.
$(CHECK)/runtime/hooked/%.o: instrument/%.cpp $(TOOLCHAIN)
	@$(call compile,$(CHECK_RUNTIME_FLAGS) -include checker/machine/hooks.hpp)
tidy/instrument/hooks.cpp: TIDY_FLAGS = -include checker/machine/hooks.hpp
tidy/instrument/library.cpp: TIDY_FLAGS = -include simulator/hooks.hpp

# The sanitizer only supplies the calls that instrument/hooks.cpp answers. Fixed addresses make a replay exact.
check_hook_flags = $(if $(findstring clang,$(file <$(TOOLCHAIN))),-mllvm -,-Wno-tsan --param=)tsan-instrument-func-entry-exit=0
check_hook_flags += $(addprefix -fno-builtin-,memcpy memmove memset memcmp strlen strcmp strncmp)
CHECK_PAIR_FLAGS = -O1 -gdwarf-4 -g1 -fno-pie -U_FORTIFY_SOURCE -fsanitize=thread $(check_hook_flags) \
  '-fdebug-prefix-map=$(CURDIR)=.' -Ichecker/shadow -Iinstrument/shadow

check_precompiled := $(CHECK)/precompiled/standard.hpp
$(check_precompiled).gch: instrument/byte_copies.hpp checker/precompiled.hpp $(TOOLCHAIN)
	@mkdir -p $(@D) && grep -hv '^$(hash)pragma once' $(filter %.hpp,$^) >$(check_precompiled) && \
	  $(call produce,$(CXX) $(LANGUAGE) $(CHECK_PAIR_FLAGS) $(CPPFLAGS) -c -x c++-header $(check_precompiled))

check_pair_of = -include checker/allocator.hpp -DSMR_ALLOCATOR=detail::check::node_allocator $(call flags_of,$(1))
check_flags_of = -include $(check_precompiled) $(call check_pair_of,$(1))

-include $(wildcard $(CHECK)/runtime/*/*.d $(CHECK)/runtime/checker/*/*.d)

# Where the runtime defines smr_checked_NAME, a pair gets that in place of the library's NAME.
list_stand_ins = $(NM) --defined-only $^ | sed -n 's/.* T \(smr_checked_\(.*\)\)/\2 \1/p' >$(draft) && $(publish)
$(CHECK)/stand_ins: $(check_runtime)
	@$(list_stand_ins)

# The runtime comes first, so that it keeps its own copies of inline functions, which have no hooks.
check_linked := $(check_runtime) $(CHECK)/stand_ins checker/pair.ld
check_link = mkdir -p $(@D) && $(OBJCOPY) --redefine-syms=$(CHECK)/stand_ins $< $@.pair && \
  $(CXX) -no-pie -T checker/pair.ld $(check_runtime) $@.pair $(call libraries_of,$(1)) -pthread -o $(draft) && \
  $(publish) && rm $@.pair

$(CHECK)/subjects/%.o: instrument/subject.cpp $(check_precompiled).gch
	@$(call compile,$(CHECK_PAIR_FLAGS) $(call check_flags_of,$*))

$(CHECK)/bin/%: $(CHECK)/subjects/%.o $(check_linked)
	@$(call check_link,$*)

check_word = '$(subst ','\'',$(1))'
check_model = $(if $(MODEL),$(call check_word,model=$(MODEL)))
check_arguments = $(if $(TRACE),trace) $(check_model) $(if $(CHECK_JOBS),$(call check_word,jobs=$(CHECK_JOBS))) \
  $(call check_word,$(if $(SEED),seed=$(SEED),schedules=$(SCHEDULES)))
# A seed means the same schedule only under the same compiler.
check_make = $(or $(SMRBENCH_COMMAND),make) $(1)$(if $(filter-out default,$(origin CXX)), CXX=$(call check_word,$(CXX)))

check-%: $(CHECK)/bin/%
	@$< $(call check_word,$(call check_make,check DS=$(call part,1,$*) RECLAIMER=$(call part,2,$*))) $(check_arguments)

# A mutant's stem is NAME/PAIR. The folder NAME holds the headers that it changes, and is made afresh each time.
MUTANTS = "$${mutants_python}" checker/mutants.py
mutant_flags = -w -I$(@D) $(foreach flag,$(call check_flags_of,$(*F)),\
  $(if $(filter ds/% reclaimers/%,$(flag)),$$([ -f $(@D)/$(flag) ] && echo $(@D)/)$(flag),$(flag)))

$(CHECK)/mutants/%.o: instrument/subject.cpp $(check_precompiled).gch FORCE
	@$(MUTANTS) plant $(*D) $(@D)
	@$(call compile,$(CHECK_PAIR_FLAGS) $(mutant_flags))

$(CHECK)/mutants/%.bin: $(CHECK)/mutants/%.o $(check_linked)
	@$(call check_link,$(*F))

mutant/%: $(CHECK)/mutants/%.bin
	@$(MUTANTS) judge $(if $(SEED)$(filter $(*D),$(MUTANT)),--verbose) $(*D) $< \
	  $(call check_word,$(call check_make,mutants MUTANT=$(*D))) $(check_arguments)

# $(call on_all_cpus,WORDS): arguments for a make that runs one checker for each word. The checkers run side by side,
# unless the user has chosen -j. Together they get twice as many processes as CPUs, so that the last one is not slow.
# With very many checkers that matters less than the switches between processes, and each gets one.
on_all_cpus = $$(jobs=$(call check_word,$(JOBS)) count=$$(echo $(1) | wc -w); case $$jobs in *[!0-9]* | 0* | '') \
  echo CHECK_JOBS=0; exit;; esac; each=$$((2 * jobs / (count ? count : 1))); \
  each=$$((count > 6 * jobs ? 1 : each > 2 ? each : 2)); \
  echo $(if $(filter -j%,$(MAKEFLAGS)),,-j$$jobs) CHECK_JOBS=$$((each < jobs ? each : jobs)))

.PHONY: check mutants orders
check: $(CATALOG) ## Run the pairs of DS and RECLAIMER under SCHEDULES seeded schedules of each MODEL, or replay one SEED
	@+$(call for_pairs,check-,$(call on_all_cpus,$$pairs))

mutants: ## Plant each known bug, or those in MUTANT, and see that the checker finds it
	@+mutants_python=$$(tools/python.sh -c 'import sys; print(sys.executable)') && export mutants_python && \
	  stems=$$($(MUTANTS) list $(foreach name,$(subst $(comma),$(space),$(MUTANT)),$(call check_word,$(name)))) && \
	  status=0 && \
	  { $(MAKE) -k $(call on_all_cpus,$$stems) $$(printf 'mutant/%s ' $$stems) || status=$$?; } && \
	  $(MUTANTS) count $(CHECK)/mutants $$stems && exit $$status

orders: $(CATALOG) ## Weaken each memory order of RECLAIMER in turn, and list those that no schedule misses
	@+$(if $(RECLAIMER),,echo 'make orders needs a RECLAIMER' >&2 && exit 2;) $(call for_pairs,$(CHECK)/bin/) && \
	  tools/python.sh checker/orders.py $(call check_word,--model=$(or $(MODEL),cpp)) \
	  $(call check_word,--schedules=$(SCHEDULES)) $$(printf '$(CHECK)/bin/%s ' $$pairs)

# No source file includes the shadow headers, so they are linted through a pair.
.PHONY: tidy-shadow
lint-tidy: tidy-shadow
tidy-shadow:
	@$(call quietly,clang-tidy checker/shadow,$(CLANG_TIDY) --quiet instrument/subject.cpp -- $(LANGUAGE) \
	  -Ichecker/shadow -Iinstrument/shadow -I. $(call check_pair_of,dgt_tree.nbr_plus))

$(BUILD)/test/unit-bin/linearizability_test: $(CHECK)/runtime/checker/judge/linearizability.o
$(BUILD)/test/unit-bin/machine_test $(BUILD)/test/unit-bin/memory_model_test: $(check_machine)
