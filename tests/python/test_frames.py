"""plots.load, and which folder imports which."""

import re

import pandas
import pytest

from experiments.formats import text
from experiments.formats.text import InputError
from fake_project import REPOSITORY
from plots import load
from test_plots import row, save
from test_results import PLAIN, SAVED

RELEASED = REPOSITORY / "tests/released/v1"


def test_columns_are_typed_and_packed_cells_spread(tmp_path):
    save(tmp_path, [row(tunables="bag=8", events="scans=3", options="htm=auto", seed=2**62 + 1, note="007"),
                    row(reclaimer="hp", status="crash", throughput_ops_s="", key_range="", put_pct=2.5)])
    frame = load(str(tmp_path))
    cells = {name: (str(column.dtype), [None if pandas.isna(cell) else cell for cell in column])
             for name, column in frame.items()}
    assert cells.items() >= {
        "reclaimer": ("category", ["debra", "hp"]), "key_range": ("Int64", [2000, None]),
        "throughput_ops_s": ("float64", [100, None]), "duration_s": ("float64", [1, 1]),
        "tunables.bag": ("Int64", [8, None]), "events.scans": ("float64", [3, None]),
        "options.htm": ("category", ["auto", None]), "seed": ("Int64", [2**62 + 1, None]),
        "workload": ("category", ["50i-50d", "50i-50d-2.5p"]), "readers": ("Int64", [0, 0]),
        "note": ("category", ["007", None]), "simulated": ("category", [None, None])}.items()


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize("way", SAVED)
def test_other_ways_to_save_a_file_give_the_same_frame(tmp_path, way):
    (tmp_path / "plain.csv").write_text(PLAIN)
    (tmp_path / "r.csv").write_bytes(SAVED[way] if isinstance(SAVED[way], bytes) else SAVED[way].encode())
    plain = load(tmp_path / "plain.csv").drop(columns="tunables")
    assert load(tmp_path / "r.csv")[plain.columns].equals(plain)


def test_what_is_left_out_or_cannot_be_read_is_named(tmp_path):
    (tmp_path / "results.csv").write_text(PLAIN * 2)
    with pytest.warns(UserWarning, match="left out 2 rows"):
        assert len(load(tmp_path)) == 2
    (tmp_path / "results.csv").write_text(PLAIN.replace("0.25", "fast"))
    with pytest.raises(InputError, match="results.csv:2: elapsed_s is 'fast'"):
        load(tmp_path)


def test_the_example_of_the_manual_runs_on_released_results():
    [example] = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/figures.md").read_text(), re.DOTALL)
    found = {}
    exec(example.replace("experiments/sample", str(RELEASED)), found)
    assert "nbr_plus" in found["table"] and found["table"].notna().all(axis=None)
    assert set(found["trials"]["ds"]) == {"dgt_tree"}
    with pytest.raises(InputError, match="did you mean 'fig3"):
        load(RELEASED / "nbr", "fig3")


def test_a_folder_of_folders_names_each_experiment(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        save(tmp_path / name, [row(**{f"only_{name}": "x"})])
    assert load(tmp_path).set_index("experiment")["only_b"].notna().to_dict() == {"a": False, "b": True}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_reads_the_same_wherever_its_chunks_end(tmp_path, monkeypatch, encoding):
    (tmp_path / "f").write_bytes(("\u00e9\U0001f600a\r\n" * 40 + "\r").encode(encoding))
    (tmp_path / "bad").write_bytes(b"\xc3\xa9\r\n" * 50 + b"\xe9x")
    for size in range(64, 76):
        monkeypatch.setattr(text, "_CHUNK_BYTES", size)
        assert text.read_text(tmp_path / "f") == "\u00e9\U0001f600a\n" * 40 + "\n"
        with pytest.raises(InputError, match="bad:51: "):
            text.read_text(tmp_path / "bad")


def test_experiments_import_neither_the_plots_nor_pandas():
    def importing(folder):
        return [path for path in (REPOSITORY / folder).rglob("*.py")
                if re.search(r"^\s*(from|import) (plots|pandas)\b", path.read_text(), re.MULTILINE)]

    assert not importing("experiments") and importing("plots")


def test_a_frame_that_pandas_has_saved_loads_with_the_same_numbers(tmp_path):
    trials = load(REPOSITORY / "experiments/sample/nbr", figure="fig3a")
    numeric = trials.select_dtypes("number")
    for saved in (trials, trials.astype({name: float for name in numeric})):
        saved.to_csv(tmp_path / "results.csv", index=False)
        again = load(tmp_path)[list(numeric)]
        assert dict(again.dtypes) == dict(numeric.dtypes) and "events.epochs" in again
        assert again.sum().tolist() == pytest.approx(numeric.sum().tolist())


def test_counts_and_events_are_numbers_however_a_spreadsheet_spells_them(tmp_path):
    (tmp_path / "results.csv").write_text(
        "ds;reclaimer;status;drift;garbage_samples;events.scans;tunables.n\na;b;ok;0,5;8.192;1.200,5;41,0\n")
    [trial] = load(tmp_path).to_dict("records")
    assert [trial[name] for name in ("garbage_samples", "events.scans", "tunables.n")] == [8192, 1200.5, 41]
