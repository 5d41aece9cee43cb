"""This writes one .cfg file for Spirit, with its tables in it."""

import numpy as np

from spinkkr.spinmodels.formats.writers.writing import Writing, exchange_parts, rows, words

MAIN_FILE = "input.cfg"


def write(writing: Writing) -> dict[str, str]:
    """Return the text of the .cfg file by its name."""
    model, convention = writing.model, writing.convention
    strength = np.linalg.norm(model.field_T)
    if model.dipolar and any(model.periodic):
        message = "Spirit sums dipoles over ddi_n_periodic_images only, where spinkkr takes all"
        writing.doubt(writing.path, message)
    text = (
        f"# Written by spinkkr in the {convention}\n"
        f"hamiltonian heisenberg_pairs\nlattice_constant 1\nbravais_vectors\n{rows(writing.cell_A)}"
        f"n_basis_cells {words(model.supercell)}\nboundary_conditions {words(model.periodic)}\n"
        f"external_field_magnitude {words(strength)}\n"
        f"external_field_normal {words(model.field_T / strength if strength else [0, 0, 1])}\n"
        f"ddi_method {'fft' if model.dipolar else 'none'}\nmu_s {words(model.basis_moments_muB)}\n"
        f"\nbasis\n{model.basis_count}\n{rows(writing.fractions)}"
    )
    tables = _anisotropy(writing), _pairs(writing), _quadruplets(writing)
    for key, heading, lines in tables:
        if count := lines.count("\n"):
            text += f"\n{key} {count}\n{heading}\n{lines}"
    return {writing.path.name: text}


def _anisotropy(writing: Writing) -> tuple[str, str, str]:
    """Return the keyword, heading and rows of the anisotropy.

    Any symmetric tensor is the sum of three axes.
    """
    convention = writing.convention
    fourth, sixth = writing.cubic()
    if writing.matters(sixth).any():
        writing.lose("the cubic anisotropy of sixth order")
    strengths, axes = np.linalg.eigh(writing.model.onsite_meV)
    K = strengths * writing.matters(strengths) / (convention.uniaxial * convention.unit_meV)
    K4 = np.outer(fourth / (convention.cubic * convention.unit_meV), [1, 0, 0])
    site, axis = np.nonzero((K != 0) | (K4 != 0))
    return "n_anisotropy", "i K Kx Ky Kz K4", rows(site, K[site, axis], axes[site, :, axis], K4[site, axis])


def _pairs(writing: Writing) -> tuple[str, str, str]:
    pairs = writing.model.terms["pairs"]
    J, D, rest = exchange_parts(pairs.values)
    if writing.matters(rest).any():
        writing.lose(f"the symmetric anisotropic exchange, of up to {np.abs(rest).max():.3g} meV")
    values = np.column_stack([J, D]) / writing.convention.pair_meV
    return (
        "n_interaction_pairs",
        "i j da db dc Jij Dijx Dijy Dijz",
        rows(pairs.sites, pairs.cells[:, 1], values),
    )


def _quadruplets(writing: Writing) -> tuple[str, str, str]:
    table, strengths = writing.products(only_squares=False)
    heading = " ".join(["i j k l", *(f"d{axis}_{site}" for site in "jkl" for axis in "abc"), "Q"])
    return (
        "n_interaction_quadruplets",
        heading,
        rows(table.sites, table.cells[:, 1:].reshape(-1, 9), strengths),
    )
