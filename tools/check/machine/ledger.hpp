// The life of every node, and the findings about it. A node counts as freed from the moment that the scheme
// releases it, however long the free policy keeps it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "tools/check/machine/arena.hpp"

namespace smr::detail::check {

class node_ledger {
 public:
  // With `reuse`, an allocation gets the address freed last; without, freed nodes stay in quarantine.
  void reset(bool reuse);

  void* allocate(std::size_t bytes);
  void deallocate(void* node, std::size_t bytes);

  void create(const void* node);
  void retire(const void* node);
  void release(const void* node, std::size_t bytes);
  void discard(const void* node, std::size_t bytes);

  [[nodiscard]] std::uint64_t retired() const { return retired_; }
  [[nodiscard]] std::uint64_t garbage() const { return retired_ - released_; }

  // After teardown. The arguments say what is leaked on purpose.
  static void require_no_leak(bool scheme_leaks, bool policy_leaks);

 private:
  static block& node_at(const void* node);
  static void free(block& memory, std::size_t bytes);

  bool reuse_ = false;
  std::uint32_t created_ = 0;
  std::uint64_t retired_ = 0;
  std::uint64_t released_ = 0;
  host_vector<const void*> reusable_;
};

inline node_ledger ledger;

}  // namespace smr::detail::check
