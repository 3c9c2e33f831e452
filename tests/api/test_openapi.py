import re
import subprocess
import sys

import pytest

from tests.support.processes import environment
from tests.support.service import Service


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("openapi")) as running:
        yield running


def test_the_documentation_page_loads_only_its_own_files(own):
    page = own.http.get("/docs").text
    files = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(files) >= 2
    assert all(file.startswith("/docs/") and own.http.get(file).is_success for file in files)
    assert '"validatorUrl": null' in page


def test_every_example_of_points_is_accepted(own):
    tried = 0
    for path, operations in own.get("/openapi.json")["paths"].items():
        if not path.endswith(("/points", "/write")) or "post" not in operations:
            continue
        for media_type, media in operations["post"]["requestBody"]["content"].items():
            for example in media.get("examples", {}).values():
                body = {
                    "content" if isinstance(example["value"], str) else "json": example["value"]
                }
                headers = {"Content-Type": media_type}
                response = own.http.post(path.format(name="boiler"), headers=headers, **body)
                assert response.is_success, response.text
                tried += 1
    assert tried >= 10


def test_generated_requests_get_only_documented_answers(own, tmp_path):
    checks = (
        "not_a_server_error,status_code_conformance,"
        "content_type_conformance,response_schema_conformance"
    )
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{own.url}/openapi.json"]
    command += ["--checks", checks, "--phases", "examples,fuzzing", "--max-examples", "12"]
    command += ["--seed", "1", "--generation-database", "none", "--suppress-health-check", "all"]
    env = environment({"NO_PROXY": "*", "SCHEMATHESIS_HOOKS": "tests.support.schemathesis_hooks"})
    result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.search(r"Tested: [2-9]\d", result.stdout)
    assert "Traceback" not in own.output
