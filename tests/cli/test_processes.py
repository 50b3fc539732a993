"""What shows only in a process of its own: imports, pipes and MPI."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from kit import assert_identical
from run_files import NO_REPORT, SOURCE, text

import cosmito as cm

COSMITO = [sys.executable, "-m", "cosmito"]


def launch(command, folder, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run(command, cwd=folder, text=True, timeout=300, **options)


def python(preamble, *arguments):
    """The command, after some lines of Python."""
    return [
        sys.executable,
        "-c",
        f"import sys\n{preamble}\nfrom cosmito.cli import main\nsys.exit(main())",
        *arguments,
    ]


def imported(folder, *arguments):
    done = launch(python("import atexit; atexit.register(lambda: print(*sys.modules))", *arguments), folder)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_and_a_tiny_run_import_little(tmp_path):
    assert not imported(tmp_path, "--help") & {"numba", "astropy", "h5py", "matplotlib", "numpy"}
    (tmp_path / "run.toml").write_text(text(top="processes = []", more=NO_REPORT))
    assert not imported(tmp_path, "run", "run.toml") & {"matplotlib", "astropy.table", "yt", "mpi4py"}


def test_version_and_a_closed_pipe(tmp_path):
    assert launch([*COSMITO, "--version"], tmp_path).stdout == f"cosmito {cm.__version__}\n"
    reader, writer = os.pipe()
    os.close(reader)
    done = launch([*COSMITO, "example"], tmp_path, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_several_ranks_need_mpi4py(tmp_path):
    command = python("sys.modules['mpi4py'] = None", "run", "run.toml")
    done = launch(command, tmp_path, env=os.environ | {"PMI_SIZE": "2"})
    assert done.returncode == 2
    assert "mpi4py cannot be loaded" in done.stderr


@pytest.fixture
def mpiexec():
    pytest.importorskip("mpi4py")
    found = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return [found, "-n", "2"] if found else pytest.skip("needs mpiexec")


def test_only_the_first_rank_speaks_and_reports(tmp_path, mpiexec):
    (tmp_path / "run.toml").write_text(text(more='[report]\nfigure = false\nphoton_energy = "1 GeV"'))
    serial = cm.run_file(tmp_path / "run.toml")
    done = launch([*mpiexec, *COSMITO, "run", "run.toml"], tmp_path)
    assert (done.returncode, done.stdout.count("energy: injected")) == (0, 1), done.stderr
    assert_identical(cm.read(tmp_path / "run-output"), serial)
    assert (tmp_path / "run-output/spectrum.ecsv").exists()


def test_a_large_run_is_not_gathered(tmp_path, mpiexec):
    (tmp_path / "run.toml").write_text(text())
    command = python("from cosmito.cli import running; running._REPORT_FRACTION = 1e-9", "run", "run.toml")
    done = launch([*mpiexec, *command], tmp_path)
    assert (done.returncode, done.stderr.count("cosmito spectrum run-output")) == (0, 1), done.stderr
    assert [path.name for path in (tmp_path / "run-output").iterdir()] == ["snapshot_0001.h5"]


@pytest.mark.parametrize(
    ("failure", "message"), [("ValueError('bad disc')", "bad disc"), ("KeyboardInterrupt", "Interrupted")]
)
def test_a_failure_on_one_rank_ends_all(tmp_path, mpiexec, failure, message):
    """The first failure is shared out. The second bypasses that, and leaves the other rank waiting."""
    (tmp_path / "model.py").write_text(
        f"from mpi4py import MPI\nif MPI.COMM_WORLD.rank == 1:\n    raise {failure}\norbit = lambda t: (0, 0, 0)"
    )
    (tmp_path / "run.toml").write_text(text(source=SOURCE + 'position = "model.py:orbit"'))
    command = python("from cosmito.cli import session; session._FAILURE_TIMEOUT = 2", "run", "run.toml")
    done = launch([*mpiexec, *command], tmp_path)
    assert done.returncode != 0
    assert done.stderr.count(message) == 1
    assert "Traceback" not in done.stderr
