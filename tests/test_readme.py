"""The README's example does what it says, and the manual's links lead somewhere."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.support.processes import require_program

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README.read_text(), re.DOTALL)


def shortened(whole, like):
    """`whole`, with only the keys that `like` has."""
    if isinstance(like, dict):
        return {key: shortened(whole[key], part) for key, part in like.items()}
    if isinstance(like, list):
        return [shortened(*pair) for pair in zip(whole, like, strict=True)]
    return whole


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_curl_raises_the_alarm_that_is_shown(start_service):
    require_program("curl")
    (command,) = [block for block in blocks("sh") if "curl" in block]
    (shown,) = map(json.loads, blocks("json"))
    command = command.replace("localhost:8000", start_service().url)
    reply = subprocess.run(command, shell=True, check=True, capture_output=True).stdout
    assert shortened(json.loads(reply), shown) == shown


def test_every_page_is_listed():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in README.read_text()
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
