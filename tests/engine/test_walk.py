"""The persistent walk: its memory, its cost, and what it cannot resolve."""

import math

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kit import PC, TIME, K, assert_identical, assert_mean, at_origin, imbalance, parsecs, simulate
from scipy import stats
from shared_data import reference, shared

import cosmito as cm


def straight(density=1.0, cells=8, **options):
    """Cells of a parsec, with the field along x."""
    values = np.broadcast_to(np.reshape(density, (-1, 1, 1)), (cells, 2, 2)) / u.cm**3
    return cm.GridGas(0, [cells, 2, 2] * u.pc, values, [3, 0, 0] * u.uG, periodic=True, **options)


def turbulent(cells=16, **options):
    return cm.turbulent_gas(cells * u.pc, "1 cm-3", [1, 0, 0] * u.uG, "2 uG", cells=cells, **options)


def scattered(gas, count, energy="10 GeV"):
    fractions = np.random.default_rng(count).random((count, 3))
    return cm.Packets("proton", gas.left_edge + fractions * (gas.right_edge - gas.left_edge), energy, 1)


@settings(max_examples=12)
@given(st.sampled_from([1e-3, 1, 300, 3e4]), st.sampled_from([0, 1e-3, 0.3, 3]), st.sampled_from([1, 7]))
def test_the_spread_in_a_straight_field_is_gaussian_with_the_right_variance(time, across, snapshots):
    time = min(time, 300) if across > 0.1 else time
    simulation = simulate(straight(), cm.PowerLawTransport(K, across * K), packets=at_origin(3000))
    x, y, _ = parsecs(simulation.run(time * TIME, snapshots=snapshots).packets).T / math.sqrt(2 * time)
    assert_mean(x**2, 1, bias=0.01)
    assert_mean(y**2, across, bias=0.01)
    assert stats.kstest(x, "norm").pvalue > 1e-4


def test_the_cost_along_field_lines_grows_as_the_distance():
    gas = turbulent()
    simulation = simulate(gas, cm.PowerLawTransport(K), packets=scattered(gas, 200))
    short, long = (simulation.run(time * TIME).steps for time in (1e3, 1e5))
    assert long / short < 11
    assert long / 200 < 1e5 * 8 / 100


def test_the_spread_in_a_real_snapshot():
    path = shared("data/snapshots/athenapp_turb48/turb.out1.00001.athdf")
    units = {"length_unit": "48 pc", "time_unit": "100 Myr", "density_unit": "1 cm-3"}
    gas = cm.load_gas(path, **units, magnetic_convention="gaussian", periodic=True, velocity=0, quiet=True)
    start = scattered(gas, 8000)
    for row in reference("field_line_spread.csv"):
        end = simulate(gas, cm.PowerLawTransport(K), packets=start).run(row["time"] * TIME).packets
        moved = parsecs(end) - parsecs(start)
        along = (moved @ [math.sqrt(0.75), 0.5, 0]) ** 2
        for squares, name, bound in (
            (along, "along", 0.03),
            (np.sum(moved**2, axis=1) - along, "across", 0.15),
        ):
            assert abs(squares.mean() - row[name]) < bound * row[name] + 3 * stats.sem(squares)


@pytest.mark.parametrize(("across", "time"), [(0, 3000), (1e-3, 1000), (0.1, 30), (5, 3)])
def test_uniform_cosmic_rays_stay_uniform_for_long(across, time):
    gas = turbulent()
    start = scattered(gas, 10_000)
    end = simulate(gas, cm.PowerLawTransport(K, across * K), packets=start).run(time * TIME).packets
    before, after = (
        gas.sample(each.position).field_strength.value for each in (scattered(gas, 200_000), end)
    )
    assert_mean(after < np.quantile(before, 0.2), 0.2, bias=0.02)


def test_escape_along_a_line_has_no_extrapolation_length():
    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), rate="1/s", position=[60, 0, 0] * u.pc)
    simulation = simulate(
        straight(), cm.PowerLawTransport(K), sources=source, boundary=cm.Slab("100 pc", axis="x")
    )
    snapshot = simulation.steady_state(10_000)
    assert_mean((snapshot.removed.age / TIME).to_value(u.one), (100**2 - 60**2) / 2, bias=0.01)
    assert_mean(parsecs(snapshot.removed)[:, 0] > 0, 0.8)
    assert snapshot.steps / 10_000 < 0.2 * 8 * 3200


def two_phases(x, y, z, t, particle, gas, cosmic_rays):
    return cm.coefficients(1e28 / gas.hydrogen_density)


def test_a_long_memory_gives_the_harmonic_mean_of_a_varying_coefficient():
    density = np.random.default_rng(3).lognormal(0, 1, 8)
    gas = straight(density)
    start = scattered(gas, 6000)
    snapshot = simulate(gas, cm.CustomTransport(two_phases), packets=start).run(2e4 * TIME)
    assert_mean((parsecs(snapshot.packets) - parsecs(start))[:, 0] ** 2, 4e4 / density.mean(), bias=0.02)
    assert snapshot.steps / 6000 < 0.1 * 8 * 2e4 / density.mean()


@pytest.mark.parametrize("across", [0, 1])
def test_long_steps_lose_the_energy_that_the_mean_density_gives(across):
    density = 0.5 * np.random.default_rng(3).lognormal(0, 1, 8)
    mean = cm.UniformGas(density.mean() / u.cm**3, [3, 0, 0] * u.uG)
    gas, until = straight(density), 1e4 * TIME
    start, transport = scattered(gas, 1000, "30 MeV"), cm.PowerLawTransport(K, across * K)
    found, exact = (
        simulate(each, transport, packets=start, processes=["ionisation"]).run(until) for each in (gas, mean)
    )
    lost = (start.kinetic_energy - found.packets.kinetic_energy) / (
        start.kinetic_energy - exact.packets.kinetic_energy
    )
    assert_mean(lost.to_value(u.one), 1, bias=0.01)
    assert imbalance(found) < 1e-12


def test_constant_isotropic_diffusion_skips_the_cells():
    gas = turbulent(density_contrast=1)
    start, transport = scattered(gas, 2000), cm.PowerLawTransport(K, K)
    assert simulate(gas, transport, packets=start).run(1e5 * TIME).steps == 2000
    snapshot = simulate(gas, transport, packets=start, processes="all", secondaries=0).run(1e5 * TIME)
    assert snapshot.steps / 2000 < 1e5 * 8 / 100
    assert_mean(np.sum((parsecs(snapshot.packets) - parsecs(start)) ** 2, axis=1), 6e5)


def test_a_coefficient_follows_gas_that_changes_in_time():
    """K = 1 / n with n linear in time, so the variance is 2 ln(100) / 99."""
    gas = cm.GasSeries([straight(100), straight(1)], [0, 1] * TIME)
    end = simulate(gas, cm.CustomTransport(two_phases), packets=at_origin(20_000)).run(TIME).packets
    assert_mean(parsecs(end)[:, 0] ** 2, 2 * math.log(100) / 99, bias=0.01)


def thinning(x, y, z, t):
    return cm.gas_state(2.34e-24 * (100 - 99 * t * 1e28 / PC**2), (1e-6, 0.0, 0.0))


def test_the_alfven_speed_follows_gas_that_changes_in_time():
    gas = cm.AnalyticGas(thinning, "1 pc", composition="ionised")
    end = (
        simulate(gas, cm.PowerLawTransport(streaming_speed="alfven"), packets=at_origin(1)).run(TIME).packets
    )
    exact = 1e-6 / math.sqrt(4 * math.pi * 2.34e-24) * TIME.value * 2 / 11
    assert end.position[0, 0].cgs.value == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("across", [0, 1e-3, 3])
def test_threads_change_no_bit_of_a_walk(across):
    gas = turbulent(density_contrast=1)
    start = scattered(gas, 700, np.geomspace(0.1, 100, 700) * u.GeV)
    transport = cm.PowerLawTransport(K, across * K, index=0.3)
    one, three = (simulate(gas, transport, packets=start, threads=n) for n in (1, 3))
    assert_identical(*(each.run((10 if across > 1 else 300) * TIME) for each in (one, three)))


def test_a_field_with_a_divergence_is_kept_and_reported():
    field = np.random.default_rng(1).normal(size=(8, 8, 8, 3)) + np.array([2, 0, 0])
    gas = cm.GridGas(0, [8, 8, 8] * u.pc, "1 cm-3", field * u.uG, periodic=True)
    with pytest.warns(
        cm.CosmitoWarning, match=r"% of the packets followed field lines along which the magnetic flux"
    ):
        simulate(gas, cm.PowerLawTransport(K), packets=scattered(gas, 200)).run(100 * TIME)


def test_a_clump_that_the_survey_misses_is_reported():
    density = np.ones((64, 64, 64))
    density[0, 0, 0] = 1e9
    gas = cm.GridGas(0, [64, 64, 64] * u.pc, density / u.cm**3, [3, 0, 0] * u.uG, periodic=True)
    start = cm.Packets("proton", np.tile([30, 0.5, 0.5], (100, 1)) * u.pc, "10 GeV", 1)
    simulation = simulate(gas, cm.PowerLawTransport(K), packets=start, processes=["nuclear"], secondaries=0)
    with pytest.warns(cm.CosmitoWarning, match="% of the packets entered a small clump.*max_step"):
        simulation.run(1e4 * TIME)


def test_the_first_packets_reach_a_wall_on_time():
    simulation = simulate(
        straight(), cm.PowerLawTransport(K), packets=at_origin(20_000), boundary=cm.Slab("100 pc", axis="x")
    )
    times = (simulation.run(1e7 * TIME).removed.time / TIME).to_value(u.one) / 100**2
    for time in (0.1, 0.3):
        assert_mean(
            times < time, 2 * (math.erfc(0.5 / math.sqrt(time)) - math.erfc(1.5 / math.sqrt(time))), bias=0.02
        )


def test_a_steady_source_is_resolved_within_its_cell():
    """On a line between two walls, the content within x of the source is H x - x^2 / 2."""
    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), rate="1/s")
    simulation = simulate(
        straight(), cm.PowerLawTransport(K), sources=source, boundary=cm.Slab("4 pc", axis="x")
    )
    samples = simulation.steady_state(20_000, max_packets=10**6).packets
    near = samples[abs(parsecs(samples)[:, 0]) < 0.1]
    assert_mean(
        np.bincount(near.family.astype(int), near.weight, 20_000) * 20_000 / TIME.value, 0.395, bias=0.03
    )
