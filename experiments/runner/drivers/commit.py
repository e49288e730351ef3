"""Which commit a project's files are of."""

import contextlib
import hashlib
import os
import re
import subprocess
from collections.abc import Iterable
from pathlib import Path

from ...formats.text import one_line, read_or_empty

_DESCRIBE = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]


def _head(root: Path) -> str:
    """From the repository's files. In a linked worktree `.git` only says where they are."""
    own = root / (read_or_empty(root / ".git").removeprefix("gitdir: ") or ".git")
    common = own / read_or_empty(own / "commondir")
    name = read_or_empty(own / "HEAD").removeprefix("ref: ")
    packed = (line.partition(" ") for line in read_or_empty(common / "packed-refs").splitlines())
    found = read_or_empty(common / name) or next((commit for commit, _, ref in packed if ref == name), name)
    return found if re.fullmatch("[0-9a-f]{40,64}", found) else ""


def _git_lists(root: Path, *arguments: str) -> set[Path]:
    done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=True)
    return {Path(os.fsdecode(name)) for name in done.stdout.split(b"\0")}


def files_not_in(root: Path, files: Iterable[Path]) -> list[Path] | None:
    """The files that the commit lacks or has in another version. None if there is no way to tell."""
    if (root / ".git").exists():
        with contextlib.suppress(FileNotFoundError, subprocess.CalledProcessError):
            same = _git_lists(root, "ls-files", "-z") - _git_lists(root, "diff", "-z", "--name-only", "HEAD")
            return [file for file in files if file not in same]
    elif lines := read_or_empty(root / "CHECKSUMS").splitlines():
        noted = {Path(name): digest for digest, _, name in (line.partition("  ") for line in lines)}
        return [file for file in files
                if noted.get(file) != hashlib.sha256((root / file).read_bytes()).hexdigest()]
    return None


def of(root: Path) -> str:
    """From git, or as `make dist` and `make install` have noted it. Otherwise empty."""
    if not (root / ".git").exists():
        return one_line(read_or_empty(root / "COMMIT"))
    with contextlib.suppress(FileNotFoundError):
        if described := subprocess.run(_DESCRIBE, cwd=root, capture_output=True, text=True).stdout.strip():
            return described
    # There is no git, as in the image, or it distrusts the folder's owner. Nothing tells of edits then.
    head = _head(root)
    return f"{head}-unverified" if head else ""
