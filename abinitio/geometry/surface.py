"""The description of a surface, a film or an interface, and the stack of layers that it stands for."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.arguments import array_of, require_kind, require_list
from spinkkr.abinitio.atom.elements import atomic_number, is_3d_magnet
from spinkkr.abinitio.geometry.crystal import Bulk, Crystal, crystal_of, length_of
from spinkkr.abinitio.geometry.face import Face, cell_offsets, face_of, larger_cell
from spinkkr.abinitio.geometry.stack import GUEST, Lead, Slab, Stack
from spinkkr.abinitio.structure.packing import largest_overlap
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector
from spinkkr.core.units import BOHR_A

# In lattice constants: the default thickness of crystal and vacuum, and the least that screens a lead.
_CRYSTAL_THICKNESS, _VACUUM_THICKNESS, _LEAST_THICKNESS = 3.0, 2.0, 1.0
_MOST_LAYERS, _MOST_CELLS, _HIGHEST_INDEX = 500, 64, 6
_LARGEST_OVERLAP, _MOST_RESCALING = 0.35, 0.15
_MILLER_TEXT = re.compile(r"(-?[0-9]){3}|-?[0-9]([, ]+-?[0-9]){2}")  # "1-10", or "1, -1, 0"
_FCC_EDGE = np.cbrt(16 * np.pi / 3)  # in sphere radii; the lattice constant of a crystal that has none


@dataclass(frozen=True)
class Layer:
    """This is one overlayer, on the sites where the crystal would go on.

    `element` and `spin` are one for the whole layer, or a list with one for each of its sites. `spacing_A` is
    the height above the layer below. `shift`, in units of a1 and a2, moves this layer and all above it.
    `radius_A` is that of its spheres; all that are given are scaled alike to fill their layers.
    """

    element: str | Sequence[str]
    _: KW_ONLY
    spin: ArrayLike | None = None
    spacing_A: float | None = None
    shift: Sequence[float] = (0.0, 0.0)
    radius_A: float | None = None


@dataclass(frozen=True, kw_only=True)
class Surface:
    """This describes layers between a semi-infinite crystal below and the vacuum, or a second crystal `lead`,
    above.

    Layer 0 is the top of the substrate and holds the crystal's atom `termination`; z points outwards.
    `substrate_layers`, the `overlayers` (lowest first) and `vacuum_layers` or `lead_layers` are solved
    self-consistently. On fcc(111), `stacking` = "hcp" puts layer 1 over layer −1. The rows of `cell` are the
    vectors of a larger two-dimensional cell, in units of a1 and a2; if shorter ones span the same cell, a
    supercell repeats those. `miller` may be text, as "111" or "1-10". A bulk's `spin` is read in the frame of
    the surface.
    """

    miller: Sequence[int] | str
    substrate_layers: int | None = None
    vacuum_layers: int | None = None
    stacking: str = "fcc"
    overlayers: Sequence[str | Layer] = ()
    cell: Sequence[Sequence[int]] = ((1, 0), (0, 1))
    termination: int = 0
    lead: Bulk | None = None
    lead_layers: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.stacking, str):
            object.__setattr__(self, "stacking", self.stacking.strip().lower())


class _Side:
    """This gives the layers of one crystal, in the cell of the stack."""

    is_cubic_111: bool
    on_moments: FloatArray
    _edge: float
    _offsets: IntArray
    _first_source: int

    def __init__(self, bulk: Bulk, crystal: Crystal, surface: Surface, top: int, first_source: int) -> None:
        self.crystal = crystal
        is_cubic, miller = bulk.lattice in ("fcc", "bcc", "sc"), _miller(surface.miller)
        if not isinstance(top, Integral) or not 0 <= top < len(crystal.numbers):
            remedy = f"Give a whole number from 0 to {len(crystal.numbers) - 1}"
            raise InputError("surface.termination", f"the cell has no atom {top!r}", remedy)
        self._edge = length_of(bulk.a_A, "bulk.a_A") if is_cubic else _FCC_EDGE * crystal.mean_radius
        reciprocal = 2 * np.pi / self._edge * np.eye(3) if is_cubic else crystal.lattice.reciprocal
        self.is_cubic_111 = is_cubic and not np.ptp(np.abs(miller))
        self.face: Face = face_of(crystal, miller @ reciprocal, top, wraps=not self.is_cubic_111)
        self.on_moments = self.face.rotation if crystal.anchored else np.eye(3)
        self._offsets, self._first_source = cell_offsets(_cell(surface.cell)), first_source

    def layer(self, number: int) -> Slab:
        sites, positions = self.face.layer(number)
        positions = ((self._offsets @ self.face.vectors)[:, None] + positions).reshape(-1, 3)
        sites, crystal = np.tile(sites, len(self._offsets)), self.crystal
        return Slab(
            positions,
            crystal.radii[sites],
            crystal.numbers[sites],
            crystal.directions[sites] @ self.on_moments.T,
            crystal.induced[sites],
            np.full(len(sites), number),
            sites + self._first_source,
        )

    def count(self, surface: Surface, key: str, thickness: float) -> int:
        per_edge = self._edge / self.face.mean_spacing
        value, least = getattr(surface, key), int(np.ceil(_LEAST_THICKNESS * per_edge - 1e-9))
        if value is None:
            return int(np.ceil(thickness * per_edge - 1e-9))
        if not isinstance(value, Integral) or not least <= int(value) <= _MOST_LAYERS:
            remedy = f"Give a whole number from {least} to {_MOST_LAYERS}"
            raise InputError(f"surface.{key}", f"{value!r} layers cannot be solved on this face", remedy)
        return int(value)


def stack_of(bulk: Bulk, surface: Surface, crystal: Crystal | None = None) -> Stack:
    """Check a surface, and return its stack of layers.

    `crystal` is that of `bulk`, if it is known already.
    """
    require_kind(surface, Surface, "surface", "Give Surface(miller=[1, 1, 1], ...)")
    below = _Side(bulk, crystal or crystal_of(bulk), surface, surface.termination, 0)
    above = below if surface.lead is None else _lead_side(surface, below)
    remedy = 'List an element a layer, as in ["Co"]'
    require_list(surface.overlayers, "surface.overlayers", remedy)
    if len(surface.overlayers) > _MOST_LAYERS:
        raise InputError("surface.overlayers", f"it is not a list of up to {_MOST_LAYERS} layers", remedy)
    kept, unused = ("vacuum_layers", "lead_layers")[:: 1 if surface.lead is None else -1]
    if getattr(surface, unused) is not None:
        raise InputError(f"surface.{unused}", f"there is no {unused.split('_')[0]}", f"Use {kept}")

    lowest = 1 - below.count(surface, "substrate_layers", _CRYSTAL_THICKNESS)
    under, over = len(below.face.planes), len(above.face.planes)
    layers = [below.layer(number) for number in range(lowest - under, 1)]
    shift = _stacking_shift(bulk, surface, below)
    for number, given in enumerate(surface.overlayers, start=1):
        place = f"surface.overlayers[{number - 1}]"
        overlayer = given if isinstance(given, Layer) else Layer(given)
        shift = shift + _displacement(overlayer, below.face.spacing_below(number), below.face, place)
        layers.append(_occupied(below.layer(number).moved(shift), overlayer, place))

    first = len(surface.overlayers) + 1
    count = above.count(surface, kept, _VACUUM_THICKNESS if surface.lead is None else _CRYSTAL_THICKNESS)
    shift = shift + below.layer(first).positions[0] - above.layer(first).positions[0]
    shift[2] += 0.5 * (above.face.spacing_below(first) - below.face.spacing_below(first))
    for number in range(first, first + count + over):
        layer = above.layer(number).moved(shift)
        layers.append(layer if surface.lead is not None else _occupied(layer, Layer("Vac"), ""))

    # A sphere keeps its share of the volume between the midplanes to the layers below and above.
    heights = np.array([layer.positions[0, 2] for layer in layers])
    for index in range(under, len(layers) - over):
        side = above if layers[index].layers[0] >= first else below
        own = sum(side.face.spacing_below(layers[index].layers[0] + up) for up in (0, 1))
        stretch = np.round((heights[index + 1] - heights[index - 1]) / own, 12)
        layers[index] = replace(layers[index], radii=layers[index].radii * np.cbrt(stretch))
    _share_volume(layers, surface.overlayers)

    vectors = larger_cell(below.face, _cell(surface.cell))
    longest = [np.linalg.norm(np.linalg.pinv(each), axis=0).max() for each in (vectors, below.face.vectors)]
    stack = Stack(
        vectors,
        below.face.vectors,
        float(np.round(longest[0] / longest[1] / np.sqrt(max(map(len, below.face.planes))), 9)),
        _with_induced_guests(Slab.joined(layers[under:-over]), layers_with_spin(surface)),
        Lead(Slab.joined(layers[:under]), -below.face.step, below.on_moments),
        Lead(Slab.joined(layers[-over:]), above.face.step, above.on_moments),
        None if surface.lead is None else above.crystal,
    )
    if (overlap := largest_overlap(stack.lattice(), stack.middle.radii)) > _LARGEST_OVERLAP:
        cause = f"atomic spheres would overlap by {overlap:.0%}, too much to be trusted"
        raise InputError("surface.overlayers", cause, "Check each spacing_A and shift")
    return stack


def layers_with_spin(surface: Surface) -> list[int]:
    """Return the numbers of the overlayers whose `spin` is given."""
    numbered = enumerate(surface.overlayers, start=1)
    return [number for number, layer in numbered if isinstance(layer, Layer) and layer.spin is not None]


def _with_induced_guests(slab: Slab, with_spin: list[int]) -> Slab:
    """A cap or a spacer that was held across the magnets' moments could not be polarised by them."""
    is_held = np.isin(slab.layers, with_spin) & (slab.numbers > 0) | [is_3d_magnet(z) for z in slab.numbers]
    held = np.unique(slab.directions[is_held], axis=0)
    is_across = np.abs(np.cross(slab.directions[:, None], held)).max(axis=(1, 2), initial=0) > 1e-12
    return replace(slab, induced=slab.induced | (slab.sources == GUEST) & ~is_held & is_across)


def _miller(miller: Sequence[int] | str) -> IntArray:
    indices = array_of(miller)
    if isinstance(miller, str) and _MILLER_TEXT.fullmatch(miller.strip().removeprefix("(").removesuffix(")")):
        indices = np.array([int(index) for index in re.findall(r"-?[0-9]", miller)])
    if indices.shape != (3,) or indices.dtype.kind != "i" or not 0 < np.abs(indices).max() <= _HIGHEST_INDEX:
        remedy = f"Give three whole numbers up to {_HIGHEST_INDEX}, not all zero, as in [1, 1, 1]"
        raise InputError("surface.miller", f"{miller!r} is not a face", remedy)
    return indices


def _cell(cell: Sequence[Sequence[int]]) -> IntArray:
    rows = array_of(cell).astype(object)
    is_whole = rows.shape == (2, 2) and all(isinstance(entry, Integral) for entry in rows.flat)
    if not is_whole or not 0 < abs(rows[0, 0] * rows[1, 1] - rows[0, 1] * rows[1, 0]) <= _MOST_CELLS:
        remedy = (
            f"Give two rows of two whole numbers that span 1 to {_MOST_CELLS} cells, as in [[1, 1], [-1, 2]]"
        )
        raise InputError("surface.cell", f"{cell!r} is not a cell", remedy)
    return rows.astype(int)


def _lead_side(surface: Surface, below: _Side) -> _Side:
    lead = require_kind(surface.lead, Bulk, "surface.lead", "Give the second crystal as Bulk(...)")
    try:
        crystal: Crystal = crystal_of(lead)
    except InputError as error:
        raise InputError(error.place.replace("bulk", "surface.lead", 1), error.cause, error.remedy) from None
    top = surface.termination if len(crystal.numbers) == len(below.crystal.numbers) else 0
    above = _Side(lead, crystal, surface, top, len(below.crystal.numbers))
    if np.abs(above.face.vectors - below.face.vectors).max() > 1e-5:
        own, wanted = ((BOHR_A * side.face.vectors[:, :2]).round(6).tolist() for side in (above, below))
        cause = f"its face has the cell {own} Å, and the substrate's has {wanted}"
        raise InputError("surface.lead", cause, "Strain one of the two crystals so that they match")
    return above


def _stacking_shift(bulk: Bulk, surface: Surface, below: _Side) -> FloatArray:
    if not isinstance(surface.stacking, str) or surface.stacking not in ("fcc", "hcp"):
        raise InputError("surface.stacking", f"{surface.stacking!r} is not known", "Choose fcc or hcp")
    if surface.stacking == "fcc":
        return np.zeros(3)
    if bulk.lattice != "fcc" or not below.is_cubic_111:
        raise InputError("surface.stacking", "only fcc(111) has an hcp hollow", "Remove stacking")
    return -2 / 3 * below.face.vectors.sum(axis=0)


def _displacement(layer: Layer, natural: float, face: Face, place: str) -> FloatArray:
    shift = array_of(layer.shift)
    if shift.shape != (2,) or shift.dtype.kind not in "if" or not np.abs(shift).max() <= 1:
        raise InputError(f"{place}.shift", f"{layer.shift!r} is no shift", "Give two numbers from -1 to 1")
    # Jobs round 1/3, which would cost the threefold axis.
    twelfths = np.round(12 * shift) / 12
    shift = np.where(np.abs(shift - twelfths) < 1e-3, twelfths, shift)
    spacing = natural if layer.spacing_A is None else length_of(layer.spacing_A, f"{place}.spacing_A")
    if not 0.4 < spacing / natural < 2.5:
        cause = f"{layer.spacing_A} Å is far from the crystal's {natural * BOHR_A:.3f} Å"
        raise InputError(f"{place}.spacing_A", cause, 'Give it in Å, and fill a gap with layers of "Vac"')
    return shift @ face.vectors + [0, 0, spacing - natural]


def _share_volume(layers: list[Slab], overlayers: Sequence[str | Layer]) -> None:
    """The layers with a `radius_A` divide the volume that they have together in that proportion."""
    radii = {
        number: length_of(layer.radius_A, f"surface.overlayers[{number - 1}].radius_A")
        for number, layer in enumerate(overlayers, start=1)
        if isinstance(layer, Layer) and layer.radius_A is not None
    }
    given = {index: radii[layer.layers[0]] for index, layer in enumerate(layers) if layer.layers[0] in radii}
    if not given:
        return
    place = f"surface.overlayers[{min(radii) - 1}].radius_A"
    if len(given) == 1:
        cause = "one layer alone must keep its volume"
        raise InputError(place, cause, "Give it also to the layers that are to make up the difference")
    space = sum((layers[index].radii ** 3).sum() for index in given)
    scale = np.cbrt(space / sum(len(layers[index]) * radius**3 for index, radius in given.items()))
    if abs(scale - 1) > _MOST_RESCALING:
        cause = f"the radii that are given would have to be scaled by {scale:.2f} to fill their layers"
        raise InputError(place, cause, "Check them and the spacings")
    for index, radius in given.items():
        layers[index] = replace(layers[index], radii=np.full(len(layers[index]), round(scale * radius, 12)))


def _occupied(sites: Slab, layer: Layer, place: str) -> Slab:
    count = len(sites)
    order = f"Give one for the whole layer, or a list of {count}"
    if isinstance(layer.element, str):
        number = atomic_number(layer.element, place)
        if number and not sites.numbers.any():
            remedy = f'Put "Vac" first, or fill the empty spheres with a list of {count} as the element'
            raise InputError(place, "the crystal would have only empty spheres in this layer", remedy)
        numbers = np.where(sites.numbers > 0, number, 0)
    elif array_of(layer.element).ndim == 1 and len(layer.element) == count:
        numbers = np.array(
            [atomic_number(name, f"{place}.element[{i}]") for i, name in enumerate(layer.element)]
        )
    else:
        raise InputError(f"{place}.element", f"{layer.element!r} does not fit the layer's sites", order)
    directions = sites.directions
    if layer.spin is not None:
        spins = np.array(layer.spin, object)
        if spins.shape not in ((3,), (count, 3)):
            raise InputError(f"{place}.spin", f"{layer.spin!r} does not fit the layer's sites", order)
        directions = np.array(
            [unit_vector(spin, f"{place}.spin") for spin in np.broadcast_to(spins, (count, 3))]
        )
    return replace(
        sites, numbers=numbers, directions=directions, induced=numbers == 0, sources=np.full(count, GUEST)
    )
