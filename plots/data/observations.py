"""Trials as the plots see them: a DataFrame with every setting as text, and what follows from each row."""

import re
from collections.abc import Iterable

import numpy
import pandas
from pandas import DataFrame, Series

from experiments.formats import columns, results
from experiments.formats.settings import OTHER_THREADS, TIMING, WORKERS, WORKLOAD
from experiments.formats.values import NAMED_WORKLOADS, SCRIPTED

from . import frames

_OF_THE_LOAD = [each.column for each in (*WORKLOAD, WORKERS, *OTHER_THREADS, *TIMING) if each.column]
# In the order in which a caption names them. The seed and the trial's number only tell repetitions apart.
SETTINGS = ("ds", "workload", *_OF_THE_LOAD, "reclaimer", "revision", "free_policy", "allocator", "pin",
            "numa_policy", "htm", "prefill_size", "prefill_threads", *columns.ALLOCATOR_STATE,
            *columns.PLATFORM, "papi_domain", "binary_id")
TRIPLE = ("ds", "reclaimer", "allocator")

# Only a driver that reaches the end of its trial reports these.
_REPORTED = ("numa_policy", "htm", "prefill_size", "prefill_threads", "pin", "papi_domain",
             *columns.ALLOCATOR_STATE)

_KEPT_UP = 0.75  # Freed over retired. The driver tolerates as much garbage.
_TOLERATED_LOSS = 0.1  # Of a trial's time, as in the driver.


def observe(saved: results.Results) -> DataFrame:
    """Takes the rows out of `saved`, and adds these columns:

    ok, failed, full    whether the trial was valid, went wrong, or reached the memory limit
    frees, unsteady     whether it was meant to free, and if so whether garbage piled up
    lost_time           whether its workers were kept off their CPUs for long enough to matter
    allowed, running    the CPUs that the workers could have, or NaN; the threads that want one
    """
    frame = frames.of(saved.tables)
    empty = frames.text([""] * len(frame))
    found = {name: Series(empty) for name in SETTINGS} | dict(frame.items())
    if (scripted := found["dist"].isin(SCRIPTED)).any():
        found["key_range"] = Series(frames.text(found["key_range"].astype(object).mask(scripted, "")))
    if (named := found["workload"].isin(NAMED_WORKLOADS)).any():  # The name says what these would.
        for name, usual in (("dist", ""), ("range_pct", "0")):
            found[name] = Series(frames.text(found[name].astype(object).mask(named, usual)))
    ok, full = frame["status"] == columns.OK, frame["status"] == columns.MEMORY_LIMIT
    trials = DataFrame(found | {"ok": ok, "full": full, "failed": ~ok & ~full}, copy=False)
    if ok.any() and not ok.all():
        _complete(trials)
    frees, unsteady = _steadiness(trials)
    running = sum(frames.numbers(trials[name]).fillna(0) for name in ("threads", "readers", "range_threads"))
    lost_time = measured(trials, "lost_s") > _TOLERATED_LOSS * measured(trials, "elapsed_s")
    further = {"frees": frees, "unsteady": unsteady, "lost_time": lost_time, "allowed": _allowed_cpus(trials),
               "running": running}
    return DataFrame(dict(trials.items()) | further, copy=False)


def column(trials: DataFrame, name: str) -> Series:
    """Empty text if no row has it."""
    return trials[name] if name in trials else Series(frames.text([""] * len(trials)), trials.index)


def selected(trials: DataFrame, mask: Series) -> DataFrame:
    """Like `trials[mask]`, for which pandas 1.5 first copies all the measures twice, to join them."""
    return trials.loc[trials.index[mask]]


def distinct(trials: DataFrame, name: str) -> list[str]:
    return list(trials[name].unique()) if name in trials else [""]


def reported(trials: DataFrame, metric: str) -> Series:
    return frames.numbers(column(trials, metric))


def measured(trials: DataFrame, metric: str) -> Series:
    """NaN for a trial that failed or was cut short, whatever its row holds."""
    return reported(trials, metric).where(trials["ok"])


def comparable(trials: DataFrame, metric: str) -> Series:
    """What was measured, with a rate corrected for the speed of the machine while the trial's group ran."""
    values = measured(trials, metric)
    if metric not in columns.RATES or columns.SPEED_CORRECTION not in trials:
        return values
    return values * reported(trials, columns.SPEED_CORRECTION).fillna(1)


def all_settings(trials: DataFrame) -> list[str]:
    packed = tuple(f"{cell}." for cell in columns.PACKED_SETTINGS)
    return [*SETTINGS, *sorted(name for name in trials if name.startswith(packed))]


def varying(trials: DataFrame, settings: Iterable[str]) -> list[str]:
    return [name for name in dict.fromkeys(settings)
            if name in trials and len(trials) and numpy.ptp(trials[name].array.codes)]


def numbered(trials: DataFrame, settings: Iterable[str]) -> Series:
    """The same number for trials that agree in the settings, from 0 in the order of their first trials."""
    # One setting at a time, as groupby would hold a copy of each.
    number = numpy.zeros(len(trials), dtype=numpy.int64)
    for name in varying(trials, settings):
        cells = trials[name].array
        number = pandas.factorize(number * len(cells.categories) + cells.codes)[0]
    return Series(number, trials.index)


def queries_ranges(trials: DataFrame) -> bool:
    return bool(((trials["range_pct"] != "0") | (trials["range_threads"] != "0")).any())


def times_every_operation(trials: DataFrame) -> bool:
    """If not, the highest latency is only that of a sample."""
    return distinct(trials, "latency_every") == ["1"]


def is_sampled_maximum(metric: str, trials: DataFrame) -> bool:
    return columns.of_all_kinds(metric) == "latency_max_ns" and not times_every_operation(trials)


def are_counted(trials: DataFrame) -> Series:
    return trials["ops_limit"] != ""


def are_stalled(trials: DataFrame) -> Series:
    return ~trials["stalled"].isin(["", "0"])


def by_id(trials: DataFrame) -> DataFrame:
    ids = trials["trial_id"].astype(object).rename(None)
    return trials.set_index(ids)[~ids.duplicated(keep="last").to_numpy()]


def titled(title: str, simulated: Iterable[str]) -> str:
    """The title, marked if any trial was simulated. `simulated` has the trials' cells of that name."""
    kinds = set(map(bool, simulated))
    if True not in kinds:
        return title
    return f"{title} ({'partly simulated' if False in kinds else 'simulated'})".strip()


def _steadiness(trials: DataFrame) -> tuple[Series, Series]:
    """For each trial, whether it was meant to free, and whether it was not steady.

    A row from a release without the column `steady` is judged by its counts.
    """
    said = column(trials, "steady")
    has_column = (said != "") | reported(trials, "warmup_s").notna()
    retired, freed = measured(trials, "retired"), measured(trials, "freed")
    counts = (retired.fillna(0).ne(0) & freed.notna() & (trials["reclaimer"] != "none")
              & (trials["free_policy"] != "never"))
    frees = has_column & trials["ok"] & (said != "") | ~has_column & counts
    return frees, frees & (has_column & (said != "yes") | ~has_column & (freed < _KEPT_UP * retired))


def _allowed_cpus(trials: DataFrame) -> Series:
    """How many CPUs each trial could use. The column `cpus` shows that only if they were too few."""
    used, pinned = (frames.mapped(column(trials, name), _count_cpus, float) for name in ("cpus", "pin"))
    machine = frames.numbers(trials["machine_cpus"]) // 1
    too_few = used.where(used < frames.numbers(trials["threads"]))
    return too_few.fillna(pinned).fillna(machine.where(machine > 0))


def _count_cpus(text: str) -> int | None:
    if not re.fullmatch(r"[0-9]{1,5}([-,.][0-9]{1,5})*", text):
        return None
    ends = (part.split("-") for part in re.split("[,.]", text))
    return len({cpu for end in ends for cpu in range(int(end[0]), int(end[-1]) + 1)}) or None


def _complete(trials: DataFrame) -> None:
    """Takes what a failed trial could not report from the nearest good one, so that it shows beside it."""
    names = varying(trials, all_settings(trials)) + ["htm", "numa_policy", "prefill_size", *TRIPLE]
    names = list(dict.fromkeys(names + [name for name in ("options.htm", "options.numa") if name in trials]))
    kinds = numbered(trials, [*names, "status"])
    first = trials.loc[~kinds.duplicated(), [*names, "ok"]]
    table = first[names].astype(object).reset_index(drop=True)  # A row for each kind.
    ok = first["ok"].to_numpy()
    good = table[ok]
    by_triple = good.groupby(list(TRIPLE)).indices
    cells, completed = good.to_numpy(), table.to_numpy().copy()
    for kind in numpy.flatnonzero(~ok):
        failed = dict(zip(names, completed[kind]))
        others = cells[by_triple.get(tuple(failed[name] for name in TRIPLE), slice(None))]
        completed[kind] = list(_completed(failed, others).values())
    for place, name in enumerate(names):
        if (completed[:, place] != table[name]).any():
            trials[name] = frames.text(completed[kinds, place])


def _completed(failed: dict[str, str], others: "numpy.typing.NDArray[numpy.object_]") -> dict[str, str]:
    """`others` has a row for each kind of good trial, with the same settings in the same order."""
    failed["prefill_size"] = ""  # It may have stopped halfway.
    for name, option in (("htm", "options.htm"), ("numa_policy", "options.numa")):
        asked = failed.get(option, "")
        if asked not in ("", "auto") and asked not in others[:, list(failed).index(option)]:
            failed[name] = failed[name] or asked  # No good trial shows what this request leads to.
    own = numpy.array(list(failed.values()), dtype=object)
    nearest = dict(zip(failed, others[((others == own) & (own != "")).sum(axis=1).argmax()]))
    same_pair = all(nearest[name] == failed[name] for name in ("ds", "reclaimer"))
    return {name: value or nearest[name]
            if (same_pair if name.startswith("tunables.") or name == "htm" else name in _REPORTED) else value
            for name, value in failed.items()}
