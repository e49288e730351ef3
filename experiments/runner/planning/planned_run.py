"""One experiment as planned for one machine, and which of its trials are due."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from ...formats import manifest
from ...formats.columns import Row
from ...formats.settings import REVISION
from ...formats.text import InputError, counted, say, snake_case
from .. import machine
from ..config import experiment
from ..config.options import Vocabulary
from ..drivers import commit
from ..drivers.project import Project
from . import claims, cost, labels, order, plan, rounds, slicing
from .simulation import Simulation, shorten


@dataclass(frozen=True)
class Request:
    file: Path
    scale: str
    only: list[str]  # Figures; with none, all.
    added: list[str]  # Further schemes.
    out: Path
    out_was_chosen: bool
    command: list[str]  # What runs all of it again.
    simulation: Simulation | None = None
    against: str = ""  # The name of an earlier revision.


class Run:
    def __init__(self, request: Request, project: Project, site: machine.Site) -> None:
        self.request = request
        self.site = site
        self.project = Project(project.root, site.build_folder, project.history)
        vocabulary = Vocabulary(project.headers(), site.cpus, project.peers(), project.history.name_in_file)
        self.experiment = experiment.load(request.file, request.scale, vocabulary, request.added)
        if request.against:
            experiment.add_revision(self.experiment, request.against)
        self.added = [vocabulary.parse("reclaimer", name)["reclaimer"] for name in request.added]
        if request.simulation:
            shorten(self.experiment)
        self.plan = plan.make(self.experiment, project, request.simulation)
        self.claims = claims.resolve(self.experiment, self.plan, vocabulary)
        labels.resolve(self.experiment, self.plan, vocabulary)
        self.figures = [name for name in self.plan.figures if name in request.only or not request.only]
        # With those that `precision` may never ask for.
        self.trials = self._with_slices(order.arrange(
            self.plan, [each.figure for each in self.experiment.sweeps if each.figure.name in self.figures],
            self.claims))
        # A cluster's node has told its own compiler.
        self.provenance = project.toolchain() | site.cells | {"commit": commit.of(project.root)}

    def _with_slices(self, trials: list[plan.Trial]) -> list[plan.Trial]:
        peaks = {trial.point: min(cost.peak_bytes(trial.settings, self.plan.catalogue, self.site.cpus),
                                  float(trial.settings.get("max_memory", "inf")))
                 for trial in trials if trial.repetition == 0}
        cannot_slice = [name for name, catalogue in self.plan.earlier.items()
                        if not isinstance(catalogue, str) and not self.project.at(name).can_slice()]
        return slicing.choose([replace(trial, peak_bytes=peaks[trial.point]) for trial in trials],
                              self.site.cpus, cannot_slice)

    def announce(self) -> None:
        for line in manifest.skipped_lines(self.plan.skipped):
            say(f"Skipping {line}")
        if not self.trials:
            raise InputError(f"{self.request.file}: nothing to run, as everything is skipped")
        if self.request.against and not any(REVISION in trial.settings for trial in self.trials):
            raise InputError(f"{self.request.file}: the revision {self.request.against.removeprefix('g')} "
                             "can run none of its trials, so there is nothing to compare")
        reasons = Counter(trial.slice_note for trial in self.trials if trial.repetition == 0)
        for reason in filter(None, reasons):
            say(f"Not slicing {counted(reasons[reason], 'point')}: {reason}")

    def validate(self, elsewhere: bool) -> None:
        """Refuses what a driver would, here or, if the trials are to run `elsewhere`, on any machine."""
        trials = list({trial.point: trial for trial in self.trials
                       if REVISION not in trial.settings}.values())
        # A peer has no header, but its driver has the same options as any other.
        lines = [[trial.settings["ds"], "none" if trial.is_peer else trial.settings["reclaimer"],
                  *trial.driver_arguments] for trial in trials]
        if lines and (found := self.project.first_refusal(lines, elsewhere, machine.build_jobs())):
            trial, reason = trials[found[0]], found[1]
            owner = next(each for each in self.experiment.sweeps if each.figure.name in self.figures
                         and trial.id in self.plan.figures[each.figure.name])
            keys = map(snake_case, reason.partition(":")[0].split(","))
            entry = next((owner.axes[key].entry for key in keys if key in owner.axes), owner.entry)
            raise entry.error(f"{reason}; the driver would refuse {trial.command}")

    def decide(self, rows: list[Row]) -> rounds.Rounds:
        return rounds.decide(self.plan, self.experiment.sweeps, self.claims, rows)

    def due_ids(self, rows: list[Row]) -> dict[str, list[str]]:
        """By figure."""
        due, saved = self.decide(rows).due, {row["trial_id"] for row in rows}
        return {name: [each for each in ids if self.plan.trials[each].repetition < due[name] or each in saved]
                for name, ids in self.plan.figures.items()}

    def due(self, rows: list[Row]) -> list[plan.Trial]:
        """The trials that these rows call for, whether or not they have run."""
        by_figure = self.due_ids(rows)
        ids = {each for name in self.figures for each in by_figure[name]}
        return [trial for trial in self.trials if trial.id in ids]

    def missing(self, rows: list[Row]) -> list[plan.Trial]:
        saved = {row["trial_id"] for row in rows}
        return [trial for trial in self.due(rows) if trial.id not in saved]

    def spare(self, rows: list[Row]) -> list[plan.Trial]:
        """The trials that will run only if `precision` asks for them."""
        due = {trial.id for trial in self.due(rows)}
        return [trial for trial in self.trials if trial.id not in due]
