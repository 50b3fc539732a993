"""Self-confinement along one flux tube, against a finite-volume solution with the same cooling."""

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from kit import PC, parsecs, simulate, uniform
from scipy import special

import cosmito as cm
from cosmito.validation.fluid import evolve_fluid

C, PROTON = const.c.cgs.value, const.m_p.cgs.value
COUNT, TUBE, FIELD, K_MAX = 10_000, 1e-3 * PC, 5e-6, 1e28
SPEED = C * np.sqrt(1 - (1 + (1 * u.TeV).to_value("erg") / (PROTON * C**2)) ** -2)


def coefficient(gradient, ionised, other):
    """Solves growth = damping by bisection, for pure hydrogen of 1 cm^-3 at 1e4 K."""
    alfven = FIELD / np.sqrt(4 * np.pi * ionised * PROTON)
    gyration = const.e.gauss.value * FIELD / (PROTON * C)
    thermal = np.sqrt(const.k_B.cgs.value * 1e4 / PROTON)
    low, high = np.full((2, len(gradient)), [[1e15], [1e45]])
    for _ in range(16):
        k = np.sqrt(low * high)
        growth = np.pi / 16 * gyration * k * gradient / (ionised * alfven)
        damping = 3e-9 * (1 - ionised) / 4 + 0.3 * thermal * SPEED**2 / (C * k) + other
        low, high = np.where(growth < damping, k, low), np.where(growth < damping, high, k)
    return 1 / (1 / k + 1 / K_MAX), alfven


def expected(peak, time, ionised, other):
    """The mean distance gained and the energy kept, by one half of a Gaussian of 10 pc."""
    edges = np.linspace(0, 150, 601) * PC
    x, alfven = (edges[1:] + edges[:-1]) / 2, coefficient(np.ones(1), ionised, other)[1]
    start = np.exp(-0.5 * (x / (10 * PC)) ** 2)
    number, energy = evolve_fluid(
        edges,
        start,
        np.full(601, alfven),
        time,
        0.0,
        lambda slope: coefficient(peak * slope, ionised, other)[0],
    )
    return (np.average(x, weights=number) - np.average(x, weights=start)) / PC, energy.sum() / number.sum()


@pytest.mark.parametrize(
    ("peak", "years", "ionised", "other"),
    [(1e-7, 1e5, 0.1, 0), (1e-9, 2e4, 1, 0), (1e-8, 4e4, 1, 1e-9), (1e-16, 5e3, 0.1, 0)],
    ids=["ion-neutral", "Landau", "other damping", "too few to confine"],
)
def test_a_cloud_spreads_as_the_balance_says(peak, years, ionised, other):
    position = np.outer(10 * special.ndtri((np.arange(COUNT) + 0.5) / COUNT), [1, 0, 0])
    weight = peak * np.sqrt(2 * np.pi) * 10 * PC * np.pi * TUBE**2 / COUNT
    snapshot = simulate(
        uniform(composition=cm.Composition(H0=1 - ionised, Hplus=ionised)),
        cm.SelfConfinement(k_max=K_MAX * u.cm**2 / u.s, damping_rate=other / u.s),
        packets=cm.Packets("proton", position * u.pc, "1 TeV", weight),
        smoothing_length=TUBE * u.cm,
    ).run(years * u.yr)
    gained, kept = expected(peak, (years * u.yr).to_value("s"), ionised, other)
    assert abs(parsecs(snapshot.packets)[:, 0]).mean() - abs(position[:, 0]).mean() == pytest.approx(
        gained, rel=0.06
    )
    assert snapshot.packets.kinetic_energy.to_value("TeV").mean() == pytest.approx(kept, abs=0.015)


@pytest.mark.parametrize("gas", [{"field": (0, 0, 0)}, {"composition": cm.Composition(H0=1)}, {"density": 0}])
def test_gas_without_waves_does_not_confine(gas):
    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), "1e20 erg/s")
    packets = simulate(uniform(**gas), cm.SelfConfinement(), sources=source).run("1 kyr", 300).packets
    assert np.mean(parsecs(packets) ** 2) > 50


@pytest.mark.parametrize("options", [{"k_max": 0}, {"temperature": "-1 K"}, {"damping_rate": "1 s"}])
def test_bad_input_is_named(options):
    with pytest.raises(cm.InputError, match=next(iter(options))):
        cm.SelfConfinement(**options)


def test_nuclei_warn_that_their_charge_is_not_counted():
    helium = cm.Packets("He4", np.random.default_rng(1).normal(size=(300, 3)) * u.pc, "10 GV", 1)
    with pytest.warns(cm.CosmitoWarning, match="one elementary charge"):
        simulate(uniform(), cm.SelfConfinement(), packets=helium).run("1 s")
