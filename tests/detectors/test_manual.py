import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "library.md"


def test_the_library_pages_examples_hold():
    examples = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert len(examples) > 1
    names = {}
    for example in examples:
        exec(compile(example, PAGE.name, "exec"), names)
