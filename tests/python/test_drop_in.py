"""A header dropped into a copy of the project just works, and a wrong one fails with one sentence."""
import csv
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# Under `make test` these would point the copy's make at the real project's jobs, folder and choice of pairs.
OUTER = ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "BUILD", "DS", "RECLAIMER", "ALLOCATOR", "COVER", "VERBOSE",
         "OPTIMIZED")


class Copy:
    def __init__(self, root):
        self.root = root
        shutil.copytree(ROOT, root, ignore=shutil.ignore_patterns(".*", "build", "results", "__pycache__"))

    def drop_in(self, original, name, *edits):
        """Adds a header under a new name, with each (old, new) of `edits` applied."""
        source = self.root / original
        text = re.sub(rf"\b{source.stem}\b(?![./])", name, source.read_text())
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        source.with_stem(name).write_text(text)

    def run(self, *command):
        environment = {name: value for name, value in os.environ.items() if name not in OUTER}
        environment["CXXFLAGS"] = "-O0"
        return subprocess.run(command, cwd=self.root, env=environment, capture_output=True, text=True)

    def refusal(self, *arguments):
        """What a make that has to fail says, apart from its own last line."""
        result = self.run("make", "-s", *arguments)
        assert result.returncode != 0
        return [line for line in result.stderr.splitlines() if not line.startswith("make")]


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    return Copy(tmp_path_factory.mktemp("drop in") / "smrbench")


def test_new_headers_are_listed_swept_and_plotted(copy):
    declared = " public:\n", ' public:\n  static constexpr std::string_view display_name = "Mine+";\n'
    copy.drop_in("reclaimers/debra.hpp", "my_scheme", declared)
    copy.drop_in("ds/lazy_list.hpp", "my_list", declared)
    copy.drop_in("allocators/bump.hpp", "my_heap")
    assert "my_list,my_scheme,yes," in copy.run("make", "-s", "list").stdout.splitlines()

    (copy.root / "mine.toml").write_text(
        'ds = "my_list"\nreclaimer = "my_scheme"\nallocator = "my_heap"\nduration = "20ms"\ntrials = 1\n')
    result = copy.run("experiments/run.sh", "mine.toml", "--out", "out")
    assert result.returncode == 0, result.stderr
    [row] = csv.DictReader((copy.root / "out/results.csv").open())
    assert (row["ds"], row["reclaimer"], row["allocator"]) == ("my_list", "my_scheme", "my_heap")
    assert row["status"] == "ok"
    assert "my_scheme" in (copy.root / "out/report.html").read_text()
    assert list((copy.root / "out").glob("*.png"))
    assert json.loads((copy.root / "out/run.json").read_text())["display_names"] == {
        "reclaimer": {"my_scheme": "Mine+"}, "ds": {"my_list": "Mine+"}}

    # The pairs that `make test` hands to a second make, here one that only prints them.
    tested = copy.run("make", "-s", "stress", "COVER=1", "MAKE=echo").stdout
    assert re.search(r"stress-my_list\.", tested) and re.search(r"stress-\w+\.my_scheme", tested)


def test_an_unsound_pair_fails_to_build_with_the_reason_that_is_listed(copy):
    listed = copy.run("make", "-s", "list", "DS=occ_tree", "RECLAIMER=nbr").stdout
    [row] = csv.DictReader(listed.splitlines())
    assert row["supported"] == "no" and "rebalancing" in row["reason"]
    [sentence] = copy.refusal("DS=occ_tree", "RECLAIMER=nbr", "ALLOCATOR=glibc")
    assert sentence.endswith(row["reason"])


@pytest.mark.parametrize("variable, original, edit, named", [
    ("RECLAIMER", "reclaimers/none.hpp", ("void retire(", "void retyre("), "retire("),
    ("RECLAIMER", "reclaimers/none.hpp", ("struct header", "struct heading"), "struct header"),
    ("RECLAIMER", "reclaimers/none.hpp", (".leaks = true", ".validates = true"), "protect("),
    ("DS", "ds/lazy_list.hpp", ("bool put(", "bool store("), "put("),
    ("ALLOCATOR", "allocators/bump.hpp", ("void deallocate(", "void dealloc("), "deallocate("),
])
def test_an_incomplete_header_fails_with_one_sentence(copy, variable, original, edit, named):
    copy.drop_in(original, "partial", edit)
    try:
        names = {"DS": "lazy_list", "RECLAIMER": "none", "ALLOCATOR": "glibc", variable: "partial"}
        [sentence] = copy.refusal(*(f"{name}={value}" for name, value in names.items()))
    finally:
        (copy.root / original).with_stem("partial").unlink()
    assert "partial" in sentence and named in sentence


@pytest.mark.parametrize("original, edit, named", [
    ("reclaimers/he.hpp", ("void on_create(", "void on_created("), "Did you mean `on_create`?"),
    ("reclaimers/qsbr.hpp", ("  void join(", " private:\n  void join() {}\n public:\n  void start("),
     "`join` is not public"),
    ("reclaimers/debra.hpp", ('main_threshold = "', 'main_threshold = "no_'), "`main_threshold`"),
    ("reclaimers/hp_pp.hpp", (".needs_frontier = true", ".needs_frontier = false"), "`needs_frontier`"),
    ("reclaimers/none.hpp", ("slip", "other_name"), "its class must be named `slip`"),
])
@pytest.mark.parametrize("target", ["drivers", "list"])
def test_a_slip_fails_with_one_sentence(copy, target, original, edit, named):
    arguments = (target, "DS=harris_list", "RECLAIMER=slip", "ALLOCATOR=glibc")
    try:
        copy.drop_in(original, "slip", edit)
        [sentence] = copy.refusal(*arguments)
        assert "slip" in sentence and named in sentence
        if target == "list":
            copy.drop_in(original, "slip")
            assert copy.run("make", "-s", *arguments).returncode == 0
    finally:
        (copy.root / original).with_stem("slip").unlink()


def test_the_cover_has_every_scheme_and_every_structure_under_every_family(copy):
    schemes = json.loads(copy.run("make", "-s", "describe").stdout)["reclaimers"]
    protocol = ("validates", "neutralizes", "restarts_cooperatively", "uses_slots", "needs_recovery",
                "needs_frontier", "needs_transactions")

    def families(pairs):
        return {(ds, *(schemes[scheme][trait] for trait in protocol)) for ds, scheme in pairs}

    sound = set(re.findall(r"(?m)^(?!noop,)(\w+),(\w+),yes", copy.run("make", "-s", "list").stdout))
    checked = copy.run("make", "-s", "check", "COVER=1", "MAKE=echo").stdout
    cover = set(re.findall(r"check-(\w+)\.(\w+)", checked))
    assert families(cover) == families(sound) and {each for _, each in cover} == {each for _, each in sound}
    assert ("harris_list", "hp_pp") in cover


def test_an_unknown_name_is_refused_with_the_known_ones(copy):
    result = copy.run("make", "RECLAIMER=debrah")
    assert result.returncode != 0
    assert "reclaimers/debrah.hpp" in result.stderr and "debra " in result.stderr
