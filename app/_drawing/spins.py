"""A picture of a spin configuration, from one atom to a large lattice."""

from typing import Any

import numpy as np

from spinkkr._drawing.axes import WIDTH_INCHES, blank_figure, panels
from spinkkr._drawing.bonds import Bonds
from spinkkr._drawing.markup import image, numbers, table
from spinkkr._drawing.thinning import nearest, spacing_of, thinned
from spinkkr._drawing.viewer import LABELLED_SITES, Scene, scene, viewer
from spinkkr.core.arrays import FloatArray

_LISTED_SITES = 8
_MOST_IN_3D, _MOST_IN_DETAIL, _DETAIL_SPACINGS = 4096, 1400, 18
_ARROWS = 1600
_MOST_DISCS = 40_000
_FLAT_A = 1e-3
# For a view along x, y or z: the axes that point right and up, so that the third points at the reader.
_SCREEN = {0: [1, 2], 1: [2, 0], 2: [0, 1]}


def spin_picture(
    positions_A: FloatArray,
    spins: FloatArray,
    title: str,
    *,
    bonds: Bonds | None = None,
    atoms_A: FloatArray | None = None,
) -> str:
    """Draw a configuration. `bonds` and the host's `atoms_A` are drawn beside a few spins only."""
    static = _static(positions_A, spins, title)
    if len(spins) > LABELLED_SITES:
        return viewer(_scenes(positions_A, spins, title), static)
    more: dict[str, Any] = {} if atoms_A is None else {"atoms_A": atoms_A}
    more |= {} if bonds is None else {"bonds": bonds.vectors}
    caption = f"{title}. {bonds.caption if bonds else ''}".strip()
    shown = scene("3D", caption, positions_A, spins=spins, labels=range(len(spins)), **more)
    columns = {"site": range(len(spins)), "position (Å)": numbers(positions_A, 3), "spin": numbers(spins, 4)}
    return viewer([shown], static) + table("Directions", columns, is_open=len(spins) <= _LISTED_SITES)


def _scenes(positions_A: FloatArray, spins: FloatArray, title: str) -> list[Scene]:
    """Return a scene of the whole, and one of a detail if single spins cannot be made out in that."""
    kept, middles, pitch = thinned(positions_A, _MOST_IN_3D)
    is_whole, spacing = len(kept) == len(spins), spacing_of(positions_A)
    caption = f"all {len(spins)}" if is_whole else f"of {len(spins)}, {_sampled(pitch)}"
    scenes = [scene("3D", f"{title}: {caption}.", middles, spins=spins[kept])]
    if is_whole and np.ptp(positions_A, axis=0).max() < 4 * _DETAIL_SPACINGS * spacing:
        return scenes
    mean, centre, where = spins.mean(axis=0), positions_A.mean(axis=0), "the middle"
    if mean @ mean > 0.25 and (spins @ mean).min() < 0.5 * np.linalg.norm(mean):
        centre, where = positions_A[(spins @ mean).argmin()], "the spin that is farthest from the mean"
    centre = positions_A[nearest(positions_A, centre, 1)[0]]
    near = nearest(positions_A, centre, _MOST_IN_DETAIL)
    near = near[np.abs(positions_A[near] - centre).max(axis=1) <= (_DETAIL_SPACINGS + 0.1) * spacing]
    caption = f"{title}: all {len(near)} around {where}, at ({numbers([centre], 1)[0]}) Å."
    return [*scenes, scene("3D detail", caption, positions_A[near], spins=spins[near])]


def _sampled(pitch_A: float) -> str:
    return f"one taken at random in every {pitch_A:.3g} Å"


def _static(positions_A: FloatArray, spins: FloatArray, title: str) -> str:
    extents = np.ptp(positions_A, axis=0)
    if len(spins) > LABELLED_SITES and np.sort(extents)[1] < _FLAT_A:
        return _chain(positions_A, spins, int(extents.argmax()), title)
    view = 2 if extents[2] <= extents.min() + _FLAT_A else int(extents.argmin())
    if len(spins) > LABELLED_SITES:
        return _layer(positions_A, spins, view, title)
    # Atoms at different heights can hide each other, so they get a second view.
    views = [view, 0 if view == 2 else 2] if extents[view] > _FLAT_A else [view]
    figure = blank_figure(WIDTH_INCHES / 2 * len(views) + 1, 3.8)
    for index, along in enumerate(views):
        _draw(figure.add_subplot(1, len(views), 1 + index), positions_A, spins, along, labelled=True)
    return image(
        figure, f"{title}. Arrows show the part in the plane, and colour the part towards the reader."
    )


def _chain(positions_A: FloatArray, spins: FloatArray, axis: int, title: str) -> str:
    figure, (axes,) = panels((f"{'xyz'[axis]} (Å)", "spin"))
    kept, _, pitch = thinned(positions_A, _MOST_IN_3D)
    order = kept[np.argsort(positions_A[kept, axis], kind="stable")]
    axes.plot(positions_A[order, axis], spins[order], label=list("xyz"))
    axes.legend()
    cut = f", {_sampled(pitch)}" if len(kept) < len(spins) else ""
    return image(figure, f"{title}: the components of {len(order)} spins along the chain{cut}.")


def _layer(positions_A: FloatArray, spins: FloatArray, view: int, title: str) -> str:
    heights = positions_A[:, view]
    middle = heights[np.abs(heights - np.median(heights)).argmin()]
    # Half an ångström takes in a buckled layer, and no second one.
    layer = np.flatnonzero(np.abs(heights - middle) < 0.5)
    kept, middles, pitch = thinned(positions_A[layer], _MOST_DISCS)
    width, height = np.ptp(middles[:, _SCREEN[view]], axis=0) + pitch
    figure = blank_figure(0.8 * WIDTH_INCHES, min(5.4, 1.4 + 5.5 * height / width))
    _draw(figure.add_subplot(), middles, spins[layer[kept]], view, labelled=False)
    if len(kept) < len(spins):
        title += f": {len(kept)} of {len(spins)}, at {'xyz'[view]} = {middle:.2f} Å"
        title += f", {_sampled(pitch)}" if len(kept) < len(layer) else ""
    return image(figure, f"{title}. Colour shows the part towards the reader.")


def _draw(axes: Any, positions_A: FloatArray, spins: FloatArray, view: int, *, labelled: bool) -> None:
    from matplotlib.collections import EllipseCollection

    order = np.argsort(positions_A[:, view], kind="stable")
    points, arrows = positions_A[order][:, _SCREEN[view]], spins[order][:, _SCREEN[view]]
    spacing = spacing_of(points)
    size = spacing * (0.45 if labelled else 1.0)
    discs = EllipseCollection(size, size, 0, units="xy", offsets=points, offset_transform=axes.transData)
    discs.set(array=spins[order, view], cmap="coolwarm", clim=(-1, 1), rasterized=not labelled)
    discs.set(edgecolor="0.4" if labelled else "none")
    axes.add_collection(discs)

    kept, middles, pitch = thinned(points, _ARROWS)
    style = {"pivot": "middle", "units": "xy", "scale_units": "xy", "angles": "xy", "minlength": 0}
    axes.quiver(*middles.T, *arrows[kept].T, scale=1 / (0.8 * pitch), width=0.06 * pitch, **style)
    for site, point, arrow in zip(order, points, arrows, strict=True) if labelled else ():
        aside = np.arctan2(arrow[1], arrow[0]) + np.pi / 2
        axes.text(
            *point + 0.33 * spacing * np.array([np.cos(aside), np.sin(aside)]), site, ha="center", va="center"
        )

    low, high = points.min(axis=0) - 0.7 * spacing, points.max(axis=0) + 0.7 * spacing
    right, up = (f"{'xyz'[axis]} (Å)" for axis in _SCREEN[view])
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=right, ylabel=up, aspect="equal")
    axes.figure.colorbar(discs, ax=axes, label=f"spin along {'xyz'[view]}", shrink=0.8, ticks=[-1, 0, 1])
