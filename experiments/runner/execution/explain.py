"""--explain: runs each trial once more under the driver's profiler, and each point on the simulator.

The timed trials are over by then, and these runs leave no rows.
"""

import dataclasses
import subprocess
import sys
import tempfile
from pathlib import Path

from ...formats import columns, profiles
from ...formats.columns import Row
from ...formats.notation import number
from ...formats.settings import REVISION
from ...formats.text import counted, one_line, say
from .. import machine
from ..planning import simulation
from ..planning.plan import Trial
from ..planning.planned_run import Run
from ..storage.folder import SCRATCH_PREFIX, Folder
from . import preview, process, single_trial, sweep

# The driver leaves out those that the machine cannot count.
_USUAL_EVENTS = "PAPI_TOT_CYC,PAPI_TOT_INS,PAPI_L2_DCM,PAPI_L3_TCM,PAPI_BR_MSP"
_SIMULATED_STEPS = 60_000_000
_MOST_SIMULATED_OPERATIONS = 200_000  # The steps do not limit a counted trial.
# These observe a trial, and the simulator refuses them.
_METERS = ("papi", "timeline", "timeline_events", "perf")


def due(trials: list[Trial], folder: Path | None = None) -> list[Trial]:
    """Those of the trials that can be profiled, and have no profile in the folder yet."""
    return [trial for trial in trials
            if REVISION not in trial.settings and not (folder and profiles.exists(folder, trial.id))]


def _simulated(run: Run, trial: Trial) -> Trial | str:
    """The trial on a simulated machine of the same shape as this one, or why there can be none."""
    if trial.is_peer:
        return "a peer cannot be simulated"
    settings = {key: value for key, value in trial.settings.items() if key not in _METERS}
    if "ops" in settings:
        settings["ops"] = str(min(int(settings["ops"]), _MOST_SIMULATED_OPERATIONS))
    if settings.get("pin", "")[:1].isdigit():
        return "the simulator does not know this machine's numbers for its CPUs"
    shape = simulation.like(run.site, _SIMULATED_STEPS)
    return (simulation.simulation_obstacle(run.plan.catalogue, settings, settings["allocator"])
            or dataclasses.replace(trial.unsliced(""), settings=settings, simulation=shape))


def _simulate(run: Run, trial: Trial, facts: profiles.Facts) -> None:
    if isinstance(twin := _simulated(run, trial), str):
        facts.no_counts = twin
        return
    ended = process.run([str(run.project.binary(twin.triple)), *twin.arguments], twin.seconds_allowed)
    row = single_trial.outcome(twin, ended).row
    facts.counts |= {name: count for name in columns.SIMULATED_COUNTS
                     if (count := columns.measured(row, name)) is not None}
    if row["status"] != columns.OK:
        facts.no_counts = f"the simulation ended as {row['status']}: {row.get('detail', '')}"


def _hardware_counts(row: Row) -> dict[str, float]:
    return {f"papi.{name}": count for name, text in columns.unpack(row.get("papi", "")).items()
            if (count := number(text)) is not None}


def _profile(run: Run, trial: Trial, symbolizer: Path, folder: Path) -> str:
    """Stores the profile. Returns what went wrong, if anything did."""
    trial = trial.unsliced("")
    command = [str(run.project.binary(trial.triple)), *trial.arguments, "--profile", "samples",
               *([] if "papi" in trial.settings else ["--papi", _USUAL_EVENTS])]
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=folder) as name:
        scratch = Path(name)
        row = single_trial.outcome(trial, process.run(command, 2 * trial.seconds_allowed, scratch)).row
        # Only the shares of the samples are used, and a suspension does not change those.
        if row["status"] not in (columns.OK, columns.SUSPENDED):
            return f"{row['status']}: {row.get('detail', '')}"
        done = subprocess.run([symbolizer, "samples", "folded", "perf.data"], cwd=scratch,
                              capture_output=True, text=True, errors="replace")
        if done.returncode != 0:
            return one_line(done.stderr) or f"{symbolizer.name} ended with the status {done.returncode}"
        facts = profiles.Facts(done.stdout.strip(), _hardware_counts(row))
        if trial.repetition == 0:
            _simulate(run, trial, facts)
        profiles.store(folder, trial.id, facts, (scratch / "folded").read_bytes(),
                       (scratch / "perf.data").read_bytes())
    return ""


def _simulators(run: Run) -> set[str]:
    twins = (_simulated(run, trial) for trial in due(run.trials) if trial.repetition == 0)
    return {twin.triple for twin in twins if isinstance(twin, Trial)}


def show_cost(runs: list[Run]) -> None:
    """Prints what profiling would add to these runs."""
    trials = due([trial for run in runs for trial in run.due([])])
    simulators = {triple for run in runs for triple in _simulators(run)}
    print(f"Profiles: up to {len(trials):,}, {preview.time_needed(trials)} more, "
          "builds and simulations aside")
    print(f"Binaries for the profiles: the symbolizer and {counted(len(simulators), 'simulator')}")


def build(run: Run) -> Path:
    """Builds what `profile` needs besides the drivers, and returns the symbolizer."""
    triples = _simulators(run)
    say(f"Building what is out of date among the symbolizer and {counted(len(triples), 'simulator')}")
    symbolizer = run.project.symbolizer(machine.build_jobs())
    run.project.build(triples, machine.build_jobs())
    return symbolizer


def profile(run: Run, folder: Folder, symbolizer: Path) -> int:
    """Profiles the trials that ended well. Returns 1 if that failed for any."""
    valid = {row["trial_id"] for row in folder.rows if row["status"] == columns.OK}
    if not (trials := due([trial for trial in run.trials if trial.id in valid], folder.path)):
        return 0
    say(f"Profiling {counted(len(trials), 'trial')}, {preview.time_needed(trials)}, into "
        f"{folder.path / profiles.FOLDER}")
    status = 0
    with sweep.Progress(trials) as bar:
        for trial in trials:
            if trouble := _profile(run, trial, symbolizer, folder.path):
                bar.write(f"no profile of {trial.command}: {trouble}", file=sys.stderr)
                status = 1
            bar.finish(trial)
    return status
