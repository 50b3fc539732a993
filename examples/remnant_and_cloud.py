"""A supernova remnant lets its fastest protons go first, and they light up a cloud 100 pc away."""

import tempfile

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import cosmito as cm

PC, KYR, PEV = u.pc.to("cm"), u.kyr.to("s"), (u.PeV / u.Quantity("299792458 m/s")).cgs.value
cloud = cm.Sphere("20 pc", [100, 0, 0] * u.pc)


def medium(x, y, z, t):
    inside = (x - 100 * PC) ** 2 + y * y + z * z < (20 * PC) ** 2
    return cm.gas_state(density=2.34e-24 * (100 if inside else 1), magnetic_field=(0, 0, 3e-6))


def release(momentum):  # from 200 years for a PeV to 20,000 years for 10 GeV
    return 0.2 * KYR * (momentum / PEV) ** -0.4


remnant = cm.Source("proton", cm.PowerLaw(-2.0, "10 GeV", "1 PeV"), energy="1e50 erg", delay=release)
transport = cm.PowerLawTransport("1e26 cm2/s", "1e26 cm2/s", index=0.5, reference_momentum="1 GeV/c")
sim = cm.Simulation(
    cm.AnalyticGas(medium, "20 pc"), transport, remnant, secondaries=0, importance=cloud, seed=1
)
with tempfile.TemporaryDirectory() as folder:
    sim.run("100 kyr", 20_000, output=folder, snapshots=np.geomspace(2, 100, 12) * u.kyr)
    curve = cm.light_curve(
        folder, [0.1, 1, 10] * u.TeV, region=cloud, distance="1 kpc", unit="erg/(cm2 s)", errors=True
    )

figure, axes = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
for index, energy in enumerate(curve["photon_energy"][0]):
    flux, error = (curve[name][:, index].value for name in ("total", "total_error"))
    axes.errorbar(curve["time"].value, flux, error, fmt="o-", label=f"{energy:g}")
axes.set(
    xlabel="age (yr)",
    ylabel="$E^2 dN/dE$ at 1 kpc (erg cm$^{-2}$ s$^{-1}$)",
    xscale="log",
    yscale="log",
)
axes.legend()
figure.savefig("remnant_and_cloud.png")
