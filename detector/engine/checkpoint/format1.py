"""Reads checkpoints of format 1, which were raw memory. The dtypes here must never change."""

from typing import Annotated, Any

import msgspec
import numpy as np

from jumpwatch.detector.engine.checkpoint.contents import (
    Body,
    NumberKind,
    Stored,
    StoredState,
    Summary,
)
from jumpwatch.detector.envelope import Opened
from jumpwatch.detector.state_spec import row_of


def _record(*groups: tuple[str, Any]) -> np.dtype[Any]:
    """Each group is some names, with spaces between them, and the type that they share."""
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


_WAITING = 9
_INTAKE = _record(
    ("seen time", "i8"),
    ("close", "f8"),
    ("segment spacing recent_spacing bucket emitted_time held_time", "i8"),
    ("held_close", "f8"),
    ("holding filling has_emitted active", "?"),
)
_VOLATILITY = _record(
    ("count moves flat_run", "i8"),
    ("tick fast medium slow steady plain", "f8"),
    ("last_z fast_swing slow_swing small_share over_2_share over_3_share over_5_share", "f4"),
    ("recent_large_share zero_share autocorrelation", "f4"),
)
_TRACK = _record(
    ("close log_close last_return last_z", "f8"),
    ("day since_break", "i8"),
    ("spread", "f8"),
    ("queued settled", "i8"),
    ("bipower", _record(("returns", "i8"), ("previous newer", "f8"))),
    ("volatility", _VOLATILITY),
    ("breaks", _record(("mean weight", ("f4", 3)))),
    ("recent", _record(("count", "i8"), ("bars", ("f4", (32, 3))))),
)
_SLOT = _record(("factor mean weight", "f4"))
_CANDIDATE = _record(
    ("serial time", "i8"),
    ("close return lm z", "f8"),
    ("number", "i8"),
    ("sigma", "f8"),
    ("context", ("f4", 24)),
)


class _Header(Summary):
    extras: dict[str, tuple[Annotated[int, msgspec.Meta(ge=1, le=2**20)], NumberKind]]


def read(opened: Opened) -> Stored:
    """As version 1 of each owner's state. The settings must have been checked."""
    header = opened.read_header(_Header)
    body, settings = Body(opened.body, len(header.symbols)), header.settings
    intake, tracks = body.read(_INTAKE), body.read(_TRACK)
    bipower = body.read(row_of(int(settings["window"]) - 2, "f8"))
    slots = body.read(row_of(int(settings["slots"]), _SLOT))
    candidates, alerted = body.read(row_of(_WAITING, _CANDIDATE)), body.read(row_of(_WAITING, "?"))
    # Each owner takes its own fields from `tracks`. The method was not stored, and only the
    # networks left candidates pending.
    stored = {
        "admit": StoredState(1, None, {"feed": intake}),
        "measure": StoredState(1, None, {"statistics": tracks, "bipower": bipower, "slots": slots}),
        "classifier": StoredState(
            1, "combined", {"queue": tracks, "candidates": candidates, "alerted": alerted}
        ),
    }
    for path, (length, kind) in header.extras.items():
        owner, _, name = path.partition(".")
        arrays = stored.setdefault(owner, StoredState(1, None, {})).arrays
        arrays[name] = body.read(row_of(length, kind))
    body.close()
    return header, stored
