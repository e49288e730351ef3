# `make help` lists the targets. The rules are in tools/make/, one file for each job.

BUILD ?= build
ifeq ($(origin ARCH),undefined)
ARCH := $(if $(filter powerpc% ppc%,$(shell $(CXX) -dumpmachine 2>/dev/null)),-mcpu,-march)=native
endif
CXXFLAGS ?= -O3 $(ARCH) -g1

.DEFAULT_GOAL := drivers
.DELETE_ON_ERROR:
.SECONDARY:
.SECONDEXPANSION:
MAKEFLAGS += --no-builtin-rules --no-print-directory

include tools/make/base.mk
include $(filter-out tools/make/base.mk,$(sort $(wildcard tools/make/*.mk)))

.PHONY: setup demo help clean

setup: ## Install the packages that experiments need
	@tools/setup.sh run optional

demo: setup ## Install what is missing, run a short sweep, and draw it
	@experiments/run.sh demo

help: ## List the targets
	@sed -n 's/^\([a-z0-9-]*\):.*## /\1\t/p' Makefile tools/make/*.mk | expand -t 17
	@echo
	@echo 'DS, RECLAIMER and ALLOCATOR each take a name or a list. BUILD, CXX, CXXFLAGS and ARCH set up the build.'

clean: ## Remove everything that was built; results stay
	rm -rf $(BUILD)

# A list of dependencies from before an upgrade can name a source file that has since moved.
.DEFAULT:
	@$(if $(filter %.cpp %.d,$@),,$(error No rule to make target '$@'))

-include $(wildcard $(BUILD)/*/*.d $(BUILD)/*/*/*.d)
