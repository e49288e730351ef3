// A structure of one node, whose read phase runs the test's own code.
#pragma once

#include <algorithm>
#include <string_view>

#include "common/domain.hpp"
#include "common/structure.hpp"

namespace smr {

template <class Domain>
class one_cell {
  using thread = typename Domain::thread;
  using operation = typename Domain::operation;

  struct node : Domain::header {
    explicit node(value_type its_value) : value(its_value) {}
    const value_type value;
  };

 public:
  static constexpr auto traits =
      structure_traits{.kind = structure_kind::stack, .slots = 1, .reservations = 1, .restart = offered};
  static constexpr std::size_t node_bytes = sizeof(node);
  static constexpr std::size_t bytes_per_key = sizeof(node);

  one_cell(Domain& domain, key_type /*key_range*/) : domain_(domain) {
    root_.store(typename Domain::housekeeper(domain_).template create<node>(0));
  }
  ~one_cell() { typename Domain::housekeeper(domain_).discard(root_.load().get()); }

  // For one writer.
  void replace(thread& self, value_type value) {
    operation op(self, *this);
    const node* old = root_.load().get();
    root_.store(op.template create<node>(value));
    op.retire(old);
  }

  value_type read(thread& self, const auto& visit) {
    operation op(self, *this);
    return op.read_phase([this, &op, &visit] {
      const node* found = op.protect(0, root_).get();
      visit(found->value);
      return found->value;
    });
  }

  void stall(thread& self, auto wait) {
    operation op(self, *this);
    stall_at(op, root_, wait);
  }

  // A domain takes only whole structures.
  void push(thread& self, value_type value) { replace(self, value); }
  std::optional<value_type> pop(thread& self) {
    return read(self, [](value_type /*value*/) {});
  }
  [[nodiscard]] inspection inspect() const { return {}; }

 private:
  Domain& domain_;
  link<node> root_;
};

inline std::int64_t count_of(const totals& sum, std::string_view event) {
  return std::ranges::find(sum.events, event, &totals::event::name)->count;
}

}  // namespace smr
