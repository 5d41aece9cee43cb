"""The moments that a magCIF lists, and whether its cell can hold their order."""

import re
import reprlib

import numpy as np

from spinkkr.abinitio.structure_files.cif.block import Block, number_in
from spinkkr.abinitio.structure_files.cif.sites import AtomRow
from spinkkr.abinitio.structure_files.cif.symmetry import Group, affine_map
from spinkkr.abinitio.structure_files.structure import GIVE_SPINS
from spinkkr.core.arrays import FloatArray

_COLUMNS = [
    ("axes", [f"_atom_site_moment_crystalaxis_{axis}" for axis in "xyz"]),
    ("axes", [f"_magnetic_atom_site_moment_crystalaxis_m{axis}" for axis in "xyz"]),
    ("axes", [f"_magnetic_atom_site_moment_crystalaxis_{axis}" for axis in "xyz"]),
    ("cartesian", [f"_atom_site_moment_cartn_{axis}" for axis in "xyz"]),
    ("spherical", [f"_atom_site_moment_spherical_{part}" for part in ("modulus", "polar", "azimuthal")]),
]
_LABELS = "_atom_site_moment_label", "_magnetic_atom_site_moment_label", "_magnetic_atom_site_label"
_ANY_MOMENT = re.compile(r"atom_site.*_(moment|magmom|spin)(_|$)")
_MODULATION = re.compile(r"_ssg_|_fourier_|^_cell_wave_vector_|_moment_special_func")
_PROPAGATION = "_parent_propagation_vector_kxkykz", "_magnetic_propagation_vector_kxkykz"
_FROM_PARENT = (
    "_parent_space_group_child_transform_pp_abc",
    "_magnetic_space_group_transform_from_parent_pp_abc",
)
_WHOLE_TURNS = 0.011  # three times 0.33 is still one
_COMMENSURATE = "Give a commensurate cell that holds a whole period, with a moment for each of its sites"


def refuse_modulation(block: Block) -> None:
    """A structure in superspace has no cell that repeats."""
    for tag in filter(_MODULATION.search, block.tags):
        raise block.error(tag, f"the structure is modulated ({block.spelling(tag)})", _COMMENSURATE)


def listed_moments(block: Block, sites: list[AtomRow], cell_A: FloatArray) -> FloatArray:
    """Return the moment of each site as a Cartesian vector, with x along a and z across a and b."""
    moments = np.zeros((len(sites), 3))
    frame, tags = next((each for each in _COLUMNS if block.find(*each[1])), ("", []))
    if (given := block.find(*tags)) is None:
        for tag in filter(_ANY_MOMENT.search, block.tags):
            remedy = f"Give _atom_site_moment.crystalaxis_x, _y and _z, or {GIVE_SPINS}"
            raise block.error(tag, f"the moments that go with {block.spelling(tag)} cannot be read", remedy)
        return moments
    count = len(block.column(given))
    values = np.column_stack([block.numbers(tag, count) for tag in tags])
    if frame == "axes":  # along unit vectors, not in units of the lattice vectors
        values = values @ (cell_A / np.linalg.norm(cell_A, axis=1, keepdims=True))
    elif frame == "spherical":
        polar, azimuth = np.radians(values[:, 1:]).T
        across = np.sin(polar)
        values = values[:, :1] * np.column_stack(
            [across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar)]
        )
    labels = block.column(block.find(*_LABELS, "_atom_site_label"), count)
    if labels == [site.label for site in sites]:
        return values
    for label, moment in zip(labels, values, strict=True):
        rows = [row for row, site in enumerate(sites) if site.label == label]
        rows = rows or [row for row, site in enumerate(sites) if site.label.lower() == str(label).lower()]
        if len(rows) != 1 or moments[rows[0]].any():
            cause = f"the moment of {reprlib.repr(label)} does not belong to exactly one site"
            raise block.error(given, cause, "Give each site a label of its own, and at most one moment")
        moments[rows[0]] = moment
    return moments


def check_propagation(block: Block, group: Group) -> None:
    """Refuse a propagation vector k unless k·a is whole for each vector a of the magnetic cell."""
    tag, transform_tag = block.find(*_PROPAGATION), block.find(*_FROM_PARENT)
    transform = block.text(transform_tag)
    found = affine_map((transform or "a,b,c").partition(";")[0], "abc")
    for text in filter(None, block.column(tag)):
        parts = [number_in(part) for part in re.split(r"[\s,]+", text.strip("[]() ")) if part != "?"]
        if not parts:
            continue
        if len(parts) != 3 or None in parts:
            raise block.error(tag, f"{reprlib.repr(text)} is no propagation vector", "Write it as [0 0 1/2]")
        if not any(parts):
            continue
        if found is None:
            raise block.error(
                transform_tag, f"{reprlib.repr(transform)} is no cell", "Write it as a,b,2c;0,0,0"
            )
        turns = found[0] @ np.array(parts)
        # A translation that reverses the moments shows a doubled cell, even if the file does not say so.
        is_translation = np.abs(group.rotations - np.eye(3)).max(axis=(1, 2)) < 1e-9
        if transform is None and (group.time_signs[is_translation] < 0).any():
            turns = 2 * turns
        if np.abs(turns - np.rint(turns)).max() > _WHOLE_TURNS:
            cause = f"the cell cannot hold the propagation vector {reprlib.repr(text)}"
            stated = "state its vectors in _parent_space_group.child_transform_Pp_abc, as in a,b,2c;0,0,0"
            raise block.error(tag, cause, f"{_COMMENSURATE}, and {stated}")
