"""From the stacks of profiles to parts, sentences, explain.csv and the report."""

import csv
import re

import pytest

from experiments.formats import profiles, results
from experiments.formats.text import exit_status
from fake_project import REPOSITORY
from plots import command, dataset
from plots.analysis import breakdown, parts
from plots.data.layout import Series
from test_plots import row

LOOP = "run_operations (microbench/workload/loop.hpp:130);erase (ds/list.hpp:10)"
BEGIN = f"{LOOP};__ct  (common/operation.hpp:110);begin_op (common/seat.hpp:108)"
PHASE = f"{LOOP};read_phase (common/operation.hpp:170);read_phase (reclaimers/mine.hpp:20)"
SEARCH = f"{PHASE};run (common/platform/checkpoint.hpp:66);operator() (ds/list.hpp:30)"
PROTECT = f"{SEARCH};protect (common/operation.hpp:125)"
SCAN = f"{LOOP};retire (common/operation.hpp:290);retire (common/seat.hpp:126);scan (reclaimers/mine.hpp:60)"
SIFT = f"{SCAN};release_if (common/heap.hpp:88);remove_if (common/bag.hpp:9)"
ATOMIC = "load (/usr/include/c++/12/bits/atomic_base.h:488)"


@pytest.mark.parametrize("stack, part, line", [
    ("run_operations (microbench/workload/loop.hpp:125)", "driver", "microbench/workload/loop.hpp:125"),
    (f"{BEGIN};begin_op (reclaimers/mine.hpp:41);{ATOMIC}", "begin_op", "reclaimers/mine.hpp:41"),
    (f"{BEGIN};rotate (reclaimers/mine.hpp:7);release (common/heap.hpp:80);? (libjemalloc.so.2)", "free",
     "common/heap.hpp:80"),
    (f"{PHASE};run (common/platform/checkpoint.hpp:66)", "checkpoint", "reclaimers/mine.hpp:20"),
    (SEARCH, "structure", "ds/list.hpp:30"),
    (f"{PROTECT};load (common/link.hpp:60);{ATOMIC}", "structure", "ds/list.hpp:30"),
    (f"{PROTECT};protect (reclaimers/mine.hpp:33);{ATOMIC}", "protect", "reclaimers/mine.hpp:33"),
    (f"{SEARCH};reserve (common/operation.hpp:199);reserve (reclaimers/mine.hpp:25)", "checkpoint",
     "reclaimers/mine.hpp:25"),
    (f"{SIFT};operator() (reclaimers/mine.hpp:61)", "retire", "reclaimers/mine.hpp:61"),
    (f"{SIFT};apply_policy (common/heap.hpp:150);deallocate (allocators/a.hpp:3)", "free",
     "allocators/a.hpp:3"),
    (f"{SCAN};operator new (libjemalloc.so.2)", "allocate", ""),
    (f"{SCAN};syscall (libc.so.6);[kernel]", "kernel", "reclaimers/mine.hpp:60"),
    (f"{SEARCH};[signal];? (libc.so.6);on_signal (reclaimers/mine.hpp:90)", "kernel", "ds/list.hpp:30"),
    ("[asleep]", "kernel", ""), ("[restarted search]", "structure", ""), ("? (libc.so.6)", "unknown", "")])
def test_a_stack_belongs_to_the_last_part_that_it_entered(stack, part, line):
    assert parts.attribute(stack) == (part, line)


def test_the_functions_that_mark_the_parts_exist():
    for file, functions in [*parts.ENTRIES.items(), ("common/operation.hpp", parts.HOOKS)]:
        source = (REPOSITORY / file).read_text()
        assert [name for name in functions if not re.search(rf"[\w>*&] {name}\(", source)] == []


def save(folder, schemes, rounds=4, sampler="kernel_timer", **cells):
    """`schemes` has the nanoseconds of each by stack. The machine's speed swings from round to round."""
    rows = []
    for trial in range(rounds):
        for index, (name, stacks) in enumerate(schemes.items()):
            time = sum(stacks.values()) + 3 * trial + 0.2 * ((trial + index) % 2)
            rows.append(row(reclaimer=name, trial=trial, throughput_ops_s=1e9 / time,
                            trial_id=f"t{len(rows):016x}", **cells))
            folded = "".join(f"{stack} {1000 * ns}\n" for stack, ns in stacks.items())
            facts = profiles.Facts(sampler, {"fences_per_op": index + 1.0} if trial == 0 else {})
            profiles.store(folder, rows[-1]["trial_id"], facts, folded.encode(), b"")
    (folder / "results.csv").write_bytes(results.render([list(rows[0]), *(each.values() for each in rows)]))


DEBRA = {LOOP: 90, f"{BEGIN};begin_op (reclaimers/debra.hpp:35)": 10}
MINE = {LOOP: 93, f"{PROTECT};protect (reclaimers/mine.hpp:41)": 14,
        f"{PROTECT};protect (reclaimers/mine.hpp:42)": 4}


def sentences(folder):
    return [sentence for each in dataset.read(folder).explanations for sentence in each.sentences]


def test_a_difference_is_put_down_to_its_parts_and_lines(tmp_path):
    save(tmp_path, {"debra": DEBRA, "mine": MINE})
    (sentence,) = sentences(tmp_path)
    assert sentence.startswith(
        "mine is 11 ns slower than debra: 19 ns in `protect`, at reclaimers/mine.hpp:41; "
        "2.7 ns in the structure, at ds/list.hpp:10. It gains 10 ns in `begin_op`.")
    assert "own lines" not in sentence


def test_a_difference_in_the_structure_says_how_a_scheme_can_cause_it(tmp_path):
    save(tmp_path, {"debra": DEBRA, "mine": DEBRA | {LOOP: 110}})
    (sentence,) = sentences(tmp_path)
    assert "ns in the structure, at ds/list.hpp:10." in sentence and "the structure's own lines" in sentence


@pytest.mark.parametrize("baseline, own, expected", [
    ("", [], "mine/debra hp/debra"), ("hp", [], "mine/hp debra/hp"), ("", ["mine"], "mine/debra mine/hp"),
    ("hp", ["mine"], "mine/hp debra/hp mine/debra"), ("mine", ["mine"], "debra/mine hp/mine")])
def test_the_users_scheme_is_compared_with_every_other_whatever_the_baseline(baseline, own, expected):
    shown = [Series(name, name, (), 0) for name in ("mine", "debra", "hp")]
    pairs = breakdown._pairs(shown, baseline, own)
    assert [f"{one.name}/{other.name}" for one, other in pairs] == expected.split()


def test_a_copy_shows_no_difference_and_one_round_shows_nothing(tmp_path):
    save(tmp_path, {"debra": DEBRA, "copy": DEBRA})
    assert sentences(tmp_path)[0].startswith("No difference is shown between copy and debra")
    save(tmp_path, {"debra": DEBRA, "mine": MINE}, rounds=1)
    assert "it takes two rounds" in sentences(tmp_path)[0]


@pytest.mark.parametrize("threads, cpus", [(1, 1), (2, 2), (8, 2)])
def test_the_parts_add_up_to_the_cpu_time_of_an_operation(tmp_path, threads, cpus):
    save(tmp_path, {"debra": DEBRA, "mine": MINE}, rounds=1, threads=threads)
    assert exit_status(lambda: command.main([str(tmp_path)])) == 0
    with (tmp_path / "explain.csv").open() as file:
        own = {each["part"]: each for each in csv.DictReader(file) if each["reclaimer"] == "debra"}
    assert list(own) == [part for part in parts.WORDS if part not in parts.RARE]
    assert {part: float(each["ns_per_op"]) for part, each in own.items() if each["ns_per_op"] != "0"} == \
        pytest.approx({"structure": 90 * cpus, "begin_op": 10 * cpus})
    assert (own["begin_op"]["line"], own["free"]["threads"]) == ("reclaimers/debra.hpp:35", str(threads))


@pytest.mark.parametrize("sampler, warns", [("signals", True), ("user_timer", False)])
def test_the_report_has_bars_counts_and_the_limits_of_signals(tmp_path, sampler, warns):
    hostile = f"{PROTECT};protect (reclaimers/<script>.hpp:1)"
    save(tmp_path, {"debra": DEBRA, "rsbr": {hostile: 150, "[restarted search]": 50}}, sampler=sampler)
    assert exit_status(lambda: command.main([str(tmp_path)])) == 0
    page = (tmp_path / "report.html").read_text()
    assert "timed-explain.png" in page and "Fences (simulated)" in page and "<code>protect</code>" in page
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert ("cannot see into a search of rsbr, which it restarts. Those 25%" in page) == warns
    assert exit_status(lambda: command.main([str(tmp_path), "--paper", "acm"])) == 0
    assert (tmp_path / "paper-acm/timed-explain.pdf").exists()


@pytest.mark.parametrize("suffix, content", [("json", b"[]"), ("json", b"{"), ("folded.gz", b"no time\n")])
def test_a_damaged_profile_is_named(tmp_path, capsys, suffix, content):
    save(tmp_path, {"debra": DEBRA})
    (tmp_path / f"profiles/t{0:016x}.{suffix}").write_bytes(content)
    assert exit_status(lambda: command.main([str(tmp_path)])) == 2
    assert f"t{0:016x}.{suffix}" in capsys.readouterr().err


@pytest.mark.parametrize("other", [["--slurm"], ["--simulate", "2x2"]])
def test_profiles_are_taken_only_on_this_machine(project, capsys, other):
    assert project.run('ds = "hm_list"\nreclaimer = "debra"', "--explain", *other) == 2
    assert "--explain profiles real drivers" in capsys.readouterr().err


def test_a_dry_run_counts_what_the_profiles_add(project, capfd):
    sweep = 'ds = "dgt_tree"\nreclaimer = ["hp", "debra"]\nthreads = [1, 2]\ntrials = 3'
    assert project.run(sweep, "--dry-run") == 0
    assert "rofiles" not in capfd.readouterr().out
    assert project.run(sweep, "--dry-run", "--explain") == 0
    out = capfd.readouterr().out
    assert "Profiles: up to 12," in out and "the symbolizer and 2 simulators" in out
    assert not project.out.exists() and not (project.root / "build").exists()
