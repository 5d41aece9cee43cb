"""Dzyaloshinskii–Moriya vectors on their bonds."""

from dataclasses import dataclass

import numpy as np

from spinkkr._drawing.axes import panels
from spinkkr._drawing.markup import image
from spinkkr._drawing.thinning import spacing_of
from spinkkr._drawing.viewer import LABELLED_SITES, scene, viewer
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.store import Tree
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.tables import dm_vector

NOISE_MEV = 5e-5  # which the tables print as zero
_WEAKEST_SHARE = 0.1
_MOST_BONDS = 64


@dataclass(frozen=True)
class Bonds:
    """These bonds are drawn with their DM vectors."""

    vectors: FloatArray  # [bond, (position of i, position of j, D), 3]
    sites: IntArray  # [bond, (i, j)]
    caption: str


def pairs_of(model: SpinModel) -> Tree:
    """Return the pairs of `model` as the step `exchange` would report them."""
    table = model.terms["pairs"]
    first, second = table.sites.T
    return {"i": first, "j": second, "cell": table.cells[:, 1], "D_meV": dm_vector(table.values)}


def strong_bonds(model: SpinModel, pairs: Tree) -> Bonds | None:
    """Choose the bonds with strong DM vectors that leave one cell. `model` gives only the geometry."""
    sizes = np.linalg.norm(pairs["D_meV"], axis=1)
    if sizes.max(initial=0) < NOISE_MEV:
        return None
    strong = sizes >= _WEAKEST_SHARE * sizes.max()
    i, j, cells, D = (pairs[key][strong] for key in ("i", "j", "cell", "D_meV"))
    # A bond into another cell also arrives from the opposite one, and D_ji = −D_ij.
    outer = cells.any(axis=1)
    i, j, cells, D = (np.concatenate([a, b[outer]]) for a, b in ((i, j), (j, i), (cells, -cells), (D, -D)))
    home, shifts = model.basis_positions_A, 0 if model.cell_A is None else cells @ model.cell_A
    vectors = np.stack([home[i], home[j] + shifts, D], axis=1)
    kept = np.arange(len(i))
    if len(kept) > _MOST_BONDS:
        # Whole shells, so that the picture keeps the symmetry.
        reach = np.linalg.norm(vectors[:, :2] - home.mean(axis=0), axis=2).sum(axis=1).round(4)
        order = np.argsort(reach, kind="stable")
        kept = order[: np.count_nonzero(reach < reach[order[_MOST_BONDS]]) or _MOST_BONDS]
    longest = np.linalg.norm(D[kept], axis=1).max()
    caption = "Green arrows are the D of D·(sᵢ × sⱼ), on bonds that taper from i to j; "
    caption += f"the longest is {longest:.3g} meV."
    if (sizes[~strong] > NOISE_MEV).any():
        caption += f" Those below {_WEAKEST_SHARE:.0%} of the largest are left out."
    if len(kept) < len(i):
        caption += f" Of {len(i)} bonds, the {len(kept)} nearest to the middle are drawn."
    return Bonds(vectors[kept], np.column_stack([i, j])[kept], caption)


def bond_picture(bonds: Bonds, atoms_A: FloatArray) -> str:
    """Draw `bonds` in a rotatable view, with the host's atoms at `atoms_A`."""
    ends, first = np.unique(bonds.vectors[:, :2].reshape(-1, 3).round(4), axis=0, return_index=True)
    labels = bonds.sites.ravel()[first] if len(ends) <= LABELLED_SITES and bonds.sites.any() else ()
    shown = scene("3D", bonds.caption, ends, labels=labels, bonds=bonds.vectors, atoms_A=atoms_A)

    figure, views = panels(("x (Å)", "y (Å)"), ("x (Å)", "z (Å)"))
    spacing, (starts, stops, D) = spacing_of(ends), bonds.vectors.swapaxes(0, 1)
    arrows = 0.55 * spacing * D / np.linalg.norm(D, axis=1).max()
    style = {"units": "xy", "angles": "xy", "scale_units": "xy", "scale": 1, "minlength": 0}
    for axes, plane in zip(views, ([0, 1], [0, 2]), strict=True):
        for start, stop in zip(starts[:, plane], stops[:, plane], strict=True):
            aside = 0.035 * spacing * (stop - start)[::-1] * [-1, 1] / (np.linalg.norm(stop - start) or 1)
            axes.fill(*np.transpose([start + aside, start - aside, stop]), color="0.75", linewidth=0)
        middles = (starts + stops)[:, plane] / 2
        axes.quiver(
            *middles.T, *arrows[:, plane].T, color="C2", pivot="middle", width=0.03 * spacing, **style
        )
        axes.plot(*ends[:, plane].T, "o", color="0.4", markersize=7)
        axes.update_datalim(
            [ends[:, plane].min(axis=0) - 0.4 * spacing, ends[:, plane].max(axis=0) + 0.4 * spacing]
        )
        axes.set_aspect("equal", "datalim")
    return viewer([shown], image(figure, bonds.caption))
