// Compiled for each pair, with its headers included ahead of this file and named by SMR_DS, SMR_RECLAIMER and
// SMR_ALLOCATOR.
#include "instrument/subject.hpp"

#include "common/domain.hpp"

namespace smr::detail {
namespace {

// Unless its settings enlarge the nodes, this one does what the plain domain does, so one type serves for
// both.
using allocator_type = with_value_bytes<smr::SMR_ALLOCATOR>;
using domain_type = domain<smr::SMR_RECLAIMER, allocator_type, smr::SMR_DS>;
using structure_type = smr::SMR_DS<domain_type>;
using structure_list = std::vector<std::unique_ptr<structure_type>>;

std::optional<value_type> as_result(bool success) {
  return success ? std::optional<value_type>(1) : std::nullopt;
}

template <class Structure>
std::optional<value_type> apply_to(Structure& target, domain_type::thread& self, action what, key_type key,
                                   value_type value) {
  if constexpr (stores_by_key<Structure>) {
    if (what == action::insert) return as_result(target.insert(self, key, value));
    if (what == action::put) return as_result(target.put(self, key, value));
    if (what == action::erase) return as_result(target.erase(self, key));
    return target.find(self, key);
  } else {
    if (what == action::erase) return target.pop(self);
    target.push(self, value);
    return as_result(true);
  }
}

template <class Structure>
std::size_t range_of(Structure& target, domain_type::thread& self, key_type low, key_type high,
                     std::span<map_entry> out) {
  if constexpr (has_range<Structure, domain_type::thread>) {
    return target.range(self, low, high, out);
  } else {
    stop_program("this structure has no range queries");
  }
}

class real_member final : public member {
 public:
  real_member(domain_type& memory, const structure_list& structures)
      : self_(memory), structures_(structures) {}

  std::optional<value_type> apply(std::size_t structure, action what, key_type key,
                                  value_type value) override {
    return apply_to(*structures_[structure], self_, what, key, value);
  }

  std::size_t range(std::size_t structure, key_type low, key_type high, std::span<map_entry> out) override {
    return range_of(*structures_[structure], self_, low, high, out);
  }

  void stall(std::size_t structure, void (*wait)(void*), void* argument) override {
    structures_[structure]->stall(self_, [wait, argument] { wait(argument); });
  }

 private:
  domain_type::thread self_;
  const structure_list& structures_;
};

class real_subject final : public subject {
 public:
  real_subject(const settings& config, key_type key_range, std::size_t count) : domain_(config) {
    while (structures_.size() < count)
      structures_.push_back(std::make_unique<structure_type>(domain_, key_range));
  }

  std::unique_ptr<member> join() override { return std::make_unique<real_member>(domain_, structures_); }
  [[nodiscard]] inspection inspect(std::size_t structure) const override {
    return structures_[structure]->inspect();
  }
  [[nodiscard]] smr::totals totals() const override { return domain_.totals(); }

  void tear_down() override {
    structures_.clear();
    domain_.drain();
  }

 private:
  domain_type domain_;
  structure_list structures_;
};

std::unique_ptr<subject> make(const settings& config, key_type key_range, std::size_t structures) {
  return std::make_unique<real_subject>(config, key_range, structures);
}

}  // namespace

const subject_type& the_subject() {
  static const subject_type type{SMR_NAME(SMR_DS),
                                 SMR_NAME(SMR_RECLAIMER),
                                 structure_type::traits,
                                 domain_type::scheme,
                                 domain_type::tunables(),
                                 make,
                                 has_range<structure_type, domain_type::thread>,
                                 tunables_of<structure_type>()};
  return type;
}

}  // namespace smr::detail
