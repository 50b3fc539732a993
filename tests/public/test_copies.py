"""Every public object survives pickle, deepcopy and a process pool, whatever was called on it before."""

import copy
import functools
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import astropy.units as u
import matplotlib.pyplot as plt
import mesh_files
import numpy as np
import pytest
import yt
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import assert_identical
from public import surface
from public.surface import quiet_content, run_and_use, used

import cosmito as cm

pytestmark = pytest.mark.filterwarnings("ignore::cosmito.CosmitoWarning")


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@functools.cache
def makers():
    return [call for call in surface.calls().values() if surface.is_ours(call())]


def test_every_result_and_its_members_can_be_copied():
    for value in (*(call() for call in makers()), cm.CMB, cm.MILKY_WAY_RADIATION):
        for each in (used(value), *(surface.members(value).values() if surface.is_ours(value) else ())):
            for copier in (pickled, copy.deepcopy, copy.copy):
                surface.assert_same(copier(each), each, rtol=0)


@settings(max_examples=60)
@given(st.data(), st.sampled_from([pickled, copy.deepcopy]))
def test_a_copy_answers_as_the_original_whatever_was_called_before(data, copier):
    methods = [call for call in surface.calls().values() if "." in call.name]
    last = data.draw(st.sampled_from(methods))
    owner = last.function.__self__
    for call in data.draw(
        st.lists(st.sampled_from([m for m in methods if m.function.__self__ is owner]), max_size=3)
    ):
        call()
    again = surface.Call(last.name, getattr(copier(owner), last.function.__name__))
    surface.assert_same(again(), last(), rtol=1e-12)
    plt.close("all")


def local_simulation():
    """Nothing here can be found by name in another process."""
    table, k = np.array([1e-24, 3e-24]), 1e26

    def helper(x):
        return table[int(x > 0)]

    gas = cm.AnalyticGas(lambda x, y, z, t: cm.gas_state(helper(x), (1e-6, 0, 0)), "1 pc")
    transport = cm.CustomTransport(lambda x, y, z, t, particle, gas, cosmic_rays: cm.coefficients(k))
    source = cm.Source("proton", surface.SPECTRUM, "1e36 erg/s", position=lambda t: (1e6 * t, 0, 0))
    k = 1e20  # too late: the model keeps what it was made with
    return cm.Simulation(gas, transport, source, processes=[], seed=1, threads=1)


def test_objects_go_to_a_new_process_and_come_back():
    simulation = local_simulation()
    expected = run_and_use(simulation)
    assert expected.packets.position[:, 0].std() > 0.1 * u.pc
    values = [used(call()) for call in makers()]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_identical(pool.submit(run_and_use, simulation).result(), expected)
        for value, found in zip(values, pool.map(quiet_content, values), strict=True):
            np.testing.assert_equal(found, quiet_content(value))


def test_a_series_from_files_keeps_the_meaning_of_its_options(tmp_path):
    paths = [mesh_files.write_athena(tmp_path / f"{n}.athdf", (1, 1, 1), (2, 2, 2), 0) for n in range(3)]
    options = mesh_files.CGS | {"density_unit": "1 cm-3", "composition": {"Hplus": lambda cells: 0.5}}
    series = cm.load_gas(paths, times=[0, 1, 2] * u.s, **options)
    found = pickled(series).sample([0.5, 1.5, 2.5] * u.cm, "2 s")
    assert found.hydrogen_density.value == pytest.approx(mesh_files.linear(0.5, 1.5, 2.5)[0], rel=1e-5)


def test_gas_from_a_dataset_in_memory():
    fields = {"density": "g/cm**3"} | {f"magnetic_field_{axis}": "G" for axis in "xyz"}
    dataset = yt.load_uniform_grid(
        {n: (np.full((2, 2, 2), 1e-9), unit) for n, unit in fields.items()}, (2, 2, 2), "pc"
    )
    gas = cm.load_gas(dataset, velocity=0, quiet=True)
    assert pickled(gas).sample([0.5, 0.5, 0.5] * u.pc).density.value == pytest.approx(1e-9)


def test_read_only_arrays_as_joblib_hands_them_over():
    buffers = []
    stream = pickle.dumps(surface.GRID, 5, buffer_callback=buffers.append)
    again = pickle.loads(stream, buffers=[bytes(each) for each in buffers])
    assert again.sample(0).density == surface.GRID.sample(0).density


def test_the_functions_of_sources_and_importance_travel():
    source = cm.Source(
        "proton", surface.SPECTRUM, "1e36 erg/s", history=lambda t: t / 1e10, delay=lambda p: 1e9
    )
    gas, transport = cm.UniformGas("1 cm-3", surface.ONE * u.uG), cm.PowerLawTransport(surface.K)
    simulation = cm.Simulation(
        gas, transport, source, importance=lambda x, y, z, t, particle: 1 + t / 1e10, seed=1
    )
    first = simulation.run("1 kyr", 50)
    surface.assert_same(first, pickle.loads(pickle.dumps(simulation)).run("1 kyr", 50))
