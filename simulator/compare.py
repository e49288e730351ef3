"""Compares the simulator's predictions with measurements on 4 x 24 cores. See simulator/README.md."""

import argparse
import csv
import statistics
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# Mops/s, from the data that Nikolaev and Ravindran published with Crystalline.
SCHEMES = ("none", "rcu", "ibr", "he", "hp", "crystalline_l", "wfe", "crystalline_w", "hyaline1", "hyaline1s")
MEASURED: dict[int, tuple[float, ...]] = {
    1: (3.2, 3.1, 3.1, 3.0, 2.9, 3.0, 3.0, 3.0, 3.1, 3.1),
    24: (55, 52, 50, 43, 45, 50, 39, 50, 48, 53),
    48: (80, 67, 63, 54, 57, 67, 47, 68, 60, 71),
    96: (127, 102, 89, 75, 88, 105, 66, 106, 83, 115),
    192: (107, 44, 31, 23, 36, 53, 22, 54, 60, 43),
}
# In ms, of the warm-up and again of the trial. With two threads to a core, each has to get its turns.
LENGTH = {1: 30, 24: 8, 48: 6, 96: 5, 192: 12}


def predict(scheme: str, threads: int) -> float:
    arguments = (f"--machine 4x24 --threads {threads} --key-range 100K --set buckets=30000 --think 280ns "
                 f"--warmup {LENGTH[threads]}ms --duration {LENGTH[threads]}ms --steps 100G --lines 0")
    if scheme not in ("none", "hyaline1", "hyaline1s"):
        # Theirs scan every 120 retires.
        arguments += f" --set {'scan_factor' if scheme == 'hp' else 'scan_growth'}=0"
    printed = subprocess.run(["make", "-s", "simulate", "DS=hash_map", f"RECLAIMER={scheme}",
                              f"ARGS={arguments}"], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    return float(next(csv.DictReader(printed.stdout.splitlines()))["throughput_ops_s"]) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, choices=MEASURED, action="append", help="only this row")
    print("| Threads |", " | ".join(SCHEMES), "| Mean error | Worst | Correlation |")
    print("|---" * (len(SCHEMES) + 4) + "|")
    for threads in parser.parse_args().threads or MEASURED:
        predicted = [predict(scheme, threads) for scheme in SCHEMES]
        errors = [ours / theirs - 1 for ours, theirs in zip(predicted, MEASURED[threads])]
        cells = [f"{ours:.{1 if threads == 1 else 0}f} ({theirs})"
                 for ours, theirs in zip(predicted, MEASURED[threads])]
        print(f"| {threads} |", " | ".join(cells), f"| {statistics.mean(abs(each) for each in errors):.0%}",
              f"| {max(errors, key=abs):+.0%} | {statistics.correlation(predicted, MEASURED[threads]):.2f} |",
              flush=True)


if __name__ == "__main__":
    main()
