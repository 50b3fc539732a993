import math

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import assert_identical, imbalance, simulate

import cosmito as cm

KYR, GEV_C = u.kyr.to("s"), 1.602176634e-3 / 2.99792458e10
LINE, SPECTRUM = cm.Monoenergetic("1 GeV"), cm.PowerLaw(-2.0, "1 GeV/c", "1000 GeV/c")


def born_before(snapshot, kyr):
    packets = snapshot.packets
    return packets.weight[packets.birth_time < kyr * u.kyr].sum() / KYR


def test_a_pulsar_spins_down():
    source = cm.Source("proton", LINE, rate="1 s-1", history=lambda t: (1 + t / KYR) ** -2)
    snapshot = simulate(sources=source).run("300 kyr", 5000)
    for age in (0.5, 5, 300):
        assert born_before(snapshot, age) == pytest.approx(age / (1 + age), rel=0.005)
    assert np.mean(snapshot.packets.age < 10 * u.kyr) > 0.08, (
        "recent times, where cooled particles come from, get packets"
    )


@settings(max_examples=15)
@given(
    st.lists(st.floats(0, 100) | st.just(0.0), min_size=2, max_size=6).filter(lambda each: max(each) > 0.01)
)
def test_a_table_is_joined_by_straight_lines(factors):
    times = np.linspace(0, 10, len(factors))
    source = cm.Source("proton", LINE, rate="1 s-1", history=(times * u.kyr, factors))
    snapshot = simulate(sources=source).run("10 kyr", 3000)
    assert born_before(snapshot, 11) == pytest.approx(np.trapezoid(factors, times), rel=0.005)


def test_a_function_that_takes_no_arrays_and_is_mostly_zero():
    source = cm.Source("proton", LINE, rate="1 s-1", history=lambda t: math.pi if 3 < t / KYR < 3.2 else 0)
    assert born_before(simulate(sources=source).run("10 kyr", 5000), 10) == pytest.approx(
        0.2 * math.pi, rel=0.03
    )


@pytest.mark.parametrize("name", ["history", "delay"])
@pytest.mark.parametrize("value", [-1.0, math.nan, math.inf])
def test_a_bad_value_is_refused(name, value):
    with pytest.raises(cm.InputError, match=name):
        simulate(sources=cm.Source("proton", SPECTRUM, "1 erg/s", **{name: lambda x: value})).run("1 kyr", 10)


@pytest.mark.parametrize(
    "table", [([0, 1] * u.kyr, [1, -1]), ([0, 1] * u.kyr, [1, math.nan]), ([1, 0] * u.kyr, [1, 1]), 3]
)
def test_a_bad_table_is_refused(table):
    with pytest.raises(cm.InputError, match="history"):
        cm.Source("proton", LINE, "1 erg/s", history=table)


def test_a_history_has_no_steady_state():
    source = cm.Source("proton", LINE, "1 erg/s", history=lambda t: 1.0)
    with pytest.raises(cm.InputError, match="steady"):
        simulate(sources=source, boundary=cm.Sphere("1 pc")).steady_state(10)


def test_a_table_that_ends_early_warns():
    source = cm.Source("proton", LINE, "1 erg/s", history=([0, 1] * u.kyr, [1, 1]))
    with pytest.warns(cm.CosmitoWarning, match="beyond an end"):
        simulate(sources=source).run("2 kyr", 10)


def test_a_delay_releases_the_fastest_first_and_resumes(tmp_path):
    source = cm.Source("proton", SPECTRUM, energy="1e50 erg", delay=lambda p: 100 * KYR * GEV_C / p)
    simulation = simulate(sources=source)
    whole = simulation.run("10 kyr", 3000, output=tmp_path, snapshots=2)
    packets = whole.packets
    np.testing.assert_allclose(
        packets.birth_time.cgs.value, 100 * KYR * GEV_C / packets.momentum.cgs.value, rtol=1e-9
    )
    everything = simulate(sources=cm.Source("proton", SPECTRUM, energy="1e50 erg")).run("1 kyr", 3000).packets
    assert packets.weight.sum() == pytest.approx(
        everything.weight[everything.momentum.cgs.value > 10 * GEV_C].sum(), rel=1e-9
    )
    assert imbalance(whole) < 1e-12
    (tmp_path / "snapshot_0002.h5").unlink()
    assert_identical(whole, simulation.run("10 kyr", 3000, output=tmp_path, snapshots=2, resume=True))


def test_the_points_of_one_source_get_packets_as_separate_sources_would():
    places, powers = np.eye(3) * u.pc, [1, 1e3, 1e6] * u.erg / u.s
    together = [cm.Source("proton", LINE, powers, position=places)]
    apart = [
        cm.Source("proton", LINE, power, position=place) for power, place in zip(powers, places, strict=True)
    ]
    counts = [
        np.bincount(simulate(sources=each).run("1 kyr", 600).packets.position.value.argmax(axis=1))
        for each in (together, apart)
    ]
    np.testing.assert_allclose(*counts, atol=1)
