import json
import unicodedata

import pytest

from jumpwatch.replay.files.formats import text
from jumpwatch.replay.files.reader import read_file
from tests.support.markets import noise, prices
from tests.support.tools import run_cli


def rows(symbols, count=30):
    closes = prices(noise(count)) * [1 + 0.1 * (at >= 70) for at in range(count)]
    lines = (
        f"{1_714_780_800 + 60 * at},{symbol},{close:.4f}\n"
        for symbol in symbols
        for at, close in enumerate(closes)
    )
    return "time,symbol,close\n" + "".join(lines)


@pytest.fixture
def read(tmp_path):
    def load(content):
        (tmp_path / "bars.csv").write_bytes(content)
        return read_file(tmp_path / "bars.csv")

    return load


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "贵州茅台 中国平安"),
        ("gbk", "浦发银行"),
        ("gbk", "沪深300 上证指数 万科A"),
        ("cp1251", "Сбербанк Газпром"),
        ("cp1251", "ЛУКОЙЛ ГАЗП"),
        ("cp932", "トヨタ自動車 ソニー"),
        ("cp932", "任天堂"),
        ("cp932", "日経平均 三菱UFJ"),
        ("cp949", "삼성전자 현대차 SK하이닉스"),
        ("cp949", "카카오"),
        ("cp1252", "Hermès Nestlé Ørsted"),
        ("cp1250", "Żywiec Śnieżka"),
    ],
)
def test_symbols_in_a_code_page_under_an_ascii_header(read, monkeypatch, encoding, names):
    monkeypatch.setattr(text, "MAX_LINE", 300)
    symbols = ["FIRST", *names.split()]
    recording = read(rows(symbols).encode(encoding))
    assert (recording.symbols, len(recording)) == (symbols, 30 * len(symbols))
    assert f"line 32 is not UTF-8, so {encoding} was assumed" in recording.notes()[0]


def test_a_stray_byte_spoils_nothing_else(read):
    recording = read(rows(["Société", "茅台"]).encode() + b"\xa9 2024\n")
    assert (recording.symbols, len(recording)) == (["Société", "茅台"], 60)
    assert any("line 62 has a stray byte" in note for note in recording.notes())


def test_composed_and_decomposed_accents_are_one_symbol(read):
    content = rows(["Nestlé"])
    recording = read((content[:400] + unicodedata.normalize("NFD", content[400:])).encode())
    assert (recording.symbols, len(recording)) == (["Nestlé"], 30)


def test_symbols_that_look_alike_are_pointed_out(read):
    (note,) = read(rows(["BRK.B", "brk-b", "BRK.A"]).encode()).notes()
    assert note.endswith("'BRK.B' and 'brk-b'")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["table", "csv", "jsonl"])
def test_output_in_an_ascii_locale(compiled, tmp_path, form):
    (path := tmp_path / "bars.csv").write_bytes(rows(["茅台"], 90).encode())
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    result = run_cli("scan", path, "--format", form, env=ascii_only, encoding="utf-8")
    assert "茅台" in result.stdout
    assert "茅台" in result.stderr


def test_settings_in_utf16_and_choices_in_any_case(cli, tmp_path):
    (path := tmp_path / "bars.csv").write_text(rows(["X"], 90))
    (settings := tmp_path / "settings.toml").write_text('# Größe\r\nformat = "JSONL"\r\n', "utf-16")
    printed = cli("scan", path, "--config", settings, "--method", "Combined").stdout
    assert json.loads(printed.splitlines()[0])["symbol"] == "X"
    settings.write_text("\n# Größe\n", "cp1252")
    assert (
        "encoding is not UTF-8 (see line 2)"
        in cli("scan", path, "--config", settings, status=2).stderr
    )
