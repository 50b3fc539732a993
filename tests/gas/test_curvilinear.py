"""Sampling spherical, cylindrical and stretched meshes, against the formulas that filled them."""

import astropy.units as u
import numpy as np
import pytest
from curved_meshes import disc, on_mesh, outflow, swirl, wavy
from hypothesis import given
from hypothesis import strategies as st
from kit import PC
from still_packets import ball

import cosmito as cm
from cosmito.core.models import model_of
from cosmito.gas import probe as channels
from cosmito.gas.base import sample_channels

PI = np.pi
RADII, TURN, POLAR, HEIGHTS = (
    np.linspace(0, 2, 41),
    np.linspace(0, 2 * PI, 97),
    np.linspace(0, PI, 49),
    np.linspace(-2, 2, 65),
)
SQUEEZED = np.sinh(np.linspace(-1.5, 1.5, 65)) / np.sinh(1.5)
WHOLE = {
    "sphere": ("spherical", [RADII, POLAR, TURN]),
    "logarithmic": ("spherical", [np.geomspace(2e-4, 2, 301), PI / 2 * (1 + SQUEEZED), TURN - 1]),
    "cylinder": ("cylindrical", [RADII, TURN - PI, HEIGHTS]),
    "stretched cylinder": ("cylindrical", [np.sinh(RADII) / np.sinh(2) * 2, TURN, 2 * SQUEEZED]),
    "stretched box": ("cartesian", [2 * SQUEEZED, HEIGHTS, 2 * SQUEEZED]),
}
SYMMETRIC = {
    "r, theta": ("spherical", [RADII, POLAR, None], {}),
    "R, z": ("cylindrical", [RADII, None, HEIGHTS], {}),
    "wedge": ("spherical", [RADII, POLAR, TURN[:17] + 3], {"periodic": True}),
    "north": ("spherical", [RADII, POLAR[:25] ** 1.2 / (PI / 2) ** 0.2, None], {"mirror": "dipole"}),
    "south": ("spherical", [RADII, POLAR[24:], TURN], {"mirror": "dipole"}),
    "upper half": ("cylindrical", [RADII, None, 2 * SQUEEZED[32:]], {"mirror": "dipole"}),
}
#: At random, and on and beside the axis and the seams.
POINTS = np.vstack(
    [ball(2000, 1.8), ball(300, 1.8) * [0.02, 0.02, 1], ball(50, 1.8) * [0, 0, 1], ball(50, 1.8) * [1, 0, 1]]
)
POINTS = POINTS[np.linalg.norm(POINTS, axis=1) > 1e-3]


def lumpy(position):
    return 2 + wavy(position)[..., 0]


def probed(gas, points, detail):
    probe, model = np.zeros(1, channels.PROBE)[0], model_of(gas)
    probe["count"], probe["position"][:, : len(points)] = len(points), points.T * PC
    kernel, data = model.sampler(0, 0)
    kernel(probe, data, detail)
    return probe


def traced_field(gas, points):
    lines = model_of(gas).field_lines(0, 0)
    return sample_channels(lines, np.zeros(1, channels.PROBE)[0], points * PC, 0.0, [0, 1, 2]).T * 1e6


def jacobian(function, points, step):
    """[point, component, axis]"""
    return np.stack(
        [function(points + step * e) - function(points - step * e) for e in np.eye(3)], axis=-1
    ) / (2 * step)


def assert_samples(gas, density, field, velocity):
    found = gas.sample(POINTS * u.pc)
    np.testing.assert_allclose(found.density.value * 1e24, density(POINTS), atol=0.01)
    np.testing.assert_allclose(found.magnetic_field.to_value(u.uG), field(POINTS), atol=0.01)
    np.testing.assert_allclose(found.velocity.to_value("km/s"), velocity(POINTS), atol=0.02)


@pytest.mark.parametrize("name", WHOLE)
def test_values_and_gradients(name):
    gas = on_mesh(*WHOLE[name], wavy, lumpy, outflow)
    assert_samples(gas, lumpy, wavy, outflow)
    points = POINTS[np.hypot(*POINTS.T[:2]) > 0.5][:128]
    gradient = (
        probed(gas, points, channels.FLOW_GRADIENTS | channels.MATTER_GRADIENTS)["gradient"][..., :128] * PC
    )
    for first, function, unit in (
        (0, wavy, 1e-6),
        (4, outflow, 1e5),
        (3, lambda r: lumpy(r)[:, None], 1e-24),
    ):
        exact = jacobian(function, points, 1e-5)
        found = np.moveaxis(gradient[first : first + exact.shape[1]], -1, 0) / unit
        assert np.sqrt(np.mean((found - exact) ** 2)) < 0.04 * np.abs(exact).max()


@pytest.mark.parametrize("name", SYMMETRIC)
def test_a_symmetry_fills_the_rest(name):
    system, faces, options = SYMMETRIC[name]
    gas = on_mesh(system, faces, swirl, disc, outflow, **options)
    assert_samples(gas, disc, swirl, outflow)
    np.testing.assert_allclose(traced_field(gas, POINTS), swirl(POINTS), atol=0.02)
    gradient = probed(gas, np.array([[0, 0, 1.0], [0, 0, -1.0]]), channels.FLOW_GRADIENTS)["gradient"]
    assert np.trace(gradient[4:7, :, :2]) * PC / 1e5 == pytest.approx(
        4, rel=0.01
    )  # div v, on the axis itself


def test_a_quadrupole():
    def field(position):
        return position * [1, 1, -2] + np.cross([0, 0, 1], position)

    assert_samples(
        on_mesh("spherical", [RADII, POLAR[:25], None], field, disc, outflow, mirror="quadrupole"),
        disc,
        field,
        outflow,
    )


def test_one_dimension():
    def density(position):
        return np.exp(-np.sum(position**2, axis=-1))

    gas = on_mesh("spherical", [RADII, None, None], np.zeros_like, density, lambda r: 3 * r)
    assert_samples(gas, density, np.zeros_like, lambda r: 3 * r)


@pytest.mark.parametrize("name", WHOLE)
def test_the_traced_field_is_the_given_one_without_its_divergence(name):
    gas = on_mesh(*WHOLE[name], wavy)
    error, beside_axis = abs(traced_field(gas, POINTS) - wavy(POINTS)), np.hypot(*POINTS.T[:2]) < 0.5
    assert error[~beside_axis].max() < 0.01
    assert error[beside_axis].max() < 0.1  # about what the field changes across a cell there
    points = POINTS[np.hypot(*POINTS.T[:2]) > 0.02]
    divergence = np.trace(jacobian(lambda r: traced_field(gas, r), points, 1e-4), axis1=1, axis2=2)
    assert (
        np.quantile(abs(divergence), 0.98) < 0.003
    )  # the gradients are about 0.5, and a few differences span a kink


def test_a_dipole_keeps_its_weak_outer_field():
    def dipole(position):
        radius = np.linalg.norm(position, axis=-1, keepdims=True)
        return (3 * position * position[..., 2:] / radius**2 - [0, 0, 1]) / radius**3

    gas = on_mesh("spherical", [np.geomspace(1e-4, 1, 201), POLAR, None], dipole)
    points = (
        POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True) * np.geomspace(2e-4, 0.5, len(POINTS))[:, None]
    )
    for found in (traced_field(gas, points), gas.sample(points * u.pc).magnetic_field.to_value(u.uG)):
        assert np.max(np.linalg.norm(found - dipole(points), axis=1) / np.linalg.norm(found, axis=1)) < 0.01


def test_a_field_with_a_real_divergence_is_left_alone():
    assert model_of(on_mesh("spherical", [RADII + 1, POLAR, None], lambda r: r)).field_lines(0, 0) is None


@given(st.lists(st.floats(-12, 0), min_size=2, max_size=40), st.floats(-3, 3))
def test_any_stretching_returns_each_cell_at_its_middle(log_widths, start):
    faces = start + np.append(0, np.cumsum(np.exp(log_widths)))
    values = 2 + np.sin(np.arange(len(log_widths)))
    gas = cm.CurvilinearGas("cartesian", [faces * u.pc, None, None], values * u.g / u.cm**3, 0)
    middles = np.outer((faces[1:] + faces[:-1]) / 2, [1, 50, -50])
    np.testing.assert_allclose(gas.sample(middles * u.pc).density.value, values, rtol=1e-5)


@pytest.mark.parametrize("name", WHOLE)
def test_any_position_is_safe(name):
    wild = np.array([[np.nan, 0, 0], [0, 0, 0], [np.inf, -np.inf, 1], [1e200, 1e200, -1e200], [0, 0, np.nan]])
    gas = on_mesh(*WHOLE[name], wavy)
    assert probed(gas, wild, 63)["value"][channels.DENSITY, :5] == pytest.approx(1e-24)
    assert np.isfinite(traced_field(gas, wild)[1]).all()


def test_beyond_the_walls_there_is_no_gas():
    gas = on_mesh(
        "spherical", [RADII + 1, np.radians([60, 90, 100]), np.radians([-10, 20])], wavy, periodic=False
    )
    gas.sample([2, 0, 0] * u.pc)
    for point in ([0.9, 0, 0], [3.1, 0, 0], [2, 0, 1.2], [2, 0, -0.4], [2, 0.8, 0], [2, -0.4, 0], [-2, 0, 0]):
        with pytest.raises(cm.InputError, match="beyond a face"):
            gas.sample(point * u.pc)


@pytest.mark.parametrize(
    ("faces", "options", "message"),
    [
        ([RADII, POLAR, TURN[:17]], {}, r"wedge of 60 degrees.*periodic=\[False, False, True\]"),
        ([RADII, POLAR, TURN[:20]], {"periodic": True}, "do not repeat"),
        ([RADII, POLAR[:25], None], {}, "ends at the midplane"),
        ([RADII, POLAR[:25], None], {"mirror": True}, "parity"),
        ([RADII, POLAR, None], {"mirror": "dipole"}, "cannot be mirrored"),
        ([RADII, POLAR, None], {"reflecting": "r_min"}, "walls of this mesh are r_max"),
        ([RADII, TURN, None], {}, "within 0 to pi"),
        ([RADII[::-1], POLAR, None], {}, "rising"),
        ([RADII - 1, POLAR, None], {}, "negative"),
    ],
)
def test_what_is_not_known_is_asked_for(faces, options, message):
    with pytest.raises(cm.InputError, match=message):
        on_mesh("spherical", faces, wavy, **options)


@pytest.mark.parametrize("missing", [None, "none"])
def test_some_coordinate_must_have_faces(missing):
    with pytest.raises(cm.InputError, match="At least one needs faces"):
        cm.CurvilinearGas("cartesian", [missing] * 3, "1 cm-3", 0)
