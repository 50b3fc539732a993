"""Geminga's halo of gamma rays and its positrons at Earth, if diffusion is slow everywhere or only within 50 pc."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import cosmito as cm

KYR, PC, TEV = u.kyr.to("s"), u.pc.to("cm"), u.TeV.to("erg")
AGE, EARTH = 342 * u.kyr, [0, 0, 250] * u.pc


def diffusion(x, y, z, t, particle, gas, cosmic_rays, slow_radius=50 * PC):
    at_100_tev = 4.5e27 if x * x + y * y + z * z < slow_radius**2 else 4.5e29
    k = at_100_tev * (particle.kinetic_energy / (100 * TEV)) ** (1 / 3)
    return cm.coefficients(k_parallel=k, k_perp=k)


# A fifth of the spin-down power, which is 3.2e34 erg/s today, goes to positrons, and as much to electrons.
spectrum = cm.PowerLaw(-2.0, "10 GeV", "1 PeV", cutoff="300 TeV")
pulsar = cm.Source("positron", spectrum, "6.4e33 erg/s", history=lambda t: (354 / (12 + t / KYR)) ** 2)
gas = cm.UniformGas("0.1 cm-3", [3, 0, 0] * u.uG, radiation=cm.MILKY_WAY_RADIATION)
models = {
    "one zone": cm.PowerLawTransport(
        "4.5e27 cm2/s", "4.5e27 cm2/s", index=1 / 3, reference_momentum="100 TeV"
    ),
    "two zones": cm.CustomTransport(diffusion),
}
energies, halos, fluxes = [500, 1000, 2000] * u.GeV, {}, {}
for name, transport in models.items():
    sim = cm.Simulation(gas, transport, pulsar, processes=["synchrotron", "inverse_compton"], seed=1)
    image = sim.run(AGE, 10_000).image(
        [8, 40] * u.TeV, "250 pc", band=True, width="20 deg", centre=0, neighbours=0
    )
    halos[name] = image.angular_profile(np.linspace(0, 8, 9) * u.deg)
    fluxes[name] = sim.flux_at(EARTH, energies, "positron", packet_count=6_000, time=AGE)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name in models:
    halo, flux = halos[name], fluxes[name]
    both_signs = [2 * halo[each].to_value("1/(cm2 s deg2)") for each in ("intensity", "intensity_error")]
    left.errorbar(halo["angle"].value, *both_signs, fmt="o-", label=name)
    cubed = [(energies**3 * flux[each]).to_value("GeV2/(m2 s sr)") for each in ("flux", "flux_error")]
    right.errorbar(energies.value, *cubed, fmt="o-")
left.set(xlabel="angle (deg)", ylabel="photons, 8 to 40 TeV (cm$^{-2}$ s$^{-1}$ deg$^{-2}$)", yscale="log")
right.set(
    xlabel="energy (GeV)",
    ylabel="$E^3$ flux of positrons (GeV$^2$ m$^{-2}$ s$^{-1}$ sr$^{-1}$)",
    yscale="log",
)
left.legend()
figure.savefig("geminga.png")
