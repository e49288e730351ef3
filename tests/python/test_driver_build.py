"""Headers that are dropped in: a faulty one must not get a valid row, nor an unfit one a binary."""

import pytest

from drivers import copy_project, make, row_of, run, trial

# A list that misbehaves in the way that its tunable selects.
FAULTY = """
#include "ds/hm_list.hpp"
namespace smr {
template <class Domain>
class faulty : public hm_list<Domain> {
  using list = hm_list<Domain>;
  struct stray : Domain::header {};
  std::uint64_t fault_;

 public:
  static constexpr std::array tunables{tunable{.name = "fault", .least = 0}};
  faulty(Domain& domain, key_type range) : list(domain, range), fault_(domain.settings().get("fault")) {
    if (fault_ == 1) typename Domain::housekeeper(domain).template create<stray>();
  }
  bool erase(auto& self, key_type key) { return list::erase(self, key) || fault_ == 2; }
  bool insert(auto& self, key_type key, value_type value) {
    if (fault_ == 3) throw std::runtime_error("=a, \\"b\\"\\n");
    return list::insert(self, key + (fault_ == 4), value + (fault_ == 5)) && fault_ != 6;
  }
  inspection inspect() const {
    inspection found = list::inspect();
    found.require(fault_ != 7, "out of order");
    return found;
  }
};
}
"""

ANONYMOUS = """
#include <cstdlib>
namespace smr {
struct anonymous {
  void* allocate(std::size_t bytes) { return std::malloc(bytes); }
  void deallocate(void* node, std::size_t) { std::free(node); }
};
}
"""


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = copy_project(tmp_path_factory.mktemp("project"))
    (root / "ds/faulty.hpp").write_text(FAULTY)
    (root / "allocators/anonymous.hpp").write_text(ANONYMOUS)
    return root


@pytest.fixture(scope="module")
def faulty(root):
    built = make("BUILD=build", "DS=faulty", "RECLAIMER=debra", "ALLOCATOR=glibc", cwd=root)
    assert built.returncode == 0, built.stderr
    return root / "build/bin/faulty.debra.glibc"


def test_a_dropped_in_structure_runs(faulty):
    assert trial(faulty, "--ops 1000 -k 100 -i 20 -d 20")["ds"] == "faulty"


@pytest.mark.parametrize("fault, status, detail", [
    (1, "invalid", "nodes not freed is 1 but should be 0"), (2, "invalid", "the size is"),
    (3, "failed", "'=a, \"b\" "), (4, "invalid", "the key sum is"), (5, "invalid", "wrong value"),
    (6, "invalid", "failed in the prefill"), (7, "invalid", "out of order")])
def test_a_fault_gives_a_row_that_says_so(faulty, fault, status, detail):
    done = run(faulty, f"--ops 1000 -k 100 -i 20 -d 20 --set fault={fault}")
    assert (done.returncode, row_of(done)["status"]) == (1, status)
    assert detail in row_of(done)["detail"] and len(done.stderr.splitlines()) == 1
    assert "validate_result=fail\n" in run(faulty, f"-nwork 1 -t 20 -insdel 20 20 --set fault={fault}").stdout


@pytest.mark.parametrize("arguments, sentence", [
    ("DS=lazy_list RECLAIMER=debra_plus", "lazy_list.debra_plus.jemalloc: The scheme can interrupt"),
    ("DS=noop RECLAIMER=none ALLOCATOR=anonymous", "noop.none.anonymous: to be measured, an allocator needs"),
    ("build/bin/noop.none", "a driver is named DS.RECLAIMER.ALLOCATOR"),
    ("build/bin/noop.nothing.glibc", "a driver is named DS.RECLAIMER.ALLOCATOR")])
def test_what_cannot_be_built_fails_with_one_sentence(root, arguments, sentence):
    built = make("BUILD=build", *arguments.split(), cwd=root)
    assert built.returncode != 0 and sentence in built.stderr.splitlines()[0]
    assert len(built.stderr.splitlines()) <= 2


def test_lists_build_their_sound_pairs_and_name_the_others(root):
    built = make("BUILD=build", "DS=noop lazy_list", "RECLAIMER=debra_plus", "ALLOCATOR=bump", cwd=root)
    assert built.returncode == 0 and built.stderr.startswith("skipped lazy_list.debra_plus: The scheme")
    assert [path.name for path in root.glob("build/bin/*.bump")] == ["noop.debra_plus.bump"]
