from itertools import permutations
from pathlib import Path
from typing import get_args

import pytest

from jumpwatch.detector.envelope import CorruptCheckpoint, Kind, pack, seal, unpack

FIRST = Path(__file__).parents[1] / "stored" / "format1"
FIRST_FILES = {"bars": "checkpoint", "detector": "detector", "curves": "curve_checkpoint"}


@pytest.mark.parametrize("kind", get_args(Kind))
def test_every_kind_comes_back_from_the_same_envelope(kind):
    data = seal(pack(kind, {"a": [1]}, [bytearray(b"x"), memoryview(b"yz")]))
    opened = unpack(kind, data)
    assert data[:8] == b"JWCK\2\0\0\0"
    assert (opened.format, opened.read_header(dict), opened.body) == (2, {"a": [1]}, b"xyz")


@pytest.mark.parametrize(("written", "wanted"), list(permutations(get_args(Kind), 2)))
def test_one_kind_never_passes_for_another(written, wanted):
    first = [(FIRST / FIRST_FILES[written]).read_bytes()] if written in FIRST_FILES else []
    for data in (seal(pack(written, {})), *first):
        with pytest.raises(CorruptCheckpoint, match="not a jumpwatch"):
            unpack(wanted, data)


@pytest.mark.parametrize("kind", ["bars", "curves"])
def test_damage_to_the_first_format_is_still_noticed(kind):
    with pytest.raises(CorruptCheckpoint, match="checksum"):
        unpack(kind, (FIRST / FIRST_FILES[kind]).read_bytes()[:-1])
