"""Self-consistent layers joined to the bulk below them, and to the vacuum or a second bulk above."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np

from spinkkr.abinitio.geometry.stack import Lead, Stack
from spinkkr.abinitio.green.decimation import LayerGreen, WrittenOut
from spinkkr.abinitio.green.spin_channels import SpinChannels
from spinkkr.abinitio.green.zone import Scattering, Zone
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering.single_site import Scatterers, Waves
from spinkkr.abinitio.scf import density
from spinkkr.abinitio.spheres import Spheres, flat_spheres
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.abinitio.structure.screened import Reference, ScreenedStructure
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.arrays import ComplexArray, FloatArray


class Layers:
    """`crystals` holds the spheres that the stack's `sources` name, in the frame of the surface."""

    def __init__(self, stack: Stack, reference: Reference, crystals: Spheres, settings: Settings) -> None:
        self.stack, self.crystals, self._reference, self._settings = stack, crystals, reference, settings
        self._written = WrittenOut(stack, reference)
        self._structures: dict[tuple[float, float], ScreenedStructure] = {}
        self._in_leads = self._written.slab.sources.copy()
        self._in_leads[self._written.middle] = -1
        self._in_vacuum = (np.arange(len(self._in_leads)) >= self._written.middle.stop) & stack.has_vacuum

    def turned(self, rotation: FloatArray) -> "Layers":
        turned = copy(self)
        turned.crystals = self.crystals.turned(rotation)
        return turned

    def with_settings(self, settings: Settings) -> "Layers":
        """`settings` must have the same lmax."""
        changed = copy(self)
        changed._settings = settings
        return changed

    def of_lead(self, lead: Lead) -> "Layers":
        """One repeat of a lead, between two more leads of itself."""
        return Layers(self.stack.of_lead(lead), self._reference, self.crystals, self._settings)

    def operations(self, spheres: Spheres) -> list[Operation]:
        """Those that turn the spins with the lattice, as permutations of the self-consistent sites."""
        middle = self._written.middle
        return [
            replace(each, permutation=each.permutation[middle] - middle.start)
            for each in self._group(self._with_leads(spheres), True)
        ]

    def scattering(
        self, spheres: Spheres, span: tuple[float, float], kmesh: int, pairs: Pairs, keep_leads: bool = False
    ) -> Callable[[Waves, float], Scattering]:
        """The problem of `pairs` as a function of the layers' waves and the vacuum level.

        `spheres` only sets the symmetry. Energies must lie on the disc over `span`.
        """
        settings, written, middle = self._settings, self._written, self._written.middle
        if span not in self._structures:
            self._structures[span] = written.structure(settings.lmax, *span)
        whole = self._with_leads(spheres)
        channels = SpinChannels.of(whole, settings.spin_orbit)
        zone = Zone(
            written.lattice,
            self._structures[span],
            channels,
            self._group(whole, channels.spins == 2),
            kmesh * self.stack.mesh_share,
            Pairs(pairs.first + middle.start, pairs.second + middle.start, pairs.separations),
        )
        green = LayerGreen(zone, written, (keep_leads, keep_leads and not self.stack.has_vacuum))
        crystals = density.scatterers_of(self.crystals, settings)
        radii, of_radius = np.unique(written.slab.radii[self._in_vacuum], return_inverse=True)

        @cache
        def crystals_t(energy: complex) -> ComplexArray:
            return crystals.at(energy).t

        def at(waves: Waves, vacuum_level: float) -> Scattering:
            t = crystals_t(waves.energy)[self._in_leads]
            t[middle] = waves.t
            if len(radii):
                # A flat potential has spin-orbit coupling only at the rim's step, which is not real.
                flat = flat_spheres(radii, np.full(len(radii), vacuum_level))
                vacuum = Scatterers(flat, settings.lmax, settings.light_speed, False)
                t[self._in_vacuum] = vacuum.at(waves.energy).t[of_radius]
            return green.at(t, waves.momentum)

        return at

    def _with_leads(self, spheres: Spheres) -> Spheres:
        written, middle = self._written, self._written.middle
        below, above = self._in_leads[: middle.start], self._in_leads[middle.stop :]
        vacuum = flat_spheres(written.slab.radii[middle.stop :], np.zeros(len(above)))
        return (
            self.crystals.take(below)
            .joined(spheres)
            .joined(vacuum if self.stack.has_vacuum else self.crystals.take(above))
        )

    def _group(self, whole: Spheres, turns_spin: bool) -> list[Operation]:
        return operations(self._written.lattice, whole.kinds(), whole.moment_directions(), turns_spin)
