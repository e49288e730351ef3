"""Writes the pages of schemes and of structures from the headers' traits and opening comments."""

import argparse
import csv
import itertools
import json
import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from experiments.shipped import FAMILIES, SCHEMES

ROOT = Path(__file__).resolve().parents[2]
NOTICE = "<!-- Written by `make docs` from the headers. Edit those instead. -->"
OTHERS = "Others"  # The family of a header that experiments/shipped.py does not list.
BEST_KNOWN = ("debra", "hp", "nbr")
LEFT_OUT = [
    "Stamp-it (Pöter, Träff, SPAA 2018) fits the interface, but has the bounds of `ebr`. What is new in it "
    "is a lock-free doubly linked list of threads, which a simpler list would misrepresent.",
]

Traits = dict[str, Any]


def ask_make(target: str) -> str:
    command = ["make", "-s", "-C", str(ROOT), target, "DS=", "RECLAIMER="]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def source_of(header: Path) -> str:
    """The first paragraph of the header's opening comment."""
    paragraph = itertools.takewhile(lambda line: line.startswith("// "), header.read_text().splitlines())
    return " ".join(line.removeprefix("//").strip() for line in paragraph).replace("<", "&lt;")


def cite_titles_once(page: str) -> str:
    """Later citations of a paper keep only its authors, venue and section."""
    seen: set[str] = set()

    def shorten(title: re.Match[str]) -> str:
        is_new = title[0] not in seen
        seen.add(title[0])
        return title[0] if is_new else ""

    return re.sub(r': "[^"\n]+"', shorten, page)


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(str(cell).replace("|", "\\|").replace("<", "&lt;") for cell in cells) + " |"

    return "\n".join([line(heading), "|" + "---|" * len(heading), *map(line, rows)])


def code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def defaults(tunables: list[Traits]) -> str:
    return code(f"{each['name']}{'<=' if each['per_peer'] else '='}{each['default']}" for each in tunables)


def meanings(owners: Iterable[list[Traits]]) -> str:
    """A list item for each name. Schemes that mean different things by it have each meaning there."""
    by_name: dict[str, list[str]] = {}
    for name, meaning in sorted({(each["name"], each["meaning"]) for owned in owners for each in owned}):
        by_name.setdefault(name, []).append(meaning.replace("<", "&lt;"))
    return "\n".join(f"- `{name}`: {'. Or: '.join(texts)}." for name, texts in by_name.items())


def link(folder: str, name: str) -> str:
    return f"[`{name}`](../{folder}/{name}.hpp)"


def entry(folder: str, name: str, traits: Traits) -> str:
    """A list item with the header's source and its settings. The rest is left to the header."""
    facts = {"Tunables": defaults(traits["tunables"]), "Events": code(traits.get("events", []))}
    return " ".join([f"- {link(folder, name)}:", source_of(ROOT / folder / f"{name}.hpp"),
                     *(f"*{label}:* {text}." for label, text in facts.items() if text)])


def families(schemes: Traits) -> list[tuple[str, str, list[str]]]:
    """The name, the idea and the members of each family that has any."""
    found = [(family.name, family.idea, [name for name in family.members if name in schemes])
             for family in FAMILIES]
    found.append((OTHERS, "", [name for name in schemes if name not in SCHEMES]))
    return [(family, idea, members) for family, idea, members in found if members]


def schemes_page(description: Traits) -> list[str]:
    schemes = description["reclaimers"]
    overview, sections = [], []
    for family, idea, members in families(schemes):
        overview += [[code([name]), "yes" if schemes[name]["bounds_garbage"] else "no",
                      schemes[name]["progress"], schemes[name]["header_bytes"],
                      code(filter(None, [schemes[name]["main_threshold"]]))] for name in members]
        sections += [f"## {family}", idea, "\n".join(
            entry("reclaimers", name, schemes[name]) for name in members)]
    return [
        "# Schemes",
        "*Reference. [Concepts](concepts.md#the-families-of-schemes) explains the families.*",
        "Each name links to its header, which opens with the scheme's idea, its exact bound on garbage, what "
        "it needs from the system, and **each departure from its paper**.",
        "A scheme is bounded if its garbage stays so while a thread stalls inside an operation. Progress is "
        "that of reclamation as a whole, so a scheme that one stalled thread can stop is blocking. "
        "The header bytes are added to every node. The event `rounds` counts broadcasts.",
        table(["Scheme", "Bounded", "Progress", "Header bytes", "Main threshold"], overview),
        *sections,
        "## Tunables",
        "Set them with `--set NAME=VALUE`. A default with `<=` grows with the number of threads. A driver's "
        "`--help` explains those of its own pair. Every scheme also has "
        f"{defaults(description['free_tunables'])}.",
        meanings([*(traits["tunables"] for traits in schemes.values()), description["free_tunables"]]),
        "## Left out",
        *LEFT_OUT,
    ]


def applicability(pairs: list[dict[str, str]]) -> list[str]:
    """A row for each structure, and a column for each group of schemes that get the same answers."""
    answers: dict[str, dict[str, str]] = {}
    for pair in pairs:
        answers.setdefault(pair["reclaimer"], {})[pair["ds"]] = pair["reason"]
    groups: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for scheme, reasons in answers.items():
        groups.setdefault(tuple(reasons.items()), []).append(scheme)
    members = [sorted(names, key=lambda name: name not in BEST_KNOWN) for names in groups.values()]
    rows = ([code([row[0][0]]), *("no" if reason else "yes" for _, reason in row)] for row in zip(*groups))
    return [
        table(["Structure", *(f"Like `{names[0]}`" for names in members)], rows),
        "\n".join(f"- Like `{names[0]}`: {code(names[1:])}." for names in members if names[1:]),
    ]


def structures_page(description: Traits, pairs: list[dict[str, str]]) -> list[str]:
    structures = description["structures"]
    return [
        "# Structures",
        "*Reference. The guide is [Adding a structure](adding-a-structure.md).*",
        "In every map a put replaces the node, and so makes garbage.",
        table(["Structure", "Kind", "Node bytes", "Range queries", "Large values", "Text keys"],
              ([code([name]), traits["kind"], traits["node_bytes"],
                *("yes" if traits[each] else "no" for each in ("ranges", "value_bytes", "key_bytes"))]
               for name, traits in structures.items())),
        "A scheme's [header](schemes.md) comes on top of the node.",
        "## Which pairs are sound",
        "A pair marked no fails to build, and the runner skips it. `make -s list` gives the reason for each.",
        *applicability(pairs),
        "## Each structure",
        "Each name links to its header, which opens with the idea, the progress guarantee and "
        "**each departure from the paper**.",
        "\n".join(entry("ds", name, traits) for name, traits in structures.items()),
        "## Tunables",
        meanings(traits["tunables"] for traits in structures.values()),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only fail if a page is out of date")
    check = parser.parse_args().check
    description = json.loads(ask_make("describe"))
    pairs = list(csv.DictReader(ask_make("list").splitlines()))
    pages = {"schemes.md": schemes_page(description), "structures.md": structures_page(description, pairs)}
    for name, blocks in pages.items():
        page = ROOT / "docs" / name
        text = cite_titles_once("\n\n".join([NOTICE, *filter(None, blocks)]) + "\n")
        if not check:
            page.write_text(text)
        elif not page.exists() or page.read_text() != text:
            print(f"docs/{name} is out of date: run `make docs`", file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
