"""Self-consistent layers joined to the bulk below them and the vacuum above."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from spinkkr.abinitio.contour import Contour
from spinkkr.abinitio.host.crystal import Crystal
from spinkkr.abinitio.host.layer_green import LayerGreen, layer_structure, lead_layers, principal_layers
from spinkkr.abinitio.host.solution import series_top
from spinkkr.abinitio.host.spin_channels import SpinChannels, moment_directions
from spinkkr.abinitio.host.stack import Stack
from spinkkr.abinitio.host.zone import Zone
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering.single_site import Scatterers, Traces, Waves
from spinkkr.abinitio.scf import density
from spinkkr.abinitio.spheres import Spheres, flat_spheres
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import operations
from spinkkr.core.arrays import ComplexArray, FloatArray


class Layers:
    def __init__(
        self, stack: Stack, crystal: Crystal, lead: Spheres, fermi_energy: float, settings: Settings
    ) -> None:
        self._stack, self._lead, self._settings = stack, lead, settings
        self._reference, self._top = crystal.reference, series_top(fermi_energy, crystal)
        self._width = principal_layers(stack, self._reference)
        self.lattice = stack.lattice()
        self._structures: dict[tuple[float, int, bool], ScreenedStructure] = {}

    def turned(self, rotation: FloatArray) -> "Layers":
        turned = copy(self)
        turned._lead = self._lead.turned(rotation)
        return turned

    def green(
        self, spheres: Spheres, contour: Contour, kmesh: int, pairs: Pairs, keep_bulk: bool = False
    ) -> Callable[[int, Waves, float], ComplexArray]:
        """G of `pairs` as a function of the contour point, the layers' waves there and the vacuum level.

        `spheres` only sets the symmetry.
        """
        settings, leads = self._settings, lead_layers(self._stack, self._reference)
        radius = self._lead.radii[0]
        written_out = (
            self._lead.take(np.zeros(leads)).joined(spheres).joined(flat_spheres(radius, np.zeros(leads)))
        )
        pairs = Pairs(pairs.first + leads, pairs.second + leads, pairs.separations)
        layer_green = LayerGreen(
            self._zone(self._stack, written_out, contour, kmesh, pairs), self._width, keep_bulk
        )
        bulk = density.scatterers_of(self._lead, settings)
        bulk_t = contour.map(lambda point: bulk.at(contour.energies[point]).t.repeat(leads, axis=0))

        def at(point: int, waves: Waves, vacuum_level: float) -> ComplexArray:
            # A constant potential has no spin-orbit coupling but for its step at the rim, which is not real.
            vacuum = Scatterers(
                flat_spheres(radius, [vacuum_level]), settings.lmax, settings.light_speed, False
            )
            t = np.concatenate([bulk_t[point], waves.t, vacuum.at(waves.energy).t.repeat(leads, axis=0)])
            return layer_green.at(t, waves.momentum, contour.clearances[point])

        return at

    def lead_valence(self, contour: Contour, kmesh: int) -> density.Valence:
        """The density of one bulk layer between two bulk leads."""
        stack = replace(self._stack, faulted=False, numbers=self._lead.numbers.repeat(self._width))
        count = 5 * self._width
        pairs = Pairs.on_site(np.array([2 * self._width]))
        green = LayerGreen(
            self._zone(stack, self._lead.take(np.zeros(count)), contour, kmesh, pairs), self._width
        )
        scatterers = density.scatterers_of(self._lead, self._settings)

        def trace(point: int) -> Traces:
            waves = scatterers.at(contour.energies[point])
            return waves.traces(
                green.at(waves.t.repeat(count, axis=0), waves.momentum, contour.clearances[point])
            )

        return density.integrate(contour, contour.map(trace), self._lead)

    def _zone(self, stack: Stack, written_out: Spheres, contour: Contour, kmesh: int, pairs: Pairs) -> Zone:
        key = (contour.bottom, len(stack.numbers), stack.faulted)
        if key not in self._structures:
            self._structures[key] = layer_structure(
                stack, self._reference, self._settings.lmax, contour.bottom, self._top
            )
        lattice = stack.lattice(lead_layers(stack, self._reference))
        channels = SpinChannels.of(written_out, self._settings.spin_orbit)
        group = operations(
            lattice, np.arange(len(lattice)), moment_directions(written_out), channels.spins == 2
        )
        return Zone(lattice, self._structures[key], channels, group, kmesh, pairs)
