"""Protons gain energy at the termination shock of a star cluster's wind, until they diffuse out of its bubble."""

import math

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import cosmito as cm

SHOCK, WIND, TEV = 10 * u.pc.to("cm"), 2e8, u.TeV.to("erg")


def bubble(x, y, z, t):
    r = math.sqrt(x * x + y * y + z * z) + 1e-3 * SHOCK
    speed = WIND if r < SHOCK else WIND / 4 * (SHOCK / r) ** 2
    return cm.gas_state(
        density=1e-26, magnetic_field=(0, 0, 1e-6), velocity=(speed * x / r, speed * y / r, speed * z / r)
    )


def importance(x, y, z, t, particle):  # as few protons reach high energies, split those that do
    return particle.kinetic_energy / TEV


# By symmetry, one point on the shock stands for all of it.
injection = cm.Source(
    "proton", cm.Monoenergetic("1 TeV"), rate="1e36 s-1", position=[0.999 * SHOCK, 0, 0] * u.cm
)
transport = cm.PowerLawTransport("1.5e26 cm2/s", "1.5e26 cm2/s", index=0.5, reference_momentum="1 TeV")
gas = cm.AnalyticGas(bubble, "2 pc")
sim = cm.Simulation(
    gas, transport, injection, processes=[], boundary=cm.Sphere("25 pc"), importance=importance, seed=1
)
escaping = sim.steady_state(packet_count=2_000).escape_spectrum(
    np.geomspace(1, 1000, 10) * u.TeV, species="proton"
)

figure, axes = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
power = [
    (escaping["kinetic_energy"] ** 2 * escaping[name]).to_value("erg/s")
    for name in ("proton", "proton_error")
]
axes.errorbar(escaping["kinetic_energy"].value, *power, fmt="o-")
axes.set(
    xlabel="energy (TeV)", ylabel="$E^2 dN/dE\\,dt$ of escaping protons (erg/s)", xscale="log", yscale="log"
)
figure.savefig("termination_shock.png")
