"""The pruned, single-precision tree sums against direct sums over all pairs."""

import itertools

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosmito as cm
from cosmito.core.packets import records_of
from cosmito.density.estimator import Estimator, in_box
from cosmito.density.points import FIELDS, points_of
from cosmito.density.reconstruction import _space
from cosmito.density.settings import Smoothing
from cosmito.density.sharing import Workers
from cosmito.density.tree import leaves_of


def estimator_of(packets, smoothing, boundary=None):
    points = points_of(records_of(packets), FIELDS)
    return Estimator(points, smoothing, _space(boundary), Workers(1))


def whitenings(packets, smoothing, boundary):
    """The kernel of each packet is all that the direct sums take from the code under test."""
    estimator = estimator_of(packets, smoothing, boundary)
    points = in_box(points_of(records_of(packets), FIELDS), _space(boundary))
    of_tier = [tier.whitening[leaves_of(tier.tree.nodes, points)] for tier in estimator.tiers]
    return np.array(of_tier)[estimator.tier_of(points), np.arange(len(packets))]


def direct(packets, row, whitening, period):
    """The three values and gradients at one packet, by the formulas in docs/nonlinear.md."""
    mass = np.where(packets.species == "proton", const.m_p.cgs.value, const.m_e.cgs.value)
    momentum, c = packets.momentum.cgs.value, const.c.cgs.value
    energy = np.hypot(momentum * c, mass * c**2)
    each = [
        np.ones_like(mass),
        (momentum * c) ** 2 / energy / 3,
        (momentum * c) ** 2 / (energy + mass * c**2),
    ]
    amounts = packets.weight * np.array(each)
    counted = (momentum >= momentum[row]) & (np.arange(len(packets)) != row)
    offsets = packets.position.cgs.value - packets.position[row].cgs.value
    offsets -= period * np.round(offsets / np.where(period, period, np.inf))
    narrow, broad, moment = np.zeros(3), np.zeros(3), np.zeros((3, 3))
    for image in itertools.product(*[range(-2, 3) if side else [0] for side in period]):
        d = (offsets + period * image) @ whitening.T
        squared = np.sum(d * d, axis=1)
        terms = (
            amounts
            * np.exp(-squared / 2)
            * (counted | any(image) & (np.arange(len(d)) == row))
            * (squared < 64)
        )
        narrow, broad, moment = (
            narrow + terms @ np.exp(-squared / 2),
            broad + terms.sum(1),
            moment + terms @ d,
        )
    least = amounts[:, row] / 16
    broad = np.maximum(broad, least / 2**1.5)
    value = np.maximum(2**1.5 * narrow**2 / broad, least) * abs(np.linalg.det(whitening)) / np.pi**1.5
    return value, (value / broad)[:, None] * moment @ whitening


def random_cloud(rng, count, shape):
    position = {
        "gaussian": lambda: rng.normal(size=(count, 3)) @ rng.normal(size=(3, 3)),
        "cube": lambda: rng.random((count, 3)),
        "cusp": lambda: rng.normal(size=(count, 3)) * 10 ** rng.uniform(-4, 1, (count, 1)),
        "clumps": lambda: (
            rng.normal(size=(count, 3)) + 30 * rng.normal(size=(4, 3))[rng.integers(4, size=count)]
        ),
        "heap": lambda: rng.normal(size=(count, 3)) * (rng.random((count, 1)) < 0.3),
        "sheet": lambda: (
            rng.normal(size=(count, 3)) * [1, 1, 1e-4] @ np.linalg.qr(rng.normal(size=(3, 3)))[0] + 1e3
        ),
    }[shape]()
    species = rng.choice(["proton", "electron", "positron"], count)
    momentum = 10 ** (rng.integers(-2000, 4000, count) / 1000) * u.GeV / const.c
    return cm.Packets(species, position * u.pc, momentum, 10 ** rng.uniform(30, 40, count))


def worst_error(packets, tolerance, neighbours, boundary=None, rows=None):
    fields = cm.reconstruct(packets, 1, tolerance=tolerance, neighbours=neighbours, boundary=boundary)
    kernels, worst = whitenings(packets, Smoothing(neighbours, tolerance), boundary), 0
    for row in range(0, len(packets), len(packets) // (rows or 40) + 1):
        values, gradients = direct(packets, row, kernels[row], _space(boundary).period)
        for name, value, gradient in zip(FIELDS, values, gradients, strict=True):
            # Gradients are measured per kernel width, against the field plus their own size.
            found = fields[f"{name}_gradient"][row].value
            miss, size = (
                np.linalg.norm(np.linalg.solve(kernels[row].T, v)) for v in (found - gradient, gradient)
            )
            worst = max(worst, abs(fields[name][row].value / value - 1), miss / (value + size))
    return worst


@settings(max_examples=100)
@given(
    seed=st.integers(0, 2**32),
    count=st.sampled_from([1, 2, 17, 100, 700, 3000]),
    shape=st.sampled_from(["gaussian", "cube", "cusp", "clumps", "heap", "sheet"]),
    tolerance=st.sampled_from([1e-3, 0.03, 0.3]),
    neighbours=st.sampled_from([32, 128, 1024]),
)
def test_the_error_is_within_the_tolerance(seed, count, shape, tolerance, neighbours):
    packets = random_cloud(np.random.default_rng(seed), count, shape)
    assert worst_error(packets, tolerance, neighbours) <= tolerance


@pytest.mark.parametrize("kind", ["periodic", ["periodic", "absorbing", "periodic"]])
@pytest.mark.parametrize("neighbours", [32, 1024])
def test_so_it_is_in_a_periodic_box(kind, neighbours):
    packets = random_cloud(np.random.default_rng(2), 1500, "gaussian")
    box = cm.Box([-1, -2, 0] * u.pc, [1, 2, 3] * u.pc, kind=kind)
    assert worst_error(packets, 1e-3, neighbours, box, rows=15) <= 1e-3


def test_a_loose_tolerance_really_leaves_packets_out():
    packets = cm.Packets("proton", np.random.default_rng(3).random((6000, 3)) * u.pc, "1 GeV", 1)
    assert 10 * worst_error(packets, 1e-3, 128) < worst_error(packets, 0.5, 128) < 0.5
