"""What the report says first, and what it folds away."""

import dataclasses
import re

from experiments.formats.manifest import Claim, Contrast, Figure, Manifest
from noisy_runs import run
from plots import report, standings
from test_plots import observe, row


def dataset(rows, **manifest):
    rows = [each | {"trial_id": str(index)} for index, each in enumerate(rows)]
    figures = [Figure(ds, y=["throughput_ops_s", "peak_rss_kb"], command="run --only it",
                      trial_ids=[each["trial_id"] for each in rows if each["ds"] == ds])
               for ds in dict.fromkeys(each["ds"] for each in rows)]
    return dataclasses.replace(run(1, rounds=1), trials=observe(rows),
                               manifest=Manifest(figures=figures, **manifest))


def trials(ds, **speeds):
    return [row(ds=ds, reclaimer=scheme, trial=trial, throughput_ops_s=speed + (trial * (3 + rank)) % 5,
                peak_rss_kb=speed + trial)
            for rank, (scheme, speed) in enumerate(speeds.items()) for trial in range(4)]


ROWS = (trials("a", mine=2000, hp=1000, debra=500, none=9000) + trials("b", mine=1000, hp=500, debra=2000)
        + trials("c", mine=1000, hp=1000, debra=500))


def outcomes(found, metric="throughput_ops_s"):
    return [(each.outcome, next(iter(each.ratios))) for each in standings.of(found) if each.metric == metric]


def test_a_scheme_wins_only_against_all_that_free_and_less_memory_is_better():
    assert outcomes(dataset(ROWS)) == [("wins", "hp"), ("loses", "debra"), ("undecided", "hp")]
    assert outcomes(dataset(ROWS, added=["debra"]), "peak_rss_kb") == [
        ("wins", "hp"), ("loses", "hp"), ("wins", "hp")]
    assert not outcomes(dataset(trials("a", hp=1000, debra=500)))


def test_a_scheme_that_failed_or_was_not_steady_does_not_win():
    for cells in ({"status": "crash"}, {"steady": "no"}):
        assert outcomes(dataset([ROWS[0] | cells, *ROWS[1:16]])) == [("undecided", "hp")]


def test_a_loss_says_if_the_winner_was_not_steady():
    for steady, remark in (("yes", ""), ("no", "; debra was not steady at 1 point")):
        rows = [each | {"steady": steady if each["reclaimer"] == "debra" else "yes"} for each in ROWS[16:28]]
        assert standings.of(dataset(rows))[0].remark == "ahead of 1 of 2" + remark


def test_emulated_transactions_win_nothing():
    assert outcomes(dataset([each | {"htm": "emulated"} for each in ROWS[:16]]))[0][0] == "undecided"


def page(folder, *datasets):
    return report.write(folder, list(datasets), []).read_text()


def test_the_answers_come_first_and_every_link_leads_somewhere(tmp_path):
    sides = [Contrast(list("0123"), list("4567"))]
    claims = [Claim(name, figures=["a"], bounds={"at_least": bound}, contrasts=sides)
              for name, bound in (("holds", 1.5), ("fails", 3))]
    one = dataset([*ROWS[:-1], ROWS[-1] | {"status": "hang"}], claims=claims)
    text = page(tmp_path, one)
    answers = " ".join(re.sub("<.*?>", "", text.partition("<dl")[2].partition("</dl>")[0]).split())
    for expected in ("40 trials of 4 schemes on 3 structures", "1 hang: debra on c", "1 reproduced: holds",
                     "1 not reproduced: fails", "Wins: a, Throughput 2&times; hp",
                     "b, Throughput 0.501&times; debra"):
        assert expected in answers
    several = page(tmp_path, one, dataset(ROWS))
    for each in (text, several):
        ids = re.findall(r' id="(.*?)"', each)
        assert len(ids) == len(set(ids)) and set(re.findall(r'href="#?(.*?)"', each)) <= set(ids)
        unfolded = re.sub(r"<details>.*?</details>", "", each, flags=re.DOTALL)
        assert "run --only it" in each and "run --only it" not in unfolded
        assert 'class="numbers"' not in unfolded
    assert " open>" in text and " open>" not in several
