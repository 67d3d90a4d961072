"""`backup` and `restore`, and files that are copied by hand, around writers that were killed."""

import os
import resource
import shutil
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from jumpwatch.demo.processes import jumpwatch_command
from jumpwatch.detector.errors import InputError
from jumpwatch.detector.service.store.sqlite.database import Database
from jumpwatch.detector.service.store.sqlite.schema import FORMAT, UPGRADES

ADD = "INSERT INTO events (event) VALUES (json_quote(hex(randomblob(3000))))"
KILLED = f"""
import asyncio, os, sys, pathlib
from jumpwatch.detector.service.store.sqlite.database import Database
database = Database(pathlib.Path(sys.argv[1]), writer=True)
for _ in range(20):
    asyncio.run(database.write(lambda db: db.execute("{ADD}").rowcount))
os._exit(0)
"""


def alter(path, statement, *values):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        return db.execute(statement, values).fetchall()


def events(folder):
    """How many the next start finds."""
    with closing(Database(folder, writer=True)) as database:
        return alter(database.path, "SELECT count(*) FROM events")[0][0]


def files(folder):
    """SQLite rebuilds its `-shm` whenever it reads."""
    found = (each for each in folder.iterdir() if each.suffix not in (".db-shm", ".lock"))
    return {each.name: each.is_dir() or each.read_bytes() for each in found}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """`data` with 21 events, 20 of them only in its log; and `cold.db`, a copy with the first."""
    root = tmp_path_factory.mktemp("backups")
    with closing(Database(root / "data", writer=True)) as database:
        alter(database.path, ADD)
        alter(database.path, "INSERT INTO journal VALUES (0, 0, ?, ?)", zlib.crc32(b"{}"), b"{}")
    shutil.copy(database.path, root / "cold.db")
    subprocess.run([sys.executable, "-c", KILLED, root / "data"], check=True)
    return root


@pytest.fixture
def data(original, tmp_path):
    return shutil.copytree(original / "data", tmp_path / "data")


@pytest.fixture
def cold(original, tmp_path):
    return Path(shutil.copy(original / "cold.db", tmp_path))


def test_a_backup_is_one_file_that_has_what_was_only_in_the_log(cli, data, tmp_path):
    (out := tmp_path / "out").mkdir()
    cli("backup", out / "copy.db", "--data", data)
    cli("restore", out / "copy.db", "--data", tmp_path / "new")
    assert [*files(out)] == ["copy.db"]
    assert [*files(tmp_path / "new")] == ["jumpwatch.db"]
    assert events(tmp_path / "new") == events(data) == 21


def test_a_backup_that_is_refused_writes_nothing(cli, data, cold, tmp_path):
    def refusal(name, folder=data, status=2):
        before = files(tmp_path)
        said = cli("backup", tmp_path / name, "--data", folder, status=status).stderr
        assert files(tmp_path) == before
        return said

    (tmp_path / "gone.db-wal").write_bytes(b"log")
    assert "cold.db exists" in refusal(cold.name)
    assert "gone.db-wal exists" in refusal("gone.db")
    assert "there is no folder" in refusal("nowhere/copy.db")
    assert "has not run in" in refusal("copy.db", tmp_path / "nowhere", status=1)
    alter(data / "jumpwatch.db", "UPDATE events SET event = '{'")
    assert "`jumpwatch restore FILE`" in refusal("copy.db")


@pytest.mark.parametrize("present", ["sound", "damaged", "deleted"])
def test_a_restore_leaves_the_log_out_and_keeps_what_it_replaces(cli, data, cold, present):
    if present == "damaged":
        (data / "jumpwatch.db").write_bytes(b"\xff" * 8192)
    elif present == "deleted":
        (data / "jumpwatch.db").unlink()
    before = files(data)
    said = cli("restore", cold, "--data", data).stderr
    (kept,) = data.glob("replaced-*")
    assert (files(kept), str(kept) in said, events(data)) == (before, True, 1)
    assert [*cold.parent.glob("cold.db-*")] == []
    if present == "sound":
        cli("restore", kept / "jumpwatch.db", "--data", data)
        assert events(data) == 21


DAMAGE = {
    "is not a database of jumpwatch": lambda path: path.write_bytes(b""),
    "file is not a database": lambda path: path.write_text("time,close\n" * 100),
    "malformed": lambda path: os.truncate(path, 8192),
    "cut short": lambda path: os.truncate(path, path.stat().st_size - 100),
    "has format 99": lambda path: alter(path, "PRAGMA user_version = 99"),
    "an event is not JSON": lambda path: alter(path, "UPDATE events SET event = '{'"),
    "fails a checksum": lambda path: alter(path, "UPDATE journal SET crc = 1"),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_file_that_is_no_whole_backup_changes_nothing(cli, data, cold, cause):
    DAMAGE[cause](cold)
    before, said = files(data), cli("restore", cold, "--data", data, status=2).stderr
    assert (cause in said, str(cold) in said, files(data)) == (True, True, before)


def test_a_backup_of_an_earlier_format_is_upgraded_at_the_start(cli, data, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as db:
        db.executescript(f"{UPGRADES[0]} PRAGMA user_version = 1; {ADD}")
    cli("restore", tmp_path / "old.db", "--data", data)
    assert (events(data), alter(data / "jumpwatch.db", "PRAGMA user_version")) == (1, [(FORMAT,)])


def test_a_restore_that_ends_at_any_step_loses_nothing(cli, data, cold, tmp_path, monkeypatch):
    rename, before = Path.rename, files(data)
    for step in range(6):  # Four files move aside, and then the copy and their folder are named.
        folder, done = shutil.copytree(data, tmp_path / str(step)), count()

        def until_the_step(source, target, step=step, done=done):
            if next(done) == step:
                raise KeyboardInterrupt
            return rename(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", until_the_step)
            cli("restore", cold, "--data", folder, status=130)
        with pytest.raises(InputError, match=r"has not finished: run `jumpwatch restore"):
            events(folder)
        cli("restore", cold, "--data", folder)
        (kept,) = folder.glob("replaced-*")
        assert (files(kept), events(folder)) == (before, 1)


@pytest.mark.parametrize("command", ["backup", "restore"])
def test_a_disk_that_takes_no_copy_is_named_and_nothing_changes(data, cold, command):
    file, before = cold if command == "restore" else data / "copy.db", files(data)
    done = subprocess.run(
        jumpwatch_command(command, file, "--data", data),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "is its disk full" in done.stderr, files(data)) == (1, True, before)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_what_root_restores_belongs_to_the_folders_owner(cli, data, cold):
    os.chown(data, 10001, 10001)
    cli("restore", cold, "--data", data)
    assert {(data / name).stat().st_uid for name in ("jumpwatch.db", "jumpwatch.lock")} == {10001}


@pytest.mark.parametrize("maker", ["cp", "jumpwatch backup", "sqlite3 .backup"])
def test_a_file_that_is_copied_over_the_database_never_meets_its_log(cli, data, cold, maker):
    path, copy = data / "jumpwatch.db", cold if maker == "cp" else cold.with_name("copy.db")
    if maker == "jumpwatch backup":
        cli("backup", copy, "--data", data)
    elif maker == "sqlite3 .backup":
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db:
            db.backup(target := sqlite3.connect(copy))
            target.close()
    shutil.copy(copy, path)
    before = files(data)
    with pytest.raises(InputError, match=r"jumpwatch\.db-wal of the earlier file"):
        events(data)
    for command, file in ("backup", cold.with_name("mixed.db")), ("restore", path):
        assert "of the earlier file" in cli(command, file, "--data", data, status=2).stderr
    assert files(data) == before
    (data / "jumpwatch.db-wal").unlink()
    assert events(data) == (1 if maker == "cp" else 21)


def test_a_copy_over_a_database_that_was_closed_is_taken(data, cold):
    assert events(data) == 21
    shutil.copy(cold, data / "jumpwatch.db")
    assert events(data) == 1
