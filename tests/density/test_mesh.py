"""The fields that a run's transport function sees, and the meshes behind them."""

import math

import astropy.units as u
import numpy as np
import pytest
from density.test_sums import random_cloud
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import PC, TIME, parsecs, simulate

import cosmito as cm
from cosmito.core.packets import records_of
from cosmito.density.mesh.estimate import MeshEstimator
from cosmito.density.mesh.probing import probe
from cosmito.density.reconstruction import _space
from cosmito.density.settings import Smoothing
from cosmito.density.sharing import Workers
from cosmito.parallel.ranks import World

SHAPES = st.sampled_from(["gaussian", "cube", "cusp", "clumps", "heap", "sheet"])


def at_the_density(x, y, z, t, particle, gas, cosmic_rays, unit):
    return cm.coefficients(streaming_speed=cosmic_rays.number_density * unit)


def seen(position, momentum="1 GeV/c", weight=1, **options):
    """The density per cubic parsec that each packet is told, from the tiny distance that it streams at that speed."""
    unit = 1e-9 / len(position)
    model = cm.CustomTransport(
        at_the_density, nonlinear=True, parameters={"unit": unit * PC**4 / TIME.cgs.value}
    )
    start = cm.Packets("proton", position * u.pc, momentum, weight)
    packets = simulate(transport=model, packets=start, accuracy=0.1, **options).run(TIME).packets
    return (parsecs(packets) - parsecs(start))[:, 0] / unit


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_bias_and_noise_fall_as_packets_are_added(dimensions):
    def error(count):
        rng, axes = np.random.default_rng(1), np.arange(3) < dimensions
        position = np.where(axes, rng.normal(size=(count, 3)), rng.uniform(-0.5, 0.5, (count, 3)))
        box = cm.Box(*np.outer([-1, 1], np.where(axes, 30, 0.5)) * u.pc, kind="periodic")
        exact = count * np.exp(-np.sum(axes * position**2, axis=1) / 2) / (2 * math.pi) ** (dimensions / 2)
        return np.median(abs(seen(position, boundary=box) / exact - 1))

    coarse, fine = error(2000), error(200_000)
    assert fine < coarse / 3
    assert fine < 0.01 * dimensions


@pytest.mark.parametrize(
    ("boundary", "volume"),
    [
        (cm.Box([-1] * 3 * u.pc, [1] * 3 * u.pc, kind="reflecting"), 8),
        (cm.Sphere("1 pc", kind="reflecting"), 4 * math.pi / 3),
        (cm.Cylinder("1 pc", "1 pc", kind="reflecting"), 2 * math.pi),
    ],
)
@pytest.mark.parametrize("neighbours", [None, 20_000])
def test_a_uniform_cloud_is_uniform_up_to_a_mirror(boundary, volume, neighbours):
    position = np.random.default_rng(1).uniform(-1, 1, (40_000, 3))
    curved = {cm.Box: 0, cm.Sphere: 3, cm.Cylinder: 2}[type(boundary)]
    position = position[np.sum(position[:, :curved] ** 2, axis=1) < 1]
    ratio = seen(position, boundary=boundary, neighbours=neighbours) * volume / len(position)
    outer = np.maximum(abs(position).max(axis=1), np.linalg.norm(position[:, :curved], axis=1)) > 0.9
    assert [ratio[outer].mean(), ratio[~outer].mean()] == pytest.approx([1, 1], abs=0.03)


def test_only_the_more_rigid_packets_count():
    rng, count = np.random.default_rng(1), 60_000
    momentum = 10 ** rng.uniform(0, 2, count)
    box = cm.Box(0, [1, 1, 1] * u.pc, kind="periodic")
    found = seen(
        rng.random((count, 3)), momentum * u.GeV / u.Quantity("299792458 m/s"), momentum**-1.2, boundary=box
    )
    exact = count / math.log(100) * (momentum**-1.2 - 100**-1.2) / 1.2
    for low in np.geomspace(1, 30, 12):
        assert np.mean((found / exact)[(momentum > low) & (momentum < 1.1 * low)]) == pytest.approx(
            1, abs=0.04
        )


def test_an_oblique_line_is_a_tube_of_the_smoothing_length():
    along = np.random.default_rng(1).uniform(-1, 1, 10_000)
    found = seen(np.outer(along, [1, 2, 2]) / 3, smoothing_length="0.01 pc")
    assert found[abs(along) < 0.8].mean() == pytest.approx(5000 / (math.pi * 0.01**2), rel=0.03)


def test_more_neighbours_give_less_noise():
    position, box = np.random.default_rng(1).random((30_000, 3)), cm.Box(0, [1, 1, 1] * u.pc, kind="periodic")
    few, many = (seen(position, boundary=box, neighbours=n).std() / 30_000 for n in (256, 4096))
    assert 2 < few / many < 8  # 4, but cells come in powers of two


def estimate(parts, threads=1):
    with Workers(threads) as workers:
        estimator = MeshEstimator([1, 0], [0], Smoothing(None), _space(None), workers, World())
        return estimator(parts, lambda rows: np.zeros((0, 3)))


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), count=st.sampled_from([1, 2, 17, 700, 25_000]), shape=SHAPES)
def test_the_meshes_have_the_same_bits_however_the_packets_are_shared_out(seed, count, shape):
    rng = np.random.default_rng(seed)
    records = records_of(random_cloud(rng, count, shape))
    whole, shuffled = estimate([records]), estimate(np.array_split(records[rng.permutation(count)], 5), 3)
    assert np.array_equal(whole.mesh.values, shuffled.mesh.values)
    assert np.all(np.isfinite(whole.mesh.values)) and np.all(whole.mesh.values >= 0)
    assert np.all(probe(whole.mesh, whole.sample, np.zeros((len(whole.sample), 3))).value > 0)


@pytest.mark.parametrize("name", ["proton", "He4", "C12", "Fe56"])
def test_the_bands_do_not_split_a_line_of_any_charge_that_has_cooled_a_little(name):
    position = np.random.default_rng(1).normal(size=(2000, 3)) * u.pc
    records = records_of(cm.Packets(name, position, "10 GV", 1)).copy()
    injected = math.log((10 * u.GV).to_value("V") / 299.792458 / 2.99792458e10)  # p / q in CGS
    records["momentum"] *= np.exp(-np.linspace(0, 0.1, len(records)))
    with Workers(1) as workers:
        estimator = MeshEstimator([0], [0], Smoothing(None), _space(None), workers, World(), injected)
        (tier,) = estimator([records], lambda rows: np.zeros((0, 3))).mesh.tiers
    assert tier["top"] - injected == pytest.approx(0.3)


def test_a_field_has_no_seams_between_the_levels():
    position = np.random.default_rng(1).normal(size=(20_000, 3)) * np.geomspace(0.01, 1, 20_000)[:, None]
    found = estimate([records_of(cm.Packets("proton", position * u.pc, "1 GeV", 1))])
    rows = np.repeat(found.sample[:1], 200_000, axis=0)
    rows[:, :3] = np.outer(np.geomspace(0.01, 1, len(rows)), [1, 0.7, 0.4]) * PC
    probed = probe(found.mesh, rows, np.zeros((len(rows), 3)))
    assert probed.side.max() > 20 * probed.side.min()
    assert abs(np.diff(np.log(probed.value))).max() < 1e-3
