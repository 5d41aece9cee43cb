"""The description of a surface, and the geometry of its layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from spinkkr.abinitio.atom.elements import atomic_number
from spinkkr.abinitio.host.crystal import Bulk
from spinkkr.abinitio.structure.lattice import Lattice
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.units import BOHR_A

# The in-plane neighbour distance d and the layer spacing over a; a2 over d; the layers in a repeat.
_FACES = {
    ("fcc", (0, 0, 1)): (np.sqrt(1 / 2), 1 / 2, (0, 1), 2),
    ("fcc", (0, 1, 1)): (np.sqrt(1 / 2), np.sqrt(1 / 8), (0, np.sqrt(2)), 2),
    ("fcc", (1, 1, 1)): (np.sqrt(1 / 2), np.sqrt(1 / 3), (1 / 2, np.sqrt(3 / 4)), 3),
    ("bcc", (0, 0, 1)): (1, 1 / 2, (0, 1), 2),
    ("bcc", (0, 1, 1)): (np.sqrt(3 / 4), np.sqrt(1 / 2), (1 / 3, np.sqrt(8 / 9)), 2),
    ("bcc", (1, 1, 1)): (np.sqrt(2), np.sqrt(1 / 12), (1 / 2, np.sqrt(3 / 4)), 3),
}
# Over a: the default thickness of the substrate and of the vacuum, and the least that screens the lead.
_SUBSTRATE_THICKNESS, _VACUUM_THICKNESS, _LEAST_THICKNESS = 3.0, 2.0, 1.0
_MOST_LAYERS = 500


@dataclass(frozen=True, kw_only=True)
class Surface:
    """A low-index face of an fcc or bcc crystal, between the semi-infinite bulk and the vacuum.

    Layer 0 is the top of the substrate and z points outwards. `substrate_layers` and `vacuum_layers` are
    solved self-consistently, with the `overlayers` (an element each, lowest first) between them. On
    fcc(111), `stacking` = "hcp" puts layer 1 over layer −1. Moments lie along the bulk's `spin`, read in
    the frame of the surface.
    """

    miller: Sequence[int]
    substrate_layers: int | None = None
    vacuum_layers: int | None = None
    stacking: str = "fcc"
    overlayers: Sequence[str] = ()


@dataclass(frozen=True)
class Stack:
    """A checked `Surface`, in bohr."""

    vectors: FloatArray
    spacing: float
    repeat: int
    faulted: bool
    lowest: int  # the number of the first self-consistent layer
    numbers: IntArray  # Z of the self-consistent layers

    @property
    def layers(self) -> IntArray:
        return self.lowest + np.arange(len(self.numbers))

    def origins(self, layers: IntArray) -> FloatArray:
        shifts = layers % 2 if self.repeat == 2 else layers - 2 * (self.faulted & (layers >= 1))
        return np.outer(shifts / self.repeat, self.vectors.sum(axis=0)) + np.outer(
            layers, [0, 0, self.spacing]
        )

    def lattice(self, margin: int = 0) -> Lattice:
        """The self-consistent layers, and `margin` more on each side."""
        layers = self.lowest + np.arange(-margin, len(self.numbers) + margin)
        return Lattice(self.vectors, self.origins(layers))


def stack_of(bulk: Bulk, surface: Surface) -> Stack:
    if bulk.lattice not in ("fcc", "bcc") or bulk.a_A is None or bulk.element is None:
        raise InputError(
            "surface", "only fcc and bcc crystals can have a surface", "Give bulk.element, lattice and a_A"
        )
    miller = np.asarray(surface.miller)
    face = tuple(sorted(np.abs(miller).tolist())) if miller.shape == (3,) and miller.dtype.kind == "i" else ()
    if (bulk.lattice, face) not in _FACES:
        cause = f"{surface.miller!r} is not a low-index face"
        raise InputError("surface.miller", cause, "Choose [0, 0, 1], [1, 1, 0] or [1, 1, 1]")
    distance, spacing, second, repeat = _FACES[bulk.lattice, face]
    if surface.stacking not in ("fcc", "hcp"):
        raise InputError("surface.stacking", f"{surface.stacking!r} is not known", "Choose fcc or hcp")
    faulted = surface.stacking == "hcp"
    if faulted and (bulk.lattice, face) != ("fcc", (1, 1, 1)):
        raise InputError("surface.stacking", "only fcc(111) has an hcp hollow", "Remove stacking")
    if isinstance(surface.overlayers, str):
        raise InputError("surface.overlayers", "it is not a list", 'List an element a layer, as in ["Co"]')

    def count(key: str, thickness: float) -> int:
        value, least = getattr(surface, key), int(np.ceil(_LEAST_THICKNESS / spacing - 1e-9))
        if value is None:
            return int(np.ceil(thickness / spacing - 1e-9))
        if not isinstance(value, Integral) or not least <= int(value) <= _MOST_LAYERS:
            remedy = f"Give a whole number from {least} to {_MOST_LAYERS}"
            raise InputError(f"surface.{key}", f"{value!r} layers cannot be solved on this face", remedy)
        return int(value)

    substrate = [atomic_number(bulk.element, "bulk.element")] * count(
        "substrate_layers", _SUBSTRATE_THICKNESS
    )
    film = [atomic_number(name, f"surface.overlayers[{i}]") for i, name in enumerate(surface.overlayers)]
    numbers = np.array(substrate + film + [0] * count("vacuum_layers", _VACUUM_THICKNESS))
    a = bulk.a_A / BOHR_A
    vectors = a * distance * np.array([[1, 0, 0], [*second, 0]])
    return Stack(vectors, a * spacing, repeat, faulted, 1 - len(substrate), numbers)
