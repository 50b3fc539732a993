"""The package as users get it. These start from a cold cache, so each waits for the engine to compile."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from kit import assert_identical
from runs import jobs

import cosmito as cm

PROJECT = Path(__file__).parents[1]
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_the_demo_runs_from_a_wheel_in_a_read_only_place_with_no_home(tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, PROJECT)
    site, (wheel,) = tmp_path / "site", tmp_path.glob("*.whl")
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    run("chmod", "-R", "a-w", site)
    before = listing(site)  # root ignores permissions, so also check that nothing is written
    environment = {"PATH": os.environ["PATH"], "HOME": "/dev/null/none", "PYTHONPATH": str(site)}
    where = run(
        sys.executable, "-c", "import cosmito; print(cosmito.__file__)", env=environment, cwd=tmp_path
    )
    assert where.startswith(str(site))
    run(site / "bin/cosmito", "demo", "-o", "demo", env=environment, cwd=tmp_path)
    assert listing(site) == before
    run("chmod", "-R", "u+w", site)
    assert len(cm.read(tmp_path / "demo").packets) > 0
    assert list((tmp_path / "demo").glob("*.png"))


@pytest.mark.skipif(MPIEXEC is None, reason="needs mpiexec, from the mpich wheel")
def test_ranks_may_start_together_on_a_cold_cache(tmp_path):
    environment = os.environ | {"COSMITO_CACHE_DIR": str(tmp_path / "cache")}
    run(MPIEXEC, "-n", 2, sys.executable, jobs.__file__, "small", tmp_path / "cold", env=environment)
    before = listing(tmp_path / "cache")
    run(sys.executable, jobs.__file__, "small", tmp_path / "warm", env=environment)
    assert listing(tmp_path / "cache") == before
    assert all(path.is_file() for path in before)
    assert {"advance", "synchrotron"} <= {path.name.partition("-")[0] for path in before}
    assert_identical(cm.read(tmp_path / "cold"), cm.read(tmp_path / "warm"))
