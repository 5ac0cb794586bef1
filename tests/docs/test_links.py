import re
from urllib.parse import unquote

import pytest

from tests.docs.pages import PAGES, ROOT, prose


def anchors(page):
    """As GitHub makes them from the headings."""
    found = []
    for heading in re.findall(r"^#+ (.*)", prose(page), re.M):
        text = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", heading)
        name = re.sub(r"[^\w -]", "", text.strip().lower()).replace(" ", "-")
        repeats = sum(re.fullmatch(rf"{name}(-\d+)?", each) is not None for each in found)
        found.append(f"{name}-{repeats}" if name in found else name)
    return found


def resolves(link, page):
    file, _, anchor = unquote(link).partition("#")
    target = page.parent / file if file else page
    return target.exists() and (not anchor or target.suffix != ".md" or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_and_anchors_resolve(page):
    links = re.findall(r"\]\(([^\s)]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    assert not [link for link in links if ":" not in link and not resolves(link, page)]


def test_the_manual_lists_every_page():
    listed = re.findall(r"\]\(([\w-]+\.md)\)", prose(ROOT / "docs" / "README.md"))
    assert sorted([*listed, "README.md"]) == sorted(path.name for path in ROOT.glob("docs/*.md"))
