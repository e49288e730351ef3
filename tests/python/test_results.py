"""Result CSVs as people save them."""

import csv
import io
import json

import pytest
from hypothesis import given, strategies as st

from experiments.formats import manifest, results
from experiments.formats.text import InputError

HEADER = "format_version,ds,reclaimer,threads,key_range,elapsed_s,throughput_ops_s,tunables,status\n"
FIRST = "1,hm_list,debra,1,2000,0.25,1234567.5,a=1;b=2,ok\n"
SECOND = "1,hm_list,hp,2,2000,1.001,987.125,,ok\n"
PLAIN = HEADER + FIRST + SECOND
SEMICOLONS = PLAIN.replace("a=1;b=2", '"a=1;b=2"').replace(",", ";").replace(".", ",")


def read(tmp_path, content):
    file = tmp_path / "r.csv"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return results.read(file)


def by_line(change, text=PLAIN):
    return "".join(change(line) + "\n" for line in text.splitlines())


SAVED = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.encode("utf-16"),
    "utf16 without a mark": PLAIN.encode("utf-16-le"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "no last newline": PLAIN.rstrip(),
    "capitals": PLAIN.upper().replace("A=1;B=2", "a=1;b=2"),
    "words in the header": HEADER.replace("_", " ").title() + FIRST + SECOND,
    "spaces": PLAIN.replace(",", " , "),
    "quotes": by_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "blank rows": PLAIN.replace("\n", "\n\n,,,,,,,,\n"),
    "title": 'Each reclaimer, "December\n\nsep=,\n' + PLAIN,
    "reordered": by_line(lambda line: ",".join(reversed(line.split(",")))),
    "empty columns": by_line(lambda line: f",{line},,"),
    "semicolons": SEMICOLONS,
    "semicolons with points": SEMICOLONS.replace(",", "."),
    "by R": PLAIN.replace(",,", ",NA,"),
    "tabs": PLAIN.replace(",", "\t"),
    "grouped digits": PLAIN.replace("2000", '"2,000"').replace("1234567.5", '"1,234,567.50"'),
    "grouped by points": SEMICOLONS.replace("2000", "2.000").replace("1234567", "1\u00a0234\u00a0567"),
    "exponents": PLAIN.replace("2000", "2.00E+03"),
    "joined": HEADER + FIRST + "\ufeffSecond run\n" + HEADER + SECOND,
    "joined unlike": HEADER + FIRST + SEMICOLONS,
    "footer": PLAIN + ",,,3,,1.251,,,\nExported today\n",
    "zeros after a power cut": PLAIN + "\0" * 99,
}


@pytest.mark.parametrize("way", SAVED)
def test_other_ways_to_save_a_file_give_the_same_rows(tmp_path, way):
    assert read(tmp_path, SAVED[way]).rows == list(csv.DictReader(io.StringIO(PLAIN)))


def test_an_extra_column_is_carried_along(tmp_path):
    rows = read(tmp_path, HEADER.replace("\n", ",My note\n") + FIRST.replace("\n", ',"two\nlines"\n')).rows
    assert rows[0]["my_note"] == "two\nlines"


def test_a_file_joined_twice_counts_once(tmp_path):
    found = read(tmp_path, PLAIN * 2)
    assert len(found.rows) == 2 and "left out 2 rows that repeated" in found.notes[0]


@pytest.mark.parametrize("content, message", [
    ("name,score\nx,1\n", "r.csv:1: found no header"),
    (HEADER.replace("status", "state"), "r.csv:1: the header has no column 'status'"),
    (HEADER.replace("key_range", "Threads"), "r.csv:1: the header has the column 'threads' twice"),
    (HEADER + FIRST + SECOND.replace("1.001", "1,001"), "r.csv:3: 10 cells under a header of 9"),
    (HEADER + FIRST.replace("0.25", "fast"), "r.csv:2: elapsed_s is 'fast', which is not a number"),
    (HEADER + FIRST.replace("0.25", "nan"), "r.csv:2: elapsed_s is 'nan'"),
    (HEADER + FIRST.replace("ok", ""), "r.csv:2: the cell 'status' is empty"),
    (HEADER + FIRST.replace("debra", '"debra') + SECOND, "r.csv:2: a quote is left open"),
    ((HEADER + SECOND).replace(",", ";"), "r.csv:2: elapsed_s is '1.001', which could be 1.001 or 1001"),
    (SEMICOLONS.replace("0,25", "0.25"), "r.csv:3: elapsed_s is '1,001', which could be"),
    (HEADER + "2" + FIRST[1:], "r.csv:2: format_version 2 needs a later release"),
    (PLAIN.replace(",hp", ",h\u00e9").encode("cp1252"), "r.csv:3: this is not UTF-8"),
], ids=range(12))
def test_what_cannot_be_read_for_sure_is_named(tmp_path, content, message):
    with pytest.raises(InputError) as error:
        read(tmp_path, content)
    assert message in str(error.value)


def test_a_cut_at_any_byte_costs_only_the_last_row(tmp_path):
    start = results.render([["ds", "reclaimer", "status", "detail", "ops", "trial_id"],
                            ["a", "b", "ok", "", "1", "t" + "0" * 16]])
    last = results.render([["a", "b", "crash", '\u00e9, "x"', "1234", "t" + "1" * 16]])
    for length in range(1, len(last) - 1):
        found = read(tmp_path, start + last[:length])
        assert len(found.rows) == 1 and "r.csv:3: left out a line that is cut short" in found.notes[0]


CELLS = st.text("=+-@'\",;a1 \u00e9", max_size=6).map(str.strip)


@given(st.lists(CELLS, min_size=1, max_size=5, unique=True))
def test_text_is_no_formula_on_disk_and_reads_back_the_same(cells):
    header = ["ds", "reclaimer", "status", "detail"]
    data = results.render([header, *(["a", "b", "ok", cell] for cell in cells)])
    for row in csv.DictReader(io.StringIO(data.decode())):
        assert not row["detail"].startswith(tuple("=+-@")) or row["detail"][1:].isdigit()
    assert [row["detail"] for row in results.parse(data.decode(), "r").rows] == cells


@given(st.decimals(0, 10**10, places=3), st.sampled_from([".,", ",.", ", ", ".'"]), st.booleans())
def test_a_number_reads_the_same_in_every_locale(number, marks, grouped):
    cell = format(number, ",f" if grouped else "f").translate(str.maketrans(".,", marks))
    text = f"ds;reclaimer;status;elapsed_s;ops\na;b;ok;0{marks[0]}5;{cell}"
    assert float(results.parse(text, "r").rows[0]["ops"]) == float(number)


@given(st.integers(0, len(PLAIN)), st.integers(0, 9),
       st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n"]))
def test_a_damaged_file_is_read_or_refused_with_its_line(tmp_path, start, length, junk):
    data = PLAIN.encode()
    try:
        assert all(row["status"] for row in read(tmp_path, data[:start] + junk + data[start + length:]).rows)
    except InputError as error:
        assert str(error).split(":")[1].isdigit()


def test_a_manifest_reads_back_and_may_gain_fields(tmp_path):
    written = manifest.Manifest(title="t", figures=[manifest.Figure("a", y=["ops"])], machine={"Cores": "2"})
    manifest.write(tmp_path, written)
    file = tmp_path / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"later": 1}))
    assert manifest.read(tmp_path) == written


@pytest.mark.parametrize("text", ["{", "[]", '{"figures": [{"name": "../up"}]}', '{"title": 1}',
                                  '{"format_version": 2}'])
def test_a_bad_manifest_is_named(tmp_path, text):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(InputError, match="run.json"):
        manifest.read(tmp_path)
