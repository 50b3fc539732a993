import math

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import c
from hypothesis import given
from hypothesis import strategies as st
from kit import PC, assert_mean, parsecs, simulate
from scipy import integrate, stats

import cosmito as cm

GEV = cm.Monoenergetic("1 GeV")
PROTON = 0.93827208943


def born(sources, count, until="100 s", **options):
    return simulate(sources=sources, **options).run(until, count).packets


def kinetic(p):
    return np.hypot(p, PROTON) - PROTON


@pytest.mark.parametrize("sampling_index", [-1, -1.6])
@pytest.mark.parametrize(
    ("spectrum", "shape"),
    [
        (cm.PowerLaw(-2.2, "0.5 GeV/c", "500 GeV/c"), lambda p: p**-2.2),
        (cm.PowerLaw(-1, "0.5 GeV/c", "500 GeV/c", cutoff="30 GeV/c"), lambda p: np.exp(-p / 30) / p),
        (
            cm.BrokenPowerLaw([-1, -3, -2], ["5 GeV/c", "50 GeV/c"], "0.5 GeV/c", "500 GeV/c"),
            lambda p: min(1 / p, 25 / p**3) * max(1, p / 50),
        ),
        (cm.TabulatedSpectrum([500, 5, 0.5] * u.GeV / c, [1e-4, 1, 1]), lambda p: min(1, 25 / p**2)),
        (
            cm.TabulatedSpectrum(kinetic(np.array([0.5, 500])) * u.GeV, kinetic(np.array([0.5, 500])) ** -2),
            lambda p: kinetic(p) ** -2 * p / np.hypot(p, PROTON),
        ),
    ],
)
def test_packets_follow_the_spectrum_and_carry_the_luminosity(spectrum, shape, sampling_index):
    packets = born(cm.Source("proton", spectrum, "1 GeV/s", sampling_index=sampling_index), 50_000)
    momentum = (packets.momentum * c).to_value("GeV")
    energy = integrate.quad(lambda p: shape(p) * kinetic(p), 0.5, 500, points=[5, 50])[0]
    assert_mean(len(packets) * packets.weight * packets.kinetic_energy.to_value("GeV"), 100)
    for low, high in ((0.5, 5), (5, 50), (50, 500)):
        expected = 100 * integrate.quad(shape, low, high)[0] / energy
        assert_mean(len(packets) * packets.weight * (momentum > low) * (momentum < high), expected)


def test_packets_are_even_in_log_momentum_by_default():
    packets = born(cm.Source("electron", cm.PowerLaw(-3, "1 GeV/c", "1e4 GeV/c"), rate="1/s"), 5000)
    assert stats.kstest(np.log10((packets.momentum * c).to_value("GeV")) / 4, "uniform").pvalue > 1e-3


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=6), st.integers(100, 400), st.integers(1, 7))
def test_each_source_injects_its_own_rate_whatever_the_snapshots(rates, count, snapshots):
    sources = [cm.Source(["proton", "electron"][n % 2], GEV, rate=rate / u.s) for n, rate in enumerate(rates)]
    packets = simulate(sources=sources).run("100 s", count, snapshots=snapshots).packets
    assert packets.id.tolist() == list(range(count))
    np.testing.assert_allclose(np.bincount(packets.source, packets.weight), 100 * np.array(rates), rtol=1e-12)
    np.testing.assert_array_equal(packets.birth_time, born(sources, count).birth_time)


def test_points_that_are_due_less_than_a_packet_are_still_sampled():
    rates = np.geomspace(1, 30, 40)
    source = cm.Source("proton", GEV, rate=rates / u.s, position=np.outer(np.arange(40), [1, 0, 0]) * u.cm)
    totals = np.zeros((300, 40))
    for seed, row in enumerate(totals):
        packets = born(source, 10, seed=seed)
        np.add.at(row, packets.position[:, 0].value.astype(int), packets.weight)
    for part in (slice(0, 10), slice(10, 40)):
        assert_mean(totals[:, part].sum(axis=1), 100 * rates[part].sum())


def test_one_strength_for_many_points_is_their_total():
    packets = born(cm.Source("proton", GEV, rate="3/s", position=np.eye(3) * u.pc), 30)
    np.testing.assert_allclose(packets.weight @ parsecs(packets), [100, 100, 100])


def test_packet_rate_and_packet_share():
    sources = [cm.Source("proton", GEV, rate="1/s"), cm.Source("proton", GEV, rate="1/s", packet_share=3)]
    packets = simulate(sources=sources).run("100 s", packet_rate="2/s").packets
    assert np.bincount(packets.source).tolist() == [50, 150]


def test_bursts_and_switching():
    sources = [
        cm.Source("proton", GEV, energy="5 GeV"),
        cm.Source("proton", GEV, energy="7 GeV", start="40 s"),
        cm.Source("proton", GEV, energy="8 GeV", start="60 s", end="140 s"),
        cm.Source("proton", GEV, rate="1/s", start="-50 s", end="30 s"),
        cm.Source("proton", GEV, rate="1/s", start="200 s"),
    ]
    packets = simulate(sources=sources, start_time="10 s").run("100 s", 1000, snapshots=3).packets
    np.testing.assert_allclose(np.bincount(packets.source, packets.weight, 5), [5, 7, 4, 20, 0])
    times = [packets[packets.source == index].birth_time.value for index in range(4)]
    np.testing.assert_allclose(
        [(t.min(), t.max()) for t in times], [(10, 10), (40, 40), (60, 100), (10, 30)], atol=0.3
    )


@pytest.mark.parametrize(
    "motion",
    [
        {
            "position": [1, 0, 0] * u.cm,
            "velocity": [0, 2, 0] * u.cm / u.s,
            "acceleration": [0, 0, 6] * u.cm / u.s**2,
        },
        {"position": lambda t: (1, 2 * t, 3 * t**2)},
        {"position": lambda t: (1, 2 * t, 3 * math.pow(t, 2))},
        {"position": lambda t: [0.01, 0.02 * t, 0.03 * t**2] * u.m},
    ],
)
def test_moving_sources(motion):
    packets = born(cm.Source("proton", GEV, rate="1/s", **motion), 50)
    t = packets.birth_time.value
    np.testing.assert_allclose(packets.birth_position.value, np.stack([t**0, 2 * t, 3 * t**2], axis=1))


@pytest.mark.parametrize(
    ("shape", "uniform_quantities"),
    [
        (cm.Sphere("2 pc", [1, 0, 0] * u.pc), lambda x, y, z: [(((x - 1) ** 2 + y**2 + z**2) / 4) ** 1.5]),
        (cm.Box(0, [1, 2, 3] * u.pc), lambda x, y, z: [x, y / 2, z / 3]),
        (cm.Cylinder("2 pc", "1 pc", axis="x"), lambda x, y, z: [(y**2 + z**2) / 4, (x + 1) / 2]),
        (
            cm.Disc("2 pc"),
            lambda x, y, z: [(x**2 + y**2) / 4 + 1e9 * z, np.arctan2(y, x) / (2 * np.pi) + 0.5],
        ),
        (
            cm.Disc("3 pc", scale_length="1 pc", scale_height="0.1 pc", axis="y"),
            lambda x, y, z: [
                stats.gamma.cdf(np.hypot(x, z), 2) / stats.gamma.cdf(3, 2),
                stats.laplace.cdf(y, 0, 0.1),
            ],
        ),
    ],
)
def test_shapes(shape, uniform_quantities):
    sources = [
        cm.Source("proton", GEV, rate="1/s", position=[9, 9, 9] * u.pc),
        cm.Source("proton", GEV, rate="1/s", position=shape),
    ]
    packets = born(sources, 10_000)
    np.testing.assert_allclose(packets[packets.source == 0].position.value, 9 * PC)
    for values in uniform_quantities(*parsecs(packets[packets.source == 1]).T):
        assert stats.kstest(values, "uniform").pvalue > 1e-3


def test_a_source_below_the_floor_warns_once_and_says_how_much():
    source = cm.Source("electron", cm.PowerLaw(0, "0.01 MeV/c", "14.2 MeV/c"), rate="1/s")
    with pytest.warns(
        cm.RangeWarning, match=r"inject (9\.\d+|10(\.\d)?)% of their particles.*below the momentum floor"
    ) as caught:
        snapshot = simulate(sources=[source, source], processes="all").run("100 s", 2000, snapshots=3)
    assert [each.category for each in caught].count(cm.RangeWarning) == 1
    assert (snapshot.removed.fate == "below_floor").all()
    assert u.allclose(snapshot.removed.time, snapshot.removed.birth_time)


def test_a_source_beyond_the_models_warns_once():
    source = cm.Source("proton", cm.PowerLaw(-2, "1 TeV", "1000 PeV"), rate="1/s")
    with pytest.warns(
        cm.RangeWarning, match=r"with (49|50)\.?\d*% of the energy, outside the range"
    ) as caught:
        simulate(sources=source, processes="all").run("100 s", 100)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: cm.Source("proton", GEV), "exactly one"),
        (lambda: cm.Source("proton", GEV, "1 erg/s", "1/s"), "exactly one"),
        (lambda: cm.Source("protn", GEV, "1 erg/s"), "Did you mean 'proton'"),
        (lambda: cm.Source("proton", GEV, 1e38), "luminosity has no unit"),
        (lambda: cm.Source("proton", GEV, "1 erg"), "must be a power"),
        (lambda: cm.Source("proton", GEV, [1, 2] * u.W), "one for each"),
        (lambda: cm.Source("proton", GEV, "1 W", start="2 s", end="1 s"), "after its start"),
        (lambda: cm.PowerLaw(-2, "1 TeV", "1 GeV"), "must exceed"),
        (lambda: cm.PowerLaw(-2, 0, "1 GeV"), "above zero"),
        (lambda: cm.BrokenPowerLaw([-2], ["2 GeV"], "1 GeV", "3 GeV"), "2 indices"),
        (lambda: cm.TabulatedSpectrum([1, 2] * u.GeV, [1, 0]), "above zero"),
        (lambda: born(cm.Source("proton", GEV, "1 W", position=lambda t: (t, 0)), 5), "position function"),
        (lambda: born(cm.Source("proton", GEV, "1 W"), None), "packet_count"),
        (lambda: born(cm.Source("proton", GEV, "1 W"), 1e13), "GB of memory"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(cm.InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("make", "query"),
    [
        (lambda: cm.PowerLaw(2.2, "1 GeV", "1 TeV"), "negative index"),
        (
            lambda: born(
                [cm.Source("proton", GEV, "1 W"), cm.Source("proton", GEV, energy="1 J", start="-1 s")], 5
            ),
            "inject nothing. There are 1",
        ),
        (
            lambda: born(
                cm.Source("proton", GEV, "1 W"),
                5,
                transport=cm.PowerLawTransport("1e20 cm2/s"),
                boundary=cm.Box(0, [1, 1, 1] * u.pc),
            ),
            "on the edge",
        ),
        (
            lambda: born(cm.Source("proton", GEV, "1 W"), 5, gas=cm.UniformGas("1 cm-3", [5, 0, 0] * u.G)),
            "microgauss",
        ),
    ],
)
def test_likely_slips_are_queried(make, query):
    with pytest.warns(cm.CosmitoWarning, match=query):
        make()


def test_a_cutoff_index_without_a_cutoff_warns():
    with pytest.warns(cm.CosmitoWarning, match="no effect without a cutoff"):
        cm.PowerLaw(-2, "1 GeV", "1 TeV", cutoff_index=2)
