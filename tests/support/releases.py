"""The source of an earlier release, from git, to run beside today's."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from tests.support.tools import ROOT, missing, tool

FIRST_RELEASE = "e2d5d6c"


def release(commit=FIRST_RELEASE):
    """The variables under which `python -m jumpwatch` is that release. Its kernels stay cached."""
    folder = ROOT / "build" / f"release-{commit}"
    if not folder.exists():
        command = [tool("git"), "archive", commit, "jumpwatch", "detector", "replay", "models"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        if archive.returncode:
            missing(f"the commit {commit}")
        folder.parent.mkdir(exist_ok=True)
        staging = Path(tempfile.mkdtemp(dir=folder.parent))
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(staging, filter="data")
        if not folder.exists():
            staging.rename(folder)
    return {"PYTHONPATH": str(folder)}
