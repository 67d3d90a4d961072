import pytest

from tests.soak.rig import soak


@pytest.mark.slow
def test_a_short_soak(compiled, tmp_path):
    assert soak(tmp_path, faults=15, seed=1)["events, each once and as `scan` gives it"] > 100
