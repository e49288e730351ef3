"""The names that papers use."""

import dataclasses
from collections.abc import Iterable, Mapping

from experiments.formats.manifest import Skipped
from experiments.formats.text import one_line, say

from .. import frames, observations
from ..part import Part

# Of the headers that come with smrbench. They stand here, as saved results need not have them.
SHIPPED = {
    "reclaimer": {
        "none": "None", "urcu": "liburcu", "ck_epoch": "ck_epoch", "ebr": "EBR", "debra": "DEBRA",
        "debra_plus": "DEBRA+", "debra_asym": "DEBRA-Asym", "rcu": "RCU", "qsbr": "QSBR",
        "epoch_pop": "EpochPOP", "token": "Token-EBR", "token_naive": "Naive Token-EBR",
        "token_pass_first": "Pass-first Token-EBR", "hp": "HP", "hp_asym": "HPAsym", "hp_pop": "HazardPtrPOP",
        "ptp": "PTP", "hp_rcu": "HP-RCU", "hp_brcu": "HP-BRCU", "hp_pp": "HP++", "pebr": "PEBR", "nbr": "NBR",
        "nbr_plus": "NBR+", "rsbr": "RSBR", "he": "HE", "he_pop": "HazardEraPOP", "wfe": "WFE", "ibr": "IBR",
        "hyaline1": "Hyaline-1", "hyaline1s": "Hyaline-1S", "crystalline_l": "Crystalline-L",
        "crystalline_lw": "Crystalline-LW", "crystalline_w": "Crystalline-W", "htm_epoch": "HTM epochs",
        "htm_hp": "HTM publish and scan", "htm_refcount": "HTM reference counts",
        "htm_stacktrack": "StackTrack"},
    "ds": {
        "abtree": "(a,b)-tree", "chromatic_tree": "Chromatic tree", "crturn_queue": "CRTurn queue",
        "dgt_tree": "DGT tree", "harris_list": "Harris list", "hash_map": "Hash map",
        "hm_list": "HM list", "hm_list_restart": "HM list with restarts",
        "htm_skip_list": "HTM skip list", "lazy_list": "Lazy list", "lazy_skip_list": "Lazy skip list",
        "nm_tree": "Natarajan-Mittal tree", "noop": "No structure", "occ_tree": "OCC tree",
        "skip_list": "Skip list", "treiber_stack": "Treiber stack"},
}


def resolve(files: Iterable[str], shipped: Mapping[str, str], declared: Mapping[str, str]) -> dict[str, str]:
    """A name that is another's goes unused: a header that is copied or derived from takes it along."""
    wanted = {file: one_line(declared.get(file, "")) or shipped.get(file, file) for file in files}
    for file, name in list(wanted.items()):
        others = {each for other, own in (*shipped.items(), *wanted.items()) if other != file
                  for each in (other, own)}
        if name in others and name not in (file, shipped.get(file)):
            say(f"warning: the display name of {file}, {name!r}, is another's too, so it is not used")
            declared = {other: own for other, own in declared.items() if other != file}
    return {file: one_line(declared.get(file, "")) or shipped.get(file, file) for file in wanted}


def displayed(part: Part) -> tuple[Part, dict[str, str]]:
    """The same results under those names, and the file's name of each scheme."""
    run = part.manifest
    schemes, structures = (resolve(observations.distinct(part.trials, key), SHIPPED[key],
                                   run.display_names.get(key, {})) for key in ("reclaimer", "ds"))
    trials = part.trials.assign(**{key: frames.text(part.trials[key].astype(object).map(names))
                                   for key, names in (("reclaimer", schemes), ("ds", structures))})
    run = dataclasses.replace(
        run, added=[schemes.get(name, name) for name in part.own],
        figures=[dataclasses.replace(each, baseline=schemes.get(each.baseline, each.baseline))
                 for each in run.figures],
        thresholds={schemes[name]: each for name, each in run.thresholds.items() if name in schemes},
        skipped=[Skipped(structures.get(each.ds, each.ds), schemes.get(each.reclaimer, each.reclaimer),
                         each.reason) for each in run.skipped])
    files = {name: file for file, name in schemes.items()}
    looks = {key: schemes.get(value, value) if key == "baseline" else value
             for key, value in part.looks.items()}
    return dataclasses.replace(part, manifest=run, trials=trials, looks=looks), files
