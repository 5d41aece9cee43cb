"""Layers joined to the bulk below them, and to the vacuum or a second bulk above."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from spinkkr.abinitio.geometry.stack import Lead, Stack
from spinkkr.abinitio.green.decimation import LayerEquation, WrittenOut
from spinkkr.abinitio.green.equation import Equation
from spinkkr.abinitio.green.host import Host, Span
from spinkkr.abinitio.green.spin_channels import SpinChannels
from spinkkr.abinitio.green.zone import Zone
from spinkkr.abinitio.scattering.single_site import Scatterers, scatterers_of
from spinkkr.abinitio.spheres import Spheres, flat_spheres
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.arrays import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class LayerHost(Host):
    """This host is a stack of layers. Its `spheres` are those between the two leads."""

    written: WrittenOut
    leads: Spheres  # those that the stack's `sources` name, in the frame of the surface
    vacuum_level: float
    # The leads' t by energy, spin-orbit strength and directions. Iterations meet the same ones again.
    leads_t: dict[tuple[complex, float, bytes], ComplexArray] = field(default_factory=dict)

    @property
    def stack(self) -> Stack:
        return self.written.stack

    @property
    def lattice(self) -> Lattice:
        return self.stack.lattice()

    @property
    def finest_mesh(self) -> float:
        return self.settings.surface_kmesh * self.stack.mesh_share

    @property
    def magnetic_faces(self) -> list[float]:
        stack = self.stack
        leads = [stack.lower] if stack.has_vacuum else [stack.lower, stack.upper]
        is_magnetic = [self.leads.polarised[lead.unit.sources].any() for lead in leads]
        return [face for face, magnetic in zip(stack.faces(), is_magnetic, strict=False) if magnetic]

    def turned(self, rotation: FloatArray) -> Self:
        return replace(super().turned(rotation), leads=self.leads.turned(rotation))

    def of_lead(self, lead: Lead) -> Self:
        """Return one repeat of a lead, between two more leads of itself."""
        written = WrittenOut(self.stack.of_lead(lead), self.crystal.reference)
        return replace(self, written=written, spheres=self.leads.take(lead.unit.sources), structures={})

    def operations(self) -> list[Operation]:
        middle = self.written.middle
        return [
            replace(each, permutation=each.permutation[middle] - middle.start)
            for each in self._group(self._with_leads(), True)
        ]

    def equation(
        self, pairs: Pairs | None = None, span: Span | None = None, keep_leads: bool = False
    ) -> Equation:
        """With `keep_leads`, the crystals' self-energies are kept for the next pass along the contour."""
        written, whole, first = self.written, self._with_leads(), self.written.middle.start
        if (span := span or self.span()) not in self.structures:
            self.structures[span] = written.structure(self.settings.lmax, *span)
        channels = SpinChannels.of(whole, self.settings.spin_orbit)
        pairs = pairs or Pairs.on_site(np.arange(len(self.spheres)))
        pairs = Pairs(pairs.first + first, pairs.second + first, pairs.separations)
        group = self._group(whole, channels.spins == 2)
        zone = Zone(written.lattice, self.structures[span], channels, group, self.finest_mesh, pairs, first)
        return LayerEquation(zone, written, (keep_leads, keep_leads and not self.stack.has_vacuum))

    def with_leads_t(self, t: ComplexArray, energy: complex) -> ComplexArray:
        settings, slab, middle = self.settings, self.written.slab, self.written.middle
        if (key := (energy, settings.spin_orbit, self.leads.directions.tobytes())) not in self.leads_t:
            self.leads_t[key] = self.medium_t(scatterers_of(self.leads, settings).at(energy))
        whole = self.leads_t[key][slab.sources]
        whole[middle] = t
        if self.stack.has_vacuum:
            # A flat potential has spin-orbit coupling only at the rim's step, which is not real.
            radii, of_radius = np.unique(slab.radii[middle.stop :], return_inverse=True)
            flat = flat_spheres(radii, np.full(len(radii), self.vacuum_level))
            vacuum = Scatterers(flat, settings.lmax, settings.light_speed, False)
            whole[middle.stop :] = vacuum.at(energy).t[of_radius]
        return whole

    def _with_leads(self) -> Spheres:
        slab, middle = self.written.slab, self.written.middle
        below, above = slab.sources[: middle.start], slab.sources[middle.stop :]
        vacuum = flat_spheres(slab.radii[middle.stop :], np.zeros(len(above)))
        upper = vacuum if self.stack.has_vacuum else self.leads.take(above)
        return self.leads.take(below).joined(self.spheres).joined(upper)

    def _group(self, whole: Spheres, turns_spin: bool) -> list[Operation]:
        return operations(self.written.lattice, whole.kinds(), whole.moment_directions(), turns_spin)
