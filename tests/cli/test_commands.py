import json
import re
import tomllib
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from kit import assert_identical
from run_files import GAS, NO_REPORT, RUN, SOURCE, custom, text
from shared_data import shared
from still_packets import ball, still

import cosmito as cm
from cosmito.cli import examples, main, running
from cosmito.cli.summary_figure import summary_figure
from cosmito.validation import base

ROOT = Path(__file__).parents[2]
PNG = b"\x89PNG"


@pytest.fixture
def cosmito(tmp_path, monkeypatch, capsys):
    """Gives a command line in an empty folder, checks its status, and returns all that it printed."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        ended = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert ended == status, err
        assert "Traceback" not in err
        assert "\x1b" not in out + err
        return err if status in (1, 2) else out + err

    return command


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The output folder of protons and electrons in a sphere."""
    path = tmp_path_factory.mktemp("finished") / "run.toml"
    more = '[boundary]\ntype = "sphere"\nradius = "60 pc"'
    path.write_text(text(source=SOURCE + SOURCE.replace("proton", "electron"), more=more))
    cm.run_file(path, output=path.with_name("out"), packet_count=1000)
    return path.with_name("out")


def test_run_leaves_snapshots_a_table_and_a_figure_and_overwrites_only_if_asked(cosmito):
    Path("my.toml").write_text(text(more='[report]\nphoton_energy = "[1, 10] GeV"\ndistance = "1 kpc"'))
    assert "energy: injected" in cosmito("run", "my.toml")
    table, snapshot = QTable.read("my-output/spectrum.ecsv"), cm.read("my-output")
    assert_identical(snapshot, cm.run_file("my.toml"))
    expected = snapshot.spectrum([1, 10] * u.GeV)["total"] / (4 * np.pi * u.kpc**2)
    assert u.allclose(table["total"], expected)
    assert Path("my-output/summary.png").read_bytes().startswith(PNG)

    before = {path: path.read_bytes() for path in Path("my-output").iterdir()}
    assert "--overwrite" in cosmito("run", "my.toml", status=2)
    assert "memory" in cosmito("run", "my.toml", "--overwrite", "--packet-count", "1e15", status=2)
    assert before == {path: path.read_bytes() for path in Path("my-output").iterdir()}

    Path("my.toml").write_text(text(more=NO_REPORT))
    cosmito("run", "my.toml", "--overwrite", "--seed", 7)
    assert [path.name for path in Path("my-output").iterdir()] == ["snapshot_0001.h5"]
    assert cm.read("my-output").seed == 7


def test_run_spares_a_users_own_file(cosmito):
    Path("run.toml").write_text(text())
    Path("summary.png").write_text("mine")
    assert "summary.png exists" in cosmito("run", "run.toml", "-o", ".", status=2)
    assert Path("summary.png").read_text() == "mine"


def test_check_runs_nothing(cosmito):
    Path("run.toml").write_text(text())
    report = cosmito("run", "run.toml", "--check", "--packet-count", "2e6")
    assert 0.5 < float(re.search(r"about (\S+) GB", report)[1]) < 1.5
    assert [path.name for path in Path().iterdir()] == ["run.toml"]
    assert "not a writable folder" in cosmito("run", "run.toml", "--check", "-o", "run.toml/out", status=2)


def test_a_stopped_run_has_its_own_status_and_resumes(cosmito):
    Path("run.toml").write_text(text(more=NO_REPORT))
    assert "--resume" in cosmito("run", "run.toml", "--wall-time", "1e-9 s", status=75)
    assert re.search(r"checkpoint_0001.h5, has reached 0 yr of \d+ kyr", cosmito("info", "run-output"))
    assert "already" not in cosmito("run", "run.toml", "--resume", "--wall-time", "1-00:30:00")
    assert "already finished" in cosmito("run", "run.toml", "--resume")
    assert_identical(cm.read("run-output"), cm.run_file("run.toml"))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return cm.coefficients(k_parallel=-1e28)", r"'transport'.*k_parallel.*packet \d+.*cm"),
        ("return cm.coefficients(k_perp=(x - x) / (y - y))", r"(?i)k_perp.*nan.*packet \d+.*cm"),
        ("return cm.coefficients(k_perp=float(open('k').read()))", r"'transport' cannot be compiled.*open"),
    ],
)
def test_a_bad_function_gives_a_short_error(cosmito, body, message):
    table, model = custom(body)
    Path("model.py").write_text(model)
    Path("run.toml").write_text(text(transport=table))
    error = cosmito("run", "run.toml", status=2)
    assert re.search(message, error, re.S)
    assert len(error) < 700


def test_bad_input_gives_a_short_error(cosmito):
    density = np.ones((3, 3, 3))
    density[1, 2, 0] = np.nan
    np.save("n.npy", density)
    grid = GAS.replace("uniform", "grid").replace('"1 cm-3"', '{ file = "n.npy", unit = "cm-3" }')
    for content, message in (
        (text(gas=grid + 'left_edge = 0\nright_edge = "[1, 1, 1] pc"'), r"gas.density is nan .*1, 2, 0"),
        (text().replace("k_perp", "kperp"), "transport.kperp .* 'k_perp'"),
        (text().replace("erg/s", "erg"), r"sources\[0\].luminosity has the unit 'erg'"),
        (text(top='"[red]\\u001b[31m" = 1'), r"\[red\]\\x1b\[31m is not a known key"),
    ):
        Path("run.toml").write_text(content)
        assert re.fullmatch(f"cosmito: error: run.toml: {message}.*\n", cosmito("run", "run.toml", status=2))
    assert "Cannot read absent.toml" in cosmito("run", "absent.toml", status=2)
    assert "--threads" in cosmito("run", "run.toml", "--thread", 2, status=2)
    assert "\\x1b" in cosmito("run", "--\x1b[31m", status=2)


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (MemoryError(), 1, "Out of memory"),
        (OSError(28, "No space left on device", "x.h5"), 1, "No space left on device: x.h5"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_other_failures(cosmito, monkeypatch, failure, status, message):
    def fail(*arguments):
        raise failure

    monkeypatch.setattr(running, "prepare", fail)
    assert message in cosmito("run", "run.toml", status=status)


def test_a_warning_is_one_line(cosmito):
    Path("run.toml").write_text(text().replace('"1 GeV"', '"0.1 MeV"'))
    assert re.search(
        "(?m)^cosmito: warning: The sources inject .* minimum.$", cosmito("run", "run.toml", "--check")
    )


def test_info(cosmito, finished):
    assert str(cm.read(finished)) in cosmito("info", finished)
    assert json.loads(cosmito("info", finished, "--configuration"))["boundary"]["type"] == "sphere"
    assert "no snapshot" in cosmito("info", ".", status=2)


@pytest.mark.parametrize(
    ("arguments", "method", "options"),
    [
        ("--species electron --errors", "spectrum", {"species": "electron", "errors": True}),
        (
            "--process nuclear,synchrotron --source 0",
            "spectrum",
            {"processes": ["nuclear", "synchrotron"], "source": 0},
        ),
        ("--kind bands --count --distance 2kpc", "band_luminosity", {"count": True, "distance": "2 kpc"}),
        ("--kind neutrinos --oscillated", "neutrino_spectrum", {"oscillated": True}),
        ("--kind particles --origin primary", "particle_spectrum", {"origin": "primary"}),
        ("--kind escaped --window 1kyr", "escape_spectrum", {"window": "1 kyr"}),
    ],
)
def test_spectrum_saves_the_python_calls_table(cosmito, finished, arguments, method, options):
    cosmito(
        "spectrum",
        finished,
        "--min",
        "1 GeV",
        "--max",
        "1 TeV",
        "--per-decade",
        1,
        *arguments.split(),
        "-o",
        "t.ecsv",
    )
    table, expected = (
        QTable.read("t.ecsv"),
        getattr(cm.read(finished), method)([1, 10, 100, 1000] * u.GeV, **options),
    )
    assert table.colnames == expected.colnames
    assert all(u.allclose(table[name], expected[name]) for name in table.colnames)
    assert "t.ecsv exists" in cosmito("spectrum", finished, "-o", "t.ecsv", status=2)


def test_spectrum_on_the_terminal(cosmito, finished):
    lines = cosmito("spectrum", finished, "--energy", "1 GeV, 1e4 MeV", "--energy", "[0.1] TeV").splitlines()
    totals = [float(line.split()[-1]) for line in lines[3:]]
    np.testing.assert_allclose(
        totals, cm.read(finished).spectrum([1, 10, 100] * u.GeV)["total"].value, rtol=1e-3
    )
    assert "proton_error" in cosmito("spectrum", finished, "--kind", "particles")
    assert "no meaning" in cosmito(
        "spectrum", finished, "--kind", "particles", "--distance", "1 pc", status=2
    )
    for unclear in ("1,5 GeV", "1, 10 GeV", "1 GeV, 1 pc"):
        assert "unit" in cosmito("spectrum", finished, "--energy", unclear, status=2)


def test_a_spectrum_of_particles_covers_them_all_by_default(cosmito):
    still(ball(2), energy=np.array([30, 3e6]), weight=1e40).write("s.h5")
    cosmito("spectrum", "s.h5", "--kind", "particles", "-o", "t.ecsv")
    table = QTable.read("t.ecsv")
    assert u.isclose(np.sum(table["proton"] * (table["upper"] - table["lower"])), 2e40)


def test_spectrum_names_its_quantity(cosmito, finished):
    radio = ["spectrum", finished, "--energy", "21 cm", "--distance", "1 kpc"]
    assert cosmito(*radio).startswith("Energy flux per unit photon energy")
    lines = cosmito(*radio, "--unit", "mJy").splitlines()
    assert "per unit frequency" in lines[0] and lines[2].endswith("mJy")
    assert cosmito("spectrum", finished, "--unit", "1/(GeV s)").startswith("Photon rate per unit energy")
    lines = cosmito("spectrum", finished, "--min", "1 cm", "--max", "1 m", "--per-decade", 1).splitlines()
    assert [float(line.split()[2]) for line in lines[3:]] == [1, 0.1, 0.01]


def test_image_frames_the_light_and_not_a_stray_packet(cosmito):
    snapshot = still(np.vstack([ball(999), [50_000, 0, 0]]))
    snapshot.write("s.h5")
    assert "99% of the emission" in cosmito("image", "s.h5", "--energy", "1 GeV", "--distance", "1 Mpc")
    data, header = fits.getdata("image.fits", header=True)
    pixel, whole = np.radians(header["CDELT2"]), snapshot.image("1 GeV", "1 Mpc")
    assert 150 < 256 * pixel * 1e6 < 220
    assert 0.99 <= data.sum() * pixel**2 / whole.flux.value < 0.9995


def test_field_lines_show_on_even_gas():
    gas = cm.GridGas(
        density=np.ones((2, 2, 2)) * u.cm**-3,
        magnetic_field=[5, 0, 0] * u.uG,
        left_edge=[-100] * 3 * u.pc,
        right_edge=[100] * 3 * u.pc,
    )
    panel = summary_figure(still(ball(50), gas=gas), photon_energy=[1, 10] * u.GeV).axes[0]
    assert panel.images[0].norm(1.0) == pytest.approx(0.5)
    shades = [lines.get_color()[0, 0] for lines in panel.collections]
    assert min(shades) < 0.3 < 0.9 < max(shades)


def test_the_slice_finds_structure_off_the_midplane():
    density = np.ones((8, 8, 8))
    density[3:5, 3:5, 6] = 5
    corner = [100] * 3 * u.pc
    gas = cm.GridGas(density=density * u.cm**-3, magnetic_field=0, left_edge=-corner, right_edge=corner)
    panel = summary_figure(still(ball(50), gas=gas), photon_energy=[1, 10] * u.GeV).axes[0]
    assert panel.images[0].get_array().max() > 4


def test_the_summary_leaves_out_slow_fragments_and_only_asking_for_them_warns(cosmito):
    dense = GAS.replace('"1 cm-3"', '"10 cm-3"')
    sources = SOURCE.replace("proton", "C12") + SOURCE.replace('"1 GeV"', '"10 MeV"')
    Path("run.toml").write_text(text(run=RUN.replace("kyr", "Myr"), gas=dense, source=sources))
    assert "may be far off" not in cosmito("run", "run.toml", "--packet-count", 1000)
    assert "may be far off" in cosmito("spectrum", "run-output", "--kind", "particles", "--species", "B11")

    snapshot = cm.read("run-output")
    figure = summary_figure(snapshot, photon_energy=[1, 10] * u.GeV, species=["proton", "B11"])
    lowest = {points.get_label(): points[0].get_xdata().min() for points in figure.axes[2].containers}
    assert lowest["protons"] < 0.1  # GeV
    assert 11 * 0.1 < lowest["B11"] < 5


def test_plot(cosmito, finished):
    cosmito("plot", finished, "--kind", "particles", "--species", "proton", "-o", "figures/p.pdf")
    assert Path("figures/p.pdf").read_bytes().startswith(b"%PDF")
    cosmito("plot", finished, "--species", "positron")  # of which there are none
    assert Path("summary.png").read_bytes().startswith(PNG)
    assert "exists" in cosmito("plot", finished, status=2)
    assert "must end in" in cosmito("plot", finished, "-o", "figure.doc", status=2)


def test_image_and_skymap(cosmito, finished):
    snapshot = cm.read(finished)
    view = ["--direction", "1, 1, 0", "--pixels", "24, 16", "--centre", "1 pc, 0, 0", "--process", "nuclear"]
    view += ["--width", "150 pc"]
    cosmito(
        "image", finished, "--energy", "1 GeV", "--distance", "1 kpc", *view, "-o", "a.fits", "-o", "a.png"
    )
    expected = snapshot.image(
        "1 GeV",
        "1 kpc",
        direction=[1, 1, 0],
        pixels=(24, 16),
        centre=[1, 0, 0] * u.pc,
        processes="nuclear",
        width="150 pc",
    )
    np.testing.assert_allclose(fits.getdata("a.fits").squeeze(), expected.intensity.value, rtol=1e-6)
    assert Path("a.png").read_bytes().startswith(PNG)

    cosmito("skymap", finished, "--energy", "1 GeV", "--observer", "[-20, 0, 0] pc", "--nside", 4)
    expected = snapshot.sky_map("1 GeV", [-20, 0, 0] * u.pc, 4)
    np.testing.assert_allclose(
        fits.getdata("skymap.fits").field(0).ravel(), expected.intensity.value, rtol=1e-6
    )
    assert "exists" in cosmito("skymap", finished, "--energy", "1 GeV", "--observer", "0", status=2)


def test_merge(cosmito):
    Path("run.toml").write_text(text(more=NO_REPORT))
    for seed in (1, 2):
        cosmito("run", "run.toml", "--seed", seed, "-o", seed)
    cosmito("merge", 1, 2)
    assert_identical(cm.read("merged.h5"), cm.merge(["1", "2"]))
    assert "seed 1" in cosmito("merge", 1, 1, "-o", "twice.h5", status=2)


def test_validate(cosmito, monkeypatch):
    assert all(name in cosmito("validate", "--list") for name in ["anisotropic_diffusion", "thick_target"])
    assert "Did you mean 'no_field'" in cosmito("validate", "no_feld", status=2)
    assert re.search(r"error +noise +bound", cosmito("validate", "no_field"))
    assert Table.read("cosmito-validation/validation.ecsv")["passed"].all()
    assert Path("cosmito-validation/no_field.png").read_bytes().startswith(PNG)

    monkeypatch.setitem(base._PROBLEMS, "wrong", lambda trial: trial.check("mean", 0.3, 0.1, paper="0.05"))
    assert re.search(r"mean +0.3 +0 +0.1 +MISS +0.05", cosmito("validate", "wrong", status=3))
    assert not Table.read("cosmito-validation-2/validation.ecsv")["passed"].any()
    assert "exists" in cosmito("validate", "wrong", "-o", "cosmito-validation", status=2)


def test_validate_in_the_gas_of_a_run_file(cosmito):
    gas = GAS.replace('"uniform"', '"turbulent"\nsize = "1 pc"\nfluctuation = "3 uG"\ncells = 8')
    Path("run.toml").write_text(gas)
    cosmito("validate", "snapshot_box", "--gas", "run.toml", "-o", "out")
    assert set(Table.read("out/validation.ecsv")["problem"]) == {"snapshot_box"}
    listed = cosmito("validate", "no_field", "--gas", "run.toml", "--list")
    assert re.search(r"no_field.*\nsnapshot_box.*\nfield_line_spread +Diffusion along a simulation's", listed)
    Path("run.toml").write_text(RUN + GAS)
    assert "periodic" in cosmito("validate", "--gas", "run.toml", status=2)


@pytest.mark.parametrize("name", examples._examples())
def test_every_example_runs(cosmito, name):
    assert name in cosmito("example", "--list")
    cosmito("example", name, "-o", "here")
    assert "exists" in cosmito("example", name, "-o", "here", status=2)
    snapshot = cm.run_file(f"here/{name}.toml", packet_count=100)
    assert snapshot.band_luminosity([1, 100] * u.GeV)["total"][0] > 0


def test_the_bare_example_is_a_run_file(cosmito):
    Path("run.toml").write_text(cosmito("example"))
    assert "is valid" in cosmito("run", "run.toml", "--check")


def test_the_demo_can_be_repeated(cosmito, monkeypatch):
    prepare = running.prepare
    monkeypatch.setattr(
        running, "prepare", lambda file, changes: prepare(file, changes | {"packet_count": 300})
    )
    Path("cosmito-demo").mkdir()
    assert "energy: injected" in cosmito("demo")
    assert Path("cosmito-demo-2/summary.png").read_bytes().startswith(PNG)
    assert (
        tomllib.loads(Path("cosmito-demo-2/turbulent_cloud.toml").read_text())["gas"]["type"] == "turbulent"
    )
    assert "--overwrite" in cosmito("demo", "-o", "cosmito-demo-2", status=2)


def test_the_molecular_cloud_example(cosmito):
    shared("data/snapshots/athenapp_turb48/turb.out1.00001.athdf")
    cosmito("run", ROOT / "examples/molecular_cloud.toml", "--packet-count", 300, "-o", "out")
    assert QTable.read("out/spectrum.ecsv")["nuclear"].max() > 0
    assert Path("out/summary.png").read_bytes().startswith(PNG)
    # One cell's values in the code's units, as they were read from the file by other means.
    cell = cm.read("out").gas.sample([0.177083, -0.46875, 0.21875] * u.Unit(20 * u.pc))
    density, speed = 300 * 1.4 * 1.6735e-24, (20 * u.pc / (100 * u.Myr)).cgs.value
    assert cell.density.cgs.value[0] / density == pytest.approx(0.473079, rel=1e-3)
    field = cell.magnetic_field.to_value(u.G)[0] / (speed * np.sqrt(4 * np.pi * density))
    np.testing.assert_allclose(field, [2.24205, 2.71806, -3.3726], rtol=1e-3)


def test_a_region_a_light_curve_and_a_flux(cosmito, finished):
    snapshot, sphere = cm.read(finished), ("--radius", "30 pc", "--centre", "[10, 0, 0] pc")
    expected = snapshot.spectrum(
        "1 GeV", region=cm.Sphere("30 pc", [10, 0, 0] * u.pc), redshift=0.5, absorption=True
    )["total"]
    for command in ("spectrum", "lightcurve"):
        cosmito(
            command,
            finished,
            "--energy",
            "1 GeV",
            *sphere,
            "--redshift",
            0.5,
            "--absorption",
            "-o",
            f"{command}.ecsv",
        )
        assert u.allclose(QTable.read(f"{command}.ecsv")["total"][-1], expected)
    assert "free_free" in cosmito("spectrum", finished, "--energy", "1 GHz", "--thermal")
    assert "lower" in cosmito("lightcurve", finished, "--energy", "1 GeV, 2 GeV", "--count")
    assert "--radius" in cosmito("spectrum", finished, "--centre", "[1, 0, 0] pc", status=2)
    bath = '[[sources]]\ntype = "bath"\nspecies = "proton"\nkinetic_energy = "[1, 9] GeV"\n'
    bath += 'intensity = "[2, 2] 1/(GeV cm2 s sr)"\n'
    bath += '[[sources]]\ntype = "interstellar"\nspecies = "electron"\n'
    top, walls = (
        'processes = "none"\nimportance = { type = "sphere", radius = "1 pc" }',
        '[boundary]\ntype = "sphere"\nradius = "6 pc"',
    )
    Path("bath.toml").write_text(
        text(top, "[run]\nsteady_state = true\npacket_count = 100", source=bath, more=walls)
    )
    cosmito(
        "flux",
        "bath.toml",
        "--position",
        "[1, 0, 0] pc",
        "--energy",
        "3 GeV",
        "--species",
        "proton",
        "--paths",
        50,
        "-o",
        "flux.ecsv",
    )
    assert QTable.read("flux.ecsv")["flux"].value == pytest.approx(2, rel=1e-3)


def test_a_history_in_a_run_file(tmp_path):
    for name, more in (("plain", ""), ("halved", 'history = ["[0, 1] Gyr", [0.5, 0.5]]\n')):
        (tmp_path / f"{name}.toml").write_text(text(source=SOURCE + more))
    plain, halved = (
        cm.run_file(tmp_path / f"{name}.toml", packet_count=5000) for name in ("plain", "halved")
    )
    assert u.isclose(halved.budget["injected"], plain.budget["injected"] / 2, rtol=0.05)
