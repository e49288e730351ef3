"""Tests a paper's claims against the trials."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pandas import DataFrame

from experiments.estimates import Estimate
from experiments.formats import columns, results
from experiments.formats.manifest import Claim, Manifest
from experiments.formats.text import counted, replace_file

from ..data import conditions, frames, labels, mechanisms, observations
from .evidence import Evidence, weigh

FILE_NAME = "verdicts.csv"

REPRODUCED = "reproduced"
NOT_REPRODUCED = "not reproduced"
INCONCLUSIVE = "inconclusive"
OTHER_HARDWARE = "needs other hardware"
SIMULATED = "simulated"
MECHANISM_SHOWN = "mechanism shown"
MECHANISM_NOT_SHOWN = "mechanism not shown"
MEASURED = "measured"  # The claim has no bounds, so it only reports its ratio.
ALL = (REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE, OTHER_HARDWARE, SIMULATED, MECHANISM_SHOWN,
       MECHANISM_NOT_SHOWN, MEASURED)

# A claim about a provoked mechanism must not pass for a result of the paper.
_OF_A_MECHANISM = {REPRODUCED: MECHANISM_SHOWN, NOT_REPRODUCED: MECHANISM_NOT_SHOWN}

_FAR = 1.25  # Beyond the paper's own figure by this factor, ours shows some other effect.
_PAPERS_FIGURE = re.compile(r"(?:about |up to |over )?([0-9]+(?:\.[0-9]+)?)[x\u00d7]?(?:,.*)?")


@dataclass
class Finding:
    claim: Claim
    ours: Estimate | None
    verdict: str
    reason: str
    worst: tuple[str, Estimate] | None = None  # The point that comes nearest to failing, or fails most.
    controls: dict[str, Estimate | None] = field(default_factory=dict)
    is_bound: bool = False  # A trial reached the memory limit, so the interval is open on that side.

    @property
    def test(self) -> str:
        which = {"max": "highest point ", "min": "lowest point "}.get(self.claim.summary, "")
        return which + " and ".join(f"{name.replace('_', ' ')} {bound:g}"
                                    for name, bound in self.claim.bounds.items())


def _lacking(claim: Claim, run: Manifest, trials: DataFrame) -> Iterator[str]:
    cpus = min(frames.numbers(trials["machine_cpus"]).fillna(0), default=math.inf)
    sockets = run.machine.get("Sockets", "")
    if cpus < claim.needs.get("cpus", 0):
        yield f"{claim.needs['cpus']:g} CPUs"
    if (int(sockets) if sockets.isdecimal() else 1) < claim.needs.get("sockets", 0):
        yield f"{claim.needs['sockets']:g} sockets"
    if claim.needs.get("htm") and "emulated" in observations.distinct(trials, "htm"):
        yield "hardware transactions"


def _bounds(claim: Claim) -> tuple[float, float]:
    return claim.bounds.get("at_least", 0), claim.bounds.get("at_most", math.inf)


def _compare(claim: Claim, ours: Estimate | None) -> str:
    (least, most), (low, high) = _bounds(claim), ours and ours.interval or (math.nan, math.nan)
    if least <= low and high <= most:
        return REPRODUCED
    return NOT_REPRODUCED if high < least or low > most else INCONCLUSIVE


def _decide(claim: Claim, evidence: Evidence, controls: Mapping[str, Evidence]) -> tuple[str, str]:
    if evidence.flaw:
        return INCONCLUSIVE, evidence.flaw
    if not claim.bounds:
        return MEASURED, ""
    verdict = _compare(claim, evidence.overall)
    if verdict != REPRODUCED:
        return verdict, f"the interval {'straddles' if verdict == INCONCLUSIVE else 'is outside'} the bound"
    outcomes = {name: _compare(claim, each.overall) for name, each in controls.items()}
    if passing := [name for name in outcomes if outcomes[name] == REPRODUCED]:
        return INCONCLUSIVE, (f"the control passes too ({'; '.join(passing)}), so this run cannot tell them "
                              "apart")
    for name, each in controls.items():
        if each.flaw or outcomes[name] != NOT_REPRODUCED:
            cause = each.flaw or "its interval straddles the bound"
            return INCONCLUSIVE, f"the control {name} is not shown to fail: {cause}"
    if controls:
        return REPRODUCED, "the interval is within the bound, and each control's outside it"
    return REPRODUCED, "the interval is within the bound"


def _worst(claim: Claim, evidence: Evidence) -> tuple[str, Estimate] | None:
    least, most = _bounds(claim)
    if not claim.bounds:  # The lowest rate is then the worst, and the highest of any other measure.
        least, most = (1, math.inf) if claim.y in columns.RATES else (0, 1)
    margins = [min(each.ratio / least if least else math.inf, most / each.ratio) for each in evidence.points]
    if not margins:
        return None
    index = margins.index(min(margins))
    return evidence.name(index), evidence.points[index]


def _overshoot(claim: Claim, ours: Estimate | None) -> str:
    stated = _PAPERS_FIGURE.fullmatch(claim.paper)
    if not (stated and float(stated[1]) and ours and ours.interval):
        return ""
    paper, (low, high) = float(stated[1]), ours.interval
    if ("at_most" not in claim.bounds and low > paper * _FAR
            or "at_least" not in claim.bounds and high < paper / _FAR):
        return f"it overshoots the paper's {paper:g} by far, so the cause may be another"
    return ""


def _remarks(finding: Finding, evidence: Evidence) -> Iterator[str]:
    claim = finding.claim
    # Emulated transactions say nothing of this machine either.
    if finding.verdict == OTHER_HARDWARE and claim.bounds and not (claim.needs.get("htm") or evidence.flaw):
        yield {REPRODUCED: "on this machine it holds all the same", INCONCLUSIVE: "",
               NOT_REPRODUCED: "on this machine it does not hold"}[_compare(claim, finding.ours)]
    if evidence.cut_short:
        yield f"{counted(evidence.cut_short, 'trial')} reached the memory limit, so the ratio is a bound"
    if evidence.unsteady and not evidence.flaw:
        yield f"it includes {counted(evidence.unsteady, 'trial')} in which garbage was piling up"
    yield _overshoot(claim, finding.ours)
    if finding.verdict == REPRODUCED and claim.summary == "mean" and finding.worst:
        if _compare(claim, finding.worst[1]) == NOT_REPRODUCED:
            yield f"it holds on average, but fails at {finding.worst[0]}"
    if claim.y in columns.SPEED_METRICS and (gap := evidence.garbage_gap()):
        yield str(gap)
    if claim.mechanism_of:
        yield f"this provokes the mechanism behind {' and '.join(claim.mechanism_of)}, and is not that result"


def judge(claim: Claim, run: Manifest, by_id: DataFrame,
          idle_lines: Mapping[str, list[str]] | None = None) -> Finding:
    """`idle_lines` has the trials in which a mechanism that a figure requires never ran, by the reason."""
    evidence = weigh(claim, claim.contrasts, by_id)
    controls = {each.name: weigh(claim, each.contrasts, by_id) for each in claim.controls}
    trials = by_id[by_id.index.isin([each for point in claim.contrasts for each in point.of + point.over])]
    idle = [*mechanisms.idle_schemes(trials, claim.requires),
            *(reason for reason, ids in (idle_lines or {}).items() if trials.index.isin(ids).any())]
    if idle:
        evidence.flaw = f"its mechanism never ran: {idle[0]}"
    if len(trials) and observations.is_sampled_maximum(claim.y, trials):
        evidence.flaw = "the highest of a sample is not the longest latency; set latency_every = 1"
    lacking = " and ".join(_lacking(claim, run, trials))
    verdict, reason = (OTHER_HARDWARE, lacking) if lacking else _decide(claim, evidence, controls)
    if machine := next(filter(None, observations.distinct(trials, "simulated")), ""):
        outcome = {REPRODUCED: "predicted to hold", NOT_REPRODUCED: "predicted not to hold"}.get(verdict)
        if claim.y in columns.SPEED_METRICS:
            outcome = "no prediction, as a simulated speed is rough and does not rank schemes"
        verdict, reason = SIMULATED, f"on {machine}, " + (outcome or f"no prediction ({verdict}: {reason})")
    finding = Finding(claim, evidence.overall, verdict, reason, _worst(claim, evidence),
                      {name: each.overall for name, each in controls.items()}, bool(evidence.cut_short))
    remarks = "; ".join(filter(None, [reason, *conditions.remarks(trials), *_remarks(finding, evidence)]))
    finding.reason = ". ".join(filter(None, [remarks, claim.note]))
    if claim.mechanism_of:
        finding.verdict = _OF_A_MECHANISM.get(verdict, verdict)
    return finding


def _add_sentence(finding: Finding, sentence: str) -> None:
    finding.reason = f"{finding.reason.removesuffix('.')}. {sentence}"


def add_mechanisms(findings: list[Finding]) -> None:
    """Adds to each claim the verdicts of the claims that provoke its mechanism."""
    for finding in findings:
        for other in findings:
            if finding.claim.name in other.claim.mechanism_of:
                _add_sentence(finding, f"See {other.claim.name}: {other.verdict}")


def add_predictions(findings: list[Finding], simulated: list[Finding]) -> None:
    """Adds the simulator's result to each claim that this machine cannot decide, unless it is about speed."""
    for finding in findings:
        if finding.verdict != OTHER_HARDWARE or finding.claim.y in columns.SPEED_METRICS:
            continue
        for other in simulated:
            if other.claim.name == finding.claim.name and other.verdict == SIMULATED and other.ours:
                _add_sentence(finding, f"Simulated: {other.ours}, {other.reason}")


def _line(experiment: str, finding: Finding) -> list[str]:
    claim = finding.claim
    worst = [finding.worst[0], labels.csv_number(finding.worst[1].ratio)] if finding.worst else ["", ""]
    controls = "; ".join(f"{name}: {found or 'no value'}" for name, found in finding.controls.items())
    return [experiment, claim.name, finding.verdict, *labels.csv_estimate(finding.ours), finding.reason,
            finding.test, *worst, controls, claim.no_control, claim.y, claim.paper, claim.text,
            " ".join(claim.mechanism_of)]


def write(folder: Path, findings: list[tuple[str, Finding]]) -> None:
    """Each finding comes with the name of its experiment."""
    header = ["experiment", "claim", "verdict", "ratio", "ratio_low", "ratio_high", "reason", "test",
              "worst_point", "worst_ratio", "controls", "no_control", "y", "paper", "text", "mechanism_of"]
    replace_file(folder / FILE_NAME, results.render([header, *(_line(*each) for each in findings)]))
