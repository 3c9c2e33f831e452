"""How the dashboard's files are served."""

import pytest

from tests.support.service import problem


def test_the_policy_allows_nothing_inline_or_from_elsewhere(service):
    page = service.http.get("/")
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    policy = [part.split() for part in page.headers["content-security-policy"].split(";")]
    assert ["default-src", "'none'"] in policy
    assert {source for part in policy for source in part[1:]} == {"'none'", "'self'", "'script'"}


def test_a_file_is_packed_and_not_sent_twice(service):
    path = "/static/vendor/uplot/uPlot.iife.min.js"
    packed = service.http.get(path)
    plain = service.http.get(path, headers={"Accept-Encoding": "identity"})
    assert packed.content == plain.content
    assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 2
    assert (
        service.http.get(path, headers={"If-None-Match": plain.headers["etag"]}).status_code == 304
    )
    assert "MIT License" in service.http.get("/static/vendor/uplot/LICENSE").text


@pytest.mark.parametrize("name", ["", "core", "missing.js", "..%2Fsettings.py", "%00"])
def test_nothing_else_is_served(service, name):
    assert "no route" in problem(service.http.get(f"/static/{name}"), 404)
