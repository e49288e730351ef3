# Names, flags and recipes that the other rules share.

comma := ,
hash := \#
empty :=
space := $(empty) $(empty)

# Every header in one of the three folders is a name.
names_in = $(sort $(basename $(notdir $(wildcard $(1)/*.hpp))))
# $(call chosen,VARIABLE,folder): the names in the variable, by default all of them.
chosen = $(or $(subst $(comma),$(space),$($(1))),$(call names_in,$(2)))
require_known = $(foreach name,$(filter-out $(call names_in,$(2)),$(call chosen,$(1),$(2))),\
  $(error $(1)=$(name): there is no $(2)/$(name).hpp; choose from $(call names_in,$(2))))
$(call require_known,DS,ds)
$(call require_known,RECLAIMER,reclaimers)
$(call require_known,ALLOCATOR,allocators)

# A pair is named DS.RECLAIMER and a triple DS.RECLAIMER.ALLOCATOR. These take either.
part = $(word $(1),$(subst ., ,$(2)))
headers_of = ds/$(call part,1,$(1)).hpp reclaimers/$(call part,2,$(1)).hpp \
  $(patsubst %,allocators/%.hpp,$(call part,3,$(1)))
flags_of = $(addprefix -include ,$(call headers_of,$(1))) -DSMR_DS=$(call part,1,$(1)) \
  -DSMR_RECLAIMER=$(call part,2,$(1)) $(addprefix -DSMR_ALLOCATOR=,$(call part,3,$(1)))
# A header names its libraries in a line such as "// Link:  -ljemalloc".
libraries_of = $(shell sed -n 's|^// Link: *||p' $(call headers_of,$(1)))

LANGUAGE := -std=c++20 -pthread -Wall -Wextra -Wshadow -Wno-missing-field-initializers
JOBS ?= $(shell python3 -Bc 'from experiments.runner import machine; print(machine.build_jobs())' 2>/dev/null || nproc)

# make would take a file that a kill has cut short for a current one. So a recipe writes $(draft), which has the
# number of its shell, and then gives it its name by $(publish).
draft = $@.$$$$.draft
publish = mv -f $(draft) $@
# $(call produce,COMMAND): a command of the compiler's that lacks only its output file.
produce = mkdir -p $(@D) && $(1) -o $(draft) && $(publish)

# $(call compile,FLAGS): compiles $< to $@, and boils a refusal down to its one sentence.
compile = mkdir -p $(@D) && tools/compile.sh $@ $(CXX) $(LANGUAGE) $(1) -I. $(CPPFLAGS) -c $<

# $(call write_prelude,HEADER): a header to precompile. Parsing it would be nearly half of compiling each pair.
write_prelude = mkdir -p $(@D) && printf '$(hash)include "%s"\n' common/domain.hpp common/scheme.hpp $(1) >$(draft) && \
  $(publish)

# Whatever is compiled depends on this file, which changes when the compiler or the flags do.
TOOLCHAIN := $(BUILD)/toolchain
$(TOOLCHAIN): FORCE
	@mkdir -p $(@D) && fresh=$$(printf 'compiler=%s\nflags=%s' "$$($(CXX) --version | head -n 1)" \
	  '$(subst ','\'',$(strip -std=c++20 $(CPPFLAGS) $(CXXFLAGS) $(LDFLAGS)))') && \
	  { [ "$$fresh" = "$$(cat $@ 2>/dev/null)" ] || printf '%s\n' "$$fresh" >$@; }

.PHONY: FORCE toolchain
toolchain: $(TOOLCHAIN) ## Print the compiler and the flags
	@cat $<
