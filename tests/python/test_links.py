"""Every link of the manual leads somewhere, and the README leads to every page."""

import re

import pytest

from drivers import REPOSITORY

PAGES = sorted(page for pattern in ("*.md", "docs/*.md", "[a-z]*/README.md")
               for page in REPOSITORY.glob(pattern))


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def targets(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    found = re.findall(r"\]\(([^)\s]+)\)", text) + re.findall(r'src="([^"]+)"', text)
    return [each for each in found if not each.startswith("https://")]


def anchors(page):
    """As GitHub makes them from the headings."""
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"(?m)^#+ (.*)", prose(page))}


def broken_links(page):
    broken = []
    for target in targets(page):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        if not path.exists() or (anchor and anchor not in anchors(path)):
            broken.append(target)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(REPOSITORY)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text('# The `C++` part\n[a](#the-c-part) [b](#other) [`c`](gone.md) <img src="gone.png">\n'
                    '```\n# other\n```\n')
    assert broken_links(page) == ["#other", "gone.md", "gone.png"]


def test_the_readme_leads_to_every_page_and_every_image_is_shown():
    linked = {(REPOSITORY / target.partition("#")[0]) for target in targets(REPOSITORY / "README.md")}
    assert set(REPOSITORY.glob("docs/*.md")) <= linked
    shown = {(page.parent / target).resolve() for page in PAGES for target in targets(page)}
    assert set(REPOSITORY.glob("docs/images/*")) <= shown


def test_the_citation_has_this_version():
    version = (REPOSITORY / "VERSION").read_text().strip()
    assert f"\nversion: {version}\n" in (REPOSITORY / "CITATION.cff").read_text()
