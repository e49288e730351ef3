# The comparison with other implementations: see docs/performance.md. A peer is linked with the driver in place of a
# triple, as $(BUILD)/bin/peers/DS.PEER.jemalloc. A library's peers are named LIBRARY_SCHEME.

peer_library_of = $(filter libcds xenium,$(firstword $(subst _, ,$(call part,2,$(1)))))
peer_header_of = peers/$(or $(call peer_library_of,$(1)),$(call part,2,$(1))).hpp
peer_class_of = $(if $(call peer_library_of,$(1)),$(call peer_library_of,$(1))_map,$(call part,2,$(1))_$(call part,1,$(1)))
peer_flags_of = -include $(call peer_header_of,$(1)) -DSMR_PEER=$(call peer_class_of,$(1)) -DSMR_DS=$(call part,1,$(1)) \
  -DSMR_PEER_NAME=$(call part,2,$(1)) \
  $(if $(call peer_library_of,$(1)),-DSMR_RECLAIMER=$(lastword $(subst _, ,$(call part,2,$(1)))) -DNDEBUG)

$(BUILD)/peers/%.o: peers/peer.cpp $(TOOLCHAIN)
	@$(call compile,$(CXXFLAGS) $(call peer_flags_of,$*))

$(BUILD)/bin/peers/%: $(BUILD)/peers/%.o $(driver_parts)
	@$(call link_driver,-ljemalloc $(shell sed -n 's|^// Link: *||p' $(call peer_header_of,$*)))

.PHONY: peers
peers: ## Measure our speed beside sequential maps, libcds, xenium, liburcu and Concurrency Kit
	@tools/setup.sh run optional peers
	@+BUILD=$(BUILD) CXX=$(CXX) tools/python.sh -m peers $(PEERS)

tidy/peers/peer.cpp: TIDY_FLAGS = $(call peer_flags_of,hm_list.libcds_hp) \
  $(patsubst %,-include peers/%.hpp,sequential by_hand bare_loop xenium)
