"""Profiles, maps, grids and the local flux of the cosmic rays themselves."""

import functools
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import c, m_p
from astropy.tests.helper import assert_quantity_allclose as assert_close
from numpy.testing import assert_allclose
from scipy.stats import qmc
from still_packets import ball, still

import cosmito as cm

COUNT, VOLUME = 100_000, (200 * u.pc) ** 3
BOX = cm.Box([-100] * 3 * u.pc, [100] * 3 * u.pc, kind="periodic")
GAS = cm.UniformGas("2 cm-3", [1, 0, 0] * u.uG, composition=cm.Composition(H2=0.5))


@pytest.fixture(scope="module")
def even():
    """dN/dT = 1e50 (T / GeV)^-2.4 per GeV from 10 to 100 GeV, evenly through a periodic box and its images."""
    random = np.random.default_rng(1)
    energy = 10 ** random.uniform(1, 2, COUNT)
    weight = 1e50 * energy**-1.4 * np.log(10) / COUNT
    return still(random.uniform(-300, 300, (COUNT, 3)), energy=energy, weight=weight, gas=GAS, boundary=BOX)


@pytest.fixture(scope="module")
def means(even):
    return {
        "energy_density": 1e50 * (10**-0.4 - 100**-0.4) / 0.4 * u.GeV / VOLUME,
        "ionisation_rate": even.ionisation_rate()["H2"] / (VOLUME * u.cm**-3),
        "spectral_index": -2.4 * u.one,
    }


@pytest.mark.parametrize("kind", ["spherical", "radial", "vertical"])
def test_profiles_of_an_even_population_are_flat_within_their_errors(even, means, kind):
    within = {} if kind == "spherical" else {"within": "80 pc", "axis": "x"}
    table = even.profile(
        kind, np.linspace(-95 if kind == "vertical" else 30, 95, 31) * u.pc, fold=True, **within
    )
    for name, mean in means.items():
        pulls = ((table[name] - mean) / table[f"{name}_error"]).to_value(u.one)
        assert abs(pulls.mean()) < 4 / np.sqrt(30) and 0.55 < pulls.std() < 1.45


def test_a_vertical_profile_has_a_sign_and_a_centre():
    table = still([[3, 0, 12], [0, 9, 12]]).profile(
        "vertical", [-4, 0, 4] * u.pc, centre=[0, 0, 10] * u.pc, within="5 pc"
    )
    assert_close(table["energy_density"], [0, 3e46] * u.GeV / (np.pi * 100 * u.pc**3))
    assert np.isnan(table["spectral_index"]).all()


@pytest.mark.parametrize("depth", [None, "50 pc"])
def test_maps_of_an_even_population(even, means, depth):
    for name, mean in means.items():
        made = even.cosmic_ray_map(name, fold=True, depth=depth, pixels=30, neighbours=200, errors=True)
        pulls = ((made.values - mean) / made.noise).to_value(u.one)
        # The map holds at least 125 independent patches.
        assert abs(pulls.mean()) < 4 / np.sqrt(125) and 0.7 < pulls.std() < 1.3


def test_grids_go_to_yt(even, means):
    grid = even.cosmic_ray_grid((2, 3, 4), fold=True)
    for name, mean in means.items():
        assert_close(getattr(grid, name), mean, 5 / np.sqrt(COUNT / 24))
    data = grid.to_yt().all_data()
    energy = (data["stream", "cosmic_ray_energy_density"] * data["index", "cell_volume"]).sum()
    assert_close(energy.to_astropy(), np.sum(even.packets.weight * even.packets.kinetic_energy), 1e-9)
    lone = still([1.5, 0.5, 3.5]).cosmic_ray_grid(4, left_edge=0, right_edge=[4, 4, 4] * u.pc).to_yt()
    place = lone.all_data().argmax(("stream", "cosmic_ray_energy_density"))
    assert_allclose([x.to_value("pc") for x in place], [1.5, 0.5, 3.5], rtol=1e-6)


@pytest.mark.parametrize("options", [{"radius": "60 pc"}, {}])
@pytest.mark.parametrize("position", [[99, 99, 0], [[0, 0, 0], [20, 0, 0]]])
def test_local_flux(even, position, options):
    edges = np.geomspace(10, 100, 6)
    table = even.local_flux(position * u.pc, edges * u.GeV, fold=True, species="proton", **options)
    beta = np.sqrt(1 - (1 + table["kinetic_energy"] / (m_p * c**2)) ** -2)
    expected = (
        1e50 * -np.diff(edges**-1.4) / 1.4 / np.diff(edges) / u.GeV / VOLUME * beta * c / (4 * np.pi * u.sr)
    )
    assert np.all(abs(table["proton"] - expected) < 4 * table["proton_error"])
    assert np.all(table["proton_error"] < (0.03 if options else 0.12) * expected)


def test_slow_particles_give_less_flux_and_the_sphere_ends_at_the_wall():
    snapshot = still(ball(100, 10), energy=0.1, boundary=cm.Sphere("20 pc"))
    table = snapshot.local_flux(0, [0.05, 0.15] * u.GeV, radius="20 pc")
    density = 1e47 / (0.1 * u.GeV) / (4 / 3 * np.pi * (20 * u.pc) ** 3)
    assert_close(table["proton"][0], density * 0.42819 * c / (4 * np.pi * u.sr), 1e-4)
    assert_close(snapshot.local_flux(0, [0.05, 0.15] * u.GeV, radius="30 pc")["proton"], table["proton"])
    with pytest.raises(cm.InputError, match="beyond the walls"):
        snapshot.local_flux([21, 0, 0] * u.pc, radius="30 pc")


@pytest.mark.parametrize("count", [0, 1])
def test_packets_that_fill_no_volume_need_sizes(count):
    snapshot = still(np.zeros((count, 3)))
    for call, name in (
        (lambda: snapshot.profile("spherical"), "edges"),
        (lambda: snapshot.profile("radial", [0, 1] * u.pc), "within"),
        (snapshot.cosmic_ray_map, "depth"),
        (snapshot.cosmic_ray_grid, "right_edge"),
        (lambda: snapshot.local_flux(0), "radius"),
    ):
        with pytest.raises(cm.InputError, match=name):
            call()
    assert np.count_nonzero(snapshot.profile("spherical", [0, 1] * u.pc)["energy_density"].value) == count
    assert np.count_nonzero(snapshot.local_flux(0, radius="1 pc")["proton"].value) == count
    assert np.count_nonzero(snapshot.cosmic_ray_map(depth="1 pc").values.value) == count


def even_cube(**options):
    """Packets of 30 GeV from 0 to 40 pc, with exactly their share in each half, quarter or eighth of an axis."""
    return still(40 * qmc.Sobol(3, seed=1).random_base2(16), **options)


SIDE = [40] * 3 * u.pc
CUBE_DENSITY = 2**16 * 30e45 * u.GeV / (40 * u.pc) ** 3
CUBES = {
    "periodic boundary": {"boundary": cm.Box(0, SIDE, kind="periodic")},
    "reflecting boundary": {"boundary": cm.Box(0, SIDE, kind="reflecting")},
    "open mesh": {"gas": cm.GridGas(0, SIDE, "1 cm-3", 0)},
    "periodic mesh": {"gas": cm.GridGas(0, SIDE, "1 cm-3", 0, periodic=True)},
    "stratified box": {"boundary": cm.Box(0, SIDE, kind=["periodic", "periodic", "absorbing"])},
    "slab in a periodic mesh": {
        "gas": cm.GridGas([0, 0, -20] * u.pc, [40, 40, 70] * u.pc, "1 cm-3", 0, periodic=True),
        "boundary": cm.Slab("20 pc", SIDE / 2),
    },
}


@pytest.mark.parametrize("name", CUBES)
def test_space_beyond_the_walls_does_not_dilute_a_mean(name, tmp_path):
    even_cube(**CUBES[name]).write(tmp_path / "cube.h5")
    cube, fold = cm.read(tmp_path / "cube.h5"), name not in ("reflecting boundary", "open mesh")
    for kind, edges, options in (
        ("vertical", [0, 10, 40], {}),
        ("vertical", [0, 10, 40], {"within": "1 Mpc"}),
        ("radial", [0, 22, 70], {"within": "1 Mpc"}),
        ("spherical", [0, 22, 70], {}),
    ):
        table = cube.profile(kind, edges * u.pc, fold=fold, **options)
        assert_close(table["energy_density"], CUBE_DENSITY, 0.005)
        assert_close(table["volume"].sum(), (40 * u.pc) ** 3, 0.002)
    for depth in ("10 pc", "500 pc"):
        slab = cube.cosmic_ray_map(centre=[20, 20, 0] * u.pc, width="40 pc", depth=depth, pixels=4, fold=fold)
        assert_close(slab.values, CUBE_DENSITY, 1e-9)
    middle, edge = (
        cube.local_flux(place * u.pc, radius="18 pc", fold=fold)["proton"] for place in ([20] * 3, [0, 20, 0])
    )
    assert_close(edge, middle, 0.01)


def test_a_bin_that_a_wall_cuts_has_the_volume_of_its_cap():
    snapshot = still(np.zeros(3), boundary=cm.Sphere("1 pc"))
    table = snapshot.profile("vertical", [0, 0.5, 1, 2] * u.pc, axis=[1, 2, 3], within="3 pc")
    assert_close(table["volume"], np.array([11, 5, 0]) * np.pi / 24 * u.pc**3, 1e-4)
    assert np.isnan(table["energy_density"][2])


def test_an_oblique_slab_is_averaged_within_the_walls():
    values = (
        even_cube(**CUBES["reflecting boundary"])
        .cosmic_ray_map(direction=[1, 2, 3], width="36 pc", pixels=3, neighbours=0)
        .values
    )
    assert_close(values, CUBE_DENSITY, 0.01)


def test_a_folded_map_or_grid_may_straddle_the_faces_of_the_box():
    cube = even_cube(**CUBES["periodic boundary"])
    assert_close(cube.cosmic_ray_map(centre=0, pixels=4, fold=True).values, CUBE_DENSITY, 1e-9)
    grid = cube.cosmic_ray_grid(2, left_edge=-SIDE / 2, right_edge=SIDE / 2, fold=True)
    assert_close(grid.energy_density, CUBE_DENSITY, 1e-9)
    assert "2 x 2 x 2 cells over 40 pc x 40 pc x 40 pc" in repr(grid)
    with pytest.raises(cm.InputError, match="wider than the periodic box"):
        cube.cosmic_ray_grid(2, left_edge=-SIDE, right_edge=SIDE, fold=True)


@pytest.mark.parametrize("name", ["periodic boundary", "periodic mesh"])
def test_a_density_in_a_periodic_run_warns_unless_fold_is_chosen(name):
    snapshot = still([[1, 1, 1], [50, 2, 2]], **CUBES[name])
    for method, arguments in (
        (snapshot.profile, ["spherical"]),
        (snapshot.cosmic_ray_map, []),
        (snapshot.cosmic_ray_grid, [2]),
        (functools.partial(snapshot.local_flux, radius="5 pc"), [0]),
    ):
        with pytest.warns(cm.CosmitoWarning, match="1 of 2 packets have crossed"):
            method(*arguments)
        with warnings.catch_warnings(action="error"):
            method(*arguments, fold=False)


def test_an_extrapolated_ionisation_rate_warns():
    with pytest.warns(cm.RangeWarning, match="ionisation rate"):
        still(np.zeros(3), energy=1e-5).profile("spherical", [0, 1] * u.pc)


def test_packets_at_the_ends_of_the_index_range_count():
    table = still(np.zeros((2, 3)), energy=np.array([10, 100])).profile("spherical", [0, 1] * u.pc)
    assert_allclose(table["spectral_index"], -1)
