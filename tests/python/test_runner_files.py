"""Experiment files: what they mean, and what is said when they are wrong."""

import pytest
from hypothesis import given, strategies as st

from experiments.formats import values
from experiments.formats.settings import SETTINGS
from experiments.formats.text import InputError
from experiments.runner.config import experiment, names, options
from experiments.runner.drivers.project import Project
from experiments.runner.planning import plan
from fake_project import REPOSITORY, SCHEMES

BASE = 'ds = "hm_list"\nreclaimer = "hp"\n'

EXAMPLE = """\
ds = ["hm_list", "dgt_tree"]
reclaimer = ["debra", "hp"]
allocator = "jemalloc"
threads = [1, 2]
workload = ["50i-50d", "5i-5d"]
key_range = 2000
duration = "200ms"
trials = 3
"""


def load(project, text, scale="quick"):
    file = project.root / "x.toml"
    file.write_bytes(text if isinstance(text, bytes) else text.encode())
    return experiment.load(file, scale, options.Vocabulary(Project(project.root).headers(), cpus=8))


def trials(project, text, scale="quick"):
    return plan.make(load(project, text, scale), Project(project.root)).trials


def swept(project, text, *keys, scale="quick"):
    return {tuple(trial.settings.get(key) for key in keys) for trial in trials(project, text, scale).values()}


def test_lists_are_axes(project):
    found = trials(project, EXAMPLE).values()
    assert len(found) == 48
    assert ("dgt_tree.hp.jemalloc --threads 2 --insert 5 --delete 5 --put 0 --key-range 2000 --dist uniform "
            "--duration 200ms --stalled 0 --free batch --trial 2") in [trial.command for trial in found]


@pytest.mark.parametrize("saved", [
    EXAMPLE.encode("utf-8-sig"), EXAMPLE.encode("utf-16"), EXAMPLE.encode("utf-16-be"),
    EXAMPLE.encode("utf-32"), EXAMPLE.replace("\n", "\r\n"), EXAMPLE.replace("\n", "\r"),
    EXAMPLE.upper(), EXAMPLE.replace(" ", "\u00a0"),
    EXAMPLE.replace('"', '" ').replace("\n", " \n\n\t"), EXAMPLE.replace("_", "-"),
    "\n".join(reversed(EXAMPLE.splitlines())), EXAMPLE.replace("2000", '"2k"').replace("200ms", "0,2 s"),
    EXAMPLE.replace("2000", "2e3").replace("[1, 2]", '["1", 2.0, 2]'),
    EXAMPLE.replace("threads", "nwork").replace("key_range", "k").replace('duration = "200ms"', "t = 200")
    .replace('workload = ["50i-50d", "5i-5d"]', 'insdel = ["50 50", "5.0 5.0"]').replace("hm_list", "hmlist")
    .replace("dgt_tree", "guerraoui_ext_bst_ticket").replace('"hp"', '"ibr_hp"'),
], ids=range(14))
def test_other_ways_to_save_a_file_give_the_same_trials(project, saved):
    assert trials(project, saved).keys() == trials(project, EXAMPLE).keys()


@pytest.mark.parametrize("typed, scheme, free", [
    ("nbrplus", "nbr_plus", None), ("NBR+", "nbr_plus", None), ("Crystalline-L", "crystalline_l", None),
    ("2geibr", "ibr", None), ("debra_df", "debra", "amortized"), ("debra_af", "debra", "amortized"),
    ("token4", "token", "amortized"), ("TOKEN_AF", "token", "amortized"), ("ibr_hp_df", "hp", "amortized"),
    ("my_af", "my_af", None), ("leaky", "leaky", None),
])
def test_other_spellings_of_a_scheme(typed, scheme, free):
    found = names.resolve("reclaimer", typed, [*SCHEMES, "ibr", "my", "my_af", "leaky"])
    assert (found["reclaimer"], found.get("free")) == (scheme, free)


def test_all_is_every_header_but_noop(project):
    project.add_schemes("mine")
    found = swept(project, 'ds = "all"\nreclaimer = "ALL"\nallocator = "all"', "ds", "reclaimer", "allocator")
    assert ("dgt_tree", "mine", "glibc") in found
    assert len(found) == (3 * 7 - 1) * 2


def test_the_narrowest_table_wins(project):
    text = BASE + """
        threads = 1
        stalled = 1
        seed = 1
        key_range = 1
        scale.paper = { stalled = 2, seed = 2, key_range = 2 }
        [figure.a]
        seed = 3
        key_range = 3
        scale.paper.key_range = 4"""
    keys = ("threads", "stalled", "seed", "key_range")
    assert swept(project, text, *keys, scale="paper") == {("1", "2", "3", "4")}
    assert swept(project, text, *keys) == {("1", "1", "3", "3")}


def test_ops_overrides_an_inherited_duration_and_a_workload_its_parts(project):
    text = BASE + 'duration = ["1s", "2s"]\nput = 10\n[figure.a]\nops = "1M"\nworkload = "5i-5d"'
    assert swept(project, text, "duration", "ops", "insert", "put") == {(None, "1000000", "5", "0")}


def test_a_table_in_a_list_ties_settings_together(project):
    text = """
        ds = [{ ds = "hm_list", key_range = "2K", ops = 5 }, "dgt_tree"]
        reclaimer = ["debra", "debra_af"]
        free = "pool"
        key_range = "2M"
    """
    assert swept(project, text, "ds", "key_range", "duration", "free") == {
        (*point, free) for point in (("hm_list", "2000", None), ("dgt_tree", "2000000", "1000ms"))
        for free in ("pool", "amortized")}


@pytest.mark.parametrize("line", ["set.threshold = [8, 64]", 'set = ["threshold=8", "Threshold = 64"]'])
def test_a_tunable_reaches_only_the_pairs_that_have_it(project, line):
    text = f'ds = "hm_list"\nreclaimer = ["hp", "debra"]\ntrials = 1\n{line}'
    assert swept(project, text, "reclaimer", "set.threshold") == {("debra", None), ("hp", "8"), ("hp", "64")}
    assert sum("--set threshold=64" in trial.command for trial in trials(project, text).values()) == 1


def test_a_stack_skips_the_workloads_that_it_cannot_run(project):
    text = 'ds = "all"\nreclaimer = "hp"\nworkload = ["50i-50d", "5i-5d"]\ndist = ["uniform", "zipf:1"]'
    found = swept(project, text, "ds", "insert", "dist")
    assert len(found) == 9 and ("treiber_stack", "50", "uniform") in found


def test_scripted_keys_take_no_key_range(project):
    text = BASE + 'ops = 900\nkey_range = 50\ndist = ["disjoint", "uniform"]'
    assert swept(project, text, "dist", "key_range") == {("disjoint", None), ("uniform", "50")}


def test_threads_can_follow_the_machine(project):
    text = BASE + 'threads = [4, "0.5x", "0.01x", "2x"]'
    assert swept(project, text, "threads") == {("1",), ("4",), ("16",)}


@pytest.mark.parametrize("scale", experiment.SCALES)
def test_the_demo_is_a_valid_file(project, scale):
    demo = (REPOSITORY / "experiments/demo.toml").read_text()
    assert len(swept(project, demo, "reclaimer", scale=scale)) == 5


@pytest.mark.parametrize("text, message", [
    ("# treads\ntreads = 2", "x.toml:4: treads: unknown key 'treads'; did you mean 'threads'?"),
    ('allocator = [\n"glibc",\n"jemaloc"]', "x.toml:3: allocator: unknown allocator 'jemaloc'"),
    ("threads = 1\n[figure.a]\nthreads = 0\n[figure.b]\nthreads = 2", "x.toml:5: figure.a.threads: "),
    ("[scale.paper]\nthreads = 1.5", "x.toml:4: scale.paper.threads: expected a whole number"),
    ("[scale.papr]\nthreads = 1", "did you mean 'paper'"),
    ("threads = []", "the list is empty"),
    ("threads = true", "expected a word or a number, not true"),
    ("threads = [[1]]", "not a list"),
    ("threads = 1\nThreads = 2", "x.toml:4: Threads: this key is given twice"),
    ("threads = 1\nnwork = 2", "contradicts 'threads'"),
    ("duration = 5", 'such as "200ms" or "5s"'),
    ("duration = 200ms", "x.toml:3: Expected newline or end of document after a statement; a word, or a"),
    ("free = \u201cpool\u201d", "not curly ones"),
    ("My experiment\n", "needs a # in front"),
    ('duration = "1s"\nops = 5', "contradicts 'duration'"),
    ('key_range = "20,000"', "could mean 20000 or 20"),
    ("range = 5.3615516499874806e-83", "too many digits"),
    ('dist = "zipf:5.3615516499874806e-83"', "too many digits"),
    ('workload = "50-50"', "expected a mix"),
    ('dist = "zipf"', "takes a skew"),
    ('format = "json"', "a sweep cannot pass this option on"),
    ("pin = [0, 1]", "as one string"),
    ("set.treshold = 1", "x.toml:3: set.treshold: unknown tunable 'treshold'; did you mean 'threshold'?"),
    ("set.threshold = 101", "x.toml:3: set.threshold: hm_list with hp takes threshold from 1 to 100"),
    ('y = "throughput"', "did you mean 'throughput_ops_s'"),
    ('x = "thread"', "did you mean 'threads'"),
    ('figure."../up".threads = 1', "a figure's name is"),
    ("[figure.a]\nformat_version = 1", "belongs at the top"),
    ("[[figure]]\nthreads = 1", "expected a table"),
    ("format_version = 2\nfuture = 1", "needs a later release"),
    ("threads = [{ key_range = 5 }]", "needs the key 'threads' itself"),
    ("threads = [{ threads = 1, seed = 1 }]\nstalled = [{ stalled = 1, seed = 2 }]", "seed is tied to both"),
    ("threads = [\n{ threads = 1, kee_range = 5 }]", "x.toml:3: threads.kee_range: unknown key"),
    ("".join(f"{key} = {list(range(1, 1000))}\n" for key in ("threads", "seed", "key_range", "ops")),
     "the limit is 100,000"),
], ids=lambda value: value[:20])
def test_a_mistake_is_named(project, text, message):
    with pytest.raises(InputError) as error:
        trials(project, BASE + text)
    assert message in str(error.value) and "\n" not in str(error.value)


def test_a_missing_key_and_a_legacy_code_page_are_named(project):
    with pytest.raises(InputError, match="'reclaimer' is missing"):
        trials(project, 'ds = "hm_list"')
    with pytest.raises(InputError, match="x.toml:3: this is not UTF-8"):
        trials(project, (BASE + 'title = "Gr\u00f6\u00dfe"').encode("cp1252"))


@given(st.integers(1, 10**6), st.sampled_from([("", 1), ("k", 10**3), (" K", 10**3), ("M", 10**6)]))
def test_counts_multiply_out(number, suffix):
    assert values.count(1)(f"{number}{suffix[0]}") == str(number * suffix[1])


@given(st.integers(1, 10**7))
def test_durations_and_sizes_agree_across_units(number):
    assert values.duration(f"{number // 1000}.{number % 1000:03}s") == f"{number}ms"
    assert values.size(f"{number}M") == values.size(f"{number * 1024} KiB") == str(number << 20)


def cpus_of(ranges):
    return [cpu for ends in ranges for cpu in range(int(ends[0]), int(ends[-1]) + 1)]


@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=2).map(sorted), min_size=1),
       st.sampled_from([".", ",", " , "]))
def test_pin_lists_keep_their_order(ranges, separator):
    spelt = values.pin(separator.join("-".join(map(str, ends)) for ends in ranges))
    assert cpus_of(part.split("-") for part in spelt.split(",")) == cpus_of(ranges)


SCALARS = (st.text("0123456789.,-+e kKmMsxidp%:=_", max_size=8) | st.text(max_size=5) | st.integers()
           | st.floats() | st.booleans())


@pytest.mark.parametrize("key", SETTINGS)
@given(SCALARS)
def test_a_value_is_refused_or_gets_a_spelling_that_reads_back(key, value):
    parse = SETTINGS[key].parse
    try:
        spelt = parse(value)
    except InputError:
        return
    assert parse(spelt) == spelt and not spelt.startswith("-") and spelt.isascii()


TOML_KEYS = st.sampled_from([*options.KEYS, *options.SYNONYMS, "figure", "scale", "paper", "x", "y", "title",
                             "trials", "timeout", "format_version"])


def toml_table(items):
    return "{" + ", ".join(f"{key} = {value}" for key, value in items.items()) + "}"


TOML_VALUES = st.recursive(
    st.sampled_from(["1", "-1", "nan", "1e400", "true", "2020-01-01", '"all"', '"hp"', '"1s"', '"a=1"']),
    lambda inner: (st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
                   | st.dictionaries(TOML_KEYS, inner, max_size=2).map(toml_table)), max_leaves=4)


@given(st.binary(max_size=30) | st.dictionaries(TOML_KEYS, TOML_VALUES, max_size=2).map(
    lambda items: "".join(f"{key} = {value}\n" for key, value in items.items())))
def test_any_file_is_read_or_refused_with_its_name(project, text):
    try:
        assert load(project, text).sweeps
    except InputError as error:
        assert "x.toml" in str(error)


def test_a_tunable_at_the_top_need_not_concern_every_figure_but_one_in_a_figure_must(project, capfd):
    text = 'ds = "hm_list"\ntrials = 1\n{}[figure.a]\nreclaimer = "hp"\n[figure.b]\nreclaimer = "debra"\n{}'
    assert project.run(text.format("", "set.threshold = 5")) == 2
    assert "figure.b.set.threshold: unknown tunable" in capfd.readouterr().err
    assert project.run(text.format("set.threshold = 5\n", "")) == 0
    assert sorted("threshold=5" in line for line in project.log("run")) == [False, True]
