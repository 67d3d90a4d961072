import pytest

from tests.surface import promised, surface


@pytest.fixture(scope="module")
def today():
    return surface()


def test_nothing_that_was_promised_has_gone(today):
    assert sorted(promised() - today) == []


def test_everything_public_is_recorded(today):
    assert sorted(today - promised()) == [], "run `make surface`"
