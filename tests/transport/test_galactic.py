"""Transport and sources that go by rigidity."""

import astropy.units as u
import numpy as np
import pytest
from kit import assert_mean
from numpy.testing import assert_allclose

import cosmito as cm

GAS = cm.UniformGas("1 cm-3", [3, 0, 0] * u.uG)


def spread(transport, name, rigidity, count=20_000):
    """Each packet's estimate of the mean of K over the three axes."""
    packets = cm.Packets(name, np.zeros((count, 3)), rigidity * u.GV, 1)
    end = cm.Simulation(GAS, transport, packets=packets, processes=[], seed=1).run("1 Myr")
    return np.sum(end.packets.position.cgs.value**2, axis=1) / (6 * u.Myr.to("s"))


@pytest.mark.parametrize("rigidity", [1, 6.6, 2000])
def test_the_default_coefficient(rigidity):
    beta = 6 * rigidity / np.hypot(6 * rigidity, 11.175)
    breaks = (1 + (rigidity / 6.6) ** -6.6) ** 0.05 * (1 + (rigidity / 200) ** 3.4) ** -0.05
    assert_mean(spread(cm.GalacticTransport(), "C12", rigidity), 1.37e28 * beta * rigidity**0.5 * breaks)


@pytest.mark.parametrize("name", ["electron", "antiproton", "Fe56"])
def test_a_power_law_of_the_rigidity(name):
    transport = cm.PowerLawTransport("1e28 cm2/s", "1e28 cm2/s", index=0.5, reference_rigidity="3 GV")
    assert_mean(spread(transport, name, 12), 2e28)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"index": 0.1}, "power 0.1 below low_break and 0.17 above"),
        ({"index_drop": -0.2}, "power 0.7 below high_break and 0.5 above"),
    ],
)
def test_a_break_that_the_formula_reverses_is_reported(options, words):
    """[1 + x^a]^s goes as x^(a s) for x < 1 if a is negative, but for x > 1 if it is positive."""
    with pytest.warns(cm.CosmitoWarning, match=words):
        cm.GalacticTransport(**options)


@pytest.mark.filterwarnings("error")
def test_the_benchmarks_and_absent_breaks_give_no_warning():
    for name in ("default", "SLIM", "BIG", "QUAINT", "crams"):
        cm.GalacticTransport(name)
    cm.GalacticTransport(index=0.1, low_break=0, index_drop=-0.2, high_break=0)


def test_reacceleration_acts_only_in_the_disc():
    """For K ~ p^delta, the mean gain is (4 - delta) K_pp / p."""
    transport = cm.GalacticTransport(
        k_0="1e24 cm2/s", low_break=0, high_break=0, alfven_speed="1 km/s", disc_half_height="1 kpc"
    )
    packets = cm.Packets("He4", np.repeat([[0, 0, 0], [0, 0, 2]], 40_000, axis=0) * u.kpc, "100 GV", 1)
    end = cm.Simulation(GAS, transport, packets=packets, processes=[], seed=1).run("1 Myr").packets
    gain, inside = (end.rigidity / (100 * u.GV)).to_value("") - 1, end.position[:, 2] < 1 * u.kpc
    assert_mean(gain[inside], 4e10 / (3 * 0.5 * 3.75 * 1e25) * u.Myr.to("s"), bias=0.02)
    assert_allclose(gain[~inside], 0, atol=1e-12)


def test_the_galactic_composition_and_its_luminosity():
    sources = cm.galactic_sources("1e40 erg/s", minimum="1 GV", maximum="1 TV")
    snapshot = cm.Simulation(GAS, sources=sources, processes=[], seed=1).run("1 s", 200_000)
    assert snapshot.budget["injected"].value == pytest.approx(1e40, rel=0.01)
    (row,) = snapshot.particle_spectrum([8, 12.5] * u.GV, species=["H/O", "He/O", "C/O", "Fe/O"], errors=True)
    for name, expected in {"H/O": 94.8, "He/O": 20.2, "C/O": 0.825, "Fe/O": 0.205}.items():
        assert abs(row[name] - expected) < 4 * row[f"{name}_error"] < 0.3 * expected
