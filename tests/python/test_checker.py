"""`make check` and `make mutants`, in a copy of the project that has the example of the docs dropped in."""

import os
import platform
import pty
import re
import shlex
import shutil
import subprocess

import pytest
from drivers import BUILD, REPOSITORY, make

GUIDE = {language: (REPOSITORY / "docs" / page).read_text()
         for language, page in (("cpp", "adding-a-reclaimer.md"), ("toml", "checking.md"))}
EVERYDAY = REPOSITORY / "tests/checker/everyday.hpp"
PAIR = ("DS=hm_list", "RECLAIMER=two_bags")


def code_block(language):
    return re.search(rf"```{language}\n(.*?)```", GUIDE[language], re.DOTALL)[1]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("checked project")
    for name in ("checker", "instrument", "tools", "Makefile"):
        (root / name).symlink_to(REPOSITORY / name)
    for name in ("common", "ds", "reclaimers", "allocators"):
        shutil.copytree(REPOSITORY / name, root / name)
    if (BUILD / "check").is_dir():  # Saves compiling the runtime again.
        unwanted = shutil.ignore_patterns("bin", "mutants", "subjects", "precompiled")
        shutil.copytree(BUILD / "check", root / "build/check", ignore=unwanted)
        shutil.copy2(BUILD / "toolchain", root / "build")
    (root / "reclaimers/two_bags.hpp").write_text(code_block("cpp"))
    shutil.copy(EVERYDAY, root / "reclaimers")
    shutil.copy(EVERYDAY.with_name("lagging_queue.hpp"), root / "ds")
    (root / "tests/mutants").mkdir(parents=True)
    return root


def run(root, *arguments):
    return make("BUILD=build", "SCHEDULES=2000", "COVER=", *arguments, cwd=root)


def mutate(root, find, replace, expect):
    (root / "tests/mutants/two_bags.toml").write_text(
        f'[mine]\npair = "hm_list.two_bags"\nexpect = "{expect}"\nfile = "reclaimers/two_bags.hpp"\n'
        f"find = '{find}'\nreplace = '{replace}'\n")
    return run(root, "mutants", "MUTANT=mine")


def line_of(text, source=code_block("cpp")):
    return next(number for number, line in enumerate(source.splitlines(), 1) if text in line)


def test_the_example_passes_and_its_rare_paths_run(root):
    done = run(root, "check", *PAIR)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "ok      check hm_list.two_bags: 2000 schedules under each model" in done.stdout
    assert re.search(r"tso: .* 1000 branches.*\n +cpp: .* [1-9]\d* weak accesses", done.stdout)
    assert re.search(r" ran: .*held up by a reader [1-9].*seals [1-9]", done.stdout)


def test_a_path_that_never_ran_is_named(root):
    done = mutate(root, ".value = 256, .stress_most = 2", ".value = 999999, .least = 999999", "leak")
    assert "never ran: held up by a reader, seals" in done.stdout
    assert re.search(r"atomics that never ran: .*reclaimers/two_bags.hpp:\d+", done.stdout)
    assert done.returncode != 0 and "MISSED" in done.stdout


def test_a_scheme_that_overlooks_other_sockets_is_caught_and_the_report_says_where_its_threads_are(root):
    scan = "for (const two_bags& peer : context_.peers()) {"
    done = mutate(root, scan, scan + " if (context_.socket_of(peer.context_.id()) != "
                                     "context_.socket_of(context_.id())) continue;", "use-after-free")
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"Of [2-8] sockets, threads 0 to \d+ are on \d, \d", done.stdout)
    # Every socket is below their number, so this changes nothing.
    done = mutate(root, scan, scan + " if (context_.socket_of(peer.context_.id()) >= Context::sockets()) "
                                     "continue;", "use-after-free")
    assert done.returncode != 0 and "MISSED" in done.stdout


def test_a_pass_is_the_same_in_any_number_of_processes(root):
    one, several = (run(root, "check", *PAIR, "SCHEDULES=700", f"JOBS={jobs}").stdout for jobs in (1, 5))
    assert one.startswith("ok") and one == several


def test_a_scan_that_two_threads_overtake_is_found_alike_in_any_number_of_processes(root):
    search = ("check", "DS=lagging_queue", "RECLAIMER=hp", "SCHEDULES=20000")
    one, several = (run(root, *search, f"JOBS={jobs}").stdout for jobs in (1, 5))
    assert "use-after-free" in one and "retired while a link still led to it" in " ".join(one.split())
    assert one == several


def test_only_a_terminal_gets_a_line_of_progress(root):
    assert run(root, "check", *PAIR, "SCHEDULES=200").stderr == ""
    ours, theirs = pty.openpty()
    subprocess.run([root / "build/check/bin/hm_list.two_bags", "make", "schedules=200"],
                   stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    shown = os.read(ours, 4096).decode()
    for end in (ours, theirs):
        os.close(end)
    assert "check hm_list.two_bags under tso: 100%" in shown


def plant(root, pair, expect, file, find, replace):
    """Returns the report, with its lines joined."""
    (root / "tests/mutants/two_bags.toml").write_text(
        f"[mine]\npair = '{pair}'\nexpect = {expect}\nschedules = 200000\nfile = '{file}'\n"
        f"find = '{find}'\nreplace = '{replace}'\n")
    done = run(root, "mutants", "MUTANT=mine", "SCHEDULES=20000")
    assert done.returncode == 0, done.stdout + done.stderr
    return " ".join(done.stdout.split())


@pytest.mark.parametrize("pair, expect, file, find, replace, phrases", [
    ("treiber_stack.nbr", ["use-after-free"], "ds/treiber_stack.hpp", "op.reserve(seen);", "",
     ["calls membarrier|takes a signal", "that phase had not reserved it"]),
    ("lazy_list.nbr", ["not-linearizable"], "common/range.hpp", "out_[count_] = {key, value};",
     "out_[count_] = {key, value}; next_ = key + 1;",
     [r"range\(\d+, \d+\) returns \{", "signals thread", "was restarted at step .* after its write"]),
    ("treiber_stack.nbr", ["crash"], "reclaimers/core/restartable_search.hpp",
     "if (!try_once(attempt)) [[unlikely]] {", "(scheme.*Enter)(); if (!try_once(attempt)) {",
     ["jumped to a checkpoint that is not set", "takes a signal"]),
    pytest.param("treiber_stack.rsbr", ["misuse"], "ds/treiber_stack.hpp", "op.reserve(seen);",
                 "std::fflush(stdin); op.reserve(seen);",
                 [r"called fflush\(\) inside a restartable sequence"],
                 marks=pytest.mark.skipif(platform.machine() != "x86_64", reason="x86 breakpoints")),
    ("harris_list.nbr_plus", ["not-linearizable", "broken-structure"], "ds/core/harris_search.hpp",
     "op.reserve(at.prev, at.run, at.curr);", "op.reserve(at.prev, at.curr);",
     ["addresses reused", r"allocates node \d+ where node \d+ was", "An ABA problem"]),
    ("harris_list.rsbr", ["use-after-free"], "reclaimers/rsbr.hpp", "peer.reserved_.copy_to(in_use_);",
     "if (&peer != this) peer.reserved_.copy_to(in_use_);", ["A scan has to include its own thread"]),
    ("lazy_list.rsbr", ["use-after-free"], "reclaimers/rsbr.hpp",
     "in_use_.add(reinterpret_cast<std::uintptr_t>(peer.waypoint_.load(acquire)));", "",
     [r"stores node \d+ to word \w+ reclaimers/rsbr.hpp", "published node .* never read that word"]),
    ("hm_list.he", ["use-after-free"], "reclaimers/core/era_clock.hpp",
     "const std::uintptr_t word = from.load(acquire); const std::uint64_t era = now();",
     "const std::uint64_t era = now(); const std::uintptr_t word = from.load(acquire);",
     [r"loads \d+ from word \w+ reclaimers/core/era_clock.hpp", "or it did not cover the node"]),
    ("harris_list.hp_pp", ["use-after-free"], "reclaimers/hp_pp.hpp",
     "(candidates_); for (const hp_pp& peer : context_.peers()) peer.copy_slots_to(",
     "(candidates_), peer.copy_slots_to(", ["frontier of the first node", "read them in that order"]),
])
def test_a_report_names_the_mistake(root, pair, expect, file, find, replace, phrases):
    report = plant(root, pair, expect, file, find, replace)
    for phrase in phrases:
        assert re.search(phrase, report), report


def test_a_library_may_be_called_between_restartable_sequences(root):
    stack = (root / "ds/treiber_stack.hpp").read_text().replace("treiber_stack", "flushing_stack")
    (root / "ds/flushing_stack.hpp").write_text(
        stack.replace("if (top == nullptr) return", "std::fflush(stdin); if (top == nullptr) return"))
    done = run(root, "check", "DS=flushing_stack", "RECLAIMER=rsbr", "SCHEDULES=100")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("hint, passes", [("cpu_relax();", True), ("std::abort();", False)])
def test_a_hint_has_to_pass_without_the_bug(root, hint, passes):
    (root / "tests/mutants/two_bags.toml").write_text(
        code_block("toml") + '[[two_bags_without_fence.hint]]\nfile = "reclaimers/two_bags.hpp"\n'
        f'find = "filling_.push(node);"\nreplace = "{hint} filling_.push(node);"\n')
    done = run(root, "mutants", "MUTANT=two_bags")
    assert (done.returncode == 0) == passes, done.stdout + done.stderr
    assert ("FAILED  control" in done.stdout) != passes
    assert ("0 were caught unaided, 0 with more schedules, 1 with hints" in done.stdout) == passes


def test_a_seed_takes_the_same_steps_every_time(root):
    first, again, other = (run(root, "check", *PAIR, f"SEED={seed}", "TRACE=1").stdout for seed in (5, 5, 6))
    assert first.count("\n") > 100 and "reclaimers/two_bags.hpp:" in first
    assert first == again != other


def test_the_mutant_of_the_example_is_reported_and_replays(root):
    (root / "tests/mutants/two_bags.toml").write_text(code_block("toml"))
    done = run(root, "mutants", "MUTANT=two_bags_without_fence")
    assert done.returncode == 0, done.stdout + done.stderr
    for event in (r"allocates node \d+ +ds/", r"protects node \d+ in slot \d +ds/", r"retires node \d+ +ds/",
                  rf"frees node \d+ +reclaimers/two_bags.hpp:{line_of('release(sealed_)')} ",
                  rf"only to its buffer +reclaimers/two_bags.hpp:{line_of('store_and_fence')} ",
                  r"byte \d+ of node \d+ +ds/", "is preempted", "A missing store-load fence"):
        assert re.search(event, done.stdout), done.stdout
    sizes = re.search(r"Shrunk from \d workers, (\d+) operations and \d+ preemptions? to 2, (\d+) and 1\.",
                      done.stdout)
    assert int(sizes[2]) < int(sizes[1]) / 2, done.stdout
    replay = re.search(r"Replay.*: make .*?(mutants .*)", done.stdout)[1]
    assert run(root, *shlex.split(replay)).stdout == done.stdout
    assert (root / "reclaimers/two_bags.hpp").read_text() == code_block("cpp")


def test_a_report_gives_the_eras_that_a_scan_judged_by_and_its_trace_has_the_same_letters(root):
    shutil.copy(REPOSITORY / "tests/mutants/he.toml", root / "tests/mutants")
    done = run(root, "mutants", "MUTANT=he_lifetime_without_its_last_era", "MODEL=tso")
    assert done.returncode == 0, done.stdout + done.stderr
    born, retired = (int(re.search(rf"reads (\d+) from byte {offset} of .* reclaimers/", done.stdout)[1])
                     for offset in (0, 8))
    assert 1 <= born <= retired, done.stdout
    # The node died in the era that its reader had announced, which is the one that this mutant leaves out.
    assert re.search(rf"loads {retired} from word \w+ +reclaimers/he.hpp", done.stdout), done.stdout
    replay = re.search(r"Replay.*: make .*?(mutants .*)", done.stdout)[1]
    trace, report = run(root, *shlex.split(replay), "TRACE=1").stdout.split("FAILED")
    assert report.split("Replay")[0] == done.stdout.split("FAILED")[1].split("Replay")[0]
    steps, summary = ({*re.findall(r"^ +(\d+) .*(word \w+)", each, re.MULTILINE)} for each in (trace, report))
    assert summary and summary < steps


def test_a_bug_that_x86_forgives_is_found_under_the_other_model_and_reported_with_its_cure(root):
    done = mutate(root, "store_and_fence(started_, shared_.clock.load(acquire));",
                  "started_.store(shared_.clock.load(acquire), seq_cst);", "use-after-free")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "under the C++ model" in done.stdout and "(stale)" in done.stdout
    assert "read a stale value, from before the store of step" in done.stdout
    assert "Prevent it with a seq_cst fence" in done.stdout
    replay = re.search(r"Replay.*: make .*?(mutants .*)", done.stdout)[1]
    assert run(root, *shlex.split(replay)).stdout == done.stdout
    assert "MISSED" in run(root, "mutants", "MUTANT=mine", "MODEL=tso").stdout


def test_orders_lists_a_needless_fence_and_not_a_needed_one(root):
    source = code_block("cpp").replace("filling_.push(node);", "filling_.push(node); store_load_fence();")
    (root / "reclaimers/timid.hpp").write_text(source.replace("two_bags", "timid"))
    done = run(root, "orders", "DS=hm_list", "RECLAIMER=timid", "SCHEDULES=300")
    assert done.returncode == 0, done.stdout + done.stderr
    needed, needless = done.stdout.split("No schedule missed")
    assert f"timid.hpp:{line_of('store_and_fence')}: without the fence: use-after-free" in needed
    assert f"timid.hpp:{line_of('filling_.push')}: without the fence" in needless


@pytest.mark.parametrize("code, kind", [
    ("*reinterpret_cast<volatile int*>(bag_size_) = 0;", "crash"),
    ("for (;;) compiler_fence();", "livelock"),
])
def test_what_would_end_or_hang_the_process_is_a_finding(root, code, kind):
    done = mutate(root, "filling_.push(node);", "filling_.push(node); " + code, kind)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"reclaimers/two_bags.hpp:{line_of('filling_.push')} " in done.stdout and "SEED=" in done.stdout


def check_everyday(root, quirk, *arguments):
    return run(root, "check", "DS=hm_list", "RECLAIMER=everyday", "SCHEDULES=300", f"QUIRK={quirk}",
               *arguments)


@pytest.mark.parametrize("quirk, remark", [
    ("none", r"6 wide \(up to \d\d+ threads\), 1 long, 0 old, 15 aged"),
    ("tally", r", 0 aged.*\n +not aged: use-after-free in SEED=a\d+"),
    ("newer library", "300 schedules"),
    ("large batches", "300 schedules"),
    ("few threads", r"\d refused by the pair"),
])
def test_everyday_cpp_passes(root, quirk, remark):
    done = check_everyday(root, quirk)
    assert done.returncode == 0 and re.search(remark, done.stdout), done.stdout + done.stderr


@pytest.mark.parametrize("quirk, finding, places", [
    ("no fence", "use-after-free", ["started.store(shared_.clock", "context_.release(limbo_"]),
    ("no release", "data-race .* before the free", ["context_.release(limbo_"]),
    ("plain read", "data-race", ['quirk("plain read")', "++shared_.joins"]),
    ("volatile", "data-race .* a plain write .* a plain write", ['quirk("volatile")']),
    ("relock", "deadlock", ["opened_.wait"]),
    ("lose memory", "leak .*malloc", []),
    ("narrow", r"use-after-free in schedule a\d+.*\n.*\n.*too few bits", ["context_.release(limbo_"]),
    ("overflow", r"crash in schedule a\d+: Aborted", ['quirk("overflow")']),
    ("exit", "crash .* exit", ['quirk("exit")']),
    ("thread", "misuse .* background thread; do its work in", ['quirk("thread")']),
    ("signal", "misuse .* use signal_port", ['quirk("signal")']),
    ("block", "misuse .* blocks in a call", ['quirk("block")']),
    pytest.param("assembly", "misuse .* `lock`; use atomic", ['quirk("assembly")'],
                 marks=pytest.mark.skipif(platform.machine() != "x86_64", reason="x86 assembly")),
])
def test_what_is_wrong_with_everyday_cpp_is_reported_with_its_place(root, quirk, finding, places):
    done = check_everyday(root, quirk)
    assert done.returncode != 0 and re.search(finding, done.stdout), done.stdout + done.stderr
    for text in places:
        assert re.search(rf"reclaimers/everyday.hpp:{line_of(text, EVERYDAY.read_text())}\b", done.stdout)


def test_globals_and_thread_locals_start_afresh_so_that_a_seed_replays(root):
    first = check_everyday(root, "no fence").stdout
    seed = re.search(r"SEED=(\d+)\S*", first)
    assert int(seed[1]) > 1 and "went differently" not in first
    assert check_everyday(root, "no fence", seed[0]).stdout == first


@pytest.mark.parametrize("find, replace, complaint", [
    ("no such text", "", "0 times, not once: no such text"),
    ("sealed_.drain(take);", "nonsense;", "nonsense"),
    ("sealed_.drain(take);", "", "MISSED  mutant mine: expected use-after-free"),
])
def test_a_mutant_is_caught_only_by_the_finding_that_it_expects(root, find, replace, complaint):
    done = mutate(root, find, replace, "use-after-free")
    assert done.returncode != 0 and "caught" not in done.stdout
    assert complaint in done.stdout + done.stderr


@pytest.mark.parametrize("arguments, complaint", [
    (("check", *PAIR, "SCHEDULES=many"), "SCHEDULES must be a whole number from 1 up, not 'many'"),
    (("check", *PAIR, "JOBS=all"), "JOBS must be a whole number from 1 up"),
    (("check", *PAIR, "SEED=-1"), "SEED must be a whole number"),
    (("check", *PAIR, "MODEL=arm"), "MODEL must be tso or cpp, not 'arm'"),
    (("orders", *PAIR, "SCHEDULES=0"), "SCHEDULES must be a whole number from 1 up, not '0'"),
    (("orders", "DS=hm_list", "RECLAIMER="), "make orders needs a RECLAIMER"),
    (("check", *PAIR, "TRACE=1"), "TRACE needs a SEED"),
    (("mutants", "MUTANT=nobody"), "MUTANT=nobody: tests/mutants has no such mutant or file"),
])
def test_bad_input_is_named(root, arguments, complaint):
    done = run(root, *arguments)
    assert done.returncode != 0 and complaint in done.stderr


def test_every_mutant_still_fits_its_header(monkeypatch):
    from checker import mutants
    monkeypatch.chdir(REPOSITORY)
    for mutant in mutants.load([]):
        for file, text in mutant.headers().items():
            assert text != (REPOSITORY / file).read_text(), mutant.name


def instructions(folder, structure, scheme):
    command = [*os.environ.get("CXX", "g++").split(), "-std=c++20", "-O3", "-S", "-o", "-", "-I.",
               f"-I{REPOSITORY}", REPOSITORY / "instrument/subject.cpp", f"-DSMR_DS={structure}",
               f"-DSMR_RECLAIMER={scheme}", "-DSMR_ALLOCATOR=glibc", f"-includeds/{structure}.hpp",
               f"-includereclaimers/{scheme}.hpp", "-includeallocators/glibc.hpp"]
    assembly = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout
    return len(re.findall(r"^\t[a-z]", assembly, re.MULTILINE))


def test_a_normal_build_has_as_many_instructions_as_one_without_the_wrappers(tmp_path):
    removed = 0
    for folder in ("common", "ds", "reclaimers"):
        shutil.copytree(REPOSITORY / folder, tmp_path / folder)
    for header in set(tmp_path.rglob("*.hpp")) - set(tmp_path.glob("common/platform/*")):
        text, hooks = re.subn(r'rare_path<".*?">\(\)|\(trace::.*\.\.\.\)|\b(detail::)?trace::\w+\(.*\)',
                              "void()", header.read_text())
        header.write_text(re.sub(r"(?<![:\w])atomic<", "std::atomic<", text))
        removed += hooks
    assert removed >= 10
    wrapped, bare = (instructions(folder, "hm_list", "hp") for folder in (REPOSITORY, tmp_path))
    # Any change to the source can move a few register copies, and g++ copies some blocks of the bare one.
    assert bare > 1000 and 0.99 <= wrapped / bare <= 1.002
