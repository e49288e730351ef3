// A plug-in with a private copy of the headers, which tests/python/test_shared_libraries.py loads twice. It
// has every scheme that keeps state outside its domain: in the signal handler, or in a library.
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdlib>
#include <cstring>
#include <thread>

#include "common/domain.hpp"
#include "ds/abtree.hpp"
#include "reclaimers/debra_plus.hpp"
#include "reclaimers/epoch_pop.hpp"
#include "reclaimers/he_pop.hpp"
#include "reclaimers/hp_brcu.hpp"
#include "reclaimers/hp_pop.hpp"
#include "reclaimers/nbr.hpp"
#include "reclaimers/nbr_plus.hpp"
#include "reclaimers/rsbr.hpp"
#include "reclaimers/urcu.hpp"

// Far more than dlopen() could find room for, if anything asked for the plug-in's thread-local data to be
// static.
extern thread_local char own_thread_data[65536];
[[gnu::used, gnu::retain]] thread_local char own_thread_data[65536];

namespace {

// It never reuses a node, so that the reader can tell afterwards whether its own was freed.
struct scribbler {
  static void* allocate(std::size_t bytes) { return std::malloc(bytes); }
  static void deallocate(void* node, std::size_t bytes) { std::memset(node, 0xff, bytes); }
};

template <template <class> class Scheme>
struct world {
  using domain = smr::domain<Scheme, scribbler, smr::abtree>;
  struct node : domain::header {
    std::uint64_t intact = 1;
  };

  static smr::settings eager() {
    smr::settings config;
    for (const smr::tunable& each : domain::tunables()) {
      if (each.value > 100) config.set(each.name, 8);
    }
    return config;
  }

  // Holds a node for as long as `meanwhile()` runs on another thread. Returns whether the node survived.
  bool read(void (*meanwhile)()) {
    typename domain::thread self(memory);
    replace(self);
    std::atomic<bool> inside{false};
    std::atomic<bool> done{false};
    const std::jthread writer([&] {
      while (!inside) usleep(100);
      meanwhile();
      done = true;
    });
    typename domain::operation op(self, tree);
    return op.read_phase([&] {
      const node* held = op.protect(0, root).get();
      // Sleeping would be a system call, from which Linux need not restart a sequence.
      for (inside = true; !done;) smr::cpu_relax();
      return held->intact == 1;
    });
  }

  // Returns whether the garbage is as small as the scheme promises.
  bool write() {
    typename domain::thread self(memory);
    for (int i = 0; i < 1000; ++i) replace(self);
    return !domain::scheme.bounds_garbage || memory.garbage() < 500;
  }

  void replace(typename domain::thread& self) {
    typename domain::operation op(self, tree);
    const node* old = op.read_phase([this] { return root.load().get(); });
    root.store(op.template create<node>());
    if (old != nullptr) op.retire(old);
  }

  domain memory{eager()};
  smr::abtree<domain> tree{memory, 1};  // for its traits
  smr::link<node> root;
};

struct scheme {
  const char* name;
  void* (*make)();
  bool (*read)(void* world, void (*meanwhile)());
  bool (*write)(void* world);
};

template <template <class> class Scheme>
constexpr scheme entry(const char* name) {
  using type = world<Scheme>;
  return {name, []() -> void* { return new type; },
          [](void* in, void (*meanwhile)()) { return static_cast<type*>(in)->read(meanwhile); },
          [](void* in) { return static_cast<type*>(in)->write(); }};
}

constexpr std::array schemes {
  entry<smr::debra_plus>("debra_plus"), entry<smr::epoch_pop>("epoch_pop"), entry<smr::he_pop>("he_pop"),
      entry<smr::hp_brcu>("hp_brcu"), entry<smr::hp_pop>("hp_pop"), entry<smr::nbr>("nbr"),
      entry<smr::nbr_plus>("nbr_plus"), entry<smr::rsbr>("rsbr"),
#if __has_include(<urcu/urcu-memb.h>)
      entry<smr::urcu>("urcu"),
#endif
};

}  // namespace

extern "C" [[gnu::visibility("default")]] const scheme* scheme_at(std::size_t index) {
  return index < schemes.size() ? &schemes[index] : nullptr;
}
