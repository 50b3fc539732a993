"""A galaxy like the Milky Way in its steady state: cosmic rays at the Sun, its gamma-ray sky and its radio image.

python examples/galaxy.py [--data FOLDER] [--quick] [--output FOLDER]
"""

import argparse
import warnings
from pathlib import Path

import astropy.units as u
import matplotlib.style
import numpy as np
from astropy.table import QTable
from matplotlib.figure import Figure

import cosmito as cm

GALAXY, SUPERNOVAE, HALO = cm.DiscGalaxy(), cm.GalacticSupernovae(), cm.Cylinder("20 kpc", "5 kpc")
#: The model is axisymmetric, so the whole solar circle samples the Sun's surroundings.
SOLAR_RING = cm.Cylinder("9.2 kpc", "0.15 kpc", inner_radius="7.2 kpc")
#: These four were tuned, to B/C, protons and electrons at 10 to 100 GV. All else is the slab's benchmark.
K_0, NUCLEI, ELECTRONS, ELECTRON_INDEX = "2.15e28 cm2/s", "1.15e41 erg/s", "1.35e39 erg/s", -2.6
#: The quantity, and its file in the KISS data base.
FILES = {"H": "H", "He": "He", "B/C": "B_C", "antiproton": "pbar", "electron": "e-", "positron": "e+"}
BACKGROUND = "#0d1117"


def simulation(nuclei: list[cm.Source], electron_share: float = 1, **options) -> cm.Simulation:
    spectrum = cm.BrokenPowerLaw([-1.6, ELECTRON_INDEX], "5 GV", "0.3 GV", "10 TV")
    electrons = cm.Source("electron", spectrum, ELECTRONS, position=SUPERNOVAE, packet_share=electron_share)
    transport = cm.GalacticTransport(k_0=K_0)
    return cm.Simulation(GALAXY, transport, [*nuclei, electrons], boundary=HALO, seed=1, **options)


def for_the_sun(count: int) -> cm.Snapshot:
    """Most packets are heavy nuclei and their fragments, and most samples lie near the solar circle."""
    nuclei = cm.galactic_sources(NUCLEI, SUPERNOVAE, maximum="30 TV")
    model = simulation(nuclei, processes=["all", cm.Nuclear(antiprotons=True)])
    return model.steady_state(count, focus=SOLAR_RING, max_packets=15 * count)


def for_maps(count: int) -> cm.Snapshot:
    """The same galaxy, with most packets where the light comes from: protons and electrons in the disc."""
    shares = {("H",): 10, ("He",): 3, ("C", "N", "O", "Ne", "Mg", "Si", "S", "Fe"): 0.1}
    nuclei = [
        cm.galactic_sources(NUCLEI, SUPERNOVAE, maximum="30 TV", species=names, packet_share=share)
        for names, share in shares.items()
    ]
    model = simulation(nuclei, electron_share=8, secondaries=0.1)
    return model.steady_state(count, focus=cm.Cylinder("20 kpc", "0.4 kpc"), max_packets=40 * count)


def beryllium_data() -> QTable:
    """ACE/CRIS (Yanasak et al. 2001) and ISOMAX (Hams et al. 2004)."""
    columns = {
        "kinetic_energy_per_nucleon": [0.082, 0.107, 0.132, 0.515, 1.515] * u.GeV,
        "value": [0.123, 0.115, 0.122, 0.195, 0.317] * u.one,
        "error": [0.013, 0.013, 0.016, 0.053, 0.117] * u.one,
        "experiment": ["ACE/CRIS"] * 3 + ["ISOMAX"] * 2,
    }
    return QTable(columns, meta={"quantity": "Be10/Be9"})


def at_the_sun(snapshot: cm.Snapshot, data: Path | None, output: Path) -> None:
    edges = np.geomspace(1, 1000, 13) * u.GV
    flux = snapshot.local_flux(SOLAR_RING, edges, species=[*FILES], modulation="0.6 GV")
    flux.write(output / "flux.ecsv")
    edges = np.geomspace(0.03, 10, 5) * u.GeV  # both experiments flew near a solar minimum
    clock = snapshot.local_flux(SOLAR_RING, edges, species="Be10/Be9", per_nucleon=True, modulation="0.45 GV")
    warnings.filterwarnings("ignore", ".*too noisy for chi2")  # only ratios, with their errors, are printed
    found = [cm.compare(clock, beryllium_data())]
    for name in FILES.values() if data else ():
        found.append(cm.compare(flux, cm.read_measurements(data / f"AMS-02_{name}_rigidity.txt")))
    print("Model over data, with its Monte Carlo error:")
    for table in found:
        x = table.columns[0]
        rows = table[np.unique([abs(np.log(x.value / each)).argmin() for each in (0.1, 0.5, 2, 10, 50, 300)])]
        parts = (
            f"{row[0]:.3g}: {row['model'] / row['value']:.2f} +- {row['model_error'] / row['value']:.2f}"
            for row in rows
        )
        print(f"  {table.meta['quantity']:11}", "; ".join(parts))
    cm.plot_comparison(*found).savefig(output / "galaxy_at_the_sun.png")


def gamma_rays(snapshot: cm.Snapshot) -> None:
    for edges, count in (([0.1, 100] * u.GeV, False), ([0.1, 100] * u.GeV, True), ([0.15, 5] * u.GeV, True)):
        band = snapshot.band_luminosity(edges, count=count, errors=True)[0]
        print(f"Gamma rays, {edges}: {band['total']:.3g} +- {band['total_error']:.1g}")
    # The emissivity is what the ring's cosmic rays would emit in one hydrogen atom per cm^3, over its volume.
    x, y, z = snapshot.packets.position.T
    local = snapshot.packets[(abs(np.hypot(x, y) - 8.2 * u.kpc) < 1 * u.kpc) & (abs(z) < 0.15 * u.kpc)]
    atoms = np.pi * (9.2**2 - 7.2**2) * 0.3 * u.kpc**3 / u.cm**3
    gas, processes = cm.UniformGas("1 cm-3", 0), ["nuclear", "bremsstrahlung"]
    for least, measured in ((0.1, 1.63e-26), (0.3, 0.66e-26)):
        (band,) = cm.band_luminosity(local, gas, [least, 1e3] * u.GeV, count=True, processes=processes)
        emissivity = (band["total"] / (4 * np.pi * u.sr * atoms)).to("1 / (s sr)")
        print(f"Emissivity per atom above {least} GeV: {emissivity:.3g}; Abdo et al. 2009 found {measured}.")


def draw(snapshot: cm.Snapshot, sky, radio) -> Figure:
    figure = Figure(figsize=(12, 7.2), dpi=103, facecolor=BACKGROUND)
    axes = figure.add_axes((0.035, 0.56, 0.49, 0.39))
    sky.to("MeV / (cm2 s sr)").plot(ax=axes, vmin=4e-4).set_title("The 1 GeV sky from the Sun")

    axes = figure.add_axes((0.615, 0.52, 0.365, 0.43), facecolor=BACKGROUND)
    snapshot.plot_sed(np.geomspace(1e-7, 1e12, 115) * u.eV, ax=axes)
    axes.set(title="The whole galaxy, from radio to TeV", ylim=(2e35, 2e39))
    next(line for line in axes.lines if line.get_label() == "total").set_color("white")
    axes.legend(ncols=3, frameon=False, fontsize="small", loc="upper center", columnspacing=1)

    axes = figure.add_axes((0.05, 0.065, 0.855, 0.32))
    radio.to("mK").plot(ax=axes, cmap="magma", interpolation="bilinear")
    axes.set_title("Edge-on at 10 GHz, with the magnetic field that its polarisation shows")
    return figure


def maps(snapshot: cm.Snapshot, nside: int, output: Path) -> None:
    sky = snapshot.sky_map("1 GeV", GALAXY.sun, nside=nside, neighbours=1500)
    view = {"direction": "-y", "centre": 0, "width": "36 kpc", "pixels": (540, 120)}
    radio = snapshot.image("10 GHz", "3 Mpc", **view, neighbours=4000, polarised=True, ordered_fraction=0.5)
    snapshot.spectrum(np.geomspace(1e-7, 1e12, 39) * u.eV, errors=True).write(output / "spectrum.ecsv")
    sky.write(output / "sky.fits")
    radio.to("K").write(output / "radio.fits")
    with matplotlib.style.context("dark_background"):
        draw(snapshot, sky, radio).savefig(output / "galaxy.png", facecolor=BACKGROUND)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with AMS-02's tables from the KISS data base")
    parser.add_argument("--quick", action="store_true", help="few packets: seconds instead of minutes")
    parser.add_argument("--output", type=Path, default=Path("galaxy"), help="a new folder for the results")
    arguments = parser.parse_args()
    if arguments.output.exists():
        parser.error(f"{arguments.output} exists. Choose another --output.")
    for name in FILES.values() if arguments.data else ():
        if not (arguments.data / f"AMS-02_{name}_rigidity.txt").is_file():
            parser.error(f"{arguments.data} lacks AMS-02_{name}_rigidity.txt.")
    arguments.output.mkdir(parents=True)

    count = 4000 if arguments.quick else 800_000
    snapshot = for_the_sun(count)
    print(snapshot)
    at_the_sun(snapshot, arguments.data, arguments.output)
    gamma_rays(snapshot)
    del snapshot
    maps(for_maps(count * 3 // 8), 16 if arguments.quick else 128, arguments.output)


if __name__ == "__main__":
    main()
