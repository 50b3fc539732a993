import astropy.units as u
import numpy as np
import pytest
from kit import assert_mean, at_origin, imbalance, rich_simulation, simulate, uniform
from scipy import integrate, stats

import cosmito as cm

DENSE = uniform("1e3 cm-3", (1, 0, 0))


def collision_time(energy, gas=DENSE):
    """Half the kinetic energy is lost in each collision."""
    return (energy / 2 / cm.loss_rates("proton", np.atleast_1d(energy), gas)["nuclear"][0]).to("s")


def test_a_cascade_conserves_protons_and_its_generations_are_poisson():
    count, time = 100_000, 2 * collision_time(1 * u.TeV)
    snapshot = simulate(DENSE, packets=at_origin(count, "1 TeV"), processes=["nuclear"]).run(time)
    protons = snapshot.packets[snapshot.packets.species == "proton"]
    assert protons.weight.sum() == count
    np.testing.assert_allclose(protons.kinetic_energy.to_value("TeV"), 0.5**protons.generation, rtol=1e-6)
    assert_mean(protons.generation == 0, np.exp(-2))
    assert_mean(protons.generation, 2, bias=0.04)  # the cross section falls 3.5% with each halving
    assert imbalance(snapshot) < 1e-13


@pytest.mark.parametrize("followed", [0.1, 1, 3.5])
def test_secondaries_carry_the_same_energy_however_many_are_followed(followed):
    count = 40_000
    simulation = simulate(
        DENSE, packets=at_origin(count, "1 TeV"), processes=["nuclear"], secondaries=followed
    )
    snapshot = simulation.run(0.3 * collision_time(1 * u.TeV))
    packets = snapshot.packets
    protons, positrons = (packets[packets.species == name] for name in ("proton", "positron"))
    collisions = protons.generation.sum()
    assert len(positrons) == pytest.approx(followed * collisions, abs=4 * np.sqrt(collisions / 4))
    collided = 2 * (count - protons.kinetic_energy.to_value("TeV").sum())
    energies = np.bincount(
        positrons.family.astype(int), positrons.weight * positrons.kinetic_energy.to_value("TeV"), count
    )
    assert_mean(energies, 0.043 * collided / count, bias=0.03)  # the analytic model's share at 1 TeV
    assert (positrons.generation > 0).all()
    assert (positrons.birth_time > 0).all()
    assert imbalance(snapshot) < 1e-13


def test_sampling_noise_has_the_size_expected():
    """Each collision offers 0.043 T to positrons and 0.037 T to electrons, and each is kept with chance f."""
    followed, scaled = 0.2, []
    for seed in range(40):
        simulation = simulate(DENSE, packets=at_origin(2000, "1 TeV"), processes=["nuclear"], seed=seed)
        snapshot = simulation.run(collision_time(1 * u.TeV))
        generations = snapshot.packets[snapshot.packets.species == "proton"].generation
        squares = np.sum((1 - 0.25**generations) / 0.75)
        spread = np.sqrt(squares * (0.043**2 + 0.037**2) * (1 / followed - 1))
        scaled.append(snapshot.budget["sampling_noise"].to_value("TeV") / spread)
    assert stats.kstest(scaled, "norm").pvalue > 1e-3


def test_with_no_secondaries_their_energy_stays_in_the_process():
    snapshot = simulate(DENSE, packets=at_origin(500, "1 TeV"), processes=["nuclear"], secondaries=0).run(
        "1e5 yr"
    )
    assert set(snapshot.packets.species) == {"proton"}
    assert snapshot.budget["sampling_noise"] == 0
    assert imbalance(snapshot) < 1e-13


def test_collisions_follow_the_column_through_varying_gas():
    def ramp(x, y, z, t):
        return cm.gas_state(2.34e-21 * (x / 1e20) ** 2, (1e-6, 0, 0))

    time = collision_time(1 * u.TeV, uniform("2.34e-21 g/cm3"))
    transport = cm.PowerLawTransport(streaming_speed=1e20 * u.cm / time)
    simulation = simulate(
        cm.AnalyticGas(ramp, "1e19 cm"), transport, packets=at_origin(20_000, "1 TeV"), processes=["nuclear"]
    )
    packets = simulation.run(1.5 * time).packets
    assert_mean(packets[packets.species == "proton"].generation == 0, np.exp(-(1.5**3) / 3))


def test_pp_losses_alone_give_the_exact_cascade_spectrum():
    """Collisions per second at T are Q(T) / (1 - 2^(1 - a)) for injection Q ~ T^-a."""
    source = cm.Source("proton", cm.PowerLaw(-2.2, "100 GeV/c", "1e6 GeV/c"), rate="1 s-1")
    simulation = simulate(
        DENSE, sources=[source], processes=["nuclear"], secondaries=0, momentum_floor="100 GeV/c"
    )
    packets = simulation.steady_state(60_000).packets
    packets = packets[(packets.kinetic_energy > 1 * u.TeV) & (packets.kinetic_energy < 10 * u.TeV)]
    nodes = np.geomspace(1, 10, 50) * u.TeV
    rates = np.interp(
        packets.kinetic_energy, nodes, 2 * cm.loss_rates("proton", nodes, DENSE)["nuclear"] / nodes
    )
    per_path = (
        np.bincount(packets.family.astype(int), packets.weight * rates.to_value("1/s"), 60_000) * 60_000
    )
    assert_mean(per_path, (10**-1.2 - 100**-1.2) / (1 - 2**-1.2), bias=0.005)


@pytest.mark.parametrize("composition", ["atomic", "ionised", "molecular"])
def test_a_slow_proton_stops_when_its_loss_rate_says(composition):
    gas, nodes = uniform("100 cm-3", composition=composition), np.geomspace(1, 100, 400) * u.MeV
    rates = cm.loss_rates("proton", nodes, gas)
    total = rates["ionisation"] + rates["coulomb"]
    snapshot = simulate(gas, packets=at_origin(1, "100 MeV"), processes="all").run("10 Myr")
    assert list(snapshot.removed.fate) == ["below_floor"]
    assert snapshot.removed.kinetic_energy.to_value("MeV") == pytest.approx(1, rel=0.01)
    lifetime = integrate.simpson((1 / total).to_value("s/MeV"), x=nodes.value)
    assert snapshot.removed.time.value == pytest.approx(lifetime, rel=0.005)
    coulomb = integrate.simpson((rates["coulomb"] / total).to_value(u.one), x=nodes.value)
    assert snapshot.budget["coulomb"].to_value("MeV") == pytest.approx(coulomb, rel=0.005)


@pytest.mark.parametrize("energy", ["30 MeV", "3 GeV", "30 TeV"])
def test_positrons_lose_what_loss_rates_gives_in_gas_that_varies(energy):
    """Two cells with different composition and light, so that the tables cannot be merged."""
    share = np.array([0.1, 0.9]).reshape(2, 1, 1)
    gas = cm.GridGas(
        [-0.5, -1, -1] * u.pc,
        [1.5, 1, 1] * u.pc,
        "30 cm-3",
        [3, 0, 0] * u.uG,
        composition=cm.Composition(Hplus=share, H2=(1 - share) / 2, He0=0.05, Heplus=0.04),
        radiation=[cm.CMB, cm.Blackbody("4000 K", 1e-10 * share)],
    )
    here = uniform(
        "30 cm-3",
        (3, 0, 0),
        composition=cm.Composition(Hplus=0.1, H2=0.45, He0=0.05, Heplus=0.04),
        radiation=[cm.CMB, cm.Blackbody("4000 K", 1e-11)],
    )
    rates, count = cm.loss_rates("positron", [energy], here), 200_000
    names = ["ionisation", "coulomb", "synchrotron", "bremsstrahlung", "inverse_compton", "annihilation"]
    total = sum(rates[name][0] for name in names)
    time = (0.004 * u.Quantity(energy) / total).to("s")
    snapshot = simulate(gas, packets=at_origin(count, energy, "positron"), processes="all").run(time)
    for name in names:
        expected = (count * rates[name][0] * time / u.Quantity(energy)).to_value(u.one)
        noise = np.sqrt(expected) if name in ("bremsstrahlung", "inverse_compton", "annihilation") else 0
        found = (snapshot.budget[name] / u.Quantity(energy)).to_value(u.one)
        assert found == pytest.approx(expected, abs=4 * noise + 0.01 * expected), name


def test_roulette_removes_light_packets_without_bias():
    """A steep source makes its cascades light. Both runs follow the same primaries."""
    counts = []
    for index in (-3.5, -1.0):
        source = cm.Source("proton", cm.PowerLaw(index, "10 GeV", "100 TeV"), rate="1 s-1")
        simulation = simulate(DENSE, sources=[source], processes=["nuclear"], secondaries=0)
        counts.append(simulation.run(10 * collision_time(1 * u.TeV), 20_000))
        assert imbalance(counts[-1]) < 1e-13
    steep, flat = (snapshot.packets for snapshot in counts)
    assert len(steep) < 0.7 * len(flat) == 14_000
    source = cm.Source("proton", cm.PowerLaw(-3.5, "10 GeV", "100 TeV"), rate="1 s-1")
    born = simulate(DENSE, sources=[source]).run(10 * collision_time(1 * u.TeV), 20_000).packets.weight
    kept = np.zeros(20_000)
    kept[steep.id] = steep.weight
    assert_mean((kept / born)[flat.generation <= 6], 1)


def test_the_budget_closes_and_matches_the_packets():
    snapshot = rich_simulation(packets=at_origin(50)).run("30 kyr", 4000, snapshots=3)
    assert imbalance(snapshot) < 1e-12
    removed = snapshot.removed
    tables = {
        "held": snapshot.packets,
        **{fate: removed[removed.fate == fate] for fate in ("escaped", "below_floor")},
    }
    for name, packets in tables.items():
        assert u.isclose(snapshot.budget[name], np.sum(packets.weight * packets.kinetic_energy), rtol=1e-12)
    assert u.isclose(snapshot.budget["initial"], 50 * u.GeV)
    assert all(
        snapshot.budget[name] > 0 for name in ("nuclear", "ionisation", "synchrotron", "bremsstrahlung")
    )


def test_packets_that_go_on_in_another_run_keep_their_origins_and_families():
    first = rich_simulation().run("20 kyr", 1500)
    second = simulate(first.gas, packets=first.packets, processes=["synchrotron"]).run("1 s")
    before, after = (
        snapshot.spectrum("1 GHz", origin="secondary")["synchrotron"] for snapshot in (first, second)
    )
    assert before > 0
    assert u.allclose(after, before, rtol=1e-6)
    assert len(set(second.packets.family)) == len(set(first.packets.family)) < len(first.packets)
