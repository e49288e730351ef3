"""For `make mutants`: plants the bugs that tests/mutants describes, and judges what the checker finds."""

import argparse
import dataclasses
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

FOLDER = Path("tests/mutants")
SECONDS = 600
CONTROL = "-hints-alone"
VERDICT = "verdict"  # the file in a mutant's folder that says how it was caught
UNAIDED, WITH_MORE, WITH_HINTS = "unaided", "with more schedules", "with hints"
KINDS = re.findall(r'= "([a-z-]+)";', (Path(__file__).parent / "machine/finding.hpp").read_text())


class MutantError(Exception):
    """A mutant is described wrongly, or no longer fits the code."""


@dataclasses.dataclass(frozen=True)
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


@dataclasses.dataclass(frozen=True)
class Mutant:
    name: str
    origin: Path
    pair: str
    expect: list[str]
    schedules: int | None
    model: str | None
    edits: list[Edit]
    hints: list[Edit]  # Edits that only lead the search to the bug.

    def headers(self) -> dict[str, str]:
        """The text of each header that it changes."""
        texts: dict[str, str] = {}
        for edit in self.edits + self.hints:
            texts[edit.file] = edit.applied_to(texts.get(edit.file) or Path(edit.file).read_text())
        return texts

    def control(self) -> "Mutant":
        """The hints without the bug, which have to pass."""
        return dataclasses.replace(self, name=self.name + CONTROL, expect=[], edits=[])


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


def _edits(tables: Any, key: str) -> list[Edit]:
    if not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
        raise MutantError(f"each further edit is a table [[{key}]]")
    return [_edit(each) for each in tables]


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
    further, hints = (_edits(table.pop(key, []), f"{name}.{key}") for key in ("also", "hint"))
    return Mutant(name, origin, pair, expect, schedules, model, [_edit(table), *further], hints)


def load(wanted: list[str]) -> list[Mutant]:
    """The mutants with these names, or in the files with these names; by default all. Each that has hints is
    followed by its control."""
    wanted = [name.removesuffix(CONTROL) for name in wanted]
    origins: dict[str, Path] = {}
    mutants = []
    for path in sorted(FOLDER.glob("*.toml")):
        name = ""
        try:
            for name, table in tomllib.loads(path.read_text()).items():
                if origins.setdefault(name, path) != path:
                    raise MutantError(f"{origins[name]} has a mutant of this name too")
                if not wanted or name in wanted or path.stem in wanted:
                    mutant = _mutant(name, path, table)
                    mutants += [mutant, mutant.control()] if mutant.hints else [mutant]
        except (tomllib.TOMLDecodeError, MutantError) as error:
            raise MutantError(f"{path}: {name and name + ': '}{error}") from error
    if unknown := set(wanted) - set(origins) - {path.stem for path in origins.values()}:
        raise MutantError(f"MUTANT={min(unknown)}: {FOLDER} has no such mutant or file")
    return mutants


def plant(mutant: Mutant, folder: Path) -> None:
    """Writes the changed headers, which the compiler then finds ahead of the real ones."""
    shutil.rmtree(folder, ignore_errors=True)
    try:
        headers = mutant.headers()
    except MutantError as error:
        raise MutantError(f"{mutant.origin}: {mutant.name}: {error}") from error
    for file, text in headers.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(text)


def _output_of(command: list[str]) -> str:
    try:
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=SECONDS).stdout
    except subprocess.TimeoutExpired:
        return f"no finding within {SECONDS} s\n"


def judge(mutant: Mutant, command: list[str], verbose: bool) -> str | None:
    """Returns how the mutant was caught. Only a finding of an expected kind counts, so the search goes on
    past any other."""
    searches: dict[str, list[str]] = {WITH_HINTS if mutant.hints else UNAIDED: []}
    if mutant.schedules and command[-1].startswith("schedules="):
        searches[WITH_HINTS if mutant.hints else WITH_MORE] = [f"schedules={mutant.schedules}"]
    if mutant.model and not any(word.startswith("model=") for word in command):
        command = [*command, f"model={mutant.model}"]
    command = [*command, *(f"expect={kind}" for kind in mutant.expect)]
    for how, arguments in searches.items():
        output = _output_of([*command, *arguments])
        found = re.search(r"^FAILED .*?: (([a-z-]+) in schedule a?[\d.-]+)", output, re.MULTILINE)
        if found and found[2] in mutant.expect:
            print(f"{output if verbose else ''}caught  mutant {mutant.name}: {found[1]}, {how}")
            return how
    print(f"{output}MISSED  mutant {mutant.name}: expected {' or '.join(mutant.expect)}")
    return None


def judge_control(control: Mutant, command: list[str]) -> bool:
    output = _output_of(command)
    passes = output.startswith("ok ")
    print(f"ok      control {control.name}" if passes else f"{output}FAILED  control {control.name}")
    return passes


def count(names: list[str], folder: Path) -> str:
    """Sums up the verdicts in the mutants' folders. One that was missed, or did not compile, has none."""
    files = [folder / name / VERDICT for name in names if not name.endswith(CONTROL)]
    counts = Counter(file.read_text() if file.exists() else "not at all" for file in files)
    return (f"Of {len(files)} mutants, {counts[UNAIDED]} were caught {UNAIDED}, {counts[WITH_MORE]} "
            f"{WITH_MORE}, {counts[WITH_HINTS]} {WITH_HINTS}, and {counts['not at all']} not at all.")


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
    counting = steps.add_parser("count", help="sum up the verdicts")
    counting.add_argument("folder", type=Path)
    counting.add_argument("stems", nargs="+", metavar="NAME/PAIR")
    arguments = parser.parse_args()
    try:
        if arguments.step == "list":
            print(*(f"{mutant.name}/{mutant.pair}" for mutant in load(arguments.names)), sep="\n")
            return 0
        if arguments.step == "count":
            names = [stem.split("/")[0] for stem in arguments.stems]
            if len(names) > 1:
                print(count(names, arguments.folder))
            return 0
        mutant = next(each for each in load([arguments.name]) if each.name == arguments.name)
        if arguments.step == "plant":
            plant(mutant, arguments.folder)
            return 0
        if not mutant.expect:
            return 0 if judge_control(mutant, arguments.command) else 1
        how = judge(mutant, arguments.command, arguments.verbose)
        if how is None:
            return 1
        Path(arguments.command[0]).with_name(VERDICT).write_text(how)
        return 0
    except MutantError as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
