import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from kit import assert_identical
from runs import jobs

import cosmito as cm

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent)
pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="needs mpiexec, from the mpich wheel")


def launch(ranks, *arguments, **options):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, jobs.__file__, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, check=False, **options)


@pytest.fixture(scope="module")
def serial():
    return jobs.linear(count=3000)


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_ranks_change_no_bit(ranks, serial, tmp_path):
    result = launch(ranks, "linear", tmp_path, "count=3000")
    assert result.returncode == 0, result.stderr
    snapshot = cm.read(tmp_path)
    assert_identical(snapshot, serial)
    assert snapshot.spectrum("1 GeV")["total"] == serial.spectrum("1 GeV")["total"]  # from the stored gas
    assert result.stdout.count(repr(float(serial.packets.weight.sum()))) == ranks


@pytest.mark.parametrize(
    ("kind", "options"),
    [("linear", {"count": 20_000}), ("nonlinear", {}), ("series", {}), ("bathed", {}), ("focused", {})],
)
def test_ranks_on_several_nodes_change_no_bit_and_resume(kind, options, tmp_path):
    """MPICH then shares no memory between the nodes, and sends through its network layer."""
    nodes = {"env": os.environ | {"MPIR_CVAR_NUM_CLIQUES": "2"}}
    arguments = [kind, tmp_path, *(f"{name}={value}" for name, value in options.items())]
    serial = getattr(jobs, kind)(**options)  # first, so that the ranks need not each compile the kernels
    assert "Stopped by the wall-time limit" in launch(3, *arguments, "wall_time=0.05 s", **nodes).stdout
    result = launch(4, *arguments, **nodes)
    assert result.returncode == 0, result.stderr
    assert_identical(cm.read(tmp_path), serial)


def test_cliques_are_seen_as_nodes_and_long_messages_are_cut():
    """Messages are cut at 1 kB here, by the means that cut them at 1 GiB in an MPI that counts in 32 bits."""
    program = """if True:
        import numpy as np
        from mpi4py import MPI
        from mpi4py.util import pkl5
        from cosmito.parallel import ranks
        pkl5._bigmpi.blocksize, ranks._MOST_REDUCED = 1024, 100
        world, values = ranks.world(), np.arange(5001.0)
        assert isinstance(world.communicator, pkl5.Comm)
        assert MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).Get_size() == 1
        assert np.array_equal(world.exchange([values + world.rank] * 2), [values, values + 1])
        assert np.array_equal(world.gather(values * world.rank), [0 * values, values])
        assert np.array_equal(world.combine(values, "sum"), 2 * values)
    """
    environment = os.environ | {"MPIR_CVAR_NUM_CLIQUES": "2"}
    subprocess.run(
        [MPIEXEC, "-n", "2", sys.executable, "-c", program], env=environment, timeout=100, check=True
    )


def test_ranks_without_packets_or_an_output_folder(tmp_path):
    result = launch(4, "linear", "", "count=1", cwd=tmp_path)
    assert result.stdout.count(repr(float(jobs.linear(count=1).packets.weight.sum()))) == 4, result.stderr
    assert not list(tmp_path.iterdir())


def test_a_busy_rank_hands_packets_to_an_idle_one(tmp_path):
    serial = jobs.lopsided()
    result = launch(2, "lopsided", tmp_path, "checkpoint_interval=0.2 s")
    assert int(re.search(r"rank 1 sent (\d+)", result.stdout)[1]) > 2000 * 104
    assert_identical(cm.read(tmp_path), serial)


def test_a_steady_state_is_the_same_on_three_ranks(tmp_path):
    serial = jobs.steady(count=2000)
    assert launch(3, "steady", tmp_path, "count=2000").returncode == 0
    assert_identical(cm.read(tmp_path), serial)


def test_a_run_resumes_on_other_numbers_of_ranks(tmp_path):
    for ranks in (3, 2):
        assert (
            "Stopped by the wall-time limit"
            in launch(ranks, "linear", tmp_path, "wall_time=0.25 s", "count=60000").stdout
        )
    assert_identical(jobs.linear(count=60_000, output=tmp_path, resume=True), jobs.linear(count=60_000))


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("fails_for_one_packet", "k_parallel = -1 for packet 2"),
        ("differs_on_one_rank", "run.packet_count was 1000 and is now 2000"),
        ("dies_on_one_rank", "only here"),
        ("exits_on_one_rank", "Rank 1 left"),
    ],
)
def test_a_failure_on_one_rank_ends_them_all(kind, message, tmp_path):
    result = launch(3, kind, tmp_path)
    assert result.returncode != 0
    assert message in result.stderr


def test_several_ranks_without_mpi4py_is_an_error(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    result = launch(2, "linear", tmp_path / "out", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "mpi4py cannot be loaded" in result.stderr
    assert not (tmp_path / "out").exists()
