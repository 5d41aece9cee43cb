"""This writes UppASD's inpsd.dat and its tables.

Each site has its own type, and bonds are Cartesian vectors in Å.
"""

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.formats.writers.writing import Writing, exchange_parts, rows, words
from spinkkr.spinmodels.tables import Terms

MAIN_FILE = "inpsd.dat"
_KEYWORDS = {"jfile": "exchange", "dmfile": "dm", "bqfile": "bq", "kfile": "anisotropy"}


def write(writing: Writing) -> dict[str, str]:
    """Return the texts of inpsd.dat and of its tables by their names."""
    writing.move_into_cell(~np.array(writing.model.periodic))
    model = writing.model
    if model.dipolar:
        writing.lose("the same dipolar sum", "switch it off and add do_dip to the result")
    if not len(model.terms["pairs"]):
        cause = "UppASD needs at least one exchange bond"
        raise InputError(str(writing.path), cause, "Choose another format")
    sites = np.arange(1, model.basis_count + 1)
    files = {
        "posfile": rows(sites, sites, model.basis_positions_A),
        "momfile": rows(sites, 1 + 0 * sites, model.basis_moments_muB, np.tile([0, 0, 1], (len(sites), 1))),
    }
    settings = ["posfiletype C", "maptype 1", "Sym 0", "map_multiple T", f"hfield {words(model.field_T)}"]

    bonds, tensors = _bonds(model.terms["pairs"], writing)
    J, D, rest = exchange_parts(tensors)
    scale = writing.convention.pair_meV
    if writing.matters(scale * rest).any():
        files["jfile"] = rows(bonds, tensors.reshape(-1, 9))
        settings += ["do_jtensor 1", "calc_jtensor F"]
    else:
        files["jfile"], has_dm = rows(bonds, J), writing.matters(scale * D).any(axis=1)
        files["dmfile"] = rows(bonds[has_dm], D[has_dm])
    bonds, tensors = _bonds(writing.biquadratic(), writing)
    # UppASD finds the partner by the vector, but loses the line unless the site named is of type 1.
    bonds[:, 1] = 1
    files["bqfile"] = rows(bonds, tensors[:, 0, 0])
    files["kfile"] = _anisotropy(writing)
    if files["kfile"].count("\n") > len(sites):
        settings.append("mult_axis Y")

    files = {name: text for name, text in files.items() if text}
    lines = [
        f"# Written by spinkkr in the {writing.convention}",
        "simid spinkkr0",
        f"ncell {words(model.supercell)}",
        f"BC {' '.join('P' if wraps else '0' for wraps in model.periodic)}",
        f"cell {rows(writing.cell_A)}alat 1e-10",
        *(f"{_KEYWORDS.get(name, name)} ./{name}" for name in files),
        *settings,
        "\n# A short run from moments along z, to be replaced by your own",
        "Initmag 3\nmode S\ntemp 0\ndamping 0.1\ntimestep 1e-16\nNstep 1000\nplotenergy 1",
    ]
    return {writing.path.name: "\n".join(lines) + "\n"} | files


def _bonds(pairs: Terms, writing: Writing) -> tuple[FloatArray, FloatArray]:
    """Return the five columns that name each bond, and its tensor."""
    sites, cells, tensors = writing.both_directions(pairs)
    ends = writing.model.basis_positions_A[sites]
    return np.column_stack([sites + 1, ends[:, 1] - ends[:, 0] + cells @ writing.cell_A]), tensors


def _anisotropy(writing: Writing) -> str:
    """Return the text of the anisotropy file.

    A site has a cubic term or two axes. Those give any tensor, less its middle eigenvalue.
    """
    convention, count = writing.convention, writing.model.basis_count
    strengths, axes = np.linalg.eigh(writing.model.onsite_meV)
    strengths *= writing.matters(strengths)
    zero = np.where(strengths.all(axis=1), strengths[:, 1], 0)
    writing.constant_meV += zero.sum()
    strengths = (strengths - zero[:, None]) * writing.matters(strengths - zero[:, None])
    fourth, sixth = writing.cubic()
    cubic = writing.matters(fourth) | writing.matters(sixth)
    if (cubic & strengths.any(axis=1)).any():
        writing.lose(
            "a cubic anisotropy beside a uniaxial one, on which its dynamics and Monte Carlo disagree"
        )
        cubic &= ~strengths.any(axis=1)
    writing.constant_meV += fourth[cubic].sum()
    if not cubic.any() and not strengths.any():
        return ""
    text, sites = "", np.arange(count)
    for rank, axis in enumerate(np.argsort(-np.abs(strengths), axis=1).T[:2]):
        K = np.column_stack([strengths[sites, axis] / convention.uniaxial, np.zeros(count)])
        if rank == 0:
            K[cubic] = np.column_stack([fourth / convention.cubic, sixth / convention.cubic_sixth])[cubic]
        if rank == 0 or K.any():
            text += rows(sites + 1, 1 + cubic, K / convention.unit_meV, axes[sites, :, axis], np.zeros(count))
    return text
