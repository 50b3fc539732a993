import astropy.units as u
import numpy as np
import pytest
from kit import TIME, K, assert_mean, at_origin, imbalance, rich_simulation, simulate, uniform

import cosmito as cm
from cosmito.engine.stepper import Stepper
from cosmito.numerics.compiler import LANES

ISOTROPIC = cm.PowerLawTransport(K, K)
SOURCE = cm.Source("proton", cm.Monoenergetic("1 GeV"), rate="1 s-1")


def per_path(packets, count):
    return np.bincount(packets.family.astype(int), packets.weight, count) * count


def test_thinning_bounds_the_size_and_keeps_the_content():
    simulation = simulate(transport=ISOTROPIC, sources=SOURCE, boundary=cm.Sphere("1 pc"))
    snapshot = simulation.steady_state(40_000, max_packets=20_000)
    assert 0.8 * 20_000 < len(snapshot.packets) <= 20_000
    assert_mean(per_path(snapshot.packets, 40_000), TIME.value / 6)
    assert snapshot.removed.weight.sum() == pytest.approx(1)
    assert u.isclose(snapshot.budget["escaped"], 1 * u.GeV / u.s)


def test_a_users_function_of_place_gives_the_exact_content():
    """For K = K0 (1 + 9 z^2 / H^2), the mean time to escape from z = 0 is ln(10) H^2 / (18 K0)."""

    def model(x, y, z, t, particle, gas, cosmic_rays):
        k = 1e28 * (1 + 9 * (z / 3.0856775814913674e18) ** 2)
        return cm.coefficients(k, k)

    simulation = simulate(transport=cm.CustomTransport(model), sources=SOURCE, boundary=cm.Slab("1 pc"))
    assert_mean(
        per_path(simulation.steady_state(10_000).packets, 10_000), TIME.value * np.log(10) / 18, bias=0.01
    )


def test_two_zones_give_the_exact_content():
    """With K / 30 inside r = R / 3, the mean time is [30 / 9 + 8 / 9] R^2 / (6 K)."""

    def model(x, y, z, t, particle, gas, cosmic_rays):
        k = 1e28 / 30 if x * x + y * y + z * z < 3.0856775814913674e18**2 / 9 else 1e28
        return cm.coefficients(k, k)

    simulation = simulate(transport=cm.CustomTransport(model), sources=SOURCE, boundary=cm.Sphere("1 pc"))
    assert_mean(per_path(simulation.steady_state(4000).packets, 4000), TIME.value * 38 / 54, bias=0.02)


def test_it_agrees_with_a_long_run_with_every_process():
    steady, long = rich_simulation().steady_state(20_000), rich_simulation(seed=2).run("1 Myr", 100_000)
    assert imbalance(steady) < 1e-12
    assert steady.budget["injected"].unit == u.erg / u.s
    first, second = (snapshot.spectrum([1e-6, 1e8, 1e10] * u.eV, errors=True) for snapshot in (steady, long))
    assert (
        abs(first["total"] - second["total"]) < 4 * np.hypot(first["total_error"], second["total_error"])
    ).all()
    assert (first["total_error"] < 0.2 * first["total"]).all()


def test_errors_match_the_scatter_between_seeds():
    gas, tables = uniform(field=(100, 0, 0)), []
    source = cm.Source("electron", cm.PowerLaw(-2, "1 GeV", "1 TeV"), "1e38 erg/s")
    for seed in range(60):
        simulation = simulate(
            gas, sources=source, processes=["synchrotron"], seed=seed, momentum_floor="0.9 GeV"
        )
        tables.append(simulation.steady_state(300).particle_spectrum([1, 100] * u.GeV)[0])
    scatter = np.std([row["electron"].value for row in tables], ddof=1)
    assert np.mean([row["electron_error"].value for row in tables]) / scatter == pytest.approx(
        1, abs=4 / np.sqrt(120)
    )


def test_max_age_gives_the_state_at_that_age_and_says_so():
    with pytest.warns(cm.CosmitoWarning, match="not a true steady state"):
        snapshot = simulate(sources=SOURCE).steady_state(20_000, max_age=TIME)
    assert_mean(per_path(snapshot.packets, 20_000), TIME.value)
    assert u.isclose(snapshot.budget["aged_out"], 1 * u.GeV / u.s)


@pytest.mark.parametrize(
    "options",
    [
        {"transport": ISOTROPIC},
        {"transport": ISOTROPIC, "boundary": cm.Sphere("1 pc", kind="reflecting")},
        {"transport": cm.PowerLawTransport(K), "boundary": cm.Slab("1 pc")},  # the field runs along the walls
        {"processes": ["nuclear"]},  # protons stay for ever below the threshold
    ],
)
def test_it_says_so_if_packets_never_leave(options):
    with pytest.raises(cm.CosmitoError, match=r"never leave.*max_age"):
        simulate(sources=SOURCE, **options).steady_state(100)


def in_time(x, y, z, t, particle, gas, cosmic_rays):
    return cm.coefficients(k_parallel=1e28 + t)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (lambda: {"transport": cm.CustomTransport(in_time)}, "depends on time"),
        (lambda: {"sources": cm.Source("proton", cm.Monoenergetic("1 GeV"), energy="1 erg")}, "bursts"),
        (lambda: {"packets": at_origin(1)}, "initial packets"),
    ],
)
def test_what_has_no_steady_state_is_pointed_to_run(options, reason):
    with pytest.raises(cm.InputError, match=f"{reason}.*`run`"):
        simulate(**{"sources": SOURCE, "boundary": cm.Sphere("1 pc")} | options()).steady_state(10)


def test_packets_born_in_an_empty_cavity_are_sampled():
    def cavity(x, y, z, t):
        return cm.gas_state(1e-19 * max(abs(x) / 3.0856775814913674e18 - 1, 0), (1e-6, 0, 0))

    simulation = simulate(
        cm.AnalyticGas(cavity, "1 pc"),
        cm.PowerLawTransport(K / 1e4),
        sources=SOURCE,
        processes=["ionisation"],
    )
    snapshot = simulation.steady_state(500)
    assert len(snapshot.packets) > 2000
    assert_mean(per_path(snapshot.packets, 500), snapshot.removed.time.value.mean())


def test_a_packet_that_makes_progress_may_take_millions_of_steps():
    gas = uniform(velocity=[1, 0, 0] * u.pc / TIME)
    simulation = simulate(gas, sources=SOURCE, boundary=cm.Slab("1 pc", axis="x"), max_step=TIME / 2.5e6)
    snapshot = simulation.steady_state(1)
    assert snapshot.steps > 2.4e6
    assert u.allclose(snapshot.removed.age, TIME)


def test_a_packet_that_is_trapped_on_a_closed_line_is_reported(monkeypatch):
    """Each step of a lone packet is slow, so it is watched from earlier on, and given up sooner."""
    monkeypatch.setattr("cosmito.engine.stalls._WINDOW", 2**12)
    monkeypatch.setattr("cosmito.engine.stalls._PATIENCE", 2e5)

    def loops(x, y, z, t):
        return cm.gas_state(1e-24, (-1e-24 * y, 1e-24 * x, 0.0))

    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), rate="1 s-1", position=[0.5, 0, 0] * u.pc)
    walls = cm.Slab("1 pc", axis="x")
    simulation = simulate(
        cm.AnalyticGas(loops, "1 pc"), cm.PowerLawTransport(K), sources=source, boundary=walls
    )
    with pytest.raises(cm.RunError, match=r"gets no nearer to leaving.*max_age"):
        simulation.steady_state(1)


def test_a_round_has_room_for_a_sample_and_a_finished_copy_in_every_lane(monkeypatch):
    """The kernels do not check the bounds of the array that receives them."""
    call, room = Stepper._call, set()

    def noting_room(stepper, block, batch):
        room.add(stepper._extras_per_round)
        return call(stepper, block, batch)

    monkeypatch.setattr(Stepper, "_call", noting_room)
    options = {"boundary": cm.Sphere("1 pc"), "importance": cm.Sphere("0.1 pc", [0.8, 0, 0] * u.pc)}
    simulate(transport=ISOTROPIC, sources=SOURCE, **options).steady_state(100)
    assert max(room) == 2 * LANES
