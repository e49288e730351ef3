"""tools/check_header.py names a slip in a scheme's hooks, and lets correct headers pass."""

import pytest

from fake_project import REPOSITORY
from tools import check_header

SCHEME = """
#include "common/scheme.hpp"
namespace smr {
template <class Context>
class mine : public scheme_base {
 public:
  mine(Context& context, shared& state);
  void retire(retired_node node) { %(retire)s }
  void drain(auto take) {}
  %(public)s
 private:
  %(private)s
};
}
"""


def slips(folder, **members):
    header = folder / "mine.hpp"
    header.write_text(SCHEME % ({"retire": "", "public": "", "private": ""} | members))
    return list(check_header.slips_in_hooks(header))


@pytest.mark.parametrize("members, named", [
    ({"public": "void on_join() {}"}, "Did you mean `join`?"),
    ({"public": "void on_created(header& node) {}"}, "Did you mean `on_create`?"),
    ({"public": "void beginOp() {}"}, "Did you mean `begin_op`?"),
    ({"public": "void end_ops(unsigned) {}"}, "Did you mean `end_op`?"),
    ({"public": "static constexpr scheme_traits trait{.validates = true};"}, "Did you mean `traits`?"),
    ({"public": 'static constexpr std::string_view main_treshold = "x";'}, "Did you mean `main_threshold`?"),
    ({"public": "void join(int id) {}"}, "`join` has other parameters"),
    ({"private": "void join() {}"}, "`join` is not public"),
    ({"private": "void leave() {}  // Calls to leave() come from the domain."}, "`leave` is not public"),
    ({"private": "static constexpr std::array tunables{tunable{}};"}, "`tunables` is not public"),
])
def test_a_slip_is_named(tmp_path, members, named):
    [slip] = slips(tmp_path, **members)
    assert named in slip


@pytest.mark.parametrize("members", [
    {"public": "void join() {} void leave() {} void on_create(header& node) {}"},
    {"public": "void join(int unused = 0) {}"},
    {"private": "void leave() {}", "retire": "leave();"},
    {"private": "void on_join() {}", "public": "void join() { on_join(); }"},
    {"public": "bool has_joined() const { return true; }"},
    {"public": "void print_statistics() {}"},
    {"private": "struct slot { void clear() {} };"},
])
def test_a_helper_is_no_slip(tmp_path, members):
    assert not slips(tmp_path, **members)


def test_a_slip_in_a_base_class_is_found_through_an_include(tmp_path):
    (tmp_path / "base.hpp").write_text("template <class C> class base { void join() {} };")
    (tmp_path / "mine.hpp").write_text('#include "base.hpp"\nclass mine : public base<int> {};')
    assert list(check_header.slips_in_hooks(tmp_path / "mine.hpp"))


def test_the_project_s_own_headers_pass(monkeypatch):
    monkeypatch.chdir(REPOSITORY)
    schemes = list(REPOSITORY.glob("reclaimers/*.hpp"))
    assert schemes and check_header.main("hooks", *map(str, schemes)) == 0
    others = [*REPOSITORY.glob("ds/*.hpp"), *REPOSITORY.glob("allocators/*.hpp")]
    assert check_header.main("names", *map(str, schemes + others)) == 0
