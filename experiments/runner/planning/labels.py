"""Reads the key `labels`, and finds the trials that each label names."""

import re

from ...formats.manifest import COLOUR, Label
from ...formats.text import InputError, unknown
from ..config import options
from ..config.document import Entry
from ..config.experiment import Experiment, prose_of
from ..config.options import Vocabulary
from . import selection
from .plan import Plan, Trial


def _colour(entry: Entry) -> str:
    if not isinstance(entry.value, str) or not re.fullmatch(COLOUR, entry.value.strip().lower()):
        raise InputError('expected a colour such as "#0072b2"')
    return entry.value.strip().lower()


def _label(entry: Entry, trials: list[Trial], tunables: set[str], vocabulary: Vocabulary) -> Label:
    label, table = Label(), entry.table()
    for key, field, read in (("text", "text", prose_of), ("colour", "colour", _colour),
                             ("color", "colour", _colour)):
        if own := table.pop(key, None):
            with own.blamed():
                setattr(label, field, read(own))
    if not table or not (label.text or label.colour):
        raise InputError('a label has settings, and a text or a colour: { reclaimer = "rcu", text = "EBR" }')
    wanted = selection.parse(table, vocabulary)
    if any(len(conditions) > 1 for conditions in wanted.values()):
        raise InputError("a label names one value of each key")
    keys = selection.keys(wanted)
    if undeclared := options.tunables(dict.fromkeys(keys, "")).keys() - tunables:
        raise unknown("tunable", min(undeclared), tunables)
    label.settings = sorted({"workload" if key in options.MIX else options.plotted_name(key) for key in keys})
    label.trial_ids = [trial.id for trial in selection.select(wanted, trials)]
    return label


def resolve(experiment: Experiment, plan: Plan, vocabulary: Vocabulary) -> None:
    """Gives each figure those of its labels that name any of its trials."""
    catalogue = plan.catalogue
    tunables = {name for group in (catalogue.scheme_tunables, catalogue.structure_tunables)
                for declared in group.values() for name in declared}
    for sweep in experiment.sweeps:
        if not sweep.labels:
            continue
        trials = plan.in_order([sweep.figure.name])
        for entry in sweep.labels:
            with entry.blamed():
                label = _label(entry, trials, tunables, vocabulary)
            if label.trial_ids:
                sweep.figure.labels.append(label)
