import gc
import os

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("kit")
os.environ.setdefault("MPLBACKEND", "Agg")
# Idle BLAS threads and waiting MPI ranks would spin, and there are more processes than cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

#: Files are handed out in this order, and then the rest, so that no worker is left with a long one at the end.
#: The first has caches of its own. While it runs, another worker fills the shared one without both compiling the same.
LONGEST = (
    "test_installation.py",
    "test_problems.py",
    "test_nonlinear.py",
    "test_mpi.py",
    "test_flux_at.py",
    "test_examples.py",
    "test_restart.py",
    "test_sharp_features.py",
    "test_self_confinement.py",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: LONGEST.index(item.path.name) if item.path.name in LONGEST else len(LONGEST))


def pytest_collection_finish():
    """The libraries and the compiled kernels are millions of lasting objects, which each search for cycles visits."""
    gc.freeze()
    gc.set_threshold(10_000, 10, 10)
