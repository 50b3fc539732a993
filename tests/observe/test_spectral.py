"""The spectral methods of a snapshot, on populations whose answers are known."""

from types import MappingProxyType

import astropy.units as u
import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import cosmito as cm
from cosmito.core.models import model_of
from cosmito.core.packets import Fate, records_of
from cosmito.observe.particle_observables import ParticleObservables
from cosmito.observe.population import PopulationModel
from cosmito.observe.spectral import SpectralObservables
from cosmito.processes import registry

GAS = cm.UniformGas("10 cm-3", [0, 5, 0] * u.uG, composition=cm.Composition(H0=0.5, H2=0.25, He0=0.1))


class GivenModel(PopulationModel):
    start_time, time = 100.0, 200.0

    def __init__(self, packets, processes):
        self.packets, self.processes = packets, processes

    def local_gas(self):
        return model_of(GAS).local(records_of(self.packets)["position"], 0)


class Given(SpectralObservables, ParticleObservables):
    packets = removed = None
    configuration = MappingProxyType({})
    gas = GAS

    def __init__(self, packets, removed=None, *, steady=False, processes=()):
        self.packets = removed[:0] if packets is None else packets
        self.removed = packets[:0] if removed is None else removed
        self.steady = steady
        self._model = GivenModel(self.packets, registry.select(processes))


def make(species, kinetic, weight=1, **columns):
    packets = cm.Packets(species, np.zeros((len(kinetic), 3)), kinetic * u.GeV, weight)
    for name, values in columns.items():
        records_of(packets)[name] = values
    return packets


def test_switched_off_processes_still_emit_and_options_are_kept():
    packets, energy, sibyll = make("proton", [1e3]), [1, 100] * u.GeV, cm.Nuclear(photons="sibyll")
    default, other = (cm.emission(packets, GAS, energy, processes=p)["nuclear"] for p in ("all", sibyll))
    assert not u.allclose(default, other, 0.01)
    assert np.all(Given(packets).spectrum(energy)["nuclear"] == default)
    for processes in ("all", ["nuclear"]):
        assert np.all(
            Given(packets, processes=(sibyll,)).spectrum(energy, processes=processes)["nuclear"] == other
        )


def test_selection_by_origin_and_source():
    ids = np.array([0, 1, 2**63 + 5, 3], np.uint64)
    population = Given(
        make("electron", [5] * 4, [1, 2, 4, 8], id=ids, generation=[0, 3, 1, 0], source=[0, 1, 1, -1])
    )

    def weight(**selection):
        found = population.band_luminosity([1, 2] * u.GeV, **selection)["total"]
        return (15 * found / population.band_luminosity([1, 2] * u.GeV)["total"]).value.item()

    selections = [{"origin": "primary"}, {"origin": "secondary"}, {"source": 1}, {"source": [-1, 0]}]
    assert_allclose([weight(**selection) for selection in selections], [11, 4, 6, 9])
    assert weight(origin="primary", source=1) == pytest.approx(2)
    with pytest.warns(cm.CosmitoWarning, match="is from source 2"):
        assert weight(source=2) == 0


@pytest.mark.parametrize("samples", [1, 20])
def test_errors_match_the_scatter_between_runs_when_families_are_correlated(samples):
    random, runs, families = np.random.default_rng(4), 150, 600
    found = []
    for _ in range(runs):
        kinetic = np.repeat(10 ** random.integers(0, 4, families) * 1.5, samples)
        population = Given(
            make("proton", kinetic, 1 / kinetic, family=np.repeat(np.arange(families), samples))
        )
        photons = population.spectrum("10 GeV", errors=True, processes="nuclear")
        particles = population.particle_spectrum([10, 100] * u.GeV)
        ions = population.ionisation_rate(errors=True)
        pairs = (photons, "total"), (particles, "proton"), (ions, "H2")
        found.append([[table[key].value.item() for key in (name, f"{name}_error")] for table, name in pairs])
    values, errors = np.array(found).T
    assert_allclose(errors.mean(axis=1) / values.std(axis=1, ddof=1), 1, 3.5 / np.sqrt(2 * runs))


def test_particle_spectrum():
    population = Given(make(["proton"] * 4 + ["positron"], [0.5, 1, 10, 100, 3], [1, 2, 4, 8, 16]))
    table = population.particle_spectrum([1e3, 1e4, 1e5] * u.MeV)
    assert_allclose(table["proton"].to_value("1/GeV"), [2 / 9, 12 / 90])
    assert_allclose(table["positron"].to_value("1/GeV"), [16 / 9, 0])
    assert_allclose(table["kinetic_energy"].to_value("GeV"), [10**0.5, 10**1.5])
    table = population.particle_spectrum(species="proton")
    assert "positron" not in table.colnames
    assert_allclose(np.sum(table["proton"] * (table["upper"] - table["lower"])).to_value(u.one), 15)
    assert not Given(population.packets[:0]).particle_spectrum()["proton"].value.any()


def test_ionisation_rate_of_electrons_against_measured_cross_sections():
    rates = Given(make("electron", [1e-3], 3)).ionisation_rate()
    speed = 0.9411 * 2.998e10
    assert_allclose(rates["H"].to_value("1/s"), 3 * 5 * 9.17e-20 * speed, 0.08)
    assert_allclose(rates["H2"].to_value("1/s"), 3 * 2.5 * 1.89e-19 * speed, 0.08)
    same_speed = Given(make("proton", [1.836], 3)).ionisation_rate()
    assert_allclose([(same_speed[name] / rates[name]).value for name in ("H", "H2", "He")], 1, 0.06)
    with pytest.warns(cm.RangeWarning, match="1 of 1 packets"):
        assert Given(make("proton", [1e-12])).ionisation_rate()["H"] == 0


def test_neutrino_flavours():
    kinetic = np.geomspace(1, 1e6, 400)
    population, energy = Given(make("proton", kinetic, kinetic**-1)), [1e2, 1e3] * u.GeV
    made, seen = (population.neutrino_spectrum(energy, oscillated=flag) for flag in (False, True))

    def shares(table):
        return np.array(
            [(table[f"nu_{x}"] + table[f"nubar_{x}"]) / table["total"] for x in ("e", "mu", "tau")]
        ).T

    electron = 0.2573 / (0.2573 + 0.2646 + 0.2135)  # from the mean shares of a pion's energy
    assert_allclose(shares(made), [[electron, 1 - electron, 0]] * 2, atol=0.002)
    assert_allclose(shares(seen), 1 / 3, atol=0.02)
    assert_allclose(seen["total"], made["total"], 1e-12)
    assert np.all(made["nu_e"] > made["nubar_e"])
    # For a flat spectrum, two charged pions give neutrinos 0.735 of their energy, and one neutral pion all.
    assert_allclose(made["total"] / population.spectrum(energy)["nuclear"], 2 * 0.735, 0.1)


def removed():
    species = ["positron", "positron", "electron", "positron", "proton", "proton"]
    fates = [Fate.BELOW_FLOOR] * 3 + [Fate.ESCAPED] * 3
    return make(species, [2] * 6, [1, 2, 4, 8, 16, 32], fate=fates, time=[100, 195, 195, 195, 160, 200])


@pytest.mark.parametrize(
    ("steady", "window", "stopped", "escaped"),
    [(True, None, 3, 48), (False, None, 0.2, 3.2), (False, "50 s", 0.04, 0.96), (False, "100 s", 0.03, 0.48)],
)
def test_rates_from_removed_packets(steady, window, stopped, escaped):
    population = Given(None, removed(), steady=steady)
    table = population.escape_spectrum([1, 3] * u.GeV, window=window)
    assert_allclose(table["proton"].to_value("1/(GeV s)"), escaped / 2)
    rates = population.stopped_positrons(window=window)
    assert_allclose(
        [rate.to_value("1/s") for rate in rates.values()], stopped * np.array([1, 0.5495, 2.17575])
    )
    energy = np.linspace(1e-3, 520, 20_000) * u.keV
    continuum = np.trapezoid(population.positronium_spectrum(energy, window=window)["positronium"], energy)
    assert u.allclose(continuum + rates["line"] * 511 * u.keV, rates["annihilations"] * 1022 * u.keV, 1e-4)


def test_bad_windows_and_fractions_are_refused():
    with pytest.raises(cm.InputError, match="longer than the run"):
        Given(None, removed()).escape_spectrum(window="101 s")
    with pytest.raises(cm.InputError, match="steady state"):
        Given(None, removed(), steady=True).stopped_positrons(window="1 s")
    with pytest.raises(cm.InputError, match="from 0 to 1"):
        Given(None, removed()).stopped_positrons(positronium_fraction=96.7)


def test_plots_show_the_tables_and_leave_matplotlib_alone(tmp_path):
    settings, kinetic = dict(mpl.rcParams), np.geomspace(0.01, 1e4, 50)
    population = Given(make(["proton", "electron"] * 25, kinetic, 1 / kinetic))
    energy, own = [1, 10] * u.GeV, Figure().subplots()
    assert population.plot_sed(energy, ax=own, distance="1 kpc") is own
    total = next(line for line in own.lines if line.get_label() == "total")
    assert_allclose(
        total.get_ydata(), (energy * population.spectrum(energy, distance="1 kpc")["total"]).cgs.value
    )
    figure = cm.plot_loss_rates({r"$\bad{$": GAS}, species="proton", processes=["ionisation"])
    x, rate = figure.axes[0].lines[0].get_data()
    assert_allclose(
        rate[-1], cm.loss_rates("proton", x[-1] * u.GeV, GAS)["ionisation"].to_value("GeV/s") / x[-1], 1e-5
    )
    empty = Given(population.packets[:0])
    axes = population.plot_sed(), population.plot_particles(), empty.plot_sed(), empty.plot_particles()
    for drawn in (figure, cm.plot_loss_rates(), *(ax.figure for ax in axes)):
        drawn.savefig(tmp_path / "figure.png", dpi=40)
        assert drawn.canvas.manager is None
    assert dict(mpl.rcParams) == settings


def test_a_steady_state_radiates_what_its_budget_says_it_loses():
    gas = cm.UniformGas("100 cm-3", [30, 0, 0] * u.uG, radiation=[cm.Blackbody("5000 K", 1e-11)])
    source = cm.Source("positron", cm.PowerLaw(-2.2, "10 MeV", "10 TeV"), rate="1e40 s-1")
    names = ["synchrotron", "bremsstrahlung", "inverse_compton"]
    simulation = cm.Simulation(gas, sources=[source], processes=["ionisation", *names], seed=5)
    snapshot = simulation.steady_state(3000)
    radiated = snapshot.band_luminosity([1e-14, 1e14] * u.eV, errors=True)[0]
    for name in names:
        assert (
            abs(radiated[name] - snapshot.budget[name]) < 4 * radiated[f"{name}_error"] < 0.3 * radiated[name]
        )
    stopped = snapshot.stopped_positrons(errors=True)
    assert abs(stopped["annihilations"] - 1e40 / u.s) < 4 * stopped["annihilations_error"] < 0.3e40 / u.s


def test_spectra_in_other_units_and_at_wavelengths():
    population = Given(make(["electron"] * 3, np.array([1.0, 3, 10]), np.ones(3)))
    frequency = 2.99792458e10 / np.array([21, 6])
    erg, area = 6.62607015e-27 * frequency, 4 * np.pi * 3.0856775814913673e21**2
    plain = population.spectrum(frequency * u.Hz, errors=True)
    for unit, distance, factor in (
        ("Jy", "1 kpc", 6.62607015e-27 * 1e23 / area),
        ("erg/(cm2 s)", "1 kpc", erg / area),
        ("1/(GeV cm2 s)", "1000 pc", 1.602176634e-3 / erg / area),
        ("W/Hz", None, 6.62607015e-34),
    ):
        table = population.spectrum([21, 6] * u.cm, distance=distance, unit=unit, errors=True)
        for name in ("total", "synchrotron_error"):
            assert table[name].unit == u.Unit(unit) and table[name].value.all()
            assert_allclose(table[name].value, plain[name].value * factor, 1e-7)
    assert_allclose(table["frequency"].to_value("Hz"), frequency)
    for unit, message in (("Jy", "needs a distance"), ("janskies", "not a unit")):
        with pytest.raises(cm.InputError, match=message):
            population.spectrum("21 cm", unit=unit)
    with pytest.raises(cm.InputError, match="longest wavelength first"):
        population.band_luminosity([6, 21] * u.cm)


def test_the_annihilation_of_few_positrons_is_drawn_with_its_true_power():
    population = Given(make(["positron"] * 5, np.geomspace(0.013, 17, 5), np.ones(5)))
    axes = population.plot_sed(processes="annihilation")
    (line,) = axes.lines
    assert "binned" in line.get_label()
    power = population.band_luminosity([1e-5, 1e3] * u.GeV)["annihilation"].to_value("erg/s")
    assert_allclose(line.get_ydata().sum() * np.log(10) / 12, power, 1e-3)


def test_the_particles_legend_is_clear_of_the_data():
    kinetic = np.geomspace(0.01, 1e4, 60)
    axes = Given(make(["proton", "electron", "positron"] * 20, kinetic, 1 / kinetic)).plot_particles()
    axes.figure.draw_without_rendering()
    assert axes.get_legend().get_window_extent().y0 > axes.transData.transform(axes.dataLim.max)[1]
