import re

from tests.support.processes import ROOT


def test_the_pages_examples_run(capsys):
    page = (ROOT / "docs/evaluation.md").read_text()
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, {})
    measures, search = (line.split() for line in capsys.readouterr().out.splitlines())
    assert measures == ["1.0"] * 3
    assert float(search[1]) > 0.9
