"""What observers see of packets whose pitch angles were followed."""

import math

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from flights import CROSSING, fly, start, with_free_path
from kit import simulate, uniform

import cosmito as cm

pytestmark = pytest.mark.filterwarnings("ignore:.*(time that light takes|Few packets)")
COUNT, EVEN = 4000, (np.arange(4000) + 0.5) / 4000
#: Cosines with the distribution (1 + mu) / 2.
DIPOLAR = 2 * np.sqrt(EVEN) - 1
BANDS = np.geomspace(1e-12, 1e3, 4) * u.eV


def still(cosines, species="proton", energy="1 TeV"):
    """The field lies along x."""
    position = np.random.default_rng(0).uniform(-1, 1, (COUNT, 3))
    return fly(1e-6, start(COUNT, cosines, position, species, energy), math.inf)


@pytest.mark.parametrize("cosine", [-0.6, 0, 0.8, 1])
def test_an_observer_sees_the_packets_that_move_towards_them(cosine):
    snapshot, view = still(DIPOLAR), {"direction": [cosine, math.sqrt(1 - cosine**2), 0], "beaming": "4 deg"}
    for method in (snapshot.spectrum, snapshot.neutrino_spectrum):
        seen, mean = (method(30 * u.GeV, **options)["total"] for options in (view, {}))
        assert (seen / mean).value == pytest.approx(1 + cosine, rel=0.01)
    whole = snapshot.band_luminosity([1, 100] * u.GeV, count=True, distance="1 kpc")["total"][0]
    image = snapshot.image([1, 100] * u.GeV, "1 kpc", band=True, pixels=16, width="8 pc", centre=0, **view)
    assert u.Quantity(image.flux / whole).to_value("") == pytest.approx(1 + cosine, rel=0.01)


def test_a_sky_map_sees_a_beam_only_from_upstream():
    snapshot = still(1.0)
    ahead, behind, either = (
        snapshot.sky_map(30 * u.GeV, [x, 0, 0] * u.pc, 4, beaming=beaming).flux
        for x, beaming in ((100, "10 deg"), (-100, "10 deg"), (100, False))
    )
    assert u.Quantity(ahead / either).to_value("") == pytest.approx(2 / math.radians(10) ** 2, rel=0.01)
    assert behind < 1e-12 * ahead


@pytest.mark.parametrize("cosine", [0, 0.6, 1])
def test_synchrotron_power_goes_as_the_square_of_the_sine(cosine):
    gamma, field_energy = (
        (u.GeV / (const.m_e * const.c**2)).decompose() + 1,
        25e-12 / (8 * math.pi) * u.erg / u.cm**3,
    )
    exact = COUNT * 2 * const.sigma_T * const.c * gamma**2 * field_energy
    found = still(cosine, "electron", "1 GeV").band_luminosity(BANDS, processes="synchrotron")["total"].sum()
    assert (found / exact).to_value("") == pytest.approx(1 - cosine**2, rel=0.002, abs=1e-9)


def test_isotropic_electrons_shine_as_they_do_without_pitch_angles():
    snapshot, frequencies = still(2 * EVEN - 1, "electron", "1 GeV"), [10, 100, 500] * u.MHz
    usual = cm.emission(snapshot.packets, uniform(), frequencies)["synchrotron"]
    np.testing.assert_allclose(snapshot.spectrum(frequencies)["synchrotron"], usual, rtol=0.002)
    across, along = (snapshot.band_luminosity(BANDS, direction=axis)["synchrotron"].sum() for axis in "zx")
    assert (across / snapshot.band_luminosity(BANDS)["synchrotron"].sum()).value == pytest.approx(
        1.5, rel=0.01
    )
    assert along == 0
    assert snapshot.band_luminosity(BANDS, direction="x", beaming=False)["synchrotron"].sum() == 0


@pytest.mark.parametrize("ordered_fraction", [0, 1e-9])
def test_a_tangled_field_shines_equally_in_all_directions(ordered_fraction):
    snapshot = still(DIPOLAR, "electron", "1 GeV")
    gamma = (u.GeV / (const.m_e * const.c**2)).decompose() + 1
    power = COUNT * 4 / 3 * const.sigma_T * const.c * gamma**2 * 25e-12 / (8 * math.pi) * u.erg / u.cm**3
    options = {"band": True, "count": False, "processes": "synchrotron", "ordered_fraction": ordered_fraction}
    for direction in ([0.8, 0.6, 0], [-0.8, 0.6, 0]):
        flux = snapshot.image(BANDS, "1 kpc", direction=direction, pixels=8, **options).flux.sum()
        assert u.isclose(4 * math.pi * u.kpc**2 * flux, power, rtol=0.002)


def _half_random(x, y, z, t):
    return cm.gas_state(density=1e-24, magnetic_field=(5e-6, 0, 0), random_field=5e-6)


@pytest.mark.parametrize("cosine", [-0.6, 0.6])
def test_a_spectrum_beams_only_the_emission_of_the_ordered_field(cosine):
    packets, gas = (
        start(COUNT, DIPOLAR, np.zeros((COUNT, 3)), "electron", "1 GeV"),
        cm.AnalyticGas(_half_random, "1 kpc"),
    )
    snapshot = simulate(gas, with_free_path(math.inf), packets=packets, pitch_angles=True).run(
        1e-6 * CROSSING
    )
    gamma = (u.GeV / (const.m_e * const.c**2)).decompose() + 1
    power = COUNT * 2 * const.sigma_T * const.c * gamma**2 * 25e-12 / (8 * math.pi) * u.erg / u.cm**3
    found = snapshot.band_luminosity(BANDS, direction=[cosine, 0.8, 0], beaming="4 deg")["synchrotron"].sum()
    assert u.isclose(found, power * (0.8**2 * (1 + cosine) + 2 / 3), rtol=0.01)


def test_the_distribution_and_the_dipole_are_those_that_were_given():
    snapshot = still(DIPOLAR)
    table = snapshot.pitch_distribution(bins=4)
    np.testing.assert_allclose(table["relative_intensity"], 1 + table["pitch_cosine"], atol=0.002)
    (row,) = snapshot.dipole_anisotropy([0, 0, 0] * u.pc, [0.5, 2] * u.TeV, radius="0.8 pc")
    assert row["along_field_error"].value == pytest.approx(math.sqrt(2 / (COUNT * 0.268)), rel=0.2)
    np.testing.assert_allclose(row["dipole"], [1, 0, 0], atol=4 * row["along_field_error"].value)
    with pytest.warns(cm.CosmitoWarning, match="No chosen packet"):
        assert np.isnan(snapshot.pitch_distribution(energy_range=[1, 2] * u.GeV)["relative_intensity"]).all()


def test_the_dipole_of_diffusion_is_the_free_path_over_the_gradients_scale():
    """For a burst, that is 3 x / (2 v t)."""
    snapshot = fly(50, start(100_000))
    (row,) = snapshot.dipole_anisotropy([6, 0, 0] * u.pc, radius="1 pc")
    assert abs(row["dipole"][0] - 0.18) < 4 * row["dipole_error"][0] < 0.1


def test_slow_anisotropic_particles_warn():
    with pytest.warns(cm.CosmitoWarning, match="Lorentz factor"):
        still(DIPOLAR, energy="2 GeV").spectrum(0.1 * u.GeV, direction="x")


def test_a_young_source_warns_of_the_travel_time_of_light():
    with pytest.warns(cm.CosmitoWarning, match="time that light takes"):
        fly(1, start(100)).spectrum(1 * u.GeV, direction="x")


def test_a_run_without_pitch_angles_refuses():
    snapshot = simulate(uniform(), with_free_path(1e-6), packets=start(10)).run(CROSSING)
    for call in (
        snapshot.dipole_anisotropy,
        snapshot.pitch_distribution,
        lambda: snapshot.spectrum(1 * u.GeV, direction="x", beaming="1 deg"),
    ):
        with pytest.raises(cm.InputError, match="pitch_angles=True"):
            call()
