import ast
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from kit import TIME, at_origin, rich_simulation, simulate

import cosmito as cm
from cosmito.numerics import cache
from cosmito.numerics.compiler import Compiler, routine

DRAW = """
import numpy as np
from cosmito.numerics import random
print(random.uniforms(1, np.arange(1), 0, 1)[0, 0], len(random._fill_uniforms.stats.cache_hits))
"""
COUNT_COMPILATIONS = """
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    import cosmito as cm
    from kit import TIME, at_origin, rich_simulation, simulate
    rich_simulation().run("1 kyr", 10)
    simulate(transport=cm.PowerLawTransport(streaming_speed="alfven"), packets=at_origin(1)).run(TIME)
print(len(compilations.buffer))
"""


def python(code, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    result = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    return result.stdout.split()


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(
        Path(cm.__file__).parent, tmp_path / "cosmito", ignore=shutil.ignore_patterns("__pycache__")
    )
    return {"PYTHONPATH": tmp_path, "COSMITO_CACHE_DIR": tmp_path / "cache", "PYTHONDONTWRITEBYTECODE": 1}


def test_an_entry_is_reused_unless_it_is_damaged_or_an_import_has_changed(copy):
    value, hits = python(DRAW, **copy)
    assert (hits, python(DRAW, **copy)) == ("0", [value, "1"])
    (entry,) = copy["COSMITO_CACHE_DIR"].iterdir()
    entry.write_bytes(entry.read_bytes()[:-50])
    assert python(DRAW, **copy) == [value, "0"]
    with (copy["PYTHONPATH"] / "cosmito/numerics/intrinsics.py").open("a") as imported:
        imported.write("# edited\n")
    assert python(DRAW, **copy) == [value, "0"]


def test_a_kernel_calls_its_own_routine_and_not_another_of_the_same_name(monkeypatch):
    """Numba tells functions apart by a count, which starts again in each process that adds to the cache."""

    def kernel_for(factor):
        monkeypatch.setattr(numba.core.bytecode.FunctionIdentity, "_unique_ids", itertools.repeat(10**9))

        @routine
        def scaled(n):  # recursion keeps it from being inlined
            return factor if n < 2 else scaled(n - 1) + scaled(n - 2)

        scaled.compile("float64(int64)")
        monkeypatch.undo()
        return numba.njit(pipeline_class=Compiler)(lambda n: scaled(n))

    assert [kernel_for(factor)(10) for factor in (1.0, 2.0)] == [89, 178]


def test_a_second_process_compiles_nothing_for_built_in_models():
    rich_simulation().run("1 kyr", 10)
    simulate(transport=cm.PowerLawTransport(streaming_speed="alfven"), packets=at_origin(1)).run(TIME)
    assert python(COUNT_COMPILATIONS, PYTHONPATH=Path(__file__).parents[1]) == ["0"]


def test_a_digest_covers_every_module_that_is_imported_by_name():
    """Python's own parser says what each module imports. Some names have digits, as the Galaxy's fields do."""
    package, missed = Path(cm.__file__).parent, []
    for path in package.rglob("*.py"):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("cosmito"):
                for name in (f"{node.module}.{alias.name}" for alias in node.names):
                    is_module = (package.parent / f"{name.replace('.', '/')}.py").is_file()
                    if is_module and name not in cache._source(module)[1]:
                        missed.append(f"{module} imports {name}")
    assert missed == []
