// Records that form lists by their indices, through a member `next`. 0 ends a list.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "checker/machine/host_vector.hpp"

namespace smr::detail::check {

template <class Record>
class record_pool {
 public:
  void clear() {
    records_.resize(1);
    spare_ = 0;
  }

  // Above every index.
  [[nodiscard]] std::size_t limit() const { return records_.size(); }
  // The reference lasts until the next add().
  Record& operator[](std::uint32_t index) { return records_[index]; }

  std::uint32_t add(const Record& fresh) {
    if (spare_ == 0) {
      records_.push_back(fresh);
      return static_cast<std::uint32_t>(records_.size() - 1);
    }
    const std::uint32_t index = std::exchange(spare_, records_[spare_].next);
    records_[index] = fresh;
    return index;
  }

  // Removes the record that `link` leads to.
  void unlink(std::uint32_t& link) {
    const std::uint32_t index = std::exchange(link, records_[link].next);
    records_[index].next = std::exchange(spare_, index);
  }
  void unlink_all(std::uint32_t& link) {
    while (link != 0) unlink(link);
  }

 private:
  host_vector<Record> records_;
  std::uint32_t spare_ = 0;
};

}  // namespace smr::detail::check
