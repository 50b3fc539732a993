import math

import astropy.units as u
import numpy as np
import pytest
from astropy.constants import c
from kit import PC, simulate, uniform
from scipy.integrate import quad
from scipy.special import k0
from scipy.stats import ncx2

import cosmito as cm

pytestmark = pytest.mark.filterwarnings("ignore:.*(faster than light|energy that would ionise)")

K, KYR = 1e27, u.kyr.to("s")
ISOTROPIC = cm.PowerLawTransport(K * u.cm**2 / u.s, K * u.cm**2 / u.s)
#: Flat, so that its mean energy is 20 GeV.
FLAT = cm.PowerLaw(0, "10 GeV", "30 GeV")


def green(r, t):
    return math.exp(-r * r / (4 * K * t)) / (4 * math.pi * K * t) ** 1.5


def from_sphere(radius, distance, age):
    """The same for a burst that fills a sphere, in parsecs and kyr."""
    variance = 2 * K * age * KYR / PC**2
    return ncx2.cdf(radius**2 / variance, 3, distance**2 / variance) / (4 / 3 * math.pi * (radius * PC) ** 3)


def assert_density(simulation, position, exact, *, time, precision, count=4000):
    """`exact` is the number per cm^3 of the particles of FLAT."""
    (row,) = simulation.flux_at(position, "15 GeV", "electron", count, time)
    expected = exact / u.cm**3 * c / (4 * math.pi * u.sr * 20 * u.GeV)
    found, error = float(row["flux"] / expected), float(row["flux_error"] / expected)
    assert error < precision
    assert found == pytest.approx(1, abs=4 * error + 0.01)


@pytest.mark.parametrize("faintness", [1, 1e-3, 1e-6, 1e-12])
def test_a_burst_far_into_its_tail(faintness):
    simulation = simulate(transport=ISOTROPIC, sources=cm.Source("electron", FLAT, energy="20 GeV"))
    r = math.sqrt(-4 * K * 10 * KYR * math.log(faintness))
    assert_density(simulation, [0, r, 0] * u.cm, green(r, 10 * KYR), time="10 kyr", precision=0.1)


@pytest.mark.parametrize("start", [0, 3])
def test_a_burst_that_fills_a_sphere(start):
    source = cm.Source("electron", FLAT, energy="20 GeV", position=cm.Sphere("5 pc"), start=start * u.kyr)
    exact = from_sphere(5, 35, 10 - start)
    assert_density(
        simulate(transport=ISOTROPIC, sources=source),
        [35, 0, 0] * u.pc,
        exact,
        time="10 kyr",
        precision=0.1,
        count=20_000,
    )


def test_a_moving_source_with_a_history_in_a_flow():
    source = cm.Source(
        "electron",
        FLAT,
        rate="1 s-1",
        velocity=[1000, 0, 0] * u.km / u.s,
        history=lambda t: math.exp(-t / (3 * KYR)),
    )
    simulation = simulate(uniform(velocity=[0, 500, 0] * u.km / u.s), ISOTROPIC, sources=source)

    def part(kyr):
        age = (10 - kyr) * KYR
        return (
            KYR * math.exp(-kyr / 3) * green(math.hypot(20 * PC - 1e8 * kyr * KYR, 5 * PC - 5e7 * age), age)
        )

    assert_density(
        simulation,
        [20, 5, 0] * u.pc,
        quad(part, 0, 10, epsabs=0)[0],
        time="10 kyr",
        precision=0.05,
        count=10_000,
    )


def test_many_bursts_with_a_delay():
    random = np.random.default_rng(1)
    places, starts = random.normal(0, 15, (40, 3)), random.uniform(0, 6, 40)
    source = cm.Source(
        "electron",
        FLAT,
        energy="800 GeV",
        position=places * u.pc,
        start=starts * u.kyr,
        delay=lambda p: 2 * KYR,
    )
    exact = sum(green(PC * np.linalg.norm(x), (8 - t) * KYR) for x, t in zip(places, starts, strict=True))
    assert_density(
        simulate(transport=ISOTROPIC, sources=source), [0, 0, 0] * u.pc, exact, time="10 kyr", precision=0.05
    )


def quickening(x, y, z, t, particle, gas, cosmic_rays):
    k = K * (0.5 if t < 5 * KYR else 2.5)
    return cm.coefficients(k, k)


def test_a_coefficient_that_changes_in_time():
    source = cm.Source("electron", FLAT, energy="20 GeV")
    simulation = simulate(transport=cm.CustomTransport(quickening), sources=source)
    assert_density(simulation, [15, 0, 0] * u.pc, green(15 * PC, 15 * KYR), time="10 kyr", precision=0.1)


def test_a_series_whose_flow_turns():
    def grid(velocity):
        return cm.GridGas(
            [0] * 3 * u.pc,
            [400] * 3 * u.pc,
            np.ones((4, 4, 4)) / u.cm**3,
            [1, 0, 0] * u.uG,
            velocity * u.km / u.s,
            periodic=True,
        )

    gas = cm.GasSeries([grid([4000, 0, 0]), grid([0, 4000, 0]), grid([0, 0, 0])], [0, 4, 10] * u.kyr)
    simulation = simulate(gas, ISOTROPIC, sources=cm.Source("electron", FLAT, energy="20 GeV"))
    offset = math.hypot(4e8 * 2 * KYR, 4e8 * 5 * KYR - 10 * PC)
    assert_density(
        simulation, [0, 10, 0] * u.pc, green(offset, 10 * KYR), time="10 kyr", precision=0.25, count=10_000
    )


def test_a_source_that_follows_the_gas():
    density = np.ones((2, 2, 2))
    density[0] = 3
    gas = cm.GridGas([0] * 3 * u.pc, [2] * 3 * u.pc, density / u.cm**3, [1, 0, 0] * u.uG)
    simulation = simulate(
        gas, sources=cm.Source("electron", FLAT, rate="1 s-1", position=cm.GasWeighted(gas))
    )
    assert_density(
        simulation, [0.5] * 3 * u.pc, KYR * 3 / 16 / PC**3, time="1 kyr", precision=0.01, count=100
    )


@pytest.mark.parametrize(("species", "energy"), [("proton", 3), ("electron", 3), ("positron", 3)])
def test_real_collisions_and_secondaries_agree_with_a_forward_run(species, energy):
    box, spectrum = cm.Sphere("30 pc"), cm.PowerLaw(-2.2, "1 GeV", "1 TeV")
    sources = [
        cm.Source("proton", spectrum, "1e36 erg/s", position=box),
        cm.Source("electron", spectrum, "3e34 erg/s", position=box),
    ]
    transport = cm.PowerLawTransport("3e25 cm2/s", "3e25 cm2/s", index=0.3)
    simulation = simulate(
        uniform("100 cm-3", (30, 0, 0)),
        transport,
        sources=sources,
        boundary=box,
        processes="all",
        momentum_floor="1 GeV",
        secondaries=1,
    )
    edges = energy * np.array([1 / 1.3, 1.3]) * u.GeV
    (forward,) = simulation.steady_state(60_000).particle_spectrum(edges, region=cm.Sphere("20 pc"))
    points = np.random.default_rng(1).normal(size=(5000, 3))
    points *= (
        20 * np.cbrt((np.arange(5000) + 0.5) / 5000)[:, None] / np.linalg.norm(points, axis=1, keepdims=True)
    )
    nodes = edges.mean() + np.ptp(edges) * np.array([-1, 1]) / 12**0.5
    table = simulation.flux_at(points * u.pc, nodes, species, 5000)
    speed = c * np.sqrt(1 - (1 + nodes / (0.938 * u.GeV)) ** -2) if species == "proton" else c
    scale = 4 * math.pi * u.sr / speed * 4 / 3 * math.pi * (20 * u.pc) ** 3 / forward[species] / 2
    error = math.hypot(
        *(scale * table["flux_error"]).to_value(""), float(forward[f"{species}_error"] / forward[species])
    )
    assert error < 0.05
    assert float(np.sum(scale * table["flux"])) == pytest.approx(1, abs=3.5 * error + 0.01)


def test_threads_do_not_change_a_bit(monkeypatch):
    monkeypatch.setattr("cosmito.backward.paths._BATCH", 128)
    options = {
        "transport": ISOTROPIC,
        "sources": cm.Source("proton", FLAT, "1e36 erg/s"),
        "boundary": cm.Sphere("50 pc"),
        "processes": "all",
    }
    first, second = (
        simulate(uniform("30 cm-3"), **options, threads=n).flux_at(
            [20, 0, 0] * u.pc, "1 GeV", "positron", 400
        )
        for n in (1, 3)
    )
    assert first["flux"] == second["flux"] > 0


def test_too_few_paths_warn():
    simulation = simulate(transport=ISOTROPIC, sources=cm.Source("electron", FLAT, energy="20 GeV"))
    with pytest.warns(cm.CosmitoWarning, match="fewer than 20 paths"):
        simulation.flux_at([5, 0, 0] * u.kpc, "15 GeV", "electron", 100, "1 kyr")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {
                "transport": cm.PowerLawTransport(
                    streaming_speed="alfven", streaming_direction="down_gradient"
                )
            },
            "linear",
        ),
        ({"sources": cm.Source("electron", cm.Monoenergetic("15 GeV"), "1 erg/s")}, "monoenergetic"),
        ({"packets": cm.Packets("electron", [0, 0, 0] * u.pc, "1 GeV", 1)}, "initial packets"),
        ({"transport": cm.PowerLawTransport("1e27 cm2/s")}, "Give it a size"),
        ({"boundary": cm.Sphere("0.5 pc")}, "outside"),
        ({"boundary": cm.Sphere("1 pc", [1.5, 0, 0] * u.pc)}, r"sources\[0\] lies outside"),
        ({"boundary": cm.Sphere("1 pc", [1, 0, 0] * u.pc)}, "on a wall"),
        ({"sources": cm.Source("electron", FLAT, "1 erg/s", position=[1, 0, 0] * u.pc)}, "infinite"),
        (
            {
                "gas": uniform(velocity=[1000, 0, 0] * u.km / u.s),
                "boundary": cm.Sphere("9 pc", kind="reflecting"),
            },
            "reflecting",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(changes, words):
    options = {"transport": ISOTROPIC, "sources": cm.Source("electron", FLAT, "1 erg/s")} | changes
    with pytest.raises(cm.InputError, match=words):
        simulate(**options).flux_at([1, 0, 0] * u.pc, "15 GeV", "electron", 10, "1 kyr")


@pytest.mark.parametrize("start", [1.954, 2.0, 5.0])
def test_a_burst_in_a_volume_is_not_lost_between_the_steps_of_the_guidance(start):
    source = cm.Source("electron", FLAT, energy="20 GeV", position=cm.Sphere("1.5 pc"), start=start * u.kyr)
    exact = from_sphere(1.5, 15, 10 - start)
    assert_density(
        simulate(transport=ISOTROPIC, sources=source),
        [15, 0, 0] * u.pc,
        exact,
        time="10 kyr",
        precision=0.08,
        count=10_000,
    )


@pytest.mark.parametrize("shape", [cm.Sphere("7 pc"), cm.Disc("4 pc", scale_height="4 pc")])
def test_a_periodic_boundary_wraps_in_all_of_a_source(shape):
    box = cm.Box([-5] * 3 * u.pc, [5] * 3 * u.pc, kind="periodic")
    simulation = simulate(
        transport=ISOTROPIC, sources=cm.Source("electron", FLAT, rate="1 s-1", position=shape), boundary=box
    )
    assert_density(
        simulation, [2.5] * 3 * u.pc, 30 * KYR / (10 * PC) ** 3, time="30 kyr", precision=0.02, count=500
    )


def test_a_bright_far_source_is_not_hidden_by_a_faint_near_one():
    rates, places = np.array([1, 1e4]), np.array([[0, 0, 0], [60, 0, 0]])
    source = cm.Source("electron", FLAT, rate=rates / u.s, position=places * u.pc)
    modes = (np.arange(50)[:, None] + 0.5) * math.pi * abs(places[:, 0] - 5) / 10
    exact = k0(modes).sum(axis=0) @ rates / (2 * math.pi * K * 10 * PC)
    simulation = simulate(transport=ISOTROPIC, sources=source, boundary=cm.Slab("10 pc"))
    assert_density(simulation, [5, 0, 0] * u.pc, exact, time=None, precision=0.1, count=10_000)


def test_a_point_on_a_mirror_shines_twice_as_bright():
    mirror = cm.Slab("100 pc", [0, 0, 100] * u.pc, kind="reflecting")
    simulation = simulate(
        transport=ISOTROPIC, sources=cm.Source("electron", FLAT, energy="20 GeV"), boundary=mirror
    )
    assert_density(simulation, [8, 0, 6] * u.pc, 2 * green(10 * PC, 10 * KYR), time="10 kyr", precision=0.05)


@pytest.mark.parametrize(
    ("start", "species", "words"),
    [("2 kyr", "electron", "No source injects"), (0, "proton", "makes protons")],
)
def test_no_flux_is_explained(start, species, words):
    simulation = simulate(
        transport=ISOTROPIC, sources=cm.Source("electron", FLAT, energy="1 erg", start=start)
    )
    with pytest.warns(cm.CosmitoWarning, match=words):
        assert simulation.flux_at([1, 0, 0] * u.pc, "15 GeV", species, 10, "1 kyr")["flux"] == 0
