"""Atomic spheres that overlap too much to be accurate, though not enough to be refused."""

from collections.abc import Iterator

import numpy as np

from spinkkr.abinitio.geometry.crystal import Bulk, Crystal
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.structure.packing import largest_overlap

_NOTABLE_IN_CRYSTAL = 0.22  # automatic empty spheres leave up to 0.2, as in rutile
_NOTABLE_IN_LAYERS, _BEYOND_CRYSTALS = 0.2, 0.03
_EFFECT = "That shifts levels by tenths of an eV, and can change anisotropies severalfold."


def crystal_overlap_doubts(bulk: Bulk, crystal: Crystal) -> Iterator[str]:
    if (overlap := largest_overlap(crystal.lattice, crystal.radii)) > _NOTABLE_IN_CRYSTAL:
        remedy = (
            "Give a structure whose voids hold empty spheres (symbol X), or other radii_A."
            if bulk.radii_A is None
            else "Leave out radii_A, so that radii and empty spheres are chosen to fit."
        )
        yield f"Spheres of the crystal overlap by {overlap:.0%}. {_EFFECT} {remedy}"


def layer_overlap_doubts(stack: Stack, crystal: Crystal) -> Iterator[str]:
    """Only an overlap beyond that of the crystals on either side is the fault of the layers."""
    crystals = [crystal] if stack.upper_crystal is None else [crystal, stack.upper_crystal]
    usual = max(largest_overlap(each.lattice, each.radii) for each in crystals)
    radii, distances = stack.middle.radii, stack.lattice().nearest_distances
    overlaps = (radii[:, None] + radii) / distances - 1
    if overlaps.max() <= max(_NOTABLE_IN_LAYERS, usual + _BEYOND_CRYSTALS):
        return
    pair = np.array(np.unravel_index(overlaps.argmax(), overlaps.shape))
    lower, upper = np.sort(stack.middle.layers[pair]).tolist()
    if radii[pair].mean() < crystal.mean_radius:  # the layers are pressed together, and leave no gap to fill
        remedy = (
            f"Raise the spacing_A below layer {upper}, or give that layer a smaller radius_A and another "
            "overlayer a larger one."
        )
    else:
        remedy = 'Fill the gaps with layers of "Vac" that have a small radius_A.'
    where = f"layer {lower}" if lower == upper else f"layers {lower} and {upper}"
    yield (
        f"Spheres of {where} overlap by {overlaps.max():.0%}, and those of the crystal by {usual:.0%}. "
        f"{_EFFECT} {remedy}"
    )
