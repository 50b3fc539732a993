import math

import astropy.units as u
import numpy as np
import pytest
from kit import simulate, uniform

import cosmito as cm

pytestmark = pytest.mark.filterwarnings("ignore:.*energy that would ionise")
PURE = cm.Composition(H2=0.5, He0=0)

#: log10 of the total rate per H2 against log10 of the column of H2: Padovani et al. 2018, A&A 614, A111, table F.1.
PUBLISHED = {
    "low": [-3.331056497233e6, 1.207744586503e6, -1.913914106234e5, 1.731822350618e4,
            -9.790557206178e2, 3.543830893824e1, -8.034869454520e-1,
            1.048808593086e-2, -6.188760100997e-5, 3.122820990797e-8],
    "high": [1.001098610761e7, -4.231294690194e6, 7.921914432011e5, -8.623677095423e4,
             6.015889127529e3, -2.789238383353e2, 8.595814402406,
             -1.698029737474e-1, 1.951179287567e-3, -9.937499546711e-6],
}  # fmt: skip


@pytest.mark.parametrize("floor", ["0.1 MeV", "1 MeV", "3 MeV"])
def test_a_stopped_proton_makes_an_ion_for_each_36_ev_wherever_the_floor_is(floor):
    source = cm.Source("proton", cm.Monoenergetic("5 MeV"), rate="1 s-1")
    simulation = simulate(
        uniform(composition=PURE), sources=source, processes=["ionisation"], momentum_floor=floor
    )
    snapshot = simulation.steady_state(2000)
    rates = snapshot.ionisation_rate(total=True)
    assert rates["H2_total"].value == pytest.approx(5e6 / 36.5, rel=0.02)
    assert rates["H2"] == snapshot.ionisation_rate()["H2"] < 0.75 * rates["H2_total"]
    (row,) = snapshot.profile("spherical", [0, 1] * u.pc, total=True)
    assert u.isclose(
        row["total_ionisation_rate"] * row["volume"] * 0.5 / u.cm**3, rates["H2_total"], rtol=1e-6
    )
    assert u.isclose(row["energy_density"], snapshot.profile("spherical", [0, 1] * u.pc)["energy_density"])


def test_in_a_plasma_ejected_electrons_heat_instead():
    gas = uniform(composition=cm.Composition(H0=0.1, Hplus=0.9, He0=0))
    rates = (
        simulate(gas, packets=cm.Packets("proton", [0, 0, 0] * u.pc, "30 MeV", 1))
        .run("1 s")
        .ionisation_rate(total=True)
    )
    assert 1 < rates["H_total"] / rates["H"] < 1.03


def after_column(species, model, column):
    """The rate per H2 after an isotropic flux has gone along a straight field through a column of it."""
    gas, energy = (
        uniform("2 cm-3", (0, 0, 0), composition="molecular", radiation=[]),
        np.geomspace(1e-6, 1e3, 1500) * u.GeV,
    )
    bath = simulate(
        gas,
        cm.PowerLawTransport("1e20 cm2/s", "1e20 cm2/s"),
        sources=cm.Bath.interstellar(species, model, "0.9 keV", "2 TeV"),
        boundary=cm.Sphere("1 pc"),
    )
    outside = bath.flux_at([0, 0, 0] * u.pc, energy, species, 2)["flux"].value
    speed = 2.998e10 * np.sqrt(1 - (1 + energy.value / {"proton": 0.938, "electron": 5.11e-4}[species]) ** -2)
    loss = cm.loss_rates(species, energy, gas)["total"].to_value("GeV/s") / speed
    reach = np.cumsum(np.gradient(energy.value) / loss)
    cosines = (np.arange(50)[:, None] + 0.5) / 50
    inside = np.interp(reach + column / cosines, reach, outside * loss, right=0).mean(axis=0) / loss
    packets = cm.Packets(
        species,
        np.zeros((1500, 3)) * u.pc,
        energy,
        4 * math.pi * inside * np.gradient(energy.value) / speed + 1e-99,
    )
    return simulate(gas, packets=packets).run("1 s").ionisation_rate(total=True)["H2_total"].value


@pytest.mark.filterwarnings("ignore::cosmito.RangeWarning")
@pytest.mark.parametrize(("model", "factor"), [("low", 1.25), ("high", 1.65)])
@pytest.mark.parametrize("column", [1e21, 1e22, 1e23])
def test_against_the_fit_of_padovani(model, factor, column):
    """Heavier nuclei are taken to add 48% to the protons' rate."""
    found = 1.48 * after_column("proton", model, column) + after_column("electron", model, column)
    assert (
        1 / factor
        < found / 10 ** np.polynomial.polynomial.polyval(math.log10(column), PUBLISHED[model])
        < factor
    )


def test_against_the_rate_that_voyager_measured():
    """Cummings et al. 2016, ApJ 831, 18: 1.51e-17 to 1.64e-17 per atom of H, from all above 3 MeV."""
    boundary, rate = cm.Sphere("1 pc"), 0
    for species, times in (
        ("proton", 1.75),
        ("electron", 1),
    ):  # the sum of Z^2 n over the nuclei, at equal speed
        bath = cm.Bath.interstellar(species, minimum="3 MeV", maximum="100 GeV")
        transport = cm.PowerLawTransport("1e24 cm2/s", "1e24 cm2/s")
        snapshot = simulate(
            uniform(composition=cm.Composition(H0=1)), transport, sources=bath, boundary=boundary
        ).steady_state(300_000)
        rate += (
            times
            * snapshot.ionisation_rate(total=True)["H_total"].value
            / (4 / 3 * math.pi * u.pc.to("cm") ** 3)
        )
    assert rate == pytest.approx(1.575e-17, rel=0.3, abs=0)


def test_the_column_in_a_layered_slab():
    """The density is 1, 3, 3, 1 times 100 per cm^3 in layers of 1 pc, and the packets lie at one height."""
    density = np.broadcast_to(np.repeat([100.0, 300, 300, 100], 8), (2, 2, 32)) / u.cm**3
    gas = cm.GridGas(
        [0] * 3 * u.pc, [0.25, 0.25, 4] * u.pc, density, [1, 0, 0] * u.uG, periodic=[True, True, False]
    )
    box = cm.Box([0] * 3 * u.pc, [0.25, 0.25, 4] * u.pc, kind=["periodic", "periodic", "absorbing"])
    snapshot = simulate(
        gas, packets=cm.Packets("proton", [0.1, 0.1, 2.5] * u.pc, "1 GeV", 1e50), boundary=box
    ).run("1 s")
    table = snapshot.ionisation_by_column((np.array([20, 230, 270, 500]) * u.pc / u.cm**3), cells=(2, 2, 32))
    nuclei = np.array([210, 40, 130]) * 2 * 0.25**2 * u.pc.to("cm") ** 3
    np.testing.assert_allclose(table["hydrogen_nuclei"], nuclei, rtol=0.04)
    assert u.allclose(
        table["energy_density"], np.array([0, 1e50 * 300, 0]) / nuclei * u.GeV / u.cm**3, rtol=0.04
    )


def test_a_region_leaves_the_rate_for_each_molecule_alone():
    points = np.random.default_rng(1).uniform(-1, 1, (20_000, 3)) * u.pc
    box = cm.Box([-1] * 3 * u.pc, [1] * 3 * u.pc)
    snapshot, edges = (
        simulate(packets=cm.Packets("proton", points, "1 GeV", 1), boundary=box).run("1 s"),
        [1e16, 1e19] / u.cm**2,
    )
    whole, half = (
        snapshot.ionisation_by_column(edges, cells=4, region=each)
        for each in (None, cm.Box([0, -1, -1] * u.pc, [1] * 3 * u.pc))
    )
    assert u.allclose(half["ionisation_rate"], whole["ionisation_rate"], rtol=0.03)


def test_the_column_needs_an_outside():
    with pytest.raises(cm.InputError, match="wall"):
        simulate(packets=cm.Packets("proton", [0, 0, 0] * u.pc, "1 GeV", 1)).run("1 s").ionisation_by_column()
