"""The installed command, smrbench."""

import argparse
import functools
import os
import subprocess
import sys
from pathlib import Path

from experiments.formats.text import exit_status, unknown
from experiments.runner import command, machine
from experiments.runner.drivers.revisions import History
from experiments.runner.execution import interrupts

from . import workspace

_INSTALLED = Path(__file__).resolve().parents[2]
_BUILD_VARIABLES = ("CXX", "CXXFLAGS", "ARCH", "VERBOSE")
_VARIABLES = {"list": ("DS", "RECLAIMER"),
              "check": ("DS", "RECLAIMER", "MODEL", "SCHEDULES", "SEED", "TRACE")}
_COMMANDS = {
    "run": "build and run an experiment, and draw it",
    "plot": "draw saved results",
    "list": "print which pairs of structure and scheme are sound, as CSV",
    "check": "run pairs under the schedule checker",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="smrbench", allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter,
        description="\n".join(f"  {name:6}{text}" for name, text in _COMMANDS.items()),
        epilog="Headers in reclaimers/, ds/ and allocators/ of the current folder join the built-in ones.\n"
               f"Each command has its own --help. The manual is in {_INSTALLED / 'docs'}.")
    parser.add_argument("--version", action="version", version=(_INSTALLED / "VERSION").read_text().strip())
    parser.add_argument("command", choices=_COMMANDS)
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    return parser


def _workspace() -> Path:
    # Relative to the workspace, where the compiler runs.
    own = [f"{workspace.PROJECT}/{folder}" for folder in ("", *workspace.HEADER_FOLDERS)]
    os.environ["CPATH"] = ":".join([*own, *filter(None, [os.environ.get("CPATH")])])
    return workspace.prepare(_INSTALLED, Path.cwd())


def _make(target: str, argv: list[str]) -> int:
    known = _VARIABLES[target] + _BUILD_VARIABLES
    parser = argparse.ArgumentParser(prog=f"smrbench {target}", description=_COMMANDS[target])
    parser.add_argument("assignments", metavar="NAME=VALUE", nargs="*", help=f"one of {', '.join(known)}")
    assignments = []
    for typed in parser.parse_args(argv).assignments:
        name, equals, value = typed.partition("=")
        if name.upper() not in known or not equals:
            raise unknown("variable", name, [f"{each.lower()}=" for each in known])
        assignments.append(f"{name.upper()}={value}")
    return subprocess.run(["make", "-s", f"-j{machine.build_jobs()}", "SMRBENCH_COMMAND=smrbench", target,
                           *assignments], cwd=_workspace()).returncode


def main() -> int:
    arguments = _parser().parse_args()
    if arguments.command == "run":
        interrupts.install()
        history = History(Path.cwd(), functools.partial(workspace.prepare, _INSTALLED))
        return command.main(arguments.arguments, _workspace(), ["smrbench", "run"], history)
    if arguments.command == "plot":
        from plots.command import main as plot  # Only now: matplotlib is slow to load.
        return plot(arguments.arguments, "smrbench plot")
    return _make(arguments.command, arguments.arguments)


sys.exit(exit_status(main))
