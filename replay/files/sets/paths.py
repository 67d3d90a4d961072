"""The files that arguments stand for: themselves, all in a folder, or all that match a pattern."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from jumpwatch.detector.errors import InputError

_NO_DATA = re.compile(
    r"(?i)\..*|_[a-z_]*(success|metadata|temporary|delta_log|macosx)|_(started|committed)_\d+"
    r"|(readme|licen[cs]e)(\..*)?|.*\.(checksum|sha\d+|md5|crc|pdf|html?|png|jpe?g|ipynb|part)"
)
NOT_DATA = "not data"


class File(NamedTuple):
    path: Path
    named: bool
    """It was an argument itself, so it may not be passed over."""


class Found(NamedTuple):
    files: list[File]
    """Each once, in an order that the arguments' does not change."""
    passed_over: dict[Path, str]
    """With the cause."""


def find_files(arguments: Iterable[Path]) -> Found:
    files, passed_over = list[File](), dict[Path, str]()
    for argument in arguments:
        if str(argument) == "-" or (os.path.exists(argument) and not argument.is_dir()):
            files.append(File(argument, named=True))
            continue
        matches = [argument] if os.path.isdir(argument) else _matches(argument)
        seen = set[Path]()
        inside = [
            path
            for match in matches
            for path in _walk(match, seen, passed_over, chosen=match == argument)
        ]
        if not inside:
            raise InputError(f"{argument} holds no data files")
        files += (File(path, named=False) for path in inside)
    distinct: dict[object, File] = {}
    for file in sorted(files, key=lambda file: (not file.named, place_of(file.path))):
        distinct.setdefault(_identity(file.path), file)
        passed_over.pop(file.path, None)
    return Found(sorted(distinct.values(), key=lambda file: place_of(file.path)), passed_over)


def _matches(pattern: Path) -> list[Path]:
    if not re.search(r"[*?[]", str(pattern)):
        raise InputError(f"cannot read {pattern}: it does not exist")
    if found := glob.glob(os.path.expanduser(pattern), recursive=True):
        return sorted(map(Path, found))
    raise InputError(f"no file matches {pattern}")


def _walk(
    path: Path, seen: set[Path], passed_over: dict[Path, str], chosen: bool = False
) -> Iterator[Path]:
    """Links are followed, and no folder is entered twice."""
    if not chosen and _NO_DATA.fullmatch(path.name):
        passed_over[path] = NOT_DATA
    elif os.path.isfile(path):  # Not a pipe, which would be waited for.
        yield path
    elif not os.path.isdir(path):
        passed_over[path] = NOT_DATA
    elif (real := path.resolve()) not in seen:
        seen.add(real)
        try:
            entries = sorted(path.iterdir())
        except OSError as error:
            if chosen:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
            passed_over[path], entries = str(error.strerror), []
        for entry in entries:
            yield from _walk(entry, seen, passed_over)


def _identity(path: Path) -> object:
    return path if str(path) == "-" else path.resolve()


def place_of(path: Path) -> tuple[list[str | int], str]:
    """Numbers count as numbers: part2 comes before part10."""
    whole = os.path.abspath(path)
    pieces = re.split(r"([0-9]+)", whole)
    return [int(each) if at % 2 else each for at, each in enumerate(pieces)], whole
