# The catalog is a program that knows the traits of the chosen headers, and so which pairs are sound.

catalog_structures := $(call chosen,DS,ds)
catalog_schemes := $(call chosen,RECLAIMER,reclaimers)
CATALOG := $(BUILD)/catalog/of-$(firstword $(shell echo $(catalog_structures) : $(catalog_schemes) | cksum))

$(BUILD)/catalog/main.o: tools/catalog/main.cpp $(TOOLCHAIN)
	@$(call compile,-O0)

catalog_flags = $(catalog_structures:%=-include ds/%.hpp) $(catalog_schemes:%=-include reclaimers/%.hpp) \
  '-DSMR_STRUCTURES=$(patsubst %,SMR_ENTRY(%),$(catalog_structures))' \
  '-DSMR_SCHEMES=$(patsubst %,SMR_ENTRY(%),$(catalog_schemes))'

# Changes when a library that a scheme looks for is installed or removed, which no dependency file would show.
$(BUILD)/catalog/libraries: FORCE
	@mkdir -p $(@D) && found=$$(sed -n 's/^#if __has_include(<\(.*\)>)$$/&\n"\1"\n#endif/p' reclaimers/*.hpp | \
	  $(CXX) $(CPPFLAGS) -E -P -x c++ -) && { [ -e $@ ] && [ "$$found" = "$$(cat $@)" ] || echo "$$found" >$@; }

$(CATALOG).o: tools/catalog/entries.cpp $(TOOLCHAIN) $(BUILD)/catalog/libraries
	@$(call compile,-O0 $(catalog_flags))

$(CATALOG): $(CATALOG).o $(BUILD)/catalog/main.o
	@$(call produce,$(CXX) $(LDFLAGS) $^)

# $(call for_pairs,PREFIX[,ARGUMENTS OF MAKE]): makes PREFIX<pair> for each sound pair of DS and RECLAIMER. With COVER=1 it takes only
# enough pairs to cover every scheme, and every structure under every family. With COVER=headers it takes only
# enough to have every scheme and every structure. The rule must depend on $(CATALOG).
for_pairs = pairs=$$($(EMULATOR) $(CATALOG) $(or $(filter headers,$(COVER)),$(if $(COVER),cover,pairs))) && \
  $(MAKE) $(2) $$(printf '$(1)%s ' $$pairs)

.PHONY: list describe includes
list: $(CATALOG) ## Print every pair as CSV, with the reason if it is unsound
	@$< list

describe: $(CATALOG) ## Print the traits and tunables of every header as JSON
	@$< describe

# For the runner: a rule that lists the chosen headers and all that they include, but for the system's.
includes:
	@$(CXX) $(LANGUAGE) -I. $(CPPFLAGS) -MM -MT headers -x c++ - </dev/null $(addprefix -include ,\
	  $(catalog_structures:%=ds/%.hpp) $(catalog_schemes:%=reclaimers/%.hpp) \
	  $(patsubst %,allocators/%.hpp,$(call chosen,ALLOCATOR,allocators)))
