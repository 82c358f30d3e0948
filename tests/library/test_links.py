"""Every relative link in the Markdown files leads to a file, and every anchor to a heading."""

import re
from urllib.parse import unquote, urlsplit

from workflow_project import ROOT

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("*/README.md"), *ROOT.glob("docs/**/*.md")]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them: lower case, without punctuation, and with hyphens for spaces."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r'(?:\]\(|src="|href=")([^\s)"]+)', re.sub(r"`[^`]*`", "", prose(page))):
        url = urlsplit(link)
        target = page.parent / unquote(url.path) if url.path else page
        if not url.scheme and not (target.exists() and (not url.fragment or url.fragment in anchors(target))):
            yield link


def test_every_link_resolves():
    assert ROOT / "docs/reference/api.md" in PAGES
    assert [f"{page.relative_to(ROOT)}: {link}" for page in PAGES for link in broken_links(page)] == []


def test_broken_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        '# A `b`, c\n[1](#a-b-c) [2](page.md#d) [3](gone.md) <img src="gone.png">\n```\n# d\n```\n'
    )
    assert list(broken_links(page)) == ["page.md#d", "gone.md", "gone.png"]
