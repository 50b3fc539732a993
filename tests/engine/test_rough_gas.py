"""Gas on a mesh that changes from one cell to the next, as at a shock or an ionisation front."""

import astropy.units as u
import numpy as np
import pytest
from kit import PC, TIME, K, assert_mean, imbalance, parsecs, simulate
from scipy import integrate

import cosmito as cm

CELLS = 16
CENTRES = (np.arange(CELLS) + 0.5) * 2 / CELLS - 1
NOISE = np.random.default_rng(1).lognormal(0, 0.7, CELLS)
SOURCE = cm.Source("proton", cm.Monoenergetic("1 GeV/c"), rate="1/s", position=[0, 0, -0.3] * u.pc)


def step(ratio):
    return np.where(CENTRES < 0, 1.0, ratio)


def layers(density, field=(1, 0, 1), periodic=(True, True, False)):
    corner, cells = np.ones(3) * u.pc, density.reshape(1, 1, -1) / u.cm**3
    return cm.GridGas(-corner, corner, cells, field * u.uG, periodic=periodic, composition="ionised")


def scattered(count):
    return cm.Packets("proton", np.random.default_rng(2).uniform(-1, 1, (count, 3)) * u.pc, "1 GeV", 1)


def slower_in_dense_gas(x, y, z, t, particle, gas, cosmic_rays, across=1.0):
    k = 1e28 / gas.hydrogen_density
    return cm.coefficients(k, across * k)


@pytest.mark.parametrize(("ratio", "across"), [(2, 1), (20, 1), (4, 0), (4, 0.1), (4, 3)])
def test_a_coefficient_that_follows_the_gas_keeps_cosmic_rays_uniform(ratio, across):
    transport = cm.CustomTransport(slower_in_dense_gas, parameters={"across": across})
    packets = (
        simulate(layers(step(ratio), periodic=True), transport, packets=scattered(10_000)).run(TIME).packets
    )
    assert_mean(parsecs(packets)[:, 2] % 2 < 1, 0.5)


@pytest.mark.parametrize(
    ("density", "accuracy"),
    [(step(4), 1), (step(100), 1), (NOISE, 2)],
)
def test_escape_through_layers_of_different_density(density, accuracy):
    """(K T')' = -1 with T = 0 at both walls gives T = the integral of (c - z) / K."""
    z = np.linspace(-1, 1, 20_001)
    slowness = np.interp(z, CENTRES, density)
    c = integrate.trapezoid(z * slowness, z) / integrate.trapezoid(slowness, z)
    exact = np.interp(-0.3, z, integrate.cumulative_trapezoid((c - z) * slowness, z, initial=0))
    transport = cm.CustomTransport(slower_in_dense_gas)
    removed = (
        simulate(layers(density), transport, sources=SOURCE, accuracy=accuracy).steady_state(10_000).removed
    )
    assert_mean((removed.age / TIME).to_value(u.one), exact, bias=0.03)


@pytest.mark.parametrize("ratio", [0.01, 4, 1e4])
def test_streaming_through_a_front_keeps_the_momentum_to_a_sixth_power_of_the_ion_density(ratio):
    transport = cm.PowerLawTransport(streaming_speed="alfven")
    snapshot = simulate(layers(step(ratio)), transport, sources=SOURCE).steady_state(200)
    gain = snapshot.removed.momentum / cm.Packets("proton", 0, "1 GeV/c", 1).momentum
    assert gain.to_value(u.one) == pytest.approx(ratio ** (1 / 6), rel=1e-6)
    assert imbalance(snapshot) < 1e-9


def test_a_speed_that_changes_only_in_time_leaves_the_momentum_alone():
    snapshots = [layers(np.full(CELLS, density), periodic=True) for density in (1.0, 9.0)]
    gas, born = cm.GasSeries(snapshots, [0, 1] * u.Myr), scattered(20)
    packets = simulate(gas, cm.PowerLawTransport(streaming_speed="alfven"), packets=born).run("1 Myr").packets
    assert np.all(np.linalg.norm(parsecs(packets) - parsecs(born), axis=1) > 1)
    assert u.allclose(packets.momentum, born.momentum, rtol=1e-6)


def test_diffusing_packets_gain_the_right_momentum_at_a_front():
    """With d ln p / dt = -w' / 3, the mean gain m obeys K m'' + w m' = w' / 3, and is 0 at the walls."""
    gas, k = layers(step(4), (0, 0, 2000)), 0.3
    z = np.linspace(-1, 1, 20_001)
    unit = gas.sample([0, 0, -0.9] * u.pc)
    speed = (
        2e-3 / np.sqrt(4 * np.pi * unit.ion_density.value * np.interp(z, CENTRES, step(4))) * TIME.value / PC
    )

    def running(values):
        return integrate.cumulative_trapezoid(values, z, initial=0)

    factor = np.exp(running(speed / k))
    driven, free = running(running(factor * np.gradient(speed, z)) / (3 * k * factor)), running(1 / factor)
    exact = np.interp(-0.3, z, driven - free * driven[-1] / free[-1])
    removed = (
        simulate(gas, cm.PowerLawTransport(k * K, streaming_speed="alfven"), sources=SOURCE)
        .steady_state(20_000)
        .removed
    )
    assert_mean(
        np.log(removed.momentum / cm.Packets("proton", 0, "1 GeV/c", 1).momentum).value, exact, bias=0.02
    )


def test_a_reflecting_wall_does_not_collect_packets_that_follow_bent_lines():
    gas = cm.turbulent_gas("2 pc", "1 cm-3", [0, 0, 1] * u.uG, "2 uG", cells=16, seed=1)
    packets = scattered(20_000)
    packets = packets[np.linalg.norm(parsecs(packets), axis=1) < 1]
    wall = cm.Sphere("1 pc", kind="reflecting")
    simulation = simulate(gas, cm.PowerLawTransport(K), packets=packets, boundary=wall)
    volume = np.linalg.norm(parsecs(simulation.run(2 * TIME).packets), axis=1) ** 3
    assert volume.max() <= 1 + 1e-9
    for share in (0.1, 0.01):
        assert_mean(volume > 1 - share, share)
