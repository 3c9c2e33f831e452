"""The README and the walk-through do what they say, and the manual's links lead somewhere."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import Process, free_port, require_program
from tests.support.waiting import wait_until

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, page=README):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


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


def test_the_walkthrough_ends_in_a_notification(start_service, started, tmp_path):
    require_program("curl")
    page, port = ROOT / "docs" / "walkthrough.md", free_port()
    script, config = (
        blocks(kind, page)[0].replace("9000", str(port)) for kind in ("python", "toml")
    )
    receiver = started(Process([sys.executable, "-c", script], tmp_path / "heard", port=port))
    service = start_service(config=config)
    once = blocks("sh", page)[0].replace("while sleep 1", "for _ in 1")
    subprocess.run(once.replace("localhost:8000", service.url), shell=True, check=True)
    free = service.status("my/memory")["value"]
    service.send("my/memory", [*(free + step % 7 for step in range(300)), free - 2000])
    heard = wait_until(lambda: receiver.output.endswith("\n") and receiver.output, "a notification")
    assert heard.startswith("alarms.raised my/memory The value fell to")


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
