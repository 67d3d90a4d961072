"""The encoding of a file that is not all UTF-8."""

import codecs
import re

from jumpwatch.replay.files.formats.unpacking import Source
from jumpwatch.replay.files.parsing.vocabulary import known_words

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "big5", "cp1253", "cp1254")
_WORD = re.compile(rb"[A-Za-z]*(?:[\x80-\xff][@-~]?[A-Za-z]*)+")
_RUSSIAN = re.compile(r"(?=.*[аеиоуыэюяАЕИОУЫЭЮЯ])(?:[А-ЯЁ]+|[А-ЯЁ]?[а-яё]+)")  # noqa: RUF001
_ENOUGH = 2000


def guess_encoding(source: Source) -> str:
    """From its distinct words that are not ASCII. UTF-8 if those that spoil it are strays."""
    words, file = dict[bytes, int](), source.open()
    while len(words) < _ENOUGH and (block := file.read(1 << 20) + file.readline(1 << 20)):
        lines = (
            () if block.isascii() else (each for each in block.splitlines() if not each.isascii())
        )
        for word in _WORD.findall(b"\n".join(lines)):
            words[word] = words.get(word, 0) + 1
    sound = {word: count for word, count in words.items() if _decoded(word, "utf-8")}
    # Now and then a word of a code page is also UTF-8, but hardly all of a file's.
    if (
        sum(sound.values()) > 0.9 * sum(words.values())
        or len(sound) > len(words) / 2
        or (sound and sum(words.values()) - sum(sound.values()) < 2)
    ):
        return "utf-8"
    text, head = b" ".join(words), source.open().read(2000)
    readable = [each for each in _CODE_PAGES if _decoded(text, each)] or ["latin-1"]
    known = {each: known_words(head.decode(each, "replace")) for each in readable}
    return _likeliest(text, [each for each in readable if known[each] == max(known.values())])


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _likeliest(text: bytes, choices: list[str]) -> str:
    if len(choices) == 1:
        return choices[0]
    # The library knows running text, and takes Russian tickers in capitals for Chinese.
    words = (_decoded(text, "cp1251") or "").split()
    russian = len(text) > 3 and all(len(w) > 1 and _RUSSIAN.fullmatch(w) for w in words)
    if russian and "cp1251" in choices:
        return "cp1251"
    import chardet

    names = {"gb18030" if each == "gbk" else codecs.lookup(each).name: each for each in choices}
    scores = dict.fromkeys(choices, 0.0)
    for found in chardet.detect_all(text, ignore_threshold=True, include_encodings=names):
        name = codecs.lookup(found["encoding"] or "ascii").name.removesuffix("hkscs")
        if choice := names.get(name):
            scores[choice] = found["confidence"] * {"cp1252": 2, "big5": 0.5}.get(choice, 1)
    return max(choices, key=scores.__getitem__)
