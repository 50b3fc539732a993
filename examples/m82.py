"""The starburst of M82 from radio to TeV. The parameters are round numbers that were chosen to suit its fluxes."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import cosmito as cm

starburst = cm.Cylinder("200 pc", "50 pc")
gas = cm.UniformGas(
    "300 cm-3",
    [200, 0, 0] * u.uG,
    composition=cm.Composition(H2=0.45, Hplus=0.1, He0=0.1),
    radiation=[cm.CMB, cm.Blackbody("45 K", energy_density="1000 eV/cm3")],
)
spectrum = cm.PowerLaw(-2.15, "10 MeV", "100 TeV")
sources = [
    cm.Source("proton", spectrum, "6e41 erg/s", position=starburst, packet_share=2),
    cm.Source("electron", spectrum, "1.4e40 erg/s", position=starburst),
]
transport = cm.PowerLawTransport("1.5e27 cm2/s", "1.5e27 cm2/s", index=0.25)
snapshot = cm.Simulation(gas, transport, sources, boundary=starburst, seed=1).steady_state(10_000)

seen = {"distance": "3.5 Mpc", "direction": "x", "absorption": True}
radio = snapshot.spectrum(np.geomspace(0.14, 140, 19) * u.GHz, unit="Jy", thermal=True, **seen)
gamma = snapshot.spectrum(np.geomspace(0.1, 1e4, 21) * u.GeV, unit="erg/(cm2 s)", **seen)
counts = snapshot.band_luminosity([0.1, 700, 1e4] * u.GeV, count=True, **seen)["total"]
print(f"Above 100 MeV: {counts.sum():.2g}; Fermi-LAT found 1.6e-8 (Abdo et al. 2010).")
print(f"Above 700 GeV: {counts[1]:.2g}; VERITAS found 3.7e-13 (Acciari et al. 2009).")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name in ("total", "synchrotron", "free_free"):
    left.loglog(radio["frequency"].value, radio[name].value, label=name.replace("_", "-"))
for name in ("total", "nuclear", "bremsstrahlung", "inverse_compton"):
    right.loglog(gamma["photon_energy"].value, gamma[name].value, label=name.replace("_", " "))
left.set(xlabel="frequency (GHz)", ylabel="flux density (Jy)", ylim=(0.03, 30))
right.set(xlabel="photon energy (GeV)", ylabel="$E^2 dN/dE$ (erg cm$^{-2}$ s$^{-1}$)", ylim=(1e-14, 1e-11))
left.legend(), right.legend()
figure.savefig("m82.png")
