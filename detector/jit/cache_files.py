"""Names a kernel's cache files after its sources, and deletes those of earlier sources.

Numba watches only the kernel's own file, but it compiles in helpers and constants from others.
"""

import hashlib
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_IMPORT = re.compile(r"^ *(?:from|import) (jumpwatch[\w.]*)(?: import (\([^)]*\)|.*))?", re.M)


@cache
def sources(module: str) -> list[Path]:
    """Its file, and every file of this package that it imports, directly or not."""
    modules = [module]
    for each in modules:
        modules += _imports(each).difference(modules)
    return [path for each in sorted(modules) if (path := _path(each))]


@cache
def digest(module: str) -> str:
    return hashlib.sha256(b"".join(map(_read, sources(module)))).hexdigest()[:8]


@cache
def delete_stale(module: str, folder: Path) -> None:
    """Files that are newer than our sources stay, since another version may be using them.

    Numba gives each folder of sources a cache folder, and compiles again if a file vanishes.
    """
    if not (own := _path(module)):
        return
    installed = max(path.stat().st_mtime for path in sources(module))
    for path in folder.glob("*.nb[ic]"):
        owner = own.with_stem(path.name.partition(".")[0] or own.stem)
        stale = digest(module) not in path.name if owner == own else not owner.exists()
        with suppress(OSError):
            if stale and path.stat().st_mtime <= installed:
                path.unlink()


@cache
def _imports(module: str) -> set[str]:
    path, found = _path(module), set()
    for origin, names in _IMPORT.findall(_read(path).decode() if path else ""):
        found.add(origin)
        if (package := _path(origin)) and package.stem == "__init__":
            found.update(f"{origin}.{name}" for name in re.findall(r"\w+", names))
    # The package's root holds no constants, and names the whole API for type checkers.
    return found - {"jumpwatch"}


@cache
def _path(module: str) -> Path | None:
    stems = (Path(root, *module.split(".")[1:]) for root in sys.modules["jumpwatch"].__path__)
    paths = (path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py")))
    return next(filter(Path.is_file, paths), None) if module.startswith("jumpwatch") else None


_read = cache(Path.read_bytes)
