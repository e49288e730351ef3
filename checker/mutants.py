"""For `make mutants`: plants the bugs that tests/mutants describes, and judges what the checker finds."""

import argparse
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FOLDER = Path("tests/mutants")
SECONDS = 120
KINDS = re.findall(r'= "([a-z-]+)";', (Path(__file__).parent / "machine/finding.hpp").read_text())


class MutantError(Exception):
    """A mutant is described wrongly, or no longer fits the code."""


@dataclass(frozen=True)
class Edit:
    file: str
    find: str
    replace: str

    def applied_to(self, source: str) -> str:
        """Any run of white space matches any other, so that reformatting a header breaks no mutant."""
        matches = list(re.finditer(r"\s+".join(map(re.escape, self.find.split())), source))
        if len(matches) != 1:
            raise MutantError(f"{self.file} has this {len(matches)} times, not once: {self.find.strip()}")
        start, end = matches[0].span()
        replacement = self.replace.strip()
        # Padded, so that later lines keep their numbers.
        lost_lines = source.count("\n", start, end) - replacement.count("\n")
        return source[:start] + replacement + "\n" * lost_lines + source[end:]


@dataclass(frozen=True)
class Mutant:
    name: str
    origin: Path
    pair: str
    expect: list[str]
    schedules: int | None
    model: str | None
    edits: list[Edit]

    def headers(self) -> dict[str, str]:
        """The text of each header that it changes."""
        texts: dict[str, str] = {}
        for edit in self.edits:
            texts[edit.file] = edit.applied_to(texts.get(edit.file) or Path(edit.file).read_text())
        return texts


def _texts(table: dict[str, Any], *keys: str) -> list[str]:
    if unknown := set(table) - set(keys):
        raise MutantError(f"unknown key '{min(unknown)}'")
    for key in keys:
        if not isinstance(table.get(key), str):
            raise MutantError(f"'{key}' must be given, as text")
    return [table[key] for key in keys]


def _edit(table: dict[str, Any]) -> Edit:
    edit = Edit(*_texts(table, "file", "find", "replace"))
    if not re.fullmatch(r"(common|ds|reclaimers)(/\w+)+\.hpp", edit.file) or not Path(edit.file).is_file():
        raise MutantError(f"'{edit.file}' is no header in common/, ds/ or reclaimers/")
    return edit


def _mutant(name: str, origin: Path, table: Any) -> Mutant:
    if not re.fullmatch(r"\w+", name) or not isinstance(table, dict):
        raise MutantError("a mutant is a table whose name has only letters, digits and underscores")
    pair = str(table.pop("pair", ""))
    expect = table.pop("expect", [])
    schedules = table.pop("schedules", None)
    model = table.pop("model", None)
    names = re.fullmatch(r"(\w+)\.(\w+)", pair)
    if not (names and Path(f"ds/{names[1]}.hpp").is_file() and Path(f"reclaimers/{names[2]}.hpp").is_file()):
        raise MutantError(f"'pair' must name a structure and a scheme, such as 'hm_list.hp', not '{pair}'")
    expect = expect if isinstance(expect, list) else [expect]
    if not expect or any(kind not in KINDS for kind in expect):
        raise MutantError(f"'expect' must be one or more of {', '.join(KINDS)}")
    if schedules is not None and (not isinstance(schedules, int) or schedules < 1):
        raise MutantError("'schedules' must be a whole number from 1 up")
    if model not in (None, "tso", "cpp"):
        raise MutantError("'model' must be tso or cpp")
    further = table.pop("also", [])
    if not isinstance(further, list) or not all(isinstance(each, dict) for each in further):
        raise MutantError(f"each further edit is a table [[{name}.also]]")
    return Mutant(name, origin, pair, expect, schedules, model, [_edit(each) for each in [table, *further]])


def load(wanted: list[str]) -> list[Mutant]:
    """The mutants with these names, or in the files with these names; by default all."""
    origins: dict[str, Path] = {}
    mutants = []
    for path in sorted(FOLDER.glob("*.toml")):
        name = ""
        try:
            for name, table in tomllib.loads(path.read_text()).items():
                if origins.setdefault(name, path) != path:
                    raise MutantError(f"{origins[name]} has a mutant of this name too")
                if not wanted or name in wanted or path.stem in wanted:
                    mutants.append(_mutant(name, path, table))
        except (tomllib.TOMLDecodeError, MutantError) as error:
            raise MutantError(f"{path}: {name and name + ': '}{error}") from error
    if unknown := set(wanted) - set(origins) - {path.stem for path in origins.values()}:
        raise MutantError(f"MUTANT={min(unknown)}: {FOLDER} has no such mutant or file")
    return mutants


def plant(mutant: Mutant, folder: Path) -> None:
    """Writes the changed headers, which the compiler then finds ahead of the real ones."""
    try:
        headers = mutant.headers()
    except MutantError as error:
        raise MutantError(f"{mutant.origin}: {mutant.name}: {error}") from error
    shutil.rmtree(folder, ignore_errors=True)
    for file, text in headers.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(text)


def judge(mutant: Mutant, command: list[str], verbose: bool) -> bool:
    """Only a finding of an expected kind counts."""
    if mutant.schedules and command[-1].startswith("schedules="):
        command = [*command, f"schedules={mutant.schedules}"]
    if mutant.model and not any(word.startswith("model=") for word in command):
        command = [*command, f"model={mutant.model}"]
    try:
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=SECONDS).stdout
    except subprocess.TimeoutExpired:
        output = f"no finding within {SECONDS} s\n"
    found = re.search(r"^FAILED .*?: (([a-z-]+) in schedule a?[\d.-]+)", output, re.MULTILINE)
    caught = found is not None and found[2] in mutant.expect
    if verbose or not caught:
        print(output, end="")
    if found and caught:
        print(f"caught  mutant {mutant.name}: {found[1]}")
    else:
        print(f"MISSED  mutant {mutant.name}: expected {' or '.join(mutant.expect)}")
    return caught


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    steps = parser.add_subparsers(dest="step", required=True)
    steps.add_parser("list", help="print NAME/PAIR for each mutant").add_argument("names", nargs="*")
    planting = steps.add_parser("plant", help="write a mutant's headers")
    planting.add_argument("name")
    planting.add_argument("folder", type=Path)
    judging = steps.add_parser("judge", help="run a mutant's checker")
    judging.add_argument("--verbose", action="store_true", help="print the report even if it is caught")
    judging.add_argument("name")
    judging.add_argument("command", nargs="+")
    arguments = parser.parse_args()
    try:
        if arguments.step == "list":
            print(*(f"{mutant.name}/{mutant.pair}" for mutant in load(arguments.names)), sep="\n")
            return 0
        mutant = next(each for each in load([arguments.name]) if each.name == arguments.name)
        if arguments.step == "plant":
            plant(mutant, arguments.folder)
            return 0
        return 0 if judge(mutant, arguments.command, arguments.verbose) else 1
    except MutantError as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
