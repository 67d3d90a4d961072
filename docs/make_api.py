"""Prints docs/api.md from the docstrings of the names that jumpwatch exports."""

import re
from collections.abc import Iterator
from textwrap import indent

import griffe

import jumpwatch

# The keywords of `scan` and `Detector`, and what an `Event` and a `MixtureFit` hold.
_ALSO = (
    "api.Settings",
    "api.ScanSettings",
    "detector.events.Mover",
    "detector.events.Swing",
    "detector.statistics.mixture.MixtureParameters",
)


def _text(member: griffe.Object | griffe.Alias) -> str:
    text = member.docstring.value if member.docstring else ""
    return re.sub(r"^>>> .*(\n.+)*", "```pycon\n\\g<0>\n```", text, flags=re.MULTILINE)


def _signature(name: str, function: griffe.Function) -> str:
    parts = []
    for each in function.parameters:
        if each.kind == griffe.ParameterKind.keyword_only and "*" not in parts:
            parts.append("*")
        if each.kind == griffe.ParameterKind.var_keyword:
            parts.append(f"**{each.name}: {each.annotation}")
        elif each.name not in ("self", "cls"):
            default = f" = {each.default}" if each.default else ""
            parts.append(f"{each.name}: {each.annotation}{default}")
    result = "" if function.name == "__init__" else f" -> {function.returns}"
    listed = ", ".join(parts)
    if len(name + listed + result) > 96:
        listed = "\n" + indent(",\n".join(parts), "    ") + ",\n"
    return f"```python\n{name}({listed}){result}\n```"


def _describe(name: str, member: griffe.Object, level: str = "##") -> Iterator[str]:
    yield f"{level} `{name}`"
    called = member if member.is_function else member.members.get("__init__")
    if isinstance(called, griffe.Function) and called.lineno:
        yield _signature(name, called)
    if isinstance(member, griffe.Class) and member.bases and str(member.bases[0])[0] != "_":
        yield f"Extends `{member.bases[0]}`."
    yield _text(member)
    public = [each for each in member.members.values() if not each.name.startswith("_")]
    rows = [
        f"| `{each.name}` | `{str(each.annotation).replace('|', chr(92) + '|')}` | {_text(each)} |"
        for each in public
        if isinstance(each, griffe.Attribute)
    ]
    if rows:
        yield "\n".join(["| Name | Type | Meaning |", "|---|---|---|", *rows])
    for each in public:
        if isinstance(each, griffe.Function):
            yield from _describe(f"{name}.{each.name}", each, "###")


def main() -> None:
    package = griffe.load("jumpwatch", search_paths=["."])
    parts = ["# Python API reference", "`make docs` writes this page from the docstrings."]
    for path in (*sorted(jumpwatch.__all__, key=str.lower), *_ALSO):
        if not path.startswith("_"):
            member = package[path]
            parts += _describe(member.name, getattr(member, "final_target", member))
    print("\n\n".join(filter(None, parts)))


if __name__ == "__main__":
    main()
