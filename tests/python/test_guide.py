"""Follows the guide in a copy of the project, as a reader would: saves its files and runs its commands.

The runs are shortened, so the output that a page shows can be compared only in its words."""

import os
import re
import shutil
import subprocess

import pytest

from drivers import BUILD, REPOSITORY
from test_drop_in import OUTER

GUIDE = re.findall(r"(?m)^\d\. \[.*?\]\((docs/[\w-]+\.md)\)", (REPOSITORY / "README.md").read_text())
BLOCK = re.compile(r"(?ms)(?:Save\s+this\s+as\s+`(?P<file>[\w/.]+)`[^`]*?)?"
                   r"^```(?P<language>\w*)\n(?P<text>.*?)^```")
# What a reader may spend minutes on, and the shorter run that takes its place.
SHORTER = {
    "make demo": "make -n demo && experiments/run.sh demo --scale smoke --out results/demo",
    "experiments/run.sh noise": "experiments/run.sh noise --scale smoke --out results/noise",
    "experiments/run.sh stall": "experiments/run.sh stall --scale smoke --out results/stall",
    "experiments/run_nbr.sh --only fig4c":
        "experiments/run_nbr.sh --only fig4c --scale smoke --out results/nbr",
}
# The words of these lines depend on what was measured.
MEASURED = re.compile(r"dgt_tree, |faster |Time: |\w+,(not )?reproduced")


def words(line):
    return " ".join(re.sub(r"-?\d[\d,.]*", "0", line).split())


def lines_not_printed(shown, printed):
    """A report's steps and diagnosis are left out, as another compiler finds another schedule."""
    printed = {words(line) for line in re.split(r"[\r\n]", printed)}
    return [line for line in shown.splitlines()
            if not line.startswith((" ", "...")) and not MEASURED.match(line) and words(line) not in printed]


def run(root, command):
    environment = {name: value for name, value in os.environ.items() if name not in OUTER}
    done = subprocess.run(["bash", "-o", "pipefail", "-c", SHORTER.get(command, command)], cwd=root,
                          env=environment | {"SCHEDULES": "1000", "SKIP_SETUP": "1"}, text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert (done.returncode != 0) == command.endswith("# fails"), f"{command}\n{done.stdout}"
    return done.stdout


def follow(root, page):
    printed = ""
    for block in BLOCK.finditer(page):
        if block["file"]:
            (root / block["file"]).write_text(block["text"])
        elif block["language"] == "sh":
            printed = "".join(run(root, command) for command in block["text"].splitlines())
        elif block["language"] == "text":
            assert lines_not_printed(block["text"], printed) == [], printed


@pytest.fixture
def clone(tmp_path):
    root = tmp_path / "smrbench"
    shutil.copytree(REPOSITORY, root, ignore=shutil.ignore_patterns(
        ".git", ".*_cache", ".hypothesis", "build", "results", "__pycache__"))
    run(root, "git init -q && git add . && git -c user.name=Reader -c user.email=reader@example.invalid "
              "commit -qm Start")
    if (BUILD / "check/runtime").is_dir():  # Saves compiling it again.
        shutil.copytree(BUILD / "check/runtime", root / "build/check/runtime")
        shutil.copy2(BUILD / "toolchain", root / "build")
    return root


def test_the_guide_can_be_followed_from_start_to_end(clone):
    assert len(GUIDE) == 8
    for page in GUIDE:
        follow(clone, (REPOSITORY / page).read_text())
    assert run(clone, "git diff --name-only") == ""  # The tutorial has undone its edit.
    for results in ("mine", "ours"):
        assert ",protect," in (clone / "results" / results / "explain.csv").read_text()


@pytest.mark.parametrize("page", [
    "```sh\nfalse\n```\n", "```sh\nfalse | cat\n```\n", "```sh\ntrue    # fails\n```\n",
    "```sh\necho 3 trials: 3 failed\n```\n\n```text\n24 trials: 24 ok\n```\n"])
def test_a_page_that_is_wrong_is_found(tmp_path, page):
    follow(tmp_path, "Save this as `a.txt`:\n\n```toml\n3 ok\n```\n"
                     "```sh\ncat a.txt\n```\n```text\n24 ok\n```\n")
    with pytest.raises(AssertionError):
        follow(tmp_path, page)
