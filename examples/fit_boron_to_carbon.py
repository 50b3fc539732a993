"""Fit K, its index and the Sun's modulation to B/C against rigidity: python fit_boron_to_carbon.py CRDB_FILE"""

import sys
import warnings

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import cosmito as cm

warnings.filterwarnings("ignore", ".*too noisy for chi2")  # that of one run; the fit averages over many
data = cm.read_measurements(sys.argv[1])
data = data[(data["rigidity"] > 2 * u.GV) & (data["rigidity"] < 300 * u.GV)]
DISC = 500 * u.pc.to("cm")  # five times too thick, which saves steps; its column is the usual one


def layer(x, y, z, t):
    return cm.gas_state(
        0.2 * 2.343e-24 * (abs(z) < DISC), (1e-6, 0.0, 0.0), length_scale=max(3 * DISC, abs(z))
    )


gas, disc = cm.AnalyticGas(layer, "1.5 kpc"), cm.Box([-20, -20, -0.5] * u.kpc, [20, 20, 0.5] * u.kpc)
halo = cm.Box([-20, -20, -5] * u.kpc, [20, 20, 5] * u.kpc, kind=("periodic", "periodic", "absorbing"))
heavy = ["C", "N", "O", "Ne", "Mg", "Si", "S", "Fe"]
sources = cm.galactic_sources("1e41 erg/s", disc, minimum="1.5 GV", maximum="400 GV", species=heavy)


def model(seed, k, index, modulation):
    sim = cm.Simulation(gas, cm.GalacticTransport(k_0=k, index=index), sources, boundary=halo, seed=seed)
    snapshot = sim.steady_state(15_000, focus=disc, max_packets=400_000)
    flux = snapshot.local_flux(disc, np.geomspace(2, 300, 8) * u.GV, species="B/C", modulation=modulation)
    at_data = cm.compare(flux, data)
    return at_data["model"], at_data["model_error"]


bounds = {"k": [5e27, 5e28] * u.cm**2 / u.s, "index": (0.3, 0.7), "modulation": [0, 2] * u.GV}
result = cm.fit(model, bounds, data["value"], data["error"], seed=1, output="fit-output", resume=True)
print(result)

figure, axes = plt.subplots(figsize=(5, 3.5), layout="constrained")
axes.errorbar(data["rigidity"].value, data["value"].value, data["error"].value, fmt=".", label="data")
axes.plot(data["rigidity"].value, result.predict(), label="best fit")
axes.set(xlabel="rigidity (GV)", ylabel="B/C", xscale="log")
axes.legend()
figure.savefig("fit_boron_to_carbon.png")
