"""The solvers that give the validation problems their exact answers."""

import math

import astropy.units as u
import mesh_files as files
import numpy as np
import pytest
from scipy import linalg, special
from shared_data import reference, shared

import cosmito as cm
from cosmito.core.models import model_of
from cosmito.validation import field_lines, shocks
from cosmito.validation.exact_spread import spread_across_layers, spread_along_lines
from cosmito.validation.laplace import inverse_laplace
from cosmito.validation.line_tracing import cell_size, trace_lines

CELLS = 64
PHASE = 2 * np.pi * (np.arange(CELLS) + 0.5) / CELLS
#: Evenly spaced across the layers.
STARTS = np.outer(np.arange(100) + 0.5, [0.01, 0, 0])


def layered(*field):
    values = np.stack(np.broadcast_arrays(*field, PHASE)[:3], axis=-1)[:, None, None]
    return cm.GridGas(0, [1, 1, 1] * u.cm, "1 cm-3", values * u.uG, periodic=True)


def wave(x):
    return 10 ** (np.sin(2 * np.pi * x) - 1)


@pytest.mark.parametrize("time", [0.1, 1, 30])
def test_the_inverse_laplace_transform_of_a_diffusion_front(time):
    found = inverse_laplace(lambda rate: np.exp(-np.sqrt(rate)) / rate, time)
    assert found == pytest.approx(special.erfc(0.5 / math.sqrt(time)), abs=2e-5)


def test_layers_spread_at_the_arithmetic_mean_and_then_at_the_harmonic_mean():
    bessel = special.i0(math.log(10))
    assert spread_across_layers(wave, 1, 1e-7) == pytest.approx(2e-7 * bessel / 10, rel=1e-3)
    assert spread_across_layers(wave, 1, 1e4) == pytest.approx(2e4 / bessel / 10, rel=1e-3)


def test_straight_lines_with_a_varying_coefficient_agree_with_the_layers():
    found = spread_along_lines(layered(1, 0, 0), STARTS, math.sqrt(2 * 0.3), lambda r: wave(r[..., 0]))
    assert found[:, 0, 0].mean() == pytest.approx(spread_across_layers(wave, 1, 0.3), rel=2e-3)


@pytest.mark.parametrize("solenoidal", [True, False])
def test_bent_lines_agree_with_the_layers(solenoidal):
    """The area of a flux tube is 1 / b_x whether or not B_x is constant, and K_xx is K b_x^2."""
    strength = 1 if solenoidal else 2 + np.cos(PHASE)
    gas = layered(strength, strength * 2 * np.sin(PHASE), 0)
    assert (model_of(gas).field_lines(0, 0) is not None) == solenoidal
    exact = spread_across_layers(lambda x: 1 / (1 + 4 * np.sin(2 * np.pi * x) ** 2), 1, 0.2)
    assert spread_along_lines(gas, STARTS, math.sqrt(0.4))[:, 0, 0].mean() == pytest.approx(exact, rel=5e-3)


def test_lines_that_end_in_nulls_trap_their_packets():
    found = spread_along_lines(layered(np.sin(PHASE), 0.3 * np.cos(PHASE), 0), STARTS, 3.0)
    assert np.isfinite(found).all()
    assert 0 < found[:, 0, 0].max() < 0.25


@pytest.mark.parametrize(("depth", "cell"), [(1, 1 / 16), (12, 1 / 8)])
def test_lines_through_a_refined_mesh(tmp_path, depth, cell):
    def uniform(x, y, z):
        return np.multiply.outer([1, 0, 0, 0, 2, 2, 1, 1], np.ones(x.shape))

    path = files.write_athena(tmp_path / "a.athdf", (2, 2, 2), (4, 4, 4), depth, uniform, dtype="f8")
    gas = cm.load_gas(path, periodic=True, **files.CGS)
    assert cell_size(gas) == pytest.approx(cell)
    offsets, log_area = trace_lines(
        gas, files.LEFT + [[0.4, 0.45, 0.55]] * (files.RIGHT - files.LEFT), 0.3, 9
    )
    np.testing.assert_allclose(offsets[0], np.outer(np.arange(-9, 10), [0.2, 0.2, 0.1]), atol=1e-5)
    np.testing.assert_allclose(log_area, 0, atol=1e-3)


def test_the_axis_is_the_mean_field_or_else_the_strongest_component():
    np.testing.assert_allclose(
        field_lines.mean_field_axis(layered(3, 4, 9 * np.sin(PHASE))), [0.6, 0.8, 0], atol=1e-3
    )
    axis = field_lines.mean_field_axis(layered(0, np.cos(PHASE), 2 * np.sin(PHASE)))
    np.testing.assert_allclose(np.abs(axis), [0, 0, 1], atol=1e-3)


def test_a_region_without_field_is_noticed():
    assert field_lines.has_lines_everywhere(layered(0, np.sin(PHASE), 0))
    assert not field_lines.has_lines_everywhere(layered(0, PHASE > 1, 0))


@pytest.mark.parametrize(("row", "lines"), [(0, 3000), (1, 1500), (2, 1000)])
def test_the_spread_in_athena_turbulence_is_that_of_the_reference(row, lines):
    known = reference("field_line_spread.csv")[row]
    path = shared("data/snapshots/athenapp_turb48/turb.out1.00001.athdf")
    gas = cm.load_gas(path, periodic=True, velocity=0, **files.CGS)
    cell, starts = cell_size(gas), field_lines.uniform_positions(gas, lines, np.random.default_rng(row))
    moments = spread_along_lines(gas, starts, cell * math.sqrt(2 * known["time"])) / cell**2
    found, errors = field_lines.along_and_across(moments, field_lines.mean_field_axis(gas))
    errors = np.hypot(errors, [known["along_error"], known["across_error"]])
    assert np.all(np.abs(found - [known["along"], known["across"]]) < 3 * errors)
    assert np.all(errors < [0.005, 0.025] * found)


SHOCKS = [shocks.Shock(2), shocks.Shock(4), shocks.Shock(2, 1, 0.1), shocks.Shock(4, 1, 0.1)]


@pytest.mark.parametrize("part", [1, shocks._QUICK])
@pytest.mark.parametrize("shock", SHOCKS)
def test_the_gain_at_a_shock_agrees_with_finite_volumes_and_tends_to_the_index(shock, part):
    step, steps = 0.01, 1000
    nodes = step * np.arange(-1500, 6000)
    behind = nodes[:-1] + step / 2 > 0
    speed, k = (
        np.where(behind, 1 / shock.compression, 1),
        np.take(shock.normal_coefficients, behind.astype(int)),
    )
    dt = part * shock.duration / steps
    right, left = (dt * (k / step + sign * speed / 2) / step for sign in (1, -1))
    bands = np.array([-np.r_[0, left], 1 + np.r_[right, 0] + np.r_[0, left], -np.r_[right, 0]])
    density, gain = np.isclose(nodes, -0.1) / step, 0.0
    for _ in range(steps):
        density = linalg.solve_banded((1, 1), bands, density)
        gain += dt * density[1500] * (1 - 1 / shock.compression) / 3
    assert shock.mean_gain(part * shock.duration) == pytest.approx(gain, rel=1e-3)
    index = 3 + 1 / shock.mean_gain(1e4)
    assert index == pytest.approx(3 * shock.compression / (shock.compression - 1), abs=1e-3)


@pytest.mark.parametrize("shock", SHOCKS[2:])
def test_an_oblique_shock_meets_the_jump_conditions(shock):
    normal = np.array([1, 2, 2]) / 3
    sides = model_of(shocks._analytic(shock)).local(np.outer([-1e10, 1e10], normal), 0)
    field, velocity = sides.magnetic_field, sides.velocity
    for conserved in (field @ normal, sides.density * (velocity @ normal), np.cross(velocity, field)):
        np.testing.assert_allclose(*conserved, rtol=1e-12)
    assert sides.density[1] / sides.density[0] == pytest.approx(shock.compression)
    cosines = field @ normal / sides.field_strength
    np.testing.assert_allclose(shock.normal_coefficients, cosines**2 + 0.1 * (1 - cosines**2))
