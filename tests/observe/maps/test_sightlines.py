"""Polarisation, Faraday rotation and absorption, against exact answers."""

import math

import astropy.units as u
import healpy as hp
import numpy as np
import pytest
from astropy.constants import c
from astropy.tests.helper import assert_quantity_allclose as assert_close
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import kv
from still_packets import PC, ball, photon_rate, power_law_electrons, still

import cosmito as cm

FAR = 1 * u.Mpc
HYDROGEN = cm.Composition(Hplus=1)
#: rad/m^2 for 1 cm^-3, 1 microgauss and 1 pc.
ROTATION = 0.8119


def plasma(field, density=0.1, **options):
    return cm.UniformGas(density * u.cm**-3, field * u.uG, composition=HYDROGEN, **options)


def point(snapshot, energy="1 GHz", **options):
    return snapshot.image(energy, FAR, **{"pixels": 1, "processes": "synchrotron"} | options)


def linear(image):
    return ((image.q + 1j * image.u) / image.intensity).to_value(u.one).squeeze()


@pytest.mark.parametrize("index", [2, 2.5, 3.2])
@pytest.mark.parametrize(
    ("field", "angle"), [([0, 5, 0], 90), ([5, 0, 2], 0), ([-3, 3, 9], -45), ([1, 3**0.5, -1], 60)]
)
def test_polarised_fraction_and_angle(index, field, angle):
    """From +z with y up, east is -x. A field to the north-east, at +45 degrees, gives -45."""
    snapshot = power_law_electrons(index, gas=plasma(field))
    image = point(snapshot, polarised=True, faraday=False)
    fraction = (index + 1) / (index + 7 / 3)
    assert_allclose(linear(image), fraction * np.exp(2j * np.radians(angle)), atol=1e-4)
    assert_allclose(image.polarised_fraction, fraction, atol=1e-4)
    assert_allclose(np.cos(2 * (image.polarisation_angle - angle * u.deg)), 1)


@pytest.mark.parametrize("x", [1e-3, 0.3, 5])
def test_one_electron_has_the_textbook_spectrum(x):
    snapshot = still([0, 0, 0], "electron", 5, gas=plasma([0, 3, 4]))
    gamma = 1 + 5e3 / 0.51099895
    image = point(snapshot, x * 4.19887 * 3 * gamma**2 * u.Hz, polarised=True, faraday=False)
    total, polarised = x * quad(lambda t: kv(5 / 3, t), x, np.inf)[0], x * kv(2 / 3, x)
    # sqrt(3) e^3 / (m c^2) is 2.34436e-22 erg/(s Hz G).
    luminosity = 1e45 * 2.34436e-22 * 3e-6 * total * u.erg / u.s / u.Hz
    assert_close(image.to("Jy/sr").flux, luminosity / (4 * np.pi * FAR**2), 1e-4)
    assert_allclose(image.polarised_fraction, polarised / total, rtol=1e-4)


def test_the_mean_over_directions_is_the_isotropic_spectrum():
    snapshot = still([0, 0, 0], "electron", 3, gas=plasma([0, 0, 5]))
    frequency, (cosines, weights) = [0.01, 0.5, 4] * u.GHz, np.polynomial.legendre.leggauss(24)
    fluxes = [point(snapshot, frequency, direction=[math.sqrt(1 - mu**2), 0, mu]).flux for mu in cosines]
    isotropic = photon_rate(snapshot, frequency, processes="synchrotron") / (4 * np.pi * FAR**2)
    assert_close(weights / 2 @ u.Quantity(fluxes), isotropic, 1e-3)
    assert not point(snapshot, frequency, direction="z").flux.value.any()
    assert_close(
        point(snapshot, frequency, direction="z", ordered_fraction=0.25).flux, 0.75 * isotropic, 1e-9
    )


@pytest.mark.filterwarnings("error")
def test_no_field_gives_no_radio_and_no_rotation():
    snapshot = still(ball(1000), "electron", np.geomspace(1, 100, 1000), gas=plasma([0, 0, 0]))
    options = {"polarised": True, "extent": cm.Sphere("100 pc"), "processes": "synchrotron"}
    for image in (
        snapshot.image("1 GHz", FAR, pixels=8, **options),
        snapshot.sky_map("1 GHz", 0, 2, **options),
    ):
        assert not np.any([image.intensity.value, image.q.value, image.u.value])
        assert np.isnan(image.polarised_fraction).all()


@pytest.mark.parametrize("along", [2, -2])
def test_burns_slab(along):
    places = np.outer((np.arange(400) + 0.5) / 2 - 100, [0, 0, 1])
    slab = still(places, "electron", 3, gas=plasma([4, 0, along]), boundary=cm.Slab("100 pc"))
    wavelength = np.array([0.05, 0.15, 0.25, 0.311, 0.4])
    frequency, phase = (c / (wavelength * u.m)).to(u.GHz), ROTATION * 0.1 * along * 200 * wavelength**2
    rotated, intrinsic = (linear(point(slab, frequency, polarised=True, faraday=on)) for on in (True, False))
    assert_allclose(rotated / intrinsic, np.exp(1j * phase) * np.sin(phase) / phase, atol=3e-4)


def test_a_band_depolarises_and_is_absorbed_as_its_frequencies_are():
    snapshot = power_law_electrons(gas=plasma([4, 0, 0.05], 10), boundary=cm.Slab("100 pc"))
    options = {"polarised": True, "absorption": True, "electron_temperature": "200 K"}
    frequency = np.linspace(0.7, 1.5, 401) * u.GHz
    cube, band = (
        point(snapshot, frequency, **options),
        point(snapshot, frequency[[0, -1]], band=True, **options),
    )
    for layer in ("intensity", "q", "u"):
        integral = np.trapezoid(getattr(cube, layer), cube.photon_energy, axis=0)
        assert_close(getattr(band, layer), integral, 0, atol=0.001 * band.intensity.max())
    assert (
        band.polarised_fraction < 0.3
        and band.flux < 0.7 * point(snapshot, frequency[[0, -1]], band=True).flux
    )


def test_polarisation_on_the_sky_survives_smoothing_across_the_pole():
    """A field along x, around an observer. Its angle from north follows from healpy's coordinates."""
    shell = still(100 * np.array(hp.pix2vec(16, np.arange(3072))).T, "electron", 3, gas=plasma([5, 0, 0]))
    sky = shell.sky_map("1 GHz", 0, 16, polarised=True, faraday=False, neighbours=20, beam="5 deg")
    colatitude, longitude = hp.pix2ang(16, np.arange(3072))
    field_angle = np.arctan2(-np.sin(longitude), -np.cos(colatitude) * np.cos(longitude))
    across = np.abs(np.sin(colatitude) * np.cos(longitude)) < 0.5
    ratio = (linear(sky) * -np.exp(-2j * field_angle))[across]
    assert np.abs(np.angle(ratio)).max() < 0.06 and np.abs(ratio).min() > 0.75


def test_rotation_measure_of_a_sphere_from_outside_and_inside():
    snapshot = still([0, 0, 0], gas=plasma([1, 0, 3]), boundary=cm.Sphere("100 pc"))
    image = snapshot.rotation_measure_image(FAR, pixels=26)
    radius = np.hypot(*np.meshgrid(*[(np.arange(26) - 12.5) * 8] * 2))
    chord = 2 * np.sqrt(np.maximum(100**2 - radius**2, 0))
    assert_allclose(image.values.to_value("rad/m2"), ROTATION * 0.1 * 3 * chord, rtol=1e-4)
    sky = snapshot.rotation_measure_sky_map(0, 4, extent=cm.Sphere("50 pc"))
    outward = np.array(hp.pix2vec(4, np.arange(192)))
    assert_allclose(
        sky.values.to_value("rad/m2"), ROTATION * 0.1 * 50 * -([1, 0, 3] @ outward), rtol=1e-4, atol=1e-9
    )


def test_rotation_measure_through_a_grid_ends_at_its_faces():
    random = np.random.default_rng(3)
    density, field = random.uniform(0.1, 1, (4, 4, 16)), np.broadcast_to([1, 0, -2], (4, 4, 16, 3))
    for periodic in (False, True):
        gas = cm.GridGas(
            0, [4, 4, 16] * u.pc, density / u.cm**3, field * u.uG, periodic=periodic, composition=HYDROGEN
        )
        image = still([1, 1, 1], gas=gas).rotation_measure_image(FAR, pixels=4, width="4 pc", fold=periodic)
        assert_allclose(image.values.value, -2 * ROTATION * density.sum(axis=2).T, rtol=0.01)


def atmosphere(x, y, z, t):
    density = 1.6735e-24 * math.exp(-z / (20 * PC))
    return cm.gas_state(
        density=density, magnetic_field=(1e-6, 0.0, 1e-6), dilutions=(math.exp(-z / (20 * PC)),)
    )


def test_structured_gas_is_found_again_or_asked_for(tmp_path):
    gas = cm.AnalyticGas(atmosphere, "20 pc", composition=HYDROGEN, radiation=cm.Blackbody("20 K", 0.5))
    snapshot = power_law_electrons(gas=gas, boundary=cm.Cylinder("50 pc", "100 pc"))
    snapshot.write(tmp_path / "snapshot.h5")
    with pytest.raises(cm.InputError, match="gas="):
        point(cm.read(tmp_path / "snapshot.h5"), polarised=True)
    assert_close(point(cm.read(tmp_path / "snapshot.h5")).flux, point(snapshot).flux)
    image = point(cm.read(tmp_path / "snapshot.h5", gas=gas), polarised=True)
    column = 20 * (1 - math.exp(-5))
    assert_allclose(image.polarisation_angle.to_value(u.rad), ROTATION * column * 0.29979**2, rtol=2e-4)
    source = still([0, 0, 0], energy=1e6, gas=gas, boundary=cm.Slab("100 pc"))
    seen, emitted = (point(source, "100 TeV", processes="all", absorption=on).flux for on in (True, False))
    assert_allclose(np.log(emitted / seen), column / 29.64, rtol=5e-4)


@pytest.mark.filterwarnings("ignore::cosmito.RangeWarning")
@pytest.mark.parametrize(
    ("kelvin", "tev", "path"),
    [
        (2.725, 200, 390.5e3),
        (2.725, 1e3, 8952),
        (2.725, 2200, 7070),
        (20, 30, 617.2),
        (20, 100, 29.64),
        (20, 300, 17.88),
    ],
)
def test_mean_free_paths_of_gamma_rays(kelvin, tev, path):
    gas = plasma([0, 0, 1], radiation=cm.Blackbody(kelvin * u.K))
    snapshot = still([0.6 * path, 0, 0.8 * path], energy=2e7, gas=gas)
    seen, emitted = (
        snapshot.sky_map(tev * u.TeV, 0, 1, absorption=on).flux for on in ("photon_photon", False)
    )
    assert_allclose(np.log(emitted / seen), 1, rtol=4e-4)


@pytest.mark.filterwarnings("ignore::cosmito.RangeWarning")
def test_only_the_microwave_background_absorbs_beyond_the_gas():
    gas = plasma([0, 0, 1], radiation=[cm.Blackbody("2.725 K"), cm.Blackbody("20 K")])
    snapshot = still([0, 0, 0], energy=2e7, gas=gas, boundary=cm.Sphere("0.01 pc"))
    seen, emitted = (snapshot.image("1 PeV", "8952 pc", absorption=on).flux for on in (True, False))
    assert_allclose(np.log(emitted / seen), 1, rtol=2e-3)


@pytest.mark.parametrize("gigahertz", [0.1, 0.3, 1])
def test_free_free_depth_is_the_radio_power_law(gigahertz):
    """The usual fit, 0.08235 T^-1.35 nu^-2.1 EM, is itself good to a few per cent."""
    snapshot = power_law_electrons(gas=plasma([5, 0, 0], 30), boundary=cm.Sphere("40 pc"))
    seen, emitted = (point(snapshot, gigahertz * u.GHz, absorption=on).flux for on in ("free_free", False))
    assert_allclose(np.log(emitted / seen), 0.08235 * 8000**-1.35 * gigahertz**-2.1 * 30**2 * 40, rtol=0.04)


def test_a_periodic_boundary_repeats_an_open_mesh_along_the_line_of_sight():
    side = [100] * 3 * u.pc
    gas = cm.GridGas(0, side, "0.1 cm-3", [0, 3, 3] * u.uG, composition=HYDROGEN)
    snapshot = power_law_electrons(position=(50, 50, 180), gas=gas, boundary=cm.Box(0, side, kind="periodic"))
    with pytest.raises(cm.InputError, match="no end"):
        point(snapshot, polarised=True)
    for options, path in (({"fold": True}, 20), ({"extent": cm.Slab("210 pc")}, 30)):
        turned = ROTATION * 0.1 * 3 * path * 0.299792**2 * u.rad
        assert_close(point(snapshot, polarised=True, **options).polarisation_angle, turned - 90 * u.deg, 1e-3)


def test_unpolarised_light_has_no_angle():
    made = point(power_law_electrons(), polarised=True, faraday=False, ordered_fraction=0)
    assert made.polarised_fraction == 0
    assert np.isnan(made.polarisation_angle)


@pytest.mark.parametrize("sky", [False, True])
def test_polarisation_noise_is_the_scatter_between_seeds(sky):
    """The rotation is slight, so that Q is much noisier than U in an image."""
    gas, stokes, noise = plasma([0, 5, 1], 0.02), [], []
    options = {"polarised": True, "errors": True, "neighbours": 0, "extent": cm.Sphere("100 pc")}
    for seed in range(16):
        snapshot = still(ball(1500, seed=seed), "electron", 3, gas=gas)
        if sky:
            made = snapshot.sky_map("1 GHz", 0, 1, softening="40 pc", processes="synchrotron", **options)
        else:
            made = point(snapshot, pixels=4, centre=0, width="140 pc", **options)
        made = made.to("MJy/sr")
        stokes.append([made.q.value, made.u.value])
        noise.append(made.polarisation_noise.to_value("MJy/sr"))
    ratios = (np.var(stokes, axis=0, ddof=1) / np.mean(np.square(noise), axis=0)).reshape(2, -1)
    # Each ratio scatters by sqrt(2 / 15); the softened packets correlate the pixels of the sky a little.
    assert_allclose(ratios.mean(axis=1), 1, atol=3.5 * math.sqrt(2 / 15 / ratios.shape[1]))


def test_a_ray_resolves_cells_that_it_crosses_out_of_step():
    """Density and field both zigzag between 0 and 1 from cell to cell, so their product has the mean 1/3."""
    layers = np.tile([1.0, 0.0], (1, 1, 8))
    field = layers[..., None] * [0, 0, 1] * u.uG
    gas = cm.GridGas(0, [1, 1, 16] * u.pc, layers * u.cm**-3, field, composition=HYDROGEN, periodic=True)
    snapshot = still(np.zeros(3), gas=gas)
    for shift in np.arange(0, 1, 0.125):
        made = snapshot.rotation_measure_image(FAR, pixels=1, extent=cm.Slab("5 pc", [0, 0, shift] * u.pc))
        assert_allclose(made.values.value, ROTATION * 10 / 3, 0.01)
