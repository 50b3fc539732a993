import contextlib
import math
import re
import subprocess
import sys
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from kit import (
    PC,
    TIME,
    K,
    assert_identical,
    assert_mean,
    at_origin,
    imbalance,
    parsecs,
    rich_simulation,
    simulate,
    uniform,
)
from scipy import integrate, special
from shared_data import shared

import cosmito as cm
from cosmito.core.models import model_of
from cosmito.validation.base import Trial
from cosmito.validation.fluid import evolve_fluid
from cosmito.validation.nonlinear import spreading_cloud
from cosmito.validation.plateaus import levelled_gaussian

SPEED = u.pc / TIME
DOWNHILL = cm.PowerLawTransport(streaming_speed=SPEED, streaming_direction="down_gradient")


def porous(x, y, z, t, particle, gas, cosmic_rays, unit, index=1):
    k = 1e28 * (cosmic_rays.number_density / unit) ** index
    return cm.coefficients(k, k)


def porous_model(count, index=1):
    """K at a density of `count` particles per cubic parsec."""
    return cm.CustomTransport(porous, nonlinear=True, parameters={"unit": count / PC**3, "index": index})


def test_the_error_of_nonlinear_diffusion_falls_with_more_packets():
    def error(count):
        _, counts, shares = spreading_cloud(Trial(threads=1), 1, count)
        return abs(counts / count - shares).sum()

    assert error(8000) < 0.4 * error(500)  # sampling noise alone would give 0.25


@pytest.mark.parametrize("start", [0, 0.5])
def test_a_burst_at_a_point_becomes_pattles_solution(start):
    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), energy="1e6 GeV", start=start * TIME)
    packets = simulate(transport=porous_model(1e6), sources=source).run((start + 1) * TIME, 3000).packets
    front = (10 * 15 / (8 * math.pi)) ** 0.2  # n = (R^2 - r^2) / (10 t), which holds one unit
    assert_mean(np.sum(parsecs(packets) ** 2, axis=1), 3 / 7 * front**2, bias=0.03)


@pytest.mark.parametrize("index", [1, -0.3])
def test_a_steady_source_starts_from_empty_space(index):
    """The solution is self-similar: with K ~ n^q and N ~ t, r^(2 + 3 q) grows as t^(1 + q)."""
    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), rate=1e6 / TIME)
    early, late = (
        simulate(transport=porous_model(1e6, index), sources=source, seed=n).run(n * TIME, 2000).packets
        for n in (1, 8)
    )
    # The mean square would show any packet that the first, tiny cloud flung away.
    growth = np.sqrt(np.mean(parsecs(late) ** 2) / np.mean(parsecs(early) ** 2))
    assert growth == pytest.approx(8 ** ((1 + index) / (2 + 3 * index)), rel=0.07)


def test_a_coefficient_that_depends_on_a_gradient_gets_its_drift():
    """For K = |dn/dx|, Barenblatt's solution is n = (R^(3/2) - |x|^(3/2))^2 / (36 t), with R ~ t^(1/4)."""

    def model(x, y, z, t, particle, gas, cosmic_rays, unit):
        return cm.coefficients(1e28 * abs(cosmic_rays.number_density_gradient[0]) / unit)

    count, width = 5000, 1e-3
    position = np.zeros((count, 3))
    position[:, 0] = special.betaincinv(2 / 3, 3, np.random.default_rng(1).random(count)) ** (2 / 3)
    position[::2] *= -1
    per_length = 2 * integrate.quad(lambda x: (1 - x**1.5) ** 2 / 36, 0, 1)[0]
    unit = count / per_length / (math.pi * width**2) / PC**4
    packets = (
        simulate(
            transport=cm.CustomTransport(model, nonlinear=True, parameters={"unit": unit}),
            packets=cm.Packets("proton", position * u.pc, "1 GeV", 1),
            start_time=TIME,
            smoothing_length=width * u.pc,
        )
        .run(4 * TIME)
        .packets
    )
    assert_mean(parsecs(packets)[:, 0] ** 2, 2 * np.mean(position[:, 0] ** 2), bias=0.03)
    # Without the drift, packets collect in the middle, where K vanishes, and this is 0.7 of what it should be.
    inner = np.percentile(abs(parsecs(packets)[:, 0]), 25) / np.percentile(abs(position[:, 0]), 25)
    assert inner == pytest.approx(math.sqrt(2), rel=0.1)


@pytest.mark.parametrize(("count", "dimensions"), [(20_000, 1), (10_000, 2), (10_000, 3)])
@pytest.mark.parametrize("field", [(1, 0, 0), (2, -1, 2)])
def test_a_gaussian_streams_into_a_plateau(count, dimensions, field):
    """On each field line the flanks move out at the full speed, and a plateau takes up what lies between."""
    axes = np.linalg.qr(np.column_stack([field, np.eye(3)[:, 1:]]))[0].T
    position = np.random.default_rng(1).normal(size=(count, 3)) * (np.arange(3) < dimensions)
    start = cm.Packets("proton", position @ axes * u.pc, "1 TeV", 1)
    snapshot = simulate(uniform(field=field), DOWNHILL, packets=start).run(TIME)
    x, edges = parsecs(snapshot.packets) @ axes[0], np.linspace(0, 8, 2001)
    number, energy = levelled_gaussian(1, edges)
    gained = number @ (edges[1:] + edges[:-1]) / 2 - math.sqrt(2 / math.pi)
    assert_mean(abs(x) - abs(position[:, 0]), gained, bias=0.03)
    assert_mean(snapshot.packets.kinetic_energy.to_value("TeV"), energy.sum(), bias=0.015)
    assert imbalance(snapshot) < 1e-9
    # Packets that all turn back together gather in clumps, which scatter these counts ten times as much.
    counts = np.histogram(x, 40, (-1, 1))[0]
    assert counts.std() < 2 * math.sqrt(counts.mean())


def test_the_finite_volumes_agree_with_the_exact_plateau():
    edges = np.linspace(0, 8, 401)
    found = evolve_fluid(edges, np.diff(special.erf(edges / math.sqrt(2))), np.ones(401), 1)
    coarse = found.reshape(2, 40, 10).sum(axis=2)
    assert abs(coarse - levelled_gaussian(1, edges[::10])).sum(axis=1).max() < 0.005


def test_a_cloud_that_leaves_early_in_a_long_run_is_still_followed():
    def wave_energy(duration):
        cloud = cm.Packets(
            "proton", np.random.default_rng(1).normal(size=(4000, 3)) * [1, 0, 0] * u.pc, "1 TeV", 1
        )
        budget = simulate(transport=DOWNHILL, packets=cloud, boundary=cm.Sphere("4 pc")).run(duration).budget
        return float(budget["adiabatic"] / budget["initial"])

    assert wave_energy(1e4 * TIME) == pytest.approx(wave_energy(30 * TIME), rel=0.15)


def test_a_point_source_fills_its_line_evenly_and_warns_of_its_energy():
    source = cm.Source("proton", cm.Monoenergetic("1 TeV"), rate=1 / TIME)
    with pytest.warns(cm.CosmitoWarning, match="a fifth too low"):
        packets = simulate(transport=DOWNHILL, sources=source).run(TIME, 3000).packets
    assert_mean(abs(parsecs(packets)[:, 0]), 0.5, bias=0.06)
    assert packets.kinetic_energy.to_value("TeV").mean() == pytest.approx(0.75, rel=0.22)


def test_a_burst_streams_off_both_ways():
    with pytest.warns(cm.CosmitoWarning, match="stream from a point"):
        x = parsecs(simulate(transport=DOWNHILL, packets=at_origin(3000)).run(TIME).packets)[:, 0]
    assert abs(x).max() <= 1 + 1e-9
    assert abs(x.mean()) < 0.05
    # Streaming cannot make a hollow, so the packets fill the line between the fronts evenly.
    assert np.percentile(abs(x), [25, 50, 75]) == pytest.approx([0.25, 0.5, 0.75], abs=0.1)


@pytest.mark.parametrize("kind", ["periodic", "reflecting"])
def test_streaming_leaves_a_uniform_box_uniform(kind):
    position = np.random.default_rng(1).random((5000, 3)) * u.pc
    simulation = simulate(
        transport=DOWNHILL,
        packets=cm.Packets("proton", position, "1 GeV", 1),
        boundary=cm.Box(0, [1, 1, 1] * u.pc, kind=kind),
    )
    x = parsecs(simulation.run(0.5 * TIME).packets)[:, 0] % 1
    assert np.mean(abs(x - 0.5) > 0.4) == pytest.approx(0.2, abs=0.03)


def test_one_packet_and_none():
    assert np.isfinite(
        parsecs(simulate(transport=porous_model(1), packets=at_origin(1)).run(TIME).packets)
    ).all()
    escaping = simulate(
        transport=cm.PowerLawTransport(K, K, 0, 0, "1 GeV", SPEED, "down_gradient"),
        packets=at_origin(50),
        boundary=cm.Sphere("0.1 pc"),
    )
    assert len(escaping.run(TIME).removed) == 50


def needs_fields(x, y, z, t, particle, gas, cosmic_rays):
    known = cosmic_rays.pressure > 0 and cosmic_rays.energy_density > 0
    k = 3e25 / (1 + 1e9 * cosmic_rays.pressure) if known else -1.0
    return cm.coefficients(k, 0.1 * k, streaming_speed=1e6)


def with_secondaries(threads):
    transport = cm.CustomTransport(needs_fields, nonlinear=True, streaming_direction="down_gradient")
    return rich_simulation(transport, secondaries=1, threads=threads, neighbours=64).run("20 kyr", 1500)


def test_secondaries_get_fields_and_threads_change_no_bit():
    serial = with_secondaries(1)
    assert "positron" in set(serial.packets.species)
    assert imbalance(serial) < 1e-9
    assert_identical(serial, with_secondaries(3))


def test_a_run_reports_its_smoothing_error_and_warns_if_it_is_large(tmp_path):
    def run(count, **options):
        cloud = cm.Packets("proton", np.random.default_rng(1).normal(size=(count, 3)) * u.pc, "1 GeV", 1)
        return simulate(transport=porous_model(count), packets=cloud).run(TIME / 100, **options)

    with pytest.warns(cm.CosmitoWarning, match="smoothing error of about"):
        rough = run(200, output=tmp_path)
    with warnings.catch_warnings(action="error"):
        fine = run(30_000)
    assert fine.smoothing_error < rough.smoothing_error / 2
    assert cm.read(tmp_path).smoothing_error == rough.smoothing_error
    linear = simulate(transport=cm.PowerLawTransport(K), packets=at_origin(10)).run(TIME)
    assert linear.smoothing_error is linear.convergence is fine.convergence is None


def by_rigidity(x, y, z, t, particle, gas, cosmic_rays):
    k = 1e28 * (particle.kinetic_energy / 1.6e-3) * (1 + 1e-9 * cosmic_rays.pressure)
    return cm.coefficients(k, k)


def test_a_few_fast_packets_do_not_set_the_pace(tmp_path):
    def global_steps(fastest):
        energy = np.where(np.arange(4000) % 20, 1, fastest) * u.GeV
        cloud = cm.Packets("proton", np.random.default_rng(1).normal(size=(4000, 3)) * u.pc, energy, 1)
        snapshot = simulate(transport=cm.CustomTransport(by_rigidity, nonlinear=True), packets=cloud).run(
            TIME
        )
        moved = parsecs(snapshot.packets) - parsecs(cloud)
        assert_mean(np.sum(moved**2, axis=1) / energy.value, 6)
        return model_of(snapshot).header["state"]["interval"][2]

    assert global_steps(1e4) < 1.2 * global_steps(1)


def porous_slab(count=3000, **options):
    corner = np.ones(3) * u.pc
    box = cm.Box(-corner, corner, kind=["absorbing", "periodic", "periodic"])
    source = cm.Source("proton", cm.Monoenergetic("1 GeV"), rate=8e6 / TIME, position=box)
    return simulate(transport=porous_model(1e6), sources=source, boundary=box).steady_state(count, **options)


def test_a_steady_state_of_nonlinear_diffusion():
    """(n n')' = -1 between absorbing walls gives n = sqrt(1 - x^2)."""
    snapshot = porous_slab(8000)
    packets, budget, table = snapshot.packets, snapshot.budget, snapshot.convergence
    assert packets.weight.sum() == pytest.approx(4e6 * math.pi / 2, rel=0.05)
    assert_mean(parsecs(packets)[:, 0] ** 2, 1 / 4, bias=0.03)
    assert snapshot.steady and snapshot.time == 0 and imbalance(snapshot) < 1e-9
    assert budget["injected"].to_value("GeV/s") == pytest.approx((8e6 / TIME).cgs.value)
    assert snapshot.removed.weight.sum() == pytest.approx((8e6 / TIME).cgs.value, rel=0.05)
    assert len(table) < 15  # the pilot has found the time scale
    assert table["change"][-1] <= table["allowed"][-1] < table["change"][0]
    assert table["energy"][-1].to_value("GeV") == pytest.approx(packets.weight.sum())


def test_a_steady_state_that_is_cut_short_says_so():
    with pytest.warns(cm.CosmitoWarning, match="not a true steady state"):
        snapshot = porous_slab(max_age=0.01 * TIME)
    assert snapshot.packets.weight.sum() == pytest.approx(8e4, rel=0.03)


def test_a_steady_state_resumes_bit_for_bit(tmp_path):
    for _ in range(5):
        with contextlib.suppress(cm.RunStopped):
            porous_slab(300, output=tmp_path, resume=True, wall_time="0.2 s")
    assert_identical(porous_slab(300, output=tmp_path, resume=True), porous_slab(300))


def test_the_settings_of_the_estimate_are_part_of_the_physics(tmp_path):
    simulate(transport=DOWNHILL, packets=at_origin(10)).run(TIME, output=tmp_path)
    with pytest.raises(cm.InputError, match="neighbours"):
        simulate(transport=DOWNHILL, packets=at_origin(10), neighbours=99).run(
            2 * TIME, output=tmp_path, resume=True
        )


def test_a_run_stopped_after_every_step_gives_the_same_bits(tmp_path):
    source = cm.Source("proton", cm.PowerLaw(-2.2, "1 GeV", "1 TeV"), rate=1e6 / TIME)
    cloud = cm.Packets("proton", np.random.default_rng(1).normal(size=(400, 3)) * u.pc, "1 TeV", 1e5)
    simulation, stops = simulate(transport=porous_model(1e6), sources=source, packets=cloud, neighbours=32), 0
    while True:
        try:
            resumed = simulation.run(TIME, 500, output=tmp_path, resume=True, wall_time="1 ns")
            break
        except cm.RunStopped:
            stops += 1
    assert stops > 40
    assert_identical(resumed, simulation.run(TIME, 500))


def test_the_streaming_example(tmp_path):
    snapshot = shared("data/snapshots/athenapp_turb48/turb.out1.00001.athdf")
    script = Path(__file__).parents[2] / "examples/streaming.py"
    printed = subprocess.check_output([sys.executable, script, snapshot, "--quick"], cwd=tmp_path, text=True)
    # The rms Alfven speed is 42 km/s, and the field lines are not straight.
    assert 10 < float(re.search(r"birthplace: ([\d.]+)", printed)[1]) < 42
    assert (tmp_path / "streaming.png").stat().st_size > 10_000


def test_streaming_beside_a_current_sheet_and_through_a_singular_point_cools_as_it_should():
    def split_monopole(x, y, z, t):
        radius = math.sqrt(x * x + y * y + z * z)
        along = math.copysign(1e-5 / radius, z)
        return cm.gas_state(density=1e-24, magnetic_field=(along * x, along * y, along * z))

    start = np.array([[1, 0, -1e-9], [0.6, 0.3, -0.7], [0.1, -0.8, -0.5]])  # here the field points inwards
    simulation = simulate(
        cm.AnalyticGas(split_monopole, "1 pc", composition="ionised"),
        cm.PowerLawTransport(streaming_speed="alfven"),
        packets=(born := cm.Packets("proton", start * u.pc, "1 GeV", 1)),
    )
    for time, rows, error in (("15 kyr", slice(3), 0.01), ("100 kyr", slice(1, 3), 0.3)):
        packets = simulation.run(time).packets
        growth = np.linalg.norm(parsecs(packets), axis=1) / np.linalg.norm(start, axis=1)
        ratio = (packets.momentum / born.momentum).value * growth ** (2 / 3)
        assert ratio[rows] == pytest.approx(1, abs=error)


def test_a_disc_feeds_a_halo_by_streaming_and_diffusion():
    corner, count, edges = np.ones(3) * u.pc, 30_000, np.linspace(0, 1, 201)
    disc = cm.Box(-corner * [1, 1, 0.2], corner * [1, 1, 0.2])
    simulation = simulate(
        uniform(field=(0, 0, 1)),
        cm.PowerLawTransport(0.1 * K, streaming_speed=SPEED, streaming_direction="down_gradient"),
        sources=cm.Source("proton", cm.Monoenergetic("1 TeV"), rate=1 / TIME, position=disc),
        boundary=cm.Box(-corner, corner, kind=["periodic", "periodic", "absorbing"]),
    )
    packets = simulation.run(3 * TIME, count).packets
    height, energy = abs(parsecs(packets)[:, 2]), packets.kinetic_energy.to_value("TeV")
    exact = evolve_fluid(
        edges, np.zeros(200), np.ones(201), 3, 5.0 * (edges[1:] < 0.201), lambda slope: 0.1 + 0 * slope
    )
    for top in (0.2, 1):
        for each, profile in zip((1, energy), exact, strict=True):
            found = np.pad(3 * each * (height < top), (0, count - len(packets)))
            assert_mean(found, profile[: round(200 * top)].sum() / 200, bias=0.03)
