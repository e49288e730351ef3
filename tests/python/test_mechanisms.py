"""A figure or a claim can require that a mechanism ran, and a claim can be about one that is provoked."""

import pytest

from experiments.formats import manifest
from experiments.formats.manifest import Claim, Contrast, Figure
from plots import report
from plots.analysis import verdicts
from plots.drawing import chart
from test_claims import LEVEL, TWICE, having, judge
from test_plots import THROUGHPUT, row
from test_report import dataset


@pytest.mark.parametrize("counts, verdict", [((0, 0, 0), verdicts.INCONCLUSIVE),
                                             ((0, 2, 0), verdicts.REPRODUCED)])
def test_a_claim_is_inconclusive_if_its_mechanism_never_ran(counts, verdict):
    of = [(speed, {"reclaimer": "nbr_plus", "ds": "hm_list", "events": f"piggybacks={count}"})
          for speed, count in zip(TWICE[0], counts)]
    over = having(TWICE[1], ds="hm_list", events="scans=0")
    finding = judge(of, over, at_least=1.5, requires=["piggybacks"])
    assert finding.verdict == verdict
    assert ("nbr_plus had no piggybacks on hm_list" in finding.reason) == (verdict == verdicts.INCONCLUSIVE)
    assert judge(of, over, at_least=1.5).verdict == verdicts.REPRODUCED


def test_a_figure_names_the_lines_in_which_it_never_ran_and_only_their_claims_are_undecided(tmp_path):
    rows = [row(reclaimer=scheme, insert_pct=updates, threads=threads, trial=trial,
                throughput_ops_s=speed + trial,
                events=f"piggybacks={threads - 1 if updates > 5 else 0}" if counts else "")
            for updates in (50, 5) for scheme, speed, counts in (("nbr_plus", 200, True), ("hp", 100, False))
            for threads in (1, 2) for trial in range(3)]
    ids = list(map(str, range(len(rows))))
    # Both are about one thread, which has nobody to piggyback on.
    claims = [Claim(name, figures=["f"], bounds={"at_least": 1.5},
                    contrasts=[Contrast(ids[start:start + 3], ids[start + 6:start + 9])])
              for name, start in (("updates", 0), ("searches", 12))]
    found = dataset(rows, claims=claims)
    found.manifest.figures = [Figure("f", y=[THROUGHPUT], requires=["piggybacks"], trial_ids=ids)]
    reason = "nbr_plus had no piggybacks on hm_list, 5i-50d"
    assert [(each.verdict, reason in each.reason) for each in found.findings] == [
        (verdicts.REPRODUCED, False), (verdicts.INCONCLUSIVE, True)]
    [section] = found.sections
    assert reason in chart.footnote(section.figure, section.layout, [THROUGHPUT], section.layout.panels)
    assert f"requires never ran: {reason}." in report.write(tmp_path, [found], []).read_text()


FILE = """
ds = "hm_list"
trials = 1
{top}
[figure.a]
reclaimer = ["nbr_plus", "debra", "hp"]
[figure.b]
reclaimer = "debra"
{figure}
[claim.c]
text = "t"
figure = "a"
of.reclaimer = "hp"
over.reclaimer = "debra"
at_least = 1
{claim}
"""
NOTHING = {"top": "", "figure": "", "claim": ""}


def test_a_requirement_at_the_top_need_not_concern_every_figure(project):
    assert project.run(FILE.format(**NOTHING | {"top": 'requires = "events.piggybacks"'})) == 0
    assert [each.requires for each in manifest.read(project.out).figures] == [["piggybacks"]] * 2


@pytest.mark.parametrize("place, event, message", [
    ("top", "pigybacks", "did you mean 'piggybacks'"), ("figure", "piggybacks", "figure.b.requires"),
    ("claim", "piggybacks", "claim.c.requires")])
def test_an_event_that_nothing_there_counts_is_refused(project, capfd, place, event, message):
    assert project.run(FILE.format(**NOTHING | {place: f'requires = "{event}"'})) == 2
    assert message in capfd.readouterr().err and not project.log("build")


@pytest.mark.parametrize("sides, control, verdict", [
    (TWICE, LEVEL, verdicts.MECHANISM_SHOWN), (LEVEL, LEVEL, verdicts.MECHANISM_NOT_SHOWN),
    (TWICE, TWICE, verdicts.INCONCLUSIVE)])
def test_a_provoked_mechanism_has_verdicts_of_its_own_and_decides_no_other_claim(sides, control, verdict):
    provoked = judge(*sides, control=control, at_least=1.5, mechanism_of=["large"])
    large, other = (judge(*TWICE, at_least=1.5, needs={"cpus": 96}) for _ in range(2))
    large.claim.name, other.claim.name = "large", "other"
    verdicts.add_mechanisms([large, other, provoked])
    assert provoked.verdict == verdict and "mechanism behind large" in provoked.reason
    assert large.verdict == verdicts.OTHER_HARDWARE and large.reason.endswith(f"See c: {verdict}")
    assert "See" not in other.reason


@pytest.mark.parametrize("name", ["c", "missing"])
def test_a_mechanism_is_that_of_another_claim_in_the_file(project, capfd, name):
    assert project.run(FILE.format(**NOTHING | {"claim": f'mechanism_of = "{name}"'})) == 2
    assert "claim.c.mechanism_of" in capfd.readouterr().err


def test_a_misspelt_event_is_refused_before_the_sweep_and_one_of_other_schemes_only_warns(project, capsys):
    sweep = 'ds = "hm_list"\nreclaimer = "{}"\ny = "events.{}"'
    assert project.run(sweep.format("nbr_plus", "pigybacks")) == 2 and not project.log("run")
    assert "sweep.toml:3: y: unknown event of these schemes 'pigybacks'" in capsys.readouterr().err
    assert project.run(sweep.format("debra", "piggybacks"), "--dry-run") == 0
    assert "none of the schemes counts piggybacks" in capsys.readouterr().err
