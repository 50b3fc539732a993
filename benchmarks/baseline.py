"""Timing an earlier commit, taken from this repository's history, beside the present one."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

PROJECT, BASELINE = Path(__file__).parents[1], "065c871"


@contextlib.contextmanager
def baseline_source() -> Iterator[Path | None]:
    """Its `src` folder, or None if the history lacks it."""
    archive = subprocess.run(["git", "archive", BASELINE, "src"], cwd=PROJECT, capture_output=True)
    if archive.returncode:
        print(f"Commit {BASELINE} is missing, so comparisons with it are left out.", file=sys.stderr)
        yield None
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder) / "src"


def in_new_process(source: Path, script: str, *arguments: object) -> float:
    """The number that a script prints when it imports cosmito from `source`."""
    command, environment = (
        [sys.executable, script, *map(str, arguments)],
        os.environ | {"PYTHONPATH": str(source)},
    )
    return float(subprocess.run(command, env=environment, check=True, capture_output=True).stdout)
