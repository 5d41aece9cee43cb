"""The structural Green's function of layers between two semi-infinite leads.

Screening makes the KKR matrix block-tridiagonal in principal layers. Each lead is folded into the block
next to it by decimation (López Sancho, López Sancho and Rubio, "Highly convergent schemes for the
calculation of bulk and surface Green functions", 1985).
"""

from itertools import pairwise

import numpy as np

from spinkkr.abinitio.host.stack import Stack
from spinkkr.abinitio.host.zone import Zone, kkr_matrix
from spinkkr.abinitio.structure.screened import Reference, ScreenedStructure
from spinkkr.core.arrays import ComplexArray
from spinkkr.core.errors import ConvergenceError


def principal_layers(stack: Stack, reference: Reference) -> int:
    """The number of layers that the screened structure constants reach."""
    return int(reference.cluster_radius / stack.spacing)


def lead_layers(stack: Stack, reference: Reference) -> int:
    """The layers of each lead that are written out: two principal ones, and more if the middle is thin."""
    width = principal_layers(stack, reference)
    return 2 * width + max(0, (width - len(stack.numbers) + 1) // 2)


def layer_structure(
    stack: Stack, reference: Reference, lmax: int, low: float, high: float
) -> ScreenedStructure:
    leads, width = lead_layers(stack, reference), principal_layers(stack, reference)
    sites = width + np.arange(len(stack.numbers) + 2 * leads)
    return ScreenedStructure(stack.lattice(leads + width), sites, reference, lmax, low, high)


def decimate(diagonal: ComplexArray, inwards: ComplexArray, outwards: ComplexArray) -> ComplexArray:
    """The corner block of a semi-infinite matrix's inverse; `inwards` joins a block to the next one in."""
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


class LayerGreen:
    """G for the zone's pairs, whose sites count the written-out layers from the deepest.

    With `keep_bulk`, the lower lead's self-energy is kept from call to call: its t must not change.
    """

    def __init__(self, zone: Zone, width: int, keep_bulk: bool = False) -> None:
        self._zone, self._width = zone, width
        self._kept: dict[tuple[complex, int, int], ComplexArray] | None = {} if keep_bulk else None
        first, last = 2 * width, len(zone.lattice) - 2 * width
        even = np.linspace(first, last, (last - first) // width + 1).round().astype(int)
        # Only diagonal blocks are inverted, so no cut may part the two ends of a pair.
        low, high = np.sort([zone.pairs.first, zone.pairs.second], axis=0)
        cuts = [cut for cut in even if not ((low < cut) & (cut <= high)).any()]
        self._blocks = [slice(start, stop) for start, stop in pairwise(cuts)]
        self._wanted = [((block.start <= low) & (low < block.stop)).any() for block in self._blocks]

    def at(self, t: ComplexArray, momentum: complex, clearance: float) -> ComplexArray:
        zone, structure = self._zone, self._zone.structure
        real_space = structure.blocks(momentum)
        inverse_contrasts = zone.inverse_contrasts(t, momentum)
        totals = zone.empty_sums(len(inverse_contrasts))
        largest = max(block.stop - block.start for block in self._blocks)
        for number, chunk in enumerate(zone.chunks(clearance, largest)):
            sums = structure.fourier(real_space, structure.phases(chunk.kpoints))
            for channel, (total, inverse_contrast) in enumerate(zip(totals, inverse_contrasts, strict=True)):
                below = None if self._kept is None else self._kept.get((momentum, number, channel))
                if below is None:
                    below = self._self_energy(sums, inverse_contrast, lower=True)
                if self._kept is not None:
                    self._kept[momentum, number, channel] = below
                above = self._self_energy(sums, inverse_contrast, lower=False)
                for block, tau in self._diagonal_blocks(sums, inverse_contrast, below, above):
                    zone.sum.add(total, tau, block.start, chunk.kpoints, chunk.weights)
        return zone.structural(totals, inverse_contrasts)

    def _self_energy(self, sums: ComplexArray, inverse_contrast: ComplexArray, lower: bool) -> ComplexArray:
        """What one lead takes from the KKR matrix of the principal layer next to it."""
        structure, width, spins = self._zone.structure, self._width, self._zone.channels.spins
        starts = width * np.arange(3) if lower else len(inverse_contrast) - width * np.arange(1, 4)
        deep, face, edge = (slice(start, start + width) for start in starts)
        lead, size = inverse_contrast[face], inverse_contrast.shape[1] // spins
        # A lead that ignores spin, as the vacuum does, costs an eighth.
        spinless = spins == 2 and _ignores_spin(lead)
        within = 1 if spinless else spins
        corner = decimate(
            kkr_matrix(structure.matrix(sums, face, face, within), lead[:, : within * size, : within * size]),
            structure.matrix(sums, face, deep, within),
            structure.matrix(sums, deep, face, within),
        )
        folded = (
            structure.matrix(sums, edge, face, within) @ corner @ structure.matrix(sums, face, edge, within)
        )
        if not spinless:
            return folded
        doubled = np.zeros((len(sums), width, 2, size, width, 2, size), complex)
        for spin in range(2):
            doubled[:, :, spin, :, :, spin] = folded.reshape(-1, width, size, width, size)
        return doubled.reshape(len(sums), 2 * width * size, -1)

    def _diagonal_blocks(
        self, sums: ComplexArray, inverse_contrast: ComplexArray, below: ComplexArray, above: ComplexArray
    ) -> list[tuple[slice, ComplexArray]]:
        """The wanted diagonal blocks of τ_Δ: eliminate from the top down, then substitute upwards."""
        structure, spins, blocks = self._zone.structure, self._zone.channels.spins, self._blocks
        matrices = [
            kkr_matrix(structure.matrix(sums, each, each, spins), inverse_contrast[each]) for each in blocks
        ]
        edge = below.shape[1]
        matrices[0][:, :edge, :edge] -= below
        matrices[-1][:, -edge:, -edge:] -= above

        def couplings(upper: int) -> tuple[ComplexArray, ComplexArray]:
            """Gʳ upwards and downwards across the cut under a block, between the principal layers at it."""
            cut = blocks[upper].start
            under, over = slice(cut - self._width, cut), slice(cut, cut + self._width)
            return structure.matrix(sums, under, over, spins), structure.matrix(sums, over, under, spins)

        wanted = np.flatnonzero(self._wanted)
        for index in range(wanted[0]):
            up, down = couplings(index + 1)
            matrices[index + 1][:, :edge, :edge] -= (
                down @ np.linalg.inv(matrices[index])[:, -edge:, -edge:] @ up
            )
        pending = []
        for index in range(len(blocks) - 1, wanted[0], -1):
            up, down = couplings(index)
            inverse = np.linalg.inv(matrices[index])
            left = inverse[:, :, :edge] @ down
            matrices[index - 1][:, -edge:, -edge:] -= up @ left[:, :edge]
            if index <= wanted[-1]:
                pending.append((blocks[index], inverse, left, up @ inverse[:, :edge]))
        found = [(blocks[wanted[0]], np.linalg.inv(matrices[wanted[0]]))]
        for block, inverse, left, right in reversed(pending):
            inverse += left @ found[-1][1][:, -edge:, -edge:] @ right
            found.append((block, inverse))
        return found


def _ignores_spin(matrices: ComplexArray) -> bool:
    size = matrices.shape[1] // 2
    spinless = np.kron(np.eye(2), matrices[:, :size, :size])
    scale = np.sqrt(np.abs(np.einsum("iaa->ia", matrices)))
    return bool((np.abs(matrices - spinless) <= 1e-12 * scale[:, :, None] * scale[:, None]).all())
