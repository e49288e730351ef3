"""The sources of an earlier git revision, from which its drivers are built beside the current ones."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...formats.settings import CURRENT
from ...formats.text import InputError, one_line


@dataclass(frozen=True)
class History:
    """A folder under git: a checkout of smrbench, or a user's project with headers of its own."""
    folder: Path
    # For a user's project: given its files, returns a tree in which make can build them.
    workspace_for: Callable[[Path], Path] | None = None

    def _git(self, *arguments: str) -> str:
        try:
            done = subprocess.run(["git", *arguments], cwd=self.folder, capture_output=True, text=True,
                                  errors="replace")
        except FileNotFoundError as error:
            raise InputError("comparing with a revision needs git, which is not installed") from error
        if done.returncode != 0:
            raise InputError(f"git cannot read the history of {self.folder}: {one_line(done.stderr)}")
        return done.stdout.strip()

    def resolve(self, revision: str) -> str:
        """Its name in settings and rows. The letter keeps a spreadsheet from reading it as a number."""
        if revision.lower() == CURRENT:
            return CURRENT
        self._git("rev-parse", "--git-dir")
        try:
            commit = self._git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
        except InputError as error:
            hint = "; two saved runs are compared by plot.sh --against" if Path(revision).is_dir() else ""
            raise InputError(f"{revision!r} is no commit in the history of {self.folder}{hint}") from error
        return "g" + self._git("rev-parse", "--short=7", commit)

    def name_in_file(self, revision: str) -> str:
        """An experiment file may name a commit that this copy lacks, whose trials are then skipped."""
        if re.fullmatch("[0-9a-f]{7,64}", revision) and self.lacks(f"g{revision}"):
            return f"g{revision[:7]}"
        return self.resolve(revision)

    def lacks(self, name: str) -> str:
        """Why the revision of that name cannot be unpacked, if so."""
        commit = name.removeprefix("g")
        try:
            self._git("rev-parse", "--verify", f"{commit}^{{commit}}")
        except InputError:
            return f"it needs git, and a clone whose history has the commit {commit}"
        return ""

    def unpack(self, name: str, tree: Path) -> None:
        """Makes `tree` a link to that revision's sources. They appear only once they are whole."""
        files = tree.with_name(f"{tree.name}-files")
        if not files.exists():
            files.parent.mkdir(parents=True, exist_ok=True)
            commit = self._git("rev-parse", "--verify", f"{name.removeprefix('g')}^{{commit}}")
            with tempfile.TemporaryDirectory(dir=files.parent) as draft:
                archive, unpacked = Path(draft, "files.tar").absolute(), Path(draft, "files")
                self._git("archive", "--prefix=files/", f"--output={archive}", commit)
                if subprocess.run(["tar", "--touch", "-xf", archive, "-C", draft]).returncode != 0:
                    raise OSError(f"cannot unpack the revision {commit} into {files.parent}")
                (unpacked / "COMMIT").write_text(commit + "\n")
                unpacked.rename(files)
        if not self.workspace_for and not (files / "Makefile").exists():
            raise InputError(f"the revision {name.removeprefix('g')} has no smrbench in {self.folder}")
        target = self.workspace_for(files.resolve()) if self.workspace_for else Path(files.name)
        tree.unlink(missing_ok=True)  # The workspace to which it led may have been removed.
        tree.symlink_to(target)


def _is_same(name: Path | str, first: Path, second: Path) -> bool:
    return (second / name).is_file() and (first / name).read_bytes() == (second / name).read_bytes()


def copy_objects(source: Path, source_build: str, target: Path, target_build: str) -> None:
    """Copies the shared objects that `target` would compile from the same text, by the same rules."""
    rules = [Path("Makefile"), *(path.relative_to(source) for path in source.glob("tools/make/*.mk"))]
    if not all(_is_same(name, source, target) for name in rules):
        return
    built = source / source_build
    for file in (*built.glob("microbench/**/*.o"), *built.glob("catalog/main.o")):
        copy, listing = target / target_build / file.relative_to(built), file.with_suffix(".d")
        if copy.exists() or not listing.exists():
            continue
        text = listing.read_text()
        inputs = text.replace("\\\n", " ").partition("\n")[0].partition(": ")[2].split()
        compiled_at = file.stat().st_mtime_ns
        if (built / "toolchain").stat().st_mtime_ns <= compiled_at and all(
                (source / name).exists() and (source / name).stat().st_mtime_ns <= compiled_at
                and _is_same(name, source, target) for name in inputs):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.with_suffix(".d").write_text(text.replace(source_build, target_build, 1))
            shutil.copyfile(file, draft := copy.with_suffix(".copy"))
            draft.rename(copy)
