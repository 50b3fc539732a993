"""Regions, redshifts, absorption, the gas's own light, light curves and rings."""

import math

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import c, e, k_B, m_e
from kit import simulate, uniform
from scipy.special import gamma

import cosmito as cm

RANDOM, HYDROGEN = np.random.default_rng(1), cm.Composition(Hplus=1, He0=0)


def in_ball(count):
    points = RANDOM.normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True) * np.cbrt(RANDOM.random((count, 1))) * u.pc


def still(packets, gas=None, **options):
    return simulate(gas, packets=packets, **options).run("1 s")


def mixed(position):
    return cm.Packets(
        np.resize(["proton", "electron", "electron"], len(position)),
        position,
        np.geomspace(1, 1e3, len(position)) * u.GeV,
        1e40,
    )


@pytest.mark.parametrize(
    "observe",
    [
        lambda s, **o: s.spectrum("1 GeV", **o)["total"],
        lambda s, **o: s.band_luminosity([1, 9] * u.GeV, **o)["total"],
        lambda s, **o: s.neutrino_spectrum("1 GeV", **o)["total"],
        lambda s, **o: s.particle_spectrum([1, 9] * u.GeV, **o)["proton"],
        lambda s, **o: s.ionisation_rate(**o)["H"],
        lambda s, **o: s.image("1 GeV", "1 kpc", pixels=8, **o).flux,
        lambda s, **o: s.profile("spherical", [0, 2] * u.pc, **o)["energy_density"],
        lambda s, **o: cm.emission(s.packets, s.gas, "1 GeV", **o)["total"],
    ],
)
def test_a_region_counts_only_its_packets(observe):
    packets = mixed(in_ball(400))
    part = packets[np.linalg.norm(packets.position - [0.5, 0, 0] * u.pc, axis=1) < 0.7 * u.pc]
    assert u.allclose(
        observe(still(packets), region=cm.Sphere("0.7 pc", [0.5, 0, 0] * u.pc)),
        observe(still(part)),
        rtol=1e-6,
    )


def test_a_region_reaches_across_a_periodic_face():
    box = cm.Box([0] * 3 * u.pc, [4] * 3 * u.pc, kind="periodic")
    snapshot, corner = still(mixed(in_ball(99) % (4 * u.pc)), boundary=box), cm.Sphere("1.01 pc")
    assert u.isclose(snapshot.spectrum("1 GeV", region=corner)["total"], snapshot.spectrum("1 GeV")["total"])
    assert (
        snapshot.spectrum("1 GeV", region=corner, fold=False)["total"]
        < 0.5 * snapshot.spectrum("1 GeV")["total"]
    )


def test_a_redshift_keeps_the_bolometric_flux_and_dims_the_surface():
    snapshot, far, edges = still(mixed(in_ball(99))), 1 * u.Gpc, [1, 10] * u.GeV
    seen = snapshot.spectrum("1 GeV", distance=far, redshift=1, unit="erg/(cm2 s)")["total"]
    assert u.isclose(seen, snapshot.spectrum("2 GeV", unit="erg/s")["total"] / (4 * math.pi * far**2))
    for count, factor in ((False, 1), (True, 2)):
        seen = snapshot.band_luminosity(edges, count=count, distance=far, redshift=1)["total"]
        assert u.isclose(
            seen, factor * snapshot.band_luminosity(2 * edges, count=count, distance=far)["total"]
        )
    image, near = (snapshot.image("1 GeV", far, pixels=4, ordered_fraction=0, redshift=z) for z in (1, 0))
    assert u.isclose(
        image.flux * u.GeV, snapshot.spectrum("1 GeV", distance=far, redshift=1)["total"], rtol=1e-6
    )
    assert u.isclose(image.pixel_solid_angle, 16 * near.pixel_solid_angle)
    assert u.isclose(
        snapshot.spectrum("1 GeV", redshift=1)["total"],
        snapshot.spectrum("1 GeV", redshift=1, distance="6791 Mpc")["total"],
        rtol=1e-3,
    )


def free_free_depth(frequency, density):
    """Over 1 pc at 8000 K (Altenhoff et al. 1960, good to about 5%)."""
    return 3.28e-7 * 0.8**-1.35 * frequency.to_value(u.GHz) ** -2.1 * density**2


def test_a_sphere_dims_its_own_radio_light():
    snapshot = still(
        mixed(in_ball(6000)), uniform("2000 cm-3", composition=HYDROGEN), boundary=cm.Sphere("1 pc")
    )
    frequency = [0.5, 1, 3] * u.GHz
    tau = free_free_depth(frequency, 2000)
    escaping = 3 / (4 * tau) * (1 - 1 / (2 * tau**2) + (1 / tau + 1 / (2 * tau**2)) * np.exp(-2 * tau))
    seen = snapshot.spectrum(frequency, absorption=True, errors=True)
    ratio = seen["total"] / snapshot.spectrum(frequency)["total"]
    assert np.all(abs(ratio / escaping - 1) < 0.05 + 4 * seen["total_error"] / seen["total"])
    band = snapshot.band_luminosity([0.99, 1.01] * u.GHz, absorption=True)["total"]
    assert u.isclose(
        band, snapshot.spectrum("1 GHz", absorption=True, unit="W/Hz")["total"] * 0.02 * u.GHz, rtol=1e-3
    )


def test_the_microwave_background_absorbs_a_pev_in_seven_kiloparsecs():
    snapshot = still(
        cm.Packets("electron", [0, 0, 0] * u.pc, "5 PeV", 1),
        uniform(radiation=cm.CMB),
        boundary=cm.Sphere("1 pc"),
    )
    with pytest.warns(cm.RangeWarning):
        seen, made = (
            snapshot.spectrum("2 PeV", distance="7 kpc", absorption=each)["total"] for each in (True, False)
        )
    assert float(seen[0] / made[0]) == pytest.approx(math.exp(-1), rel=0.05)


def test_an_h_ii_region_from_thick_to_thin():
    snapshot = still(
        mixed(in_ball(3) / 2), uniform("1000 cm-3", composition=HYDROGEN), boundary=cm.Sphere("1 pc")
    )
    frequency = [0.02, 10] * u.GHz
    disc = (2 * k_B * 8000 * u.K * (frequency / c) ** 2 * math.pi * 1e-6).to(u.Jy)
    options = {"thermal": True, "species": "proton"}
    found = snapshot.spectrum(frequency, distance="1 kpc", unit="Jy", direction=[1, 2, 3], **options)[
        "free_free"
    ]
    assert u.allclose(found, disc * [1, 4 / 3 * free_free_depth(frequency[1], 1000)], rtol=[0.002, 0.05])
    image = snapshot.image(frequency, "1 kpc", width="2.2 pc", centre=0, pixels=64, neighbours=0, **options)
    assert u.allclose(image.to("Jy/sr").flux, found, rtol=0.01)
    sky = snapshot.sky_map(frequency, [0, 0, 0] * u.pc, 2, neighbours=0, **options).to("K")
    assert u.allclose(sky.values[1], 8000 * u.K * free_free_depth(frequency[1], 1000), rtol=0.05)
    core = snapshot.spectrum(frequency, distance="1 kpc", unit="Jy", region=cm.Sphere("0.5 pc"), **options)[
        "free_free"
    ]
    assert core[0] < 1e-9 * found[0]
    assert u.isclose(core[1], found[1] / 8, rtol=0.01)


def test_the_plot_of_an_h_ii_region_has_its_free_free_emission():
    packets = cm.Packets(["proton", "electron"], np.zeros((2, 3)) * u.pc, "10 GeV", 1e50)
    snapshot = still(packets, uniform("1000 cm-3", composition=HYDROGEN), boundary=cm.Sphere("1 pc"))
    frequency = [0.02, 10] * u.GHz
    disc = frequency * 2 * k_B * 8000 * u.K * (frequency / c) ** 2 * math.pi * 1e-6
    exact = disc.to_value("erg / (cm2 s)") * [1, 4 / 3 * free_free_depth(frequency[1], 1000)]
    axes = snapshot.plot_sed(frequency, distance="1 kpc", thermal=True, species="proton")
    (line,) = axes.lines
    assert line.get_label() == "free-free"
    assert u.allclose(line.get_ydata(), exact, rtol=[0.002, 0.05])
    curves = {line.get_label(): line.get_ydata() for line in snapshot.plot_sed(thermal=True).lines}
    total = curves.pop("total")
    assert {"free-free", "synchrotron"} <= curves.keys()
    np.testing.assert_allclose(total, sum(curves.values()), atol=1e-6 * total.max())


def test_self_absorption_of_a_sphere_follows_the_power_law_formula():
    """Rybicki & Lightman 1979, equation 6.53, averaged over the directions of the field."""
    count, p, field, number = 100_000, 2.5, 0.01, 1e3
    lorentz = 30 * 100 ** RANDOM.random(count)
    weight = number * lorentz ** (1 - p) * math.log(100) * 4 / 3 * math.pi * u.pc.to("cm") ** 3 / count
    snapshot = still(
        cm.Packets("electron", in_ball(count), (lorentz - 1) * m_e * c**2, weight),
        uniform(field=(1e6 * field, 0, 0)),
    )
    frequency, q, m, light = np.array([3e8, 1e9, 3e9]), e.gauss.value, m_e.cgs.value, c.cgs.value
    alpha = (
        3**0.5
        * q**3
        / (8 * math.pi * m**2 * light**2)
        * (3 * q / (2 * math.pi * m * light)) ** (p / 2)
        * number
        * field ** (p / 2 + 1)
    )
    alpha *= gamma((3 * p + 2) / 12) * gamma((3 * p + 22) / 12) * frequency ** (-p / 2 - 2)
    tau = alpha * math.pi**0.5 / 2 * gamma((p + 6) / 4) / gamma((p + 8) / 4) * u.pc.to("cm")
    assert tau[0] > 30 and tau[2] < 0.3
    escaping = 3 / (4 * tau) * (1 - 1 / (2 * tau**2) + (1 / tau + 1 / (2 * tau**2)) * np.exp(-2 * tau))
    seen, made = (
        snapshot.spectrum(frequency * u.Hz, absorption=each, processes="synchrotron")["total"]
        for each in ("synchrotron", False)
    )
    np.testing.assert_allclose((seen / made).value, escaping, rtol=0.05)
    image = snapshot.image(
        "1 GHz", "1 Mpc", pixels=8, absorption="synchrotron", ordered_fraction=0, processes="synchrotron"
    )
    assert u.isclose(
        image.to("Jy/sr").flux,
        snapshot.spectrum(
            "1 GHz", distance="1 Mpc", unit="Jy", absorption="synchrotron", processes="synchrotron"
        )["total"],
    )


def test_self_absorption_is_refused_where_it_cannot_be_found():
    with pytest.raises(cm.InputError, match="fill a volume"):
        still(mixed(np.zeros((900, 3)) * u.pc)).spectrum("1 GHz", absorption="synchrotron")


def test_a_light_curve_rises_with_a_steady_source(tmp_path):
    source = cm.Source("proton", cm.Monoenergetic("10 GeV"), "1e36 erg/s")
    last = simulate(sources=source).run("4 kyr", 400, output=tmp_path, snapshots=4)
    curve = cm.light_curve(tmp_path, "1 GeV", distance="1 kpc")
    assert u.allclose(curve["time"], [1, 2, 3, 4] * u.kyr)
    assert u.allclose(
        curve["total"], last.spectrum("1 GeV", distance="1 kpc")["total"] * [0.25, 0.5, 0.75, 1], rtol=0.01
    )
    bands = cm.light_curve([last, tmp_path / "snapshot_0001.h5"], [0.1, 1, 3] * u.GeV, band=True, redshift=1)
    assert bands["total"].shape == (2, 2)
    assert u.allclose(bands["observed_time"], [2, 8] * u.kyr)
    with pytest.raises(cm.InputError, match="empty"):
        cm.light_curve([], "1 GeV")
    with pytest.raises(cm.InputError, match="band=True"):
        cm.light_curve(tmp_path, "1 GeV", count=True)


def test_rings_about_a_gaussian_cloud():
    snapshot = still(cm.Packets("proton", RANDOM.normal([1, 2, 0], 1, size=(100_000, 3)) * u.pc, "10 GeV", 1))
    image = snapshot.image([1, 2] * u.GeV, "1 kpc", centre=0, width="14 pc", pixels=140, neighbours=0)
    rings = image.angular_profile(np.arange(4) * u.mrad, centre=[-1, 2] * u.mrad)
    enclosed = 1 - np.exp(-(np.arange(4) ** 2) / 2)
    np.testing.assert_allclose(
        (rings["enclosed_flux"] / image.flux).to_value("")[:, 1], enclosed[1:], atol=0.007
    )
    exact = image.flux[0] * np.diff(enclosed) / (math.pi * np.diff(np.arange(4) ** 2) * 1e-6 * u.sr)
    assert np.all(abs(rings["intensity"][:, 0] - exact) < 4 * rings["intensity_error"][:, 0] + 0.005 * exact)
    sky = snapshot.sky_map("1 GeV", [1, -8, 0] * u.pc, 32, neighbours=0)
    rings = sky.angular_profile([0, 0.1] * u.rad, centre=[90, 0] * u.deg)
    assert float(rings["enclosed_flux"][0] / sky.flux) == pytest.approx(enclosed[1], abs=0.015)
