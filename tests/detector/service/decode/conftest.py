import pytest

from tests.support.formats import SchemaRegistry


@pytest.fixture
def registry():
    with SchemaRegistry() as server:
        yield server
