import json
import math
import shutil
import zlib
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import pytest
from kit import PC, TIME, K, assert_identical, at_origin, rich_simulation, simulate

import cosmito as cm

ENERGIES = [1e-6, 1e8, 1e10] * u.eV


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, rich_simulation().run("20 kyr", 1500, output=folder, snapshots=2)


def test_a_snapshot_reads_back_whole(run):
    folder, snapshot = run
    assert sorted(path.name for path in folder.iterdir()) == [
        "gas.h5",
        "snapshot_0001.h5",
        "snapshot_0002.h5",
    ]
    again = cm.read(folder)
    assert_identical(snapshot, again)
    assert (again.time, again.seed, again.configuration) == (
        snapshot.time,
        1,
        json.loads(json.dumps(snapshot.configuration)),
    )
    np.testing.assert_array_equal(again.spectrum(ENERGIES)["total"], snapshot.spectrum(ENERGIES)["total"])
    np.testing.assert_array_equal(again.gas.sample(0).density, snapshot.gas.sample(0).density)
    assert u.isclose(cm.read(folder / "snapshot_0001.h5").time, 10 * u.kyr)


def test_the_file_describes_itself(run):
    with h5py.File(run[0] / "snapshot_0002.h5") as file:
        assert file.attrs["format_version"] == 2
        momentum = file["packets/momentum"]
        values = momentum[:] * u.Unit(momentum.attrs["unit"].decode())
        names = file["packets/species"].attrs["names"][file["packets/species"][:]].astype(str)
        header = json.loads(file["header"][0])
    np.testing.assert_array_equal(np.sort(values), np.sort(run[1].packets.momentum))
    assert np.sum(names == "positron") == np.sum(run[1].packets.species == "positron")
    assert header["configuration"]["sources"][0]["spectrum"]["index"] == -2.2


def test_nothing_is_overwritten_unasked(run, tmp_path):
    folder = Path(shutil.copytree(run[0], tmp_path / "copy"))
    (folder / "notes.txt").write_text("mine")
    before = (folder / "snapshot_0002.h5").read_bytes()
    with pytest.raises(cm.InputError, match="already holds a run"):
        rich_simulation().run("1 kyr", 10, output=folder)
    with pytest.raises(cm.InputError, match="overwrite=True"):
        run[1].write(folder / "snapshot_0002.h5")
    assert (folder / "snapshot_0002.h5").read_bytes() == before
    rich_simulation().run("1 kyr", 10, output=folder, overwrite=True)
    assert sorted(path.name for path in folder.iterdir()) == ["gas.h5", "notes.txt", "snapshot_0001.h5"]


def test_any_damage_is_noticed_or_harmless(run, tmp_path):
    content, path = (run[0] / "snapshot_0002.h5").read_bytes(), tmp_path / "damaged.h5"
    noticed = 0
    for place in np.random.default_rng(1).integers(len(content), size=40).tolist() + list(
        range(0, 4000, 200)
    ):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x10]) + content[place + 1 :])
        try:
            assert_identical(cm.read(path), run[1])
        except cm.InputError:
            noticed += 1
    assert noticed > 40
    path.write_bytes(content[:-100])
    with pytest.raises(cm.InputError, match="truncated or corrupt"):
        cm.read(path)


@pytest.mark.parametrize(
    "dataset", ["packets/weight", "removed/fate", "gas/density", "checksums/packets", "checksums/gas"]
)
def test_one_changed_bit_in_a_column_is_noticed(run, tmp_path, dataset):
    path = Path(shutil.copy(run[0] / "snapshot_0002.h5", tmp_path))
    with h5py.File(path) as file:
        place = file[dataset].id.get_offset()
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)
    with pytest.raises(cm.InputError, match="truncated or corrupt"):
        cm.read(path)


def test_the_checksums_are_as_the_format_page_says(run):
    with h5py.File(run[0] / "snapshot_0002.h5") as file:
        ((end, stored),) = file["checksums/packets"]
        content = b"".join(file["packets"][name][:end].tobytes() for name in sorted(file["packets"]))
    assert (end, stored) == (len(run[1].packets), zlib.crc32(content))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_reported_and_leaves_nothing(run, tmp_path):
    (tmp_path / ".full.h5.partial").symlink_to("/dev/full")
    with pytest.raises(cm.RunError, match="No space left"):
        run[1].write(tmp_path / "full.h5")
    assert not list(tmp_path.iterdir())


def test_other_files_and_later_formats_are_refused(run, tmp_path):
    h5py.File(tmp_path / "other.h5", "w").close()
    with pytest.raises(cm.InputError, match="not a cosmito snapshot"):
        cm.read(tmp_path / "other.h5")
    with pytest.raises(cm.InputError, match="no snapshot in"):
        cm.read(tmp_path)
    with h5py.File(shutil.copy(run[0] / "snapshot_0001.h5", tmp_path), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(cm.InputError, match="Upgrade"):
        cm.read(tmp_path)


def test_analytic_gas_is_never_rebuilt_but_spectra_need_only_the_file(tmp_path):
    gas = cm.AnalyticGas(
        lambda x, y, z, t: cm.gas_state(1e-24 * (2 + math.sin(x / PC)), (1e-6, 0, 0)), "1 pc"
    )
    snapshot = simulate(gas, cm.PowerLawTransport(K), packets=at_origin(200, "10 GeV")).run(
        TIME, output=tmp_path
    )
    again = cm.read(tmp_path)
    np.testing.assert_array_equal(again.spectrum("1 GeV")["nuclear"], snapshot.spectrum("1 GeV")["nuclear"])
    with pytest.raises(cm.InputError, match="gas="):
        _ = again.gas
    assert cm.read(tmp_path, gas=gas).gas is gas


@pytest.mark.parametrize("count", [0, 1, 70_000])
def test_tables_of_any_length(tmp_path, count):
    gas = cm.turbulent_gas("1 pc", "1 cm-3", [1, 0, 0] * u.uG, "1 uG", cells=8, density_contrast=1)
    snapshot = simulate(gas, cm.PowerLawTransport(K), packets=at_origin(count, "10 GeV")).run(TIME / 100)
    snapshot.write(tmp_path / "one.h5")
    again = cm.read(tmp_path / "one.h5")
    assert_identical(snapshot, again)
    np.testing.assert_array_equal(again.spectrum("1 GeV")["total"], snapshot.spectrum("1 GeV")["total"])
    assert "seed" in again._repr_html_()


def test_snapshots_at_chosen_times_may_include_the_start(tmp_path):
    simulate(packets=at_origin(3)).run("1 kyr", output=tmp_path, snapshots=[0, 0.25] * u.kyr)
    snapshots = [cm.read(path) for path in sorted(tmp_path.glob("snapshot_*"))]
    assert [snapshot.time.to_value(u.kyr) for snapshot in snapshots] == pytest.approx([0, 0.25, 1])
    assert u.isclose(snapshots[0].budget["held"], 3 * u.GeV)
