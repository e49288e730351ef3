"""Headers that are dropped in: a faulty one must not get a valid row, nor an unfit one a binary."""

import json
import re

import pytest

from drivers import REPOSITORY, copy_project, make, row_of, run, trial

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
  std::size_t range(auto& self, key_type low, key_type high, std::span<map_entry> out) {
    std::size_t count = 0;
    for (key_type key = low - (fault_ == 8 && low > 1); key <= high - (fault_ == 9); ++key) {
      const auto value = list::find(self, key);
      if (value && count < out.size() && (fault_ != 10 || key % 7 != 0)) out[count++] = {key, *value};
    }
    if (count > 1 && fault_ == 11) std::swap(out[0], out[1]);
    if (count > 0 && fault_ == 12) ++out[0].value;
    return count + (fault_ == 13) * out.size();
  }
  std::optional<value_type> find(auto& self, key_type key) {
    return fault_ == 14 ? 0 : list::find(self, key);
  }
  inspection inspect() const {
    inspection found = list::inspect();
    found.require(fault_ != 7, "out of order");
    return found;
  }
};
}
"""

# Told so, it damages the last byte of the node that it gave out before.
SCRIBBLER = """
#include "allocators/glibc.hpp"
namespace smr {
class scribbler : public glibc {
  bool scribbles_ = std::getenv("SCRIBBLE") != nullptr;
  char* last_byte_ = nullptr;

 public:
  void* allocate(std::size_t bytes) {
    if (scribbles_ && last_byte_ != nullptr) *last_byte_ ^= 1;
    auto* node = static_cast<char*>(glibc::allocate(bytes));
    last_byte_ = node + bytes - 1;
    return node;
  }
};
}
"""

STUBBORN = """
#include "reclaimers/none.hpp"
namespace smr {
template <class Context>
struct stubborn : none<Context> {
  struct shared : none<Context>::shared {
    explicit shared(settings& config) : none<Context>::shared(config) {
      config.free = free_policy::pool;
      config.set("free_rate", 7);
    }
  };
  using none<Context>::none;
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
    (root / "reclaimers/stubborn.hpp").write_text(STUBBORN)
    (root / "allocators/anonymous.hpp").write_text(ANONYMOUS)
    (root / "allocators/scribbler.hpp").write_text(SCRIBBLER)
    return root


@pytest.fixture(scope="module")
def faulty(root):
    built = make("BUILD=build", "DS=faulty", "RECLAIMER=debra", "ALLOCATOR=scribbler", cwd=root)
    assert built.returncode == 0, built.stderr
    return root / "build/bin/faulty.debra.scribbler"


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


@pytest.mark.parametrize("who", ["--range 50", "--range-threads 1"])
@pytest.mark.parametrize("fault, detail", [
    (0, ""), *((fault, "a wrong key or value") for fault in (8, 11, 12, 13)),
    (9, "do not find the keys"), (10, "do not find the keys")])
def test_a_wrong_range_makes_the_trial_invalid(faulty, who, fault, detail):
    done = run(faulty, f"--duration 50ms -k 100 -i 20 -d 20 --range-size 10 {who} --set fault={fault}")
    assert (done.returncode, row_of(done)["status"]) == ((1, "invalid") if fault else (0, "ok"))
    assert detail in row_of(done)["detail"]


def test_what_readers_find_is_checked_too(faulty):
    trial(faulty, "--duration 50ms --set fault=14")
    assert "wrong value" in row_of(run(faulty, "--duration 50ms --set fault=14 --readers 1"))["detail"]


def test_lookups_verify_every_byte_of_a_large_value(faulty):
    line = "--ops 1000 -k 100 -i 0 --value-bytes"
    assert trial(faulty, f"{line} 61")["node_bytes"] == trial(faulty, f"{line} 0")["node_bytes"] + 64
    small, large = (trial(faulty, f"--ops 1 -k 4000 --value-bytes {size}")["peak_rss_kb"]
                    for size in (8, "16K"))
    assert large - small > 25_000
    done = run(faulty, f"{line} 64", env={"SCRIBBLE": "1"})
    assert (done.returncode, row_of(done)["status"]) == (1, "invalid") and "wrong value" in done.stderr


def test_a_row_has_the_settings_in_force_and_says_which_were_not_asked_for(root):
    driver = "build/bin/noop.stubborn.glibc"
    assert make("BUILD=build", driver, cwd=root).returncode == 0
    done = run(root / driver, "--ops 1")
    assert (row_of(done)["free_policy"], row_of(done)["fallbacks"]) == ("pool", "free_rate=7;free=pool")
    assert "stubborn cannot have free=batch here, and runs with free=pool" in done.stderr
    done = run(root / driver, "--ops 1 --free pool --set free_rate=7")
    assert (row_of(done)["fallbacks"], done.stderr) == ("", "")


def test_make_lists_every_documented_target_and_describes_every_trait():
    rules = "".join(path.read_text() for path in (REPOSITORY / "Makefile", *REPOSITORY.glob("tools/make/*")))
    listed = {line.partition(" ")[0] for line in make("help").stdout.splitlines()}
    assert "test-aarch64" in listed >= set(re.findall(r"(?m)^([^\s:]+):.*## ", rules))
    declared = (REPOSITORY / "common/traits.hpp").read_text()
    described = json.loads(make("describe", "DS=noop", "RECLAIMER=none").stdout)
    for kind, own in (("scheme", described["reclaimers"]["none"]),
                      ("structure", described["structures"]["noop"])):
        members = re.search(rf"(?s)struct {kind}_traits {{(.*?)\n}};", declared)[1]
        names = re.findall(r"(?m)^  [\w:]+ (\w+)(?: =|;)", members)
        assert len(names) > 8 and set(names) <= set(own)


def test_a_driver_that_is_linked_again_never_runs_its_old_twin(root, faulty):
    target = f"build/bin/{faulty.name}"
    faulty.unlink()
    assert make("BUILD=build", target, cwd=root).returncode == 0
    done = run(faulty, "--value-bytes 8")
    assert (done.returncode, done.stdout) == (2, "") and f"`make {target}.values`" in done.stderr
    assert make("BUILD=build", f"{target}.values", cwd=root).returncode == 0
    assert trial(faulty, "--ops 1 --value-bytes 8")["value_bytes"] == 8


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
