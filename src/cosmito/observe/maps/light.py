"""What each packet sends to the observer, plane by plane of a cube."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cosmito.core import units
from cosmito.core.arrays import Array, Dimensional, Floats
from cosmito.core.constants import PLANCK, SPEED_OF_LIGHT
from cosmito.errors import InputError, warn
from cosmito.observe import neutrinos
from cosmito.observe.arguments import Energies
from cosmito.observe.beaming import beam_weights, beam_width, ordered_energy_fraction, warn_of_light_travel
from cosmito.observe.luminosity import MOST_LUMINOSITIES, packet_luminosity
from cosmito.observe.maps import polarisation, sightlines
from cosmito.observe.maps.foreground import Absorbers, Foreground
from cosmito.observe.maps.geometry import Rays
from cosmito.observe.maps.options import Options, chosen_names
from cosmito.observe.maps.scene import Scene
from cosmito.observe.maps.thermal import FreeFreeEmission
from cosmito.observe.maps.view import LineOfSight
from cosmito.observe.redshift import as_emitted, one_plus_redshift
from cosmito.observe.response import AtEnergies, InBands, Request, finely_cut
from cosmito.observe.selection import Selection, are_leptons, warn_of_extrapolation
from cosmito.processes import registry
from cosmito.processes.synchrotron import POLARISED, TOTAL, Synchrotron

#: Self-absorption that takes this much of the light changes its polarisation by about as much.
_THICK = 0.1


class Light:
    """The emission that a map is asked to show."""

    def __init__(
        self, scene: Scene, photon_energy: Dimensional, options: Options, selection: Selection
    ) -> None:
        self.scene, self.options, self._chosen = scene, options, selection.mask(scene.records)
        self._region, self.one_plus_z = selection.region, one_plus_redshift(options.redshift)
        self.flavours = chosen_names(options.neutrinos, neutrinos.FLAVOURS, "neutrinos")
        self.absorbers = Absorbers(options.absorption, options.electron_temperature, thermal=options.thermal)
        self.energies = Energies(photon_energy, "photon_energy", frequencies=not self.flavours)
        if not len(self.energies.erg):
            raise InputError("photon_energy is empty. Give at least one energy.")
        if options.band:
            self.energies.as_edges()
        self._ordered = units.number(options.ordered_fraction, "ordered_fraction")
        if not 0 <= self._ordered <= 1:
            raise InputError(f"ordered_fraction must be from 0 to 1, but is {options.ordered_fraction}.")
        self._beam_width = beam_width(
            options.beaming, len(scene.records), has_pitch_angles=scene.population.has_pitch_angles
        )
        self._rotates = options.polarised and options.faraday
        if self.flavours and (options.polarised or self.absorbers.names or options.thermal):
            raise InputError("neutrinos are not polarised, absorbed or thermal. Leave those options out.")
        if options.oscillated and not self.flavours:
            raise InputError(
                "oscillated is for neutrinos. Give neutrinos=True or some flavours, or leave it out."
            )
        selected = registry.select(options.processes, scene.model.processes)
        self.processes: list[Any] = [
            process
            for process in selected
            if (process.name == "nuclear" if self.flavours else process.radiates)
        ]
        if not self.processes:
            raise InputError(
                "processes names none that emits this. Leave it out, or name one such as 'nuclear'."
            )
        warn_of_extrapolation(self.processes, scene.records, self._chosen, "map")

    def _request(self) -> tuple[Request, Floats, Array, float]:
        """The request in the source's frame, cut into parts if absorption or rotation varies across a band.

        With it come the two ends of each part, whether each is the last of its plane, and the redshift's factor.
        """
        edges, options = self.energies.erg, self.options
        request, gain = as_emitted(
            InBands(edges, options.count) if options.band else AtEnergies(edges), self.one_plus_z
        )
        varies = self.absorbers.names or self._rotates or options.thermal
        request, limits, owners = finely_cut(request) if varies else finely_cut(request, 0)
        return request, limits, np.diff(owners, append=-1) != 0, gain / self.one_plus_z**4

    def planes(self, sight: LineOfSight, rays: Rays) -> Iterator[tuple[Floats, Array]]:
        """For each plane, the packets' Stokes I and Q + iU, as 4 pi times what they send into a steradian."""
        request, limits, last, gain = self._request()
        path = Foreground(self.scene, rays, sight.distance, self.absorbers)
        nothing = np.zeros(len(self._chosen))
        total = polarised = nothing
        for index, (intensity, linear) in enumerate(self._emitted(request, sight)):
            if self._rotates:
                # The mean of exp(2 i RM wavelength^2) over the part.
                measure = sightlines.ROTATION * path.integrals(linear != 0)[:, sightlines.FARADAY]
                longest, shortest = (PLANCK * SPEED_OF_LIGHT / limits[index]) ** 2
                linear = linear * np.exp(1j * measure * (longest + shortest))
                linear *= np.sinc(measure * (longest - shortest) / math.pi)
            if self.absorbers.names:
                passed = path.transmission(intensity, math.sqrt(limits[index].prod()))
                intensity, linear = intensity * passed, linear * passed
            total, polarised = total + intensity, polarised + linear
            if last[index]:
                yield (total, polarised) if gain == 1 else (gain * total, gain * polarised)
                total = polarised = nothing
        if self.options.polarised and path.self_absorbed > _THICK:
            warn(
                "Self-absorption changes the polarisation at some of these frequencies, which is not included. "
                "Use Q and U only at higher ones."
            )

    def thermal_planes(self, rays: Rays) -> Iterator[Floats]:
        """For each plane, the intensity of the gas's own free-free emission along the rays."""
        _, limits, last, gain = self._request()
        emission = FreeFreeEmission(self.scene, rays, self._region, self.absorbers.temperature)
        total = np.zeros(len(rays.origin))
        for (low, high), ends in zip(limits, last, strict=True):
            total += gain * emission.intensity(low, high, count=self.options.count)
            if ends:
                yield total
                total = np.zeros(len(total))

    def _emitted(self, request: Request, sight: LineOfSight) -> Iterator[tuple[Floats, Any]]:
        records, gas = self.scene.records, self.scene.model.local_gas()
        leptons = are_leptons(records).any()
        synchrotron = leptons and Synchrotron() in self.processes
        ordered = self._ordered if synchrotron else 0
        if self.flavours:
            isotropic = neutrinos.emitters(
                self.processes[0], self.flavours, oscillated=self.options.oscillated
            )
        else:
            others = [process for process in self.processes if process != Synchrotron()]
            isotropic = [emitter for process in others for emitter in process.emitters(gas.temperatures)]
        seen = self._chosen
        if self._beam_width:
            warn_of_light_travel(self.scene.population, sight.towards)
            seen = beam_weights(records, gas, sight.towards, self._beam_width, self._chosen)
        terms = [(seen, gas, isotropic)]
        aligned = ordered * ordered_energy_fraction(gas)
        if ordered:
            across = polarisation.projected(gas, sight)
            terms += [(aligned * seen, across, [TOTAL])]
        if synchrotron and np.any(aligned < 1):  # the emission of a tangled field is not beamed
            terms += [((1 - aligned) * self._chosen, gas, Synchrotron().emitters(gas.temperatures))]
        phase = None
        if ordered and self.options.polarised:
            phase = aligned * polarisation.phase(across) * seen
        width = max(1, int(MOST_LUMINOSITIES / max(len(records), 1)))
        for start in range(0, request.size, width):
            part = request.part(start, start + width)
            total: Any = sum(
                fraction[:, None] * packet_luminosity(records, local, kinds, part)
                for fraction, local, kinds in terms
            )
            if phase is not None:
                linear = packet_luminosity(records, across, [POLARISED], part)
            for column in range(part.size):
                stokes = np.zeros(len(records)) if phase is None else linear[:, column] * phase
                yield total[:, column], stokes
