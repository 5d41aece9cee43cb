"""This writes VAMPIRE's input, material file and unit cell file."""

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.formats.readers.vampire_cell import MOST_MATERIALS
from spinkkr.spinmodels.formats.writers.writing import Writing, rows, words
from spinkkr.spinmodels.tables import Terms

MAIN_FILE = "input"
_LEAST_MOMENT_MUB = 0.1


def write(writing: Writing) -> dict[str, str]:
    """Return the texts of the three files by their names."""
    writing.move_into_cell(np.ones(3, dtype=bool))
    model, cell = writing.model, writing.cell_A
    if model.dipolar:
        writing.lose("the same dipolar sum", "switch it off and add a dipole:solver to the result")
    if model.basis_moments_muB.min() < _LEAST_MOMENT_MUB:
        writing.doubt(writing.path, f"VAMPIRE will refuse the moments below {_LEAST_MOMENT_MUB} μB")
    size = np.linalg.norm(cell, axis=1)
    if not np.allclose(cell, np.diag(size)):
        writing.notes.append(
            "VAMPIRE places the atoms in a box along x, y and z. Bonds and energies are right"
        )
    stem = writing.path.stem if writing.path.suffix.lower() == ".ucf" else "model"
    cell_name = writing.path.name if writing.path.suffix.lower() == ".ucf" else "model.ucf"
    if not stem.replace("-", "").replace("_", "").replace(".", "").isalnum():
        remedy = "Use only letters, digits, - and _"
        raise InputError(str(writing.path), "VAMPIRE cannot read this name", remedy)
    materials, material_text = _materials(writing)

    fractions, count = writing.fractions.clip(0, 1), model.basis_count
    # The vectors are scaled column by column, as TB2J does. VAMPIRE does not use them.
    cell_text = (
        f"# Written by spinkkr in the {writing.convention}\n{words(size)}\n{rows(cell / size)}"
        f"# Atoms\n{count} {materials.max() + 1}\n"
        f"{rows(np.arange(count), fractions, materials, np.zeros((count, 2)))}"
        f"# Interactions\n{_interactions(model.terms['pairs'], writing)}"
    )
    if len(biquadratic := writing.biquadratic()):
        cell_text += f"# Biquadratic interactions\n{_interactions(biquadratic, writing)}"

    # VAMPIRE rounds the number of cells up.
    lengths, strength = (np.array(model.supercell) - 1e-5) * size, np.linalg.norm(model.field_T)
    lines = [
        "# Written by spinkkr",
        *(f"create:periodic-boundaries-{x}" for x, wraps in zip("xyz", model.periodic, strict=True) if wraps),
        *(
            f"dimensions:system-size-{x} = {words(length)} !A"
            for x, length in zip("xyz", lengths, strict=True)
        ),
        f"material:file = {stem}.mat\nmaterial:unit-cell-file = {cell_name}",
        f"sim:applied-field-strength = {words(strength)} !T",
        f"sim:applied-field-unit-vector = {words(model.field_T / strength if strength else [0, 0, 1], ',')}",
        "\n# A short run from moments along z, to be replaced by your own",
        "sim:program = time-series\nsim:integrator = llg-heun\nsim:temperature = 0\nsim:time-step = 1e-16",
        "sim:total-time-steps = 1000\nsim:time-steps-increment = 100\noutput:real-time\noutput:total-energy",
    ]
    main = MAIN_FILE if cell_name == writing.path.name else writing.path.name
    return {main: "\n".join(lines) + "\n", f"{stem}.mat": material_text, cell_name: cell_text}


def _interactions(pairs: Terms, writing: Writing) -> str:
    sites, cells, tensors = writing.both_directions(pairs)
    is_tensor = writing.matters(pairs.values - pairs.values[:, :1, :1] * np.eye(3)).any()
    values = tensors.reshape(-1, 9)[:, : 9 if is_tensor else 1]
    heading = f"{len(sites)} {'tensorial' if is_tensor else 'isotropic'}\n"
    return heading + rows(np.arange(len(sites)), sites, cells, values)


def _materials(writing: Writing) -> tuple[FloatArray, str]:
    """Return the material of each site, and their file.

    Sites with the same moment and anisotropy share one.
    """
    model, convention = writing.model, writing.convention
    properties = np.column_stack([model.basis_moments_muB, *writing.cubic(), model.onsite_meV.reshape(-1, 9)])
    kinds, materials = np.unique(properties, axis=0, return_inverse=True)
    if len(kinds) > MOST_MATERIALS:
        cause = f"the sites have {len(kinds)} different moments or anisotropies"
        raise InputError(str(writing.path), cause, f"Keep to VAMPIRE's {MOST_MATERIALS} materials")
    lines = [f"material:num-materials = {len(kinds)}"]
    for number, (moment, fourth, sixth, *tensor) in enumerate(kinds, 1):
        strength, axis, diagonal = _axis_and_diagonal(np.reshape(tensor, (3, 3)), writing)
        settings = {
            "unit-cell-category": words(number),
            "atomic-spin-moment": f"{words(moment)} !muB",
            "damping-constant": "0.1",
            "initial-spin-direction": "0,0,1",
            "uniaxial-anisotropy-direction": words(axis, ","),
        }
        for name, value, factor in (
            ("uniaxial-anisotropy-constant", strength, convention.uniaxial),
            ("second-order-triaxial-anisotropy-vector", diagonal, convention.uniaxial),
            ("cubic-anisotropy-constant", fourth, convention.cubic),
            ("sixth-order-cubic-anisotropy-constant", sixth, convention.cubic_sixth),
        ):
            if writing.matters(np.array(value)).any():
                settings[name] = words(value / (factor * convention.unit_meV), ",")
        lines += ["", *(f"material[{number}]:{name} = {value}" for name, value in settings.items())]
    return materials.ravel(), "\n".join(lines) + "\n"


def _axis_and_diagonal(tensor: FloatArray, writing: Writing) -> tuple[float, FloatArray, FloatArray]:
    """Return k, n and d with tensor = k n nᵀ + diag(d).

    VAMPIRE 6 has no energy for a rotated triaxial term.
    """
    strengths, axes = np.linalg.eigh(tensor)
    main = np.abs(strengths).argmax()
    strength, axis = strengths[main], axes[:, main]
    mixed = tensor[[1, 2, 0], [2, 0, 1]]  # yz, zx, xy
    present = writing.matters(mixed)
    if writing.matters(strengths).sum() > 1:
        # k n nᵀ takes up the entries off the diagonal.
        vector = 1 / mixed if present.all() else 1.0 * ~present
        strength = (mixed.prod() if present.all() else (present.sum() == 1) * mixed.sum()) * (vector @ vector)
        axis = vector / np.linalg.norm(vector)
        if present.sum() == 2 or abs(strength) > 1e4 * np.abs(strengths).max():
            writing.lose("the entries off the diagonal of this biaxial anisotropy")
            strength = 0.0
    return strength, axis, np.diag(tensor) - strength * axis**2
