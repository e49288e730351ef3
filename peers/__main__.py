"""Runs experiments/peers.toml with the options that `make peers` takes in PEERS, and prints its ratios."""

import argparse
import csv
import itertools
import re
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path

from experiments.formats import values
from experiments.formats.text import exit_status, replace_file
from experiments.runner import command
from experiments.runner.drivers.project import Project

_ROOT = Path(__file__).resolve().parents[1]
_GROUPS = {"rsbr": ["rsbr_speed", "rsbr_garbage", "nbr_plus_updates"],
           "baselines": ["limit", "limit_unfenced", "crystalline_l"]}
_ON_REQUEST = {"release"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="make peers PEERS=", allow_abbrev=False)
    parser.add_argument("--only", metavar="NAME", action="append", default=[],
                        help="one comparison, or the group rsbr or baselines; may be repeated")
    parser.add_argument("--repeats", metavar="N", default="3", help="rounds (default: %(default)s)")
    parser.add_argument("--duration", metavar="TIME", default="100ms", help="of a trial (default: 100ms)")
    parser.add_argument("--epoch", choices=["debra", "debra_asym"], default="debra", help="our epoch scheme")
    parser.add_argument("--rcu", choices=["buffered", "instant", "threaded", "signalled"], default="buffered",
                        help="libcds's flavour")
    return parser


def experiment_for(arguments: argparse.Namespace) -> str:
    """The text of the experiment file, with each option's value on the lines whose comments name it."""
    replacements: Mapping[str, tuple[str, str]] = {
        "--repeats": ("3", values.count(1)(arguments.repeats)),
        "--duration": ("100ms", values.duration(arguments.duration)),
        "--epoch": ('"debra"', f'"{arguments.epoch}"'),
        "--rcu": ("libcds_buffered", f"libcds_{arguments.rcu}")}
    lines = []
    for line in (_ROOT / "experiments/peers.toml").read_text().splitlines(keepends=True):
        for option in re.findall("--[a-z]+", line.partition(" # ")[2]):
            line = line.replace(*replacements[option], 1)
        lines.append(line)
    return "".join(lines)


def figures_for(arguments: argparse.Namespace) -> list[str]:
    chosen = [figure for name in arguments.only for figure in _GROUPS.get(name, [name])]
    return chosen or [name for name in tomllib.loads(experiment_for(arguments))["figure"]
                      if name not in _ON_REQUEST]


def _print_ratios(verdicts: Path) -> None:
    print("| Comparison | Ratio (95% interval) | Worst point | Remarks |\n|---|---|---|---|")
    with verdicts.open(newline="", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            if not row["ratio"]:
                continue
            ratio, low, high, worst = (f"{float(row[name] or 'nan'):.3g}"
                                       for name in ("ratio", "ratio_low", "ratio_high", "worst_ratio"))
            interval = f" ({low} to {high})" if row["ratio_low"] else ""
            print(f"| {row['text']} | {ratio}{interval} | {worst} {row['worst_point']} | {row['reason']} |")


def main(argv: list[str]) -> int:
    arguments = _parser().parse_args(argv)
    file = _ROOT / Project(_ROOT).build_folder / "peers/peers.toml"
    file.parent.mkdir(parents=True, exist_ok=True)
    replace_file(file, experiment_for(arguments).encode())
    names = ("peers" if number == 1 else f"peers-{number}" for number in itertools.count(1))
    out = next(Path("results", name) for name in names if not Path("results", name).exists())
    only = [f"--only={figure}" for figure in figures_for(arguments)]
    status = command.main([str(file), f"--out={out}", *only], _ROOT)
    _print_ratios(out / "verdicts.csv")
    return status


if __name__ == "__main__":
    sys.exit(exit_status(lambda: main(sys.argv[1:])))
