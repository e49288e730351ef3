# The simulator: see docs/simulating.md. It is a driver whose allocator is `simulated`, with another timed phase.

SIMULATE := $(BUILD)/simulate

simulate_runtime := $(patsubst simulator/%.cpp,$(SIMULATE)/runtime/%.o,\
  $(filter-out %/pair.cpp,$(wildcard simulator/*.cpp))) $(SIMULATE)/runtime/hooked/hooks.o \
  $(SIMULATE)/runtime/hooked/library.o
simulate_borrowed := $(instrument_objects) $(filter-out %/measure.o,$(driver_objects)) $(BUILD)/microbench/libraries

$(SIMULATE)/runtime/%.o: simulator/%.cpp $(TOOLCHAIN)
	@$(if $(filter fields,$*),tools/setup.sh simulate &&) $(call compile,$(CHECK_RUNTIME_FLAGS))

$(SIMULATE)/runtime/hooked/%.o: instrument/%.cpp $(TOOLCHAIN)
	@$(call compile,$(CHECK_RUNTIME_FLAGS) -include simulator/hooks.hpp)
-include $(wildcard $(SIMULATE)/runtime/hooked/*.d)

# The sanitizer only supplies the calls that instrument/hooks.cpp answers. Types give the fields their names.
SIMULATE_PAIR_FLAGS = -O2 -gdwarf-4 -g2 -fno-pie -U_FORTIFY_SOURCE -fsanitize=thread $(check_hook_flags) \
  -fno-optimize-sibling-calls '-fdebug-prefix-map=$(CURDIR)=.' -Isimulator/shadow -Iinstrument/shadow \
  $(if $(findstring clang,$(file <$(TOOLCHAIN))),-fstandalone-debug,-fno-gnu-unique -fno-ipa-icf -fno-var-tracking)
simulate_flags_of = -include instrument/byte_copies.hpp -include simulator/allocator.hpp \
  $(call flags_of,$(call part,1,$(1)).$(call part,2,$(1))) \
  -DSMR_ALLOCATOR=simulated -DSMR_VALUES=$(if $(call part,3,$(1)),1,0)

# The stem is a pair, and may end in .values.
$(SIMULATE)/pairs/%.o: simulator/pair.cpp $(TOOLCHAIN)
	@$(call compile,$(SIMULATE_PAIR_FLAGS) $(call simulate_flags_of,$*))

$(SIMULATE)/stand_ins: $(simulate_runtime)
	@$(list_stand_ins)

# The pair keeps all its functions to itself. Else it and the runtime would use each other's inline ones.
simulate_linked := $(simulate_runtime) $(simulate_borrowed) $(SIMULATE)/stand_ins
simulate_link = mkdir -p $(@D) && $(LD) -r --force-group-allocation $< -o $@.pair && \
  $(OBJCOPY) --redefine-syms=$(SIMULATE)/stand_ins --wildcard --keep-global-symbol='*the_triple*' $@.pair && \
  $(CXX) $(CXXFLAGS) $(LDFLAGS) -no-pie $@.pair $(filter %.o,$(simulate_linked)) $(call libraries_of,$*) -ldw \
  $(driver_libraries) -o $(draft) && $(publish) && rm $@.pair

$(BUILD)/bin/%.simulated: $(SIMULATE)/pairs/%.o $(simulate_linked)
	@$(simulate_link)

$(BUILD)/bin/%.simulated.values: $(SIMULATE)/pairs/%.values.o $(simulate_linked)
	@$(simulate_link)

simulator := $(BUILD)/bin/$(DS).$(RECLAIMER).simulated$(if $(strip $(foreach option,--value-bytes --key-bytes --node-padding,$(findstring $(option),$(value ARGS)))),.values)
simulate_has_pair := $(filter 2,$(words $(catalog_structures) $(catalog_schemes)))

.PHONY: simulate
simulate: $(if $(simulate_has_pair),$(simulator)) ## Predict a trial of DS and RECLAIMER on many cores; ARGS has the driver's options and --machine SxC
	@$(if $(simulate_has_pair),,echo 'make simulate needs one DS and one RECLAIMER' >&2 && exit 2;) \
	  $< $(foreach word,$(value ARGS),$(call check_word,$(word)))

tidy/simulator/pair.cpp: TIDY_FLAGS = -Isimulator/shadow -Iinstrument/shadow $(call simulate_flags_of,dgt_tree.nbr_plus)
