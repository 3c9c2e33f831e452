from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.formats.globs import matches


@pytest.mark.parametrize(
    ("glob", "name", "expected"),
    [
        ("plant/*", "plant/3/temp", True),
        ("plant/?/temp", "plant/3/temp", True),
        ("plant/?/temp", "plant/33/temp", False),
        ("plant", "plant/3", False),
        ("Plant*", "plant", False),
        ("disk[0]", "disk[0]", True),
        ("disk[0]", "disk0", False),
        ("disk[!0]*", "disk1", False),
        ('cpu.idle{host="*"}', 'cpu.idle{host="a"}', True),
        ("cpu.idle", "cpuXidle", False),
        ("{a,b}", "a", False),
        ("C:\\logs\\*", "C:\\logs\\today", True),
        ("温度?", "温度計", True),
    ],
)
def test_only_star_and_question_mark_are_special(glob, name, expected):
    assert matches(glob, name) is expected


def naive_matches(glob, name):
    @cache
    def fits(g, n):
        if g == len(glob):
            return n == len(name)
        if glob[g] == "*":
            return any(fits(g + 1, rest) for rest in range(n, len(name) + 1))
        return n < len(name) and glob[g] in ("?", name[n]) and fits(g + 1, n + 1)

    return fits(0, 0)


awkward = st.text("ab*?[]!^-\\{}.|&~\n", max_size=8)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(awkward, awkward)
def test_agrees_with_the_definition(glob, name):
    assert matches(glob, name) == naive_matches(glob, name)
    assert matches(name, name)


def test_many_stars_do_not_backtrack_for_ever():
    assert not matches("*a" * 255 + "*b", "a" * 512)
    assert not matches("*?" * 255 + "b", "a" * 512)
