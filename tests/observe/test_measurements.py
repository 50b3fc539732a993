"""Fluxes against rigidity, and their comparison with measurements."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from numpy.testing import assert_allclose
from shared_data import shared

import cosmito as cm

BOX = cm.Box([-1, -1, -1] * u.pc, [1, 1, 1] * u.pc)
RING = cm.Cylinder("0.9 pc", "0.5 pc", inner_radius="0.6 pc")
HEADER = "#Experiment: Test $1\n#Y Quantity: {}\n#X Quantity: rigidity\n"
USINE = "{} {} {} 2.0 1.5 2.5 0.3 0.03 0.03 0.04 0.04 2020A 500 1 2011/05/19-000000:2016/05/26-000000 {}\n"


@pytest.fixture(scope="module")
def helium():
    """Per cm^3 and GV, R^-2.7 nuclei of He4 and a tenth as many of He3, evenly in the box."""
    rng, count = np.random.default_rng(1), 400_000
    rigidity, volume = 10 ** rng.uniform(-0.5, 3, count), (2 * u.pc.to("cm")) ** 3
    weight = rigidity**-1.7 * np.log(10**3.5) / (count / 2) * volume * np.tile([1, 0.1], count // 2)
    packets = cm.Packets(
        ["He4", "He3"] * (count // 2), rng.uniform(-1, 1, (count, 3)) * u.pc, rigidity * u.GV, weight
    )
    return cm.Simulation(cm.UniformGas(0, 0), packets=packets, processes=[], boundary=BOX).run("1 s")


def exact_flux(rigidity, potential=0, rest=3.7274):
    """Per cm^2 s sr GV, in Gleeson and Axford's force field."""
    outside = np.sqrt((np.hypot(2 * rigidity, rest) + 2 * potential) ** 2 - rest**2) / 2
    return (
        2.998e10
        * 2
        * rigidity
        / np.hypot(2 * rigidity, rest)
        / (4 * np.pi)
        * outside**-2.7
        * (rigidity / outside) ** 2
    )


@pytest.mark.parametrize("place", [BOX, RING])
@pytest.mark.parametrize("potential", [0, 0.6])
def test_the_modulated_flux_and_a_ratio(helium, place, potential):
    edges = np.geomspace(1, 100, 5)
    table = helium.local_flux(place, edges * u.GV, species="3He/4He", modulation=potential * u.GV)
    fine = np.linspace(edges[:-1], edges[1:], 2000)
    heavy, light = (exact_flux(fine, potential, rest).mean(axis=0) for rest in (3.7274, 2.8084))
    for name, exact in (("He4", heavy), ("He3/He4", 0.1 * light / heavy)):
        assert np.all(abs(table[name].value - exact) < 3.5 * table[f"{name}_error"].value)
        assert np.all(table[f"{name}_error"] < 0.04 * table[name])


def test_the_flux_per_energy_per_nucleon(helium):
    (row,) = helium.local_flux(BOX, [1, 2] * u.GeV, species="He4", per_nucleon=True)
    rigidity = np.linspace(*np.sqrt((4 * np.array([1, 2]) + 3.7274) ** 2 - 3.7274**2) / 2, 1000)
    assert abs(row["He4"].value - np.trapezoid(exact_flux(rigidity), rigidity)) < 3.5 * row["He4_error"].value


def test_chi_squared_is_that_of_the_data_alone(helium, tmp_path):
    """Each point lies one error from the truth, and the model has far coarser bins."""
    rigidity = np.geomspace(1.1, 400, 60)
    truth = 1e4 * (exact_flux(rigidity, 0.6) + 0.1 * exact_flux(rigidity, 0.6, 2.8084))
    rows = np.column_stack(
        [rigidity, truth * np.tile([1.05, 0.95], 30), *np.outer([0.03, 0.03, 0.04, 0.04], truth)]
    )
    np.savetxt(tmp_path / "He.txt", rows, header=HEADER.format("He"), comments="")
    model = helium.local_flux(BOX, np.geomspace(1, 500, 14) * u.GV, species="He", modulation="0.6 GV")
    found = cm.compare(model, cm.read_measurements(tmp_path / "He.txt"), minimum="2 GV")
    assert len(found) == np.sum(rigidity > 2)
    assert_allclose(found["model"].value, truth[rigidity > 2], 0.035)
    assert abs(found.meta["chi2"] - len(found)) < 3 * found.meta["chi2_error"] < 0.1 * len(found)
    cm.plot_comparison(found, found).savefig(tmp_path / "He.png", dpi=30)
    with pytest.raises(cm.InputError, match="edges in GV"):
        cm.compare(helium.local_flux(BOX, [1, 2, 4] * u.GeV, species="He"), found)


def test_the_interpolation_holds_to_the_ends_or_warns():
    def exact_bins(count):
        edges = np.geomspace(1, 1000, count + 1)
        means = exact_flux(np.linspace(edges[:-1], edges[1:], 20_001), 0.6).mean(axis=0) * unit
        bins = {"rigidity": np.sqrt(edges[1:] * edges[:-1]), "lower": edges[:-1], "upper": edges[1:]}
        return QTable(
            {name: each * u.GV for name, each in bins.items()} | {"He4": means, "He4_error": 0 * means}
        )

    rigidity, unit = np.geomspace(1, 1000, 50), 1 / (u.cm**2 * u.s * u.sr * u.GV)
    truth = exact_flux(rigidity, 0.6) * unit
    data = QTable(
        {"rigidity": rigidity * u.GV, "value": truth, "error": 0.03 * truth}, meta={"quantity": "He4"}
    )
    misses = abs(cm.compare(exact_bins(15), data)["model"] / truth - 1)
    assert np.all(misses < np.where(rigidity < 2, 0.03, 0.003))
    with pytest.warns(cm.CosmitoWarning, match="too wide"):
        cm.compare(exact_bins(6), data)


def test_a_file_in_the_format_usine(tmp_path):
    lines = [
        ("B/C", "AMS02", "R", 0),
        ("B/C", "AMS02", "R", 1),
        ("10Be/9Be", "ISOMAX", "EKN", 0),
        ("1H-bar", "BESS", "EK", 0),
    ]
    (path := tmp_path / "crdb.txt").write_text(
        "# a comment\r\n" + "".join(USINE.format(*line) for line in lines)
    )
    (row,) = cm.read_measurements(path, quantity="B/C")
    assert (row["rigidity"], row["value"], row["error"]) == (2 * u.GV, 0.3, 0.05)
    assert cm.read_measurements(path, experiment="isomax").meta["quantity"] == "Be10/Be9"
    assert cm.read_measurements(path, quantity="antiproton")["value"].unit == "1 / (m2 s sr GeV)"
    with pytest.raises(cm.InputError, match="B/C against rigidity from AMS02"):
        cm.read_measurements(path)
    path.write_text("1 2 3\n")
    with pytest.raises(cm.InputError, match="line 1"):
        cm.read_measurements(path)


def test_the_files_of_ams():
    paths = sorted(shared("data/nuclei").glob("AMS-02_*.txt"))
    tables = {path.stem: cm.read_measurements(path) for path in paths}
    assert {table.meta["quantity"] for table in tables.values()} >= {
        "B/C",
        "H",
        "antiproton",
        "electron",
        "positron",
    }
    assert_allclose(
        tables["AMS-02_H_rigidity"]["value"].value,
        np.loadtxt(shared("data/nuclei/AMS-02_H_rigidity.txt"))[:, 1],
    )


def boron_and_carbon(count, noise=0.0, seed=0):
    """The means of two formulas in bins from 2 GV to 2 TV, and their exact ratio with errors of 3%."""

    def fluxes(rigidity):
        carbon = rigidity**-0.3 * (rigidity + 3) ** -2.4
        return carbon * 0.7 * rigidity**0.2 * (rigidity + 4) ** -0.58, carbon

    edges, rigidity = np.geomspace(2, 2000, count + 1), np.geomspace(2.1, 1900, 60)
    fine = np.geomspace(edges[:-1], edges[1:], 2000)
    common, own = np.exp(noise * np.random.default_rng(seed).normal(size=(2, count)))
    boron, carbon = np.trapezoid(fluxes(fine), fine[None], axis=1) / np.diff(edges) * common
    bins = {"rigidity": np.sqrt(edges[1:] * edges[:-1]), "lower": edges[:-1], "upper": edges[1:]}
    model = QTable({name: each * u.GV for name, each in bins.items()})
    for name, value, error in (
        ("B", boron * own, 2**0.5),
        ("C", carbon, 1),
        ("B/C", boron * own / carbon, 1),
    ):
        model[name], model[f"{name}_error"] = value * u.one, value * error * noise * u.one
    ratio = np.divide(*fluxes(rigidity))
    data = {"rigidity": rigidity * u.GV, "value": ratio, "error": 0.03 * ratio}
    return model, QTable(data, meta={"quantity": "B/C"})


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_wide_bins_of_a_ratio_warn(count, noise):
    with pytest.warns(cm.CosmitoWarning) as caught:
        cm.compare(*boron_and_carbon(count, noise))
    assert "too wide" in str(caught[0].message)


def test_noise_is_not_taken_for_wide_bins():
    for seed in range(20):
        with pytest.warns(cm.CosmitoWarning, match="too noisy") as caught:
            cm.compare(*boron_and_carbon(15, 0.15, seed))
        assert len(caught) == 1


@pytest.mark.filterwarnings("error::cosmito.errors.CosmitoWarning")
@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_reopened_tables_and_those_of_a_user(tmp_path, suffix):
    model, data = boron_and_carbon(15)
    model.write(path := tmp_path / f"flux.{suffix}")
    found = cm.compare(Table.read(path), Table(data), maximum="100 GV")
    assert len(found) == np.sum(data["rigidity"] < 100 * u.GV)
    assert_allclose(found["model"], found["value"], 0.002)
    cm.plot_comparison(found)
    with pytest.raises(cm.InputError, match=r"lower, upper, B, .*whole table"):
        cm.compare(model["rigidity", "B/C", "B/C_error"], data)
    with pytest.raises(cm.InputError, match=r"meta=\{'quantity'"):
        cm.compare(model, QTable(dict(data.columns)))
    with pytest.raises(cm.InputError, match="per_nucleon"):
        cm.compare(model, data, minimum="1 GeV/n")
