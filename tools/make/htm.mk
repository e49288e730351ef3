# The hardware back ends of the transactional pairs, as far as they can be tested without the hardware.

POWER_CXX ?= powerpc64le-linux-gnu-g++
POWER_RUN ?= qemu-ppc64le -cpu power8
HTM_SCHEMES := htm_epoch htm_hp htm_stacktrack htm_refcount none

# $(call require_instructions,OBJDUMP,NAMES): fails unless $< has them all. The probe has no explicit abort, so
# finding one shows that the operations were compiled for the hardware too.
require_instructions = code=$$($(1) -d $<) && for name in $(2); do \
  printf '%s\n' "$$code" | grep -qw "$$name" || { echo "FAILED  $< has no $$name"; exit 1; }; done

# For the oldest x86-64, whatever ARCH says.
$(BUILD)/test/rtm/%.o: instrument/subject.cpp $(TOOLCHAIN)
	@$(call compile,-O1 -march=x86-64 $(call flags_of,htm_skip_list.$*.glibc))

rtm-%: $(BUILD)/test/rtm/%.o
	@$(call require_instructions,objdump,xbegin xend xabort) && echo "ok      rtm htm_skip_list.$*"

# With no -mcpu, as a program that uses the headers may be built.
$(BUILD)/test/power/backends.o: override CXX = $(POWER_CXX)
$(BUILD)/test/power/backends.o: tests/htm/backends.cpp
	@$(call compile,-O1)

$(BUILD)/test/power/backends: $(BUILD)/test/power/backends.o
	@$(call produce,$(POWER_CXX) -static -pthread $<)

.PHONY: test-rtm test-power run-power
test-rtm: $(if $(filter x86_64,$(shell uname -m)),$(HTM_SCHEMES:%=rtm-%)) ## Check that every x86 build has the RTM path

test-power: ## Cross-compile the transactional pairs for POWER8, and run them under QEMU
	@tools/setup.sh power
	@$(MAKE) run-power

run-power: $(BUILD)/test/power/backends
	@$(call require_instructions,$$($(POWER_CXX) -print-prog-name=objdump),tbegin tend tabort)
	@timeout $(TEST_SECONDS) $(POWER_RUN) $< --untrusted && echo "ok      power"
