"""Every public function, class and method, found from the package, with a valid value for each argument.

Values go by the argument's name. One that has none fails the tests, so a new name cannot escape them.
"""

import dataclasses
import functools
import inspect
import itertools
import re
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import astropy.units as u
import mesh_files
import numpy as np
import run_files
from astropy.table import Table

import cosmito as cm

_FOLDER = tempfile.TemporaryDirectory()
FOLDER, _NUMBERS = Path(_FOLDER.name), itertools.count()
ONE, RANDOM = np.ones(3), np.random.default_rng(1)
K, SPEED, PER_CC = 1e26 * u.cm**2 / u.s, 10 * u.km / u.s, u.cm**-3
FLUX = (u.TeV * u.cm**2 * u.s) ** -1
#: These are called inside users' functions, where all is plain floats; and `read` and runs make snapshots.
NOT_CALLED = ("coefficients", "gas_state", "Snapshot")


def gas_function(x, y, z, t, density=1e-24):
    return cm.gas_state(density, (0, 3e-6, 0))


def transport_function(x, y, z, t, particle, gas, cosmic_rays, k=1e26):
    return cm.coefficients(k)


def new_path(ending):
    return FOLDER / f"{next(_NUMBERS)}{ending}"


GRID = cm.GridGas(-50 * ONE * u.pc, 50 * ONE * u.pc, RANDOM.uniform(1, 2, (2, 2, 2)) * PER_CC, ONE * u.uG)


SPECTRUM = cm.PowerLaw(-2.2, "1 GeV", "1 TeV")
PACKETS = cm.Packets(
    np.resize(["proton", "electron", "positron"], 90),
    RANDOM.normal(size=(90, 3)) * u.pc,
    np.geomspace(1, 100, 90) * u.GeV,
    1e40,
)


def simulation(seed=1, **options):
    source = cm.Source("proton", SPECTRUM, "1e36 erg/s", position=cm.Sphere("1 pc"))
    gas = cm.UniformGas("1 cm-3", [1, 2, 3.1] * u.uG, composition="ionised")
    transport, boundary = cm.PowerLawTransport(K, K), cm.Sphere("20 pc")
    return cm.Simulation(gas, transport, source, boundary=boundary, seed=seed, threads=1, **options)


@functools.cache
def snapshot(seed=1):
    return simulation(seed, packets=PACKETS, pitch_angles=True).run("1 kyr", 30)


def _saved():
    snapshot().write(path := new_path(".h5"))
    return path


def _run_file():
    (path := new_path(".toml")).write_text(run_files.text())
    return path


def _spectrum_file():
    (path := new_path(".csv")).write_text("energy [GeV],value\n1,2\n10,1\n")
    return path


def _measurements_file():
    rows = "".join(f"{x} {x**-2.7} 1e-3 1e-3 2e-3 2e-3\n" for x in (2, 4, 8))
    (path := new_path(".txt")).write_text(f"#Experiment: A\n#Y Quantity: H\n#X Quantity: rigidity\n{rows}")
    return path


def _flux():
    return snapshot().local_flux(cm.Sphere("20 pc"), [1, 3, 10] * u.GV, species="H")


def _measurements():
    return cm.read_measurements(_measurements_file())


def fitted_model(seed, norm):
    return norm * np.array([1.0, 0.1]) * FLUX, 0


def _each(names, value):
    return dict.fromkeys(names.split(), value)


class Made:
    """A value that is made when it is needed."""

    def __init__(self, make):
        self.make = make


DEFAULT = object()
VALUES = {
    **_each("length_scale radius half_height size width depth within softening length_unit", 8 * u.pc),
    **_each("scale_length scale_height smoothing_length", 1 * u.pc),
    **_each("centre position observer", [0.5, 0.25, 0.125] * u.pc),
    **_each("until max_age max_step end time_unit wall_time checkpoint_interval", 1 * u.kyr),
    **_each("time start start_time", 10 * u.yr),
    **_each("window", 500 * u.yr),
    **_each("k_parallel k_perp k_max", K),
    **_each("velocity", [1, 2, 3] * SPEED),
    **_each("streaming_speed", SPEED),
    **_each("density density_unit", 2 * PER_CC),
    **_each("magnetic_field", [1, 2, 3] * u.uG),
    **_each("photon_energy neutrino_energy kinetic_energy edges points index_range", [1, 10] * u.GeV),
    **_each("minimum value momentum reference_momentum", 2 * u.GeV),
    **_each("maximum cutoff", 1 * u.TeV),
    **_each("index streaming_index k_momentum_index sampling_index", -0.5),
    **_each("cutoff_index exponent accuracy packet_share density_factor field_factor radiation_factor", 2.0),
    **_each("secondaries density_contrast positronium_fraction dilution ordered_fraction", 0.5),
    **_each("cells pixels nside ages max_level max_mode", 4),
    **_each("packet_count max_packets neighbours", 32),
    **_each("seed threads", 1),
    **_each("direction towards", np.array([1.0, 2, 3])),
    "north": np.array([0.0, 0, 1]),
    "left_edge": -9 * ONE * u.pc,
    "right_edge": 9 * ONE * u.pc,
    "distance": 1 * u.kpc,
    "beam": 0.2 * u.deg,
    "temperature": 30 * u.K,
    "electron_temperature": 7000 * u.K,
    "energy_density": 0.5 * u.eV * PER_CC,
    "ion_density": 1e-26 * u.g * PER_CC,
    "fluctuation": 3 * u.uG,
    "acceleration": ONE * 1e-9 * u.cm / u.s**2,
    "luminosity": 1e36 * u.erg / u.s,
    "k_momentum": 1e-45 * (u.g * u.cm / u.s) ** 2 / u.s,
    "momentum_floor": 2 * u.MeV,
    "collision_coefficient": 3e-9 * u.cm**3 / u.s,
    "damping_rate": 1e-12 / u.s,
    **_each("rigidity modulation", 1e9 * u.V),
    "inner_radius": 2 * u.pc,
    "tolerance": 0.05,
    "adiabatic_index": 1.5,
    "weight": 1e40,
    "breaks": [10] * u.GeV,
    "indices": np.array([-2.0, -3.0]),
    "values": np.array([2.0, 1.0]),
    "times": [0, 1] * u.Myr,
    "species": "proton",
    "spectrum": SPECTRUM,
    "gas": GRID,
    "packets": PACKETS,
    "source": 0,
    "redshift": 0.25,
    "bins": 4,
    "floor": 0.1,
    "intensity": [1, 0.01] / (u.GeV * u.cm**2 * u.s * u.sr),
    "magnetic_convention": "gaussian",
    "quiet": True,
    "H0": 0.5,
    "Hplus": 0.25,
    "H2": 0.125,
    **_each("He0 Heplus Heplusplus", 0.03),
    # Names, switches and objects whose own arguments are tried where they are made.
    **_each(
        "composition radiation kind axis nonlinear streaming_direction hold_ends periodic model photons leptons "
        "transport sources processes boundary output resume overwrite progress origin errors count fold quantity "
        "mask oscillated unit ax sky_position extent with_gas layer plane style changes band neutrinos polarised "
        "faraday absorption rate energy packet_rate velocity_unit cells_per_particle units_include_h coordinates "
        "extend mirror reflecting redshift_cmb pitch_angles pitch_cosine drifts beaming scattering energy_range "
        "history delay importance region thermal total per_nucleon grammage focus antiprotons field reference_rigidity",
        DEFAULT,
    ),
}
#: Where a name means something else. A number after # tells apart several calls of one function.
CALLS = {
    "AnalyticGas": {"function": gas_function, "parameters": {"density": 2e-24 * u.g * PER_CC}},
    "CustomTransport": {"function": transport_function, "parameters": {"k": 2 * K}},
    "Blackbody": {"energy_density": DEFAULT},
    "Blackbody#2": {"dilution": DEFAULT},
    "CurvilinearGas": {"coordinates": "cartesian", "faces": [[0, 1, 3], [0, 1, 2], [-1, 0, 2]] * u.pc},
    "GasSeries": {"snapshots": [GRID, lambda: GRID]},
    "GasWeighted": {"weight": np.arange(8.0).reshape(2, 2, 2)},
    "GridGas": {"density": np.arange(1.0, 9).reshape(2, 2, 2) * PER_CC},
    "PitchAngles": {"scattering": "quasi_linear", "index": 1.5},
    "Packets#2": {"pitch_cosine": 0.5},
    "Source#5": {"pitch_cosine": np.array([0.25, 0.5])},
    "Simulation#2": {"gas": cm.UniformGas("1 cm-3", ONE * u.uG), "pitch_angles": True, "drifts": True},
    "Snapshot.pitch_distribution": {"energy_range": [1, 50] * u.GeV},
    "Snapshot.spectrum#2": {"beaming": 20 * u.deg},
    "Source#2": {"luminosity": DEFAULT, "rate": 1e40 / u.s},
    "Source#3": {"luminosity": DEFAULT, "energy": 1e50 * u.erg},
    "Source#4": {"history": ([0, 1] * u.kyr, np.array([1.0, 0.5]))},
    "TabulatedSpectrum.read": {"path": Made(_spectrum_file), **_each("columns decimal", DEFAULT)},
    "Bath.interstellar": {"model": "high"},
    "Simulation.flux_at": {"time": 1 * u.kyr},
    "Snapshot.ionisation_by_column": {"edges": [1e18, 1e19, 1e20] / u.cm**2},
    "IntensityMap.angular_profile": {"edges": [0, 0.1, 0.2] * u.deg, "centre": [0.01, 0.02] * u.deg},
    "light_curve": {"snapshots": Made(lambda: [snapshot()]), "gas": DEFAULT},
    "Simulation": {"gas": cm.UniformGas("1 cm-3", ONE * u.uG)},
    "Simulation.run": {"snapshots": [0.5, 1] * u.kyr},
    "Simulation.run#2": {"snapshots": 2, "packet_count": DEFAULT, "packet_rate": 0.03 / u.yr},
    "Snapshot.profile": {"kind": "radial", "edges": [0, 1, 2] * u.pc},
    "Snapshot.write": {"path": Made(lambda: new_path(".h5"))},
    "Snapshot.sky_map": {"beam": 20 * u.deg, "redshift": DEFAULT},
    "Snapshot.positronium_spectrum": {"photon_energy": [0.1, 0.3] * u.MeV},
    "Map.write": {"path": Made(lambda: new_path(".fits"))},
    "IntensityMap.write": {"path": Made(lambda: new_path(".fits"))},
    "IntensityMap.to": {"unit": "MJy/sr"},
    "turbulent_gas": {"cells": 8, "max_mode": 2},
    "load_gas": {
        "paths": mesh_files.write_athena(FOLDER / "gas.athdf", (2, 1, 1), (2, 2, 2), 0),
        "region": [[0, 5, 17], [9, 15, 23]] * u.pc,
        **_each("ion_density velocity", DEFAULT),
        "times": [1] * u.Myr,
    },
    "FileGas.sample": {"position": [1, 8, 20] * u.pc},
    "galactic_field": {"name": "JF12"},
    "galactic_sources": {"minimum": 1e9 * u.V, "maximum": 1e12 * u.V, "species": ["H", "C"]},
    "GalacticTransport": {
        **_each("k_0 k_added", K),
        **_each("index speed_index low_index index_drop smoothness perpendicular_fraction", 0.5),
        **_each("low_break high_break", 5e9 * u.V),
        "alfven_speed": SPEED,
        "disc_half_height": 1 * u.pc,
    },
    "PowerLawTransport#2": {"reference_momentum": DEFAULT, "reference_rigidity": 3e9 * u.V},
    "read_measurements": {"path": Made(_measurements_file), "quantity": "H", "experiment": "A"},
    "compare": {
        "model": Made(_flux),
        "measurements": Made(_measurements),
        "minimum": 3e9 * u.V,
        "maximum": 6e9 * u.V,
    },
    "plot_comparison": {"comparisons": Made(lambda: cm.compare(_flux(), _measurements()))},
    "fit": {
        "model": fitted_model,
        "bounds": {"norm": (1, 2.5)},
        "observed": [2, 0.2] * FLUX,
        "error": [0.1, 0.01] * FLUX,
        "max_runs": 12,
    },
    "Fit.predict": {"parameters": DEFAULT},
    "Fit.log_likelihood": {"values": np.array([1.5]), "parameters": DEFAULT},
    "to_gammapy": {"result": Made(lambda: snapshot().spectrum([1, 10] * u.GeV, distance="1 kpc"))},
    "merge": {"snapshots": Made(lambda: [snapshot(1), snapshot(2)])},
    "read": {"path": Made(_saved), "gas": DEFAULT},
    "run_file": {"path": Made(_run_file)},
}


@dataclasses.dataclass
class Call:
    name: str
    function: object

    def parameters(self):
        found = inspect.signature(self.function).parameters
        if "options" not in found or self.name == "light_curve":  # whose options are those of spectrum
            return [name for name in found if name != "options"]
        from cosmito.observe.maps.options import Options

        return [
            *(name for name in found if name != "options"),
            *(each.name for each in dataclasses.fields(Options)),
        ]

    def arguments(self):
        known = VALUES | CALLS.get(self.name, {})
        chosen = {name: known[name] for name in self.parameters() if known[name] is not DEFAULT}
        return {name: value.make() if isinstance(value, Made) else value for name, value in chosen.items()}

    def __call__(self, **changes):
        with warnings.catch_warnings(action="ignore", category=cm.CosmitoWarning):
            arguments = self.arguments() | changes
            by_position = "values" if self.name == "Fit.log_likelihood" else "comparisons"
            unnamed = [arguments.pop(by_position)] if by_position in arguments else []
            return self.function(*unnamed, **arguments)


def _is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def is_ours(value):
    """Not if it extends a class of NumPy's or of gammapy's."""
    homes = {base.__module__.partition(".")[0] for base in type(value).__mro__}
    return "cosmito" in homes and homes.isdisjoint({"numpy", "gammapy"})


@functools.cache
def calls():
    """The public functions and classes, and the methods of all that those return, by name."""
    found, waiting = {}, [(name, getattr(cm, name)) for name in cm.__all__ if name not in NOT_CALLED]
    waiting = [(n, f) for n, f in waiting if callable(f) and Exception not in getattr(f, "__mro__", ())]
    makers = {"Simulation": simulation, "Snapshot": snapshot}
    for name, function in waiting:
        if name not in found:
            found |= {each: Call(each, function) for each in (name, *CALLS) if each.partition("#")[0] == name}
            kind = type(result := found[name]())
            if is_ours(result) and not isinstance(result, Mapping):
                owner = makers[kind.__name__]() if kind.__name__ in makers else result
                methods = (each for each, _ in inspect.getmembers(kind, _is_method) if each[0] != "_")
                waiting += [(f"{kind.__name__}.{each}", getattr(owner, each)) for each in methods]
    return found


def members(value):
    """The public attributes that an object of ours has."""
    found = {}
    for name in dir(value):
        if name[0] != "_" and not callable(member := getattr(value, name, None)):
            found[name] = member
    return found


def content(value, depth=0):
    """All that a result holds, as a flat list of words and CGS numbers."""
    if isinstance(value, str):
        parts = re.split(r"(-?\d+\.?\d*(?:e[+-]?\d+)?)", value)
        return [float(part) if index % 2 else part for index, part in enumerate(parts)]
    if isinstance(value, u.Quantity):
        return np.ravel(value.si.value).tolist()
    if isinstance(value, Table):
        return content(dict(value.columns), depth)
    if isinstance(value, np.ndarray | np.generic):
        return np.ravel(value).tolist()
    if isinstance(value, Mapping):
        kept = (item for name, item in value.items() if not re.search("digest|location", name))
        return content(list(kept), depth)
    if isinstance(value, list | tuple):
        return [entry for item in value for entry in content(item, depth)]
    if isinstance(value, cm.Simulation):
        return content(value.run("100 yr", 10))
    if type(value).__name__ == "Fit":  # rounding moves its runs, and so its last digits
        return np.round([*value.best.values(), *value.error.values()], 2).tolist()
    if is_ours(value) and depth < 3:
        described = getattr(getattr(value, "_model", None), "describe", dict)()
        return content([members(value), described], depth + 1)
    if hasattr(value, "get_lines"):
        return content([line.get_xydata() for line in value.get_lines()])
    return [value] if isinstance(value, int | float | None) else []


def assert_same(first, second, rtol=1e-9):
    with warnings.catch_warnings(action="ignore", category=cm.CosmitoWarning):
        assert_same_content(content(first), content(second), rtol=rtol)


def assert_same_content(*lists, rtol):
    words = [[entry for entry in each if not isinstance(entry, int | float)] for each in lists]
    assert words[0] == words[1]
    numbers = [[entry for entry in each if isinstance(entry, int | float)] for each in lists]
    np.testing.assert_allclose(*numbers, rtol=rtol, atol=0)


def used(value):
    """With every attribute read, and so cached."""
    content(value)
    repr(value), str(value)
    return value


def run_and_use(simulation):
    """For a process pool, which must be able to import it."""
    return used(simulation.run("1 kyr", 50))


def quiet_content(value):
    with warnings.catch_warnings(action="ignore"):
        return content(value)
