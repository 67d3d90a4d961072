import re

import pytest

from tests.surface import promised, surface


@pytest.fixture(scope="module")
def today():
    return surface()


def requirements(lines):
    found = (re.fullmatch(r"(.*) requires \((.*)\)", line) for line in lines)
    return {
        match[0]: (match[1], set(filter(None, match[2].split(", ")))) for match in found if match
    }


def test_nothing_that_was_promised_has_gone(today):
    """A call keeps working if less is required of it."""
    needed = dict(requirements(today).values())
    relaxed = {
        line
        for line, (name, then) in requirements(promised()).items()
        if name in needed and needed[name] <= then
    }
    assert sorted(promised() - today - relaxed) == []


def test_everything_public_is_recorded(today):
    assert sorted(today - promised()) == [], "run `make surface`"
