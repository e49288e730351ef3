// Four threads fill a lock-free hash map with squares and erase the odd ones. DEBRA frees what they unlink.
#include <cstdio>
#include <thread>
#include <vector>

#include "allocators/glibc.hpp"
#include "common/domain.hpp"
#include "ds/hash_map.hpp"
#include "reclaimers/debra.hpp"

using domain = smr::domain<smr::debra, smr::glibc, smr::hash_map>;

int main() {
  constexpr smr::key_type keys = 10000;
  domain memory;
  smr::hash_map<domain> squares(memory, keys);
  std::vector<std::thread> threads;
  for (smr::key_type first = 1; first <= 4; ++first) {
    threads.emplace_back([&, first] {
      domain::thread self(memory);  // Each thread joins the domain once.
      for (smr::key_type key = first; key <= keys; key += 4) {
        squares.insert(self, key, key * key);
        if (key % 2 != 0) squares.erase(self, key);
      }
    });
  }
  for (std::thread& each : threads) each.join();
  domain::thread self(memory);
  std::printf("%lu keys; 12 squared is %lu\n", squares.inspect().size, squares.find(self, 12).value_or(0));
}
