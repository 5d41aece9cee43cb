"""The structural Green's function of layers between two semi-infinite leads.

Screening makes the KKR matrix block-tridiagonal in principal layers. Each lead is folded into the block
next to it by decimation (López Sancho, López Sancho and Rubio, "Highly convergent schemes for the
calculation of bulk and surface Green functions", 1985).
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.green.equation import Blocks, Equation, kkr_matrix
from spinkkr.abinitio.green.zone import Zone
from spinkkr.abinitio.structure.screened import Reference, ScreenedStructure
from spinkkr.core.arrays import ComplexArray
from spinkkr.core.errors import ConvergenceError


class WrittenOut:
    """This is a stack with two principal layers of each lead, and more of them if the middle is thin."""

    def __init__(self, stack: Stack, reference: Reference) -> None:
        self.stack, self._reference = stack, reference
        leads, reach = (stack.lower, stack.upper), reference.cluster_radius
        self._widths = np.array([lead.repeats_within(reach) for lead in leads])
        self._units = np.array([len(lead.unit) for lead in leads])
        lacking = reach - np.ptp(stack.faces())
        self._repeats = 2 * self._widths + max(
            0, 1 + int(lacking // sum(abs(lead.step[2]) for lead in leads))
        )
        self.slab = stack.with_leads(*self._repeats)
        self.lattice = stack.lattice(self.slab)
        self.principal = self._widths * self._units  # the sites in a principal layer of each lead
        start = int(self._repeats[0] * self._units[0])
        self.middle = slice(start, start + len(stack.middle))

    def structure(self, lmax: int, low: float, high: float) -> ScreenedStructure:
        padded = self.stack.with_leads(*(self._repeats + self._widths))
        sites, reference = (
            self.principal[0] + np.arange(len(self.slab)),
            self._reference.in_spheres(padded.radii),
        )
        return ScreenedStructure(self.stack.lattice(padded), sites, reference, lmax, low, high)


def decimate(diagonal: ComplexArray, inwards: ComplexArray, outwards: ComplexArray) -> ComplexArray:
    """Return the corner block of a semi-infinite matrix's inverse; `inwards` joins a block to the next one
    in.
    """
    surface, inner = diagonal.copy(), diagonal.copy()
    # Rows and columns differ in size by powers of p and by the weakness of high-l scattering.
    scale = np.sqrt(np.abs(np.einsum("kaa->ka", diagonal)).mean(axis=0))
    tolerance = 1e-9 * np.outer(scale, scale)
    unfinished = np.arange(len(diagonal))
    for _ in range(40):
        inverse = np.linalg.inv(inner)
        there, back = inwards @ inverse, outwards @ inverse
        change = there @ outwards
        surface[unfinished] -= change
        going = (np.abs(change) > tolerance).any(axis=(1, 2))
        if not going.any():
            return np.linalg.inv(surface)
        if not going.all():
            unfinished, inner, change, there, back, inwards, outwards = (
                array[going] for array in (unfinished, inner, change, there, back, inwards, outwards)
            )
        inner -= change + back @ inwards
        inwards, outwards = -(there @ inwards), -(back @ outwards)
    raise ConvergenceError("The decimation of a lead did not converge.")


class LayerEquation(Equation):
    """This is the equation of written-out layers, whose sites the zone's pairs count from the deepest.

    `fixed` says of each lead whether its t stays the same from call to call, so that its self-energy is kept.
    """

    def __init__(self, zone: Zone, written: WrittenOut, fixed: tuple[bool, bool] = (False, False)) -> None:
        self._fixed = fixed
        self._kept: dict[tuple, ComplexArray] = {}
        self._coupled = zone.structure.coupling >= 0
        below, above = written.principal
        count = len(self._coupled)
        first, last = 2 * below, count - 2 * above
        # Of each lead: its deeper principal layer, its outer one, and the sites that this couples to.
        self._leads = (
            (slice(0, below), slice(below, first), self._across(first)[1]),
            (slice(last + above, count), slice(last, last + above), self._across(last)[0]),
        )
        # Only diagonal blocks are inverted, so no cut may part the two ends of a pair.
        low, high = np.sort([zone.sum.needed.first, zone.sum.needed.second], axis=0)
        cuts, cut = [first], self._across(first)[1].stop
        while cut <= self._leads[1][2].start:
            if not ((low < cut) & (cut <= high)).any():
                cuts.append(cut)
            cut = self._across(cut)[1].stop
        self._blocks = [slice(start, stop) for start, stop in pairwise([*cuts, last])]
        self._cuts = [self._across(cut) for cut in cuts]
        self._wanted = np.flatnonzero(
            [((each.start <= low) & (low < each.stop)).any() for each in self._blocks]
        )
        super().__init__(zone, max(each.stop - each.start for each in self._blocks))

    def _across(self, cut: int) -> tuple[slice, slice]:
        """Return the sites under and over a cut that couple across it."""
        under, over = np.nonzero(self._coupled[:cut, cut:])
        return slice(int(under.min()), cut), slice(cut, cut + int(over.max()) + 1)

    def solve(self, sums: ComplexArray, inverse_contrasts: list[ComplexArray], key: tuple) -> Blocks:
        for channel, inverse_contrast in enumerate(inverse_contrasts):
            leads = []
            for side, is_fixed in enumerate(self._fixed):
                kept = self._kept.get((key, channel, side))
                leads.append(self._self_energy(sums, inverse_contrast, side) if kept is None else kept)
                if is_fixed:
                    self._kept[key, channel, side] = leads[-1]
            for start, tau in self._diagonal_blocks(sums, inverse_contrast, *leads):
                yield channel, start, tau

    def _self_energy(self, sums: ComplexArray, inverse_contrast: ComplexArray, side: int) -> ComplexArray:
        """Return what one lead takes from the KKR matrix of the sites next to it."""
        structure, spins = self.zone.structure, self.zone.channels.spins
        deep, face, edge = self._leads[side]
        lead, size = inverse_contrast[deep], inverse_contrast.shape[1] // spins
        # A lead that ignores spin, as the vacuum does, costs an eighth.
        spinless = spins == 2 and _ignores_spin(lead)
        within = 1 if spinless else spins
        corner = decimate(
            kkr_matrix(structure.matrix(sums, deep, deep, within), lead[:, : within * size, : within * size]),
            structure.matrix(sums, face, deep, within),
            structure.matrix(sums, deep, face, within),
        )
        folded = (
            structure.matrix(sums, edge, face, within) @ corner @ structure.matrix(sums, face, edge, within)
        )
        if not spinless:
            return folded
        width = edge.stop - edge.start
        doubled = np.zeros((len(sums), width, 2, size, width, 2, size), complex)
        for spin in range(2):
            doubled[:, :, spin, :, :, spin] = folded.reshape(-1, width, size, width, size)
        return doubled.reshape(len(sums), 2 * width * size, -1)

    def _diagonal_blocks(
        self, sums: ComplexArray, inverse_contrast: ComplexArray, below: ComplexArray, above: ComplexArray
    ) -> Iterator[tuple[int, ComplexArray]]:
        """Return the wanted diagonal blocks of τ_Δ: eliminate from the top down, then substitute upwards."""
        structure, spins, blocks = self.zone.structure, self.zone.channels.spins, self._blocks
        matrices = [
            kkr_matrix(structure.matrix(sums, each, each, spins), inverse_contrast[each]) for each in blocks
        ]
        matrices[0][:, : below.shape[1], : below.shape[1]] -= below
        matrices[-1][:, -above.shape[1] :, -above.shape[1] :] -= above

        def couplings(upper: int) -> tuple[ComplexArray, ComplexArray, int, int]:
            """Return Gʳ upwards and downwards across the cut under a block, and the rows that they have."""
            under, over = self._cuts[upper]
            up, down = structure.matrix(sums, under, over, spins), structure.matrix(sums, over, under, spins)
            return up, down, up.shape[1], down.shape[1]

        lowest, highest = self._wanted[[0, -1]]
        for index in range(lowest):
            up, down, top, bottom = couplings(index + 1)
            matrices[index + 1][:, :bottom, :bottom] -= (
                down @ np.linalg.inv(matrices[index])[:, -top:, -top:] @ up
            )
        pending = []
        for index in range(len(blocks) - 1, lowest, -1):
            up, down, top, bottom = couplings(index)
            inverse = np.linalg.inv(matrices[index])
            left = inverse[:, :, :bottom] @ down
            matrices[index - 1][:, -top:, -top:] -= up @ left[:, :bottom]
            if index <= highest:
                pending.append((blocks[index].start, inverse, left, up @ inverse[:, :bottom], top))
        tau = np.linalg.inv(matrices[lowest])
        yield blocks[lowest].start, tau
        for start, inverse, left, right, top in reversed(pending):
            inverse += left @ tau[:, -top:, -top:] @ right
            tau = inverse
            yield start, tau


def _ignores_spin(matrices: ComplexArray) -> bool:
    size = matrices.shape[1] // 2
    spinless = np.kron(np.eye(2), matrices[:, :size, :size])
    scale = np.sqrt(np.abs(np.einsum("iaa->ia", matrices)))
    return bool((np.abs(matrices - spinless) <= 1e-12 * scale[:, :, None] * scale[:, None]).all())
