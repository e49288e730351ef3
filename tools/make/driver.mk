# The drivers. Only microbench/triple.cpp is compiled for each triple; the rest of microbench/ is compiled once.

# Without PAPI the driver is built with a stand-in that says so. PAPI=no asks for that.
ifndef PAPI
PAPI := $(if $(filter /%,$(shell $(CXX) -print-file-name=libpapi.so 2>/dev/null)),yes,no)
endif
papi_unused := microbench/meters/$(if $(filter yes,$(PAPI)),papi_missing,papi).cpp
driver_libraries := -lhwloc -lnuma $(if $(filter yes,$(PAPI)),-lpapi) -pthread
driver_objects := $(patsubst %.cpp,$(BUILD)/%.o,\
  $(filter-out microbench/triple.cpp microbench/main.cpp $(papi_unused),$(wildcard microbench/*.cpp microbench/*/*.cpp)))

# These run outside the timed phase, and compile several times faster without optimization.
untimed_objects := $(filter $(patsubst %,$(BUILD)/microbench/%,cli/% report/% trial/placement.o program.o),$(driver_objects))
$(untimed_objects) $(BUILD)/microbench/main.o: UNTIMED := -O0 -g0

$(BUILD)/microbench/%.o: microbench/%.cpp $(TOOLCHAIN)
	@$(call compile,$(CXXFLAGS) $(UNTIMED))

PRELUDE := $(BUILD)/microbench/prelude.hpp
$(PRELUDE):
	@$(call write_prelude,microbench/triple.hpp)

$(PRELUDE).gch: $(PRELUDE) $(TOOLCHAIN)
	@$(call compile,$(CXXFLAGS) -x c++-header)

# TRIPLE.values is the twin to which a driver hands --value-bytes, --key-bytes and --node-padding.
$(BUILD)/triples/%.o: microbench/triple.cpp $(PRELUDE).gch $(TOOLCHAIN)
	@$(if $(and $(filter 3,$(words $(subst ., ,$(*:.values=)))),$(filter 3,$(words $(wildcard $(call headers_of,$*))))),,\
	  $(error $*: a driver is named DS.RECLAIMER.ALLOCATOR, after headers in ds/, reclaimers/ and allocators/))
	@$(call compile,$(CXXFLAGS) -include $(PRELUDE) $(call flags_of,$*) -DSMR_VALUES=$(if $(call part,4,$*),1,0))

# Changes when PAPI comes or goes, so that the drivers are linked again.
$(BUILD)/microbench/libraries: FORCE
	@mkdir -p $(@D) && { [ '$(driver_libraries)' = "$$(cat $@ 2>/dev/null)" ] || echo '$(driver_libraries)' >$@; }

# $(call link_driver,LIBRARIES): these come first, and stay even if they only replace malloc.
driver_parts := $(BUILD)/microbench/main.o $(driver_objects) $(BUILD)/microbench/libraries
link_driver = $(call produce,$(CXX) $(CXXFLAGS) $(LDFLAGS) $(filter %.o,$^) -Wl$(comma)--push-state$(comma)--no-as-needed \
  $(1) -Wl$(comma)--pop-state $(driver_libraries))

# A twin is never left older than its driver, which would run it unawares.
$(BUILD)/bin/%: $(BUILD)/triples/%.o $(driver_parts)
	@rm -f $@.values && $(call link_driver,$(call libraries_of,$*))
	@$(if $(findstring s,$(firstword -$(MAKEFLAGS))),,echo 'built   $@')

$(BUILD)/bin/%.values: $(BUILD)/triples/%.values.o $(BUILD)/bin/%
	@$(call link_driver,$(filter %.o,$(driver_parts)) $(call libraries_of,$*))
	@$(if $(findstring s,$(firstword -$(MAKEFLAGS))),,echo 'built   $@')

# With neither DS nor RECLAIMER, one driver, and like any single pair with its twin. With only
# one of them, or with lists, every sound pair.
driver_allocators := $(if $(ALLOCATOR),$(call chosen,ALLOCATOR,allocators),jemalloc)
driver_pair := $(if $(DS)$(RECLAIMER),$(catalog_structures).$(catalog_schemes),hm_list.debra)

drivers-%: $$(addprefix $(BUILD)/bin/$$*.,$(driver_allocators)) ;

.PHONY: drivers
ifeq ($(words $(driver_pair)),1)
drivers: drivers-$(driver_pair) $(driver_allocators:%=$(BUILD)/bin/$(driver_pair).%.values) ## Build build/bin/DS.RECLAIMER.ALLOCATOR for the lists given (the default target)
else
drivers: $(CATALOG)
	@$< list | sed -n 's/^\([^,]*\),\([^,]*\),no,"\{0,1\}\([^"]*\)"\{0,1\}/skipped \1.\2: \3/p' >&2
	@+targets=$$($< list | sed -n 's/^\([^,]*\),\([^,]*\),yes,.*/drivers-\1.\2/p') && \
	  [ -n "$$targets" ] && $(MAKE) $$targets
endif

# The runner asks this program what the drivers of DS and RECLAIMER would refuse. The target prints its path.
validator_objects := $(filter $(BUILD)/microbench/cli/% %/placement.o %/memory.o %/papi.o %/papi_missing.o,$(driver_objects))
validator_headers := $(catalog_structures:%=ds/%.hpp) $(catalog_schemes:%=reclaimers/%.hpp)

$(CATALOG)-validator.o: tools/catalog/validate.cpp $(TOOLCHAIN)
	@$(call compile,-O0 $(catalog_flags))

$(CATALOG)-validator: $(CATALOG)-validator.o $(validator_objects) $(BUILD)/microbench/libraries
	@$(call link_driver,$(shell sed -n 's|^// Link: *||p' $(validator_headers)))

# `vetter` is its earlier name.
.PHONY: validator vetter
validator vetter: $(CATALOG)-validator
	@echo $<

# A line for each allocator whose library is not installed: its name, and what its header says about that.
.PHONY: missing-allocators symbols
missing-allocators:
	@for name in $(call chosen,ALLOCATOR,allocators); do $(CXX) $(CPPFLAGS) -I. -E -x c++ allocators/$$name.hpp 2>&1 >/dev/null | \
	  sed -n "s/.*error: .*smrbench: \([^\"]*\).*/$$name \1/p"; done

# Distributions strip jemalloc of the names that a profile needs. Its archive has the same code, with them.
jemalloc_archive = $(filter /%,$(shell $(CXX) -print-file-name=libjemalloc_pic.a))
symbols:
	@mkdir -p $(BUILD)/symbols $(if $(jemalloc_archive),&& $(MAKE) $(BUILD)/symbols/libjemalloc.so.2)

# It takes its name only once it is whole, since another runner may be loading it.
$(BUILD)/symbols/%.so.2: $$(jemalloc_archive)
	@draft=$@.$$(uname -n).$$$$ && \
	  $(CXX) -shared -pthread -Wl,-soname,$(@F) -Wl,--whole-archive $< -Wl,--no-whole-archive -o $$draft && mv $$draft $@

$(BUILD)/test/unit-bin/driver_%: GTEST += $(driver_libraries)
$(patsubst tests/unit/%.cpp,$(BUILD)/test/unit-bin/%,$(wildcard tests/unit/driver_*.cpp)): $(driver_objects)

tidy/microbench/triple.cpp: TIDY_FLAGS = $(call flags_of,dgt_tree.debra.jemalloc) -DSMR_VALUES=1 \
  $(patsubst %,-include allocators/%.hpp,$(filter-out jemalloc,$(call names_in,allocators)))
