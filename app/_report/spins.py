"""A picture of a spin configuration, from one atom to a large lattice."""

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from spinkkr._report.axes import WIDTH_INCHES, panels
from spinkkr._report.markup import image, numbers, table
from spinkkr.core.arrays import FloatArray

_LABELLED_SITES = 32
_ARROWS = 1600
_MOST_DISCS = 40_000
_FLAT_A = 1e-3
# For a view along x, y or z: the axes that point right and up, so that the third points at the reader.
_SCREEN = {0: [1, 2], 1: [2, 0], 2: [0, 1]}


def spin_picture(positions_A: FloatArray, spins: FloatArray, title: str) -> str:
    extents = np.ptp(positions_A, axis=0)
    if len(spins) > _LABELLED_SITES and np.sort(extents)[1] < _FLAT_A:
        return _chain(positions_A, spins, int(extents.argmax()), title)
    view = 2 if extents[2] <= extents.min() + _FLAT_A else int(extents.argmin())
    if len(spins) > _LABELLED_SITES:
        return _layer(positions_A, spins, view, title)
    # Atoms at different heights can hide each other, so they get a second view.
    views = [view] + [0 if view == 2 else 2] * bool(extents[view] > _FLAT_A)
    figure = Figure(figsize=(WIDTH_INCHES / 2 * len(views) + 1, 3.8), layout="constrained")
    for index, along in enumerate(views):
        _draw(figure.add_subplot(1, len(views), 1 + index), positions_A, spins, along, labelled=True)
    columns = {"site": range(len(spins)), "position (Å)": numbers(positions_A, 3), "spin": numbers(spins, 4)}
    caption = f"{title}. Arrows show the part in the plane, and colour the part towards the reader."
    return image(figure, caption) + table("Directions", columns)


def _chain(positions_A: FloatArray, spins: FloatArray, axis: int, title: str) -> str:
    figure, (axes,) = panels((f"{'xyz'[axis]} (Å)", "spin"))
    order = np.argsort(positions_A[:, axis], kind="stable")[:_MOST_DISCS]
    axes.plot(positions_A[order, axis], spins[order], label=list("xyz"))
    axes.legend()
    return image(figure, f"{title}: the components of {len(order)} spins along the chain.")


def _layer(positions_A: FloatArray, spins: FloatArray, view: int, title: str) -> str:
    heights = positions_A[:, view]
    middle = heights[np.abs(heights - np.median(heights)).argmin()]
    # Half an ångström takes in a buckled layer, and no second one.
    chosen = np.flatnonzero(np.abs(heights - middle) < 0.5)
    if len(chosen) > _MOST_DISCS:
        offsets = np.abs(positions_A[chosen] - positions_A[chosen].mean(axis=0)).max(axis=1)
        chosen = chosen[np.argsort(offsets, kind="stable")[:_MOST_DISCS]]
    figure = Figure(figsize=(0.8 * WIDTH_INCHES, 5.4), layout="constrained")
    _draw(figure.add_subplot(), positions_A[chosen], spins[chosen], view, labelled=False)
    if len(chosen) < len(spins):
        title += f": {len(chosen)} of {len(spins)}, at {'xyz'[view]} = {middle:.2f} Å"
    return image(figure, f"{title}. Colour shows the part towards the reader.")


def _draw(axes: Any, positions_A: FloatArray, spins: FloatArray, view: int, *, labelled: bool) -> None:
    order = np.argsort(positions_A[:, view], kind="stable")
    points, arrows = positions_A[order][:, _SCREEN[view]], spins[order][:, _SCREEN[view]]
    distinct = np.unique(points.round(3), axis=0)
    spacing = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]) if len(distinct) > 1 else 2.5
    size = spacing * (0.45 if labelled else 1.0)
    discs = EllipseCollection(size, size, 0, units="xy", offsets=points, offset_transform=axes.transData)
    discs.set(array=spins[order, view], cmap="coolwarm", clim=(-1, 1), rasterized=not labelled)
    discs.set(edgecolor="0.4" if labelled else "none")
    axes.add_collection(discs)

    # Of too many arrows, one is kept in each square of a coarser grid.
    pitch = spacing * np.ceil(np.sqrt(len(points) / _ARROWS))
    kept = np.arange(len(points))
    if len(points) > _ARROWS:
        kept = np.unique(np.floor(points / pitch + 1e-6), axis=0, return_index=True)[1]
    style = {"pivot": "middle", "units": "xy", "scale_units": "xy", "angles": "xy", "minlength": 0}
    axes.quiver(*points[kept].T, *arrows[kept].T, scale=1 / (0.8 * pitch), width=0.06 * pitch, **style)
    for site, point, arrow in zip(order, points, arrows, strict=True) if labelled else ():
        aside = np.arctan2(arrow[1], arrow[0]) + np.pi / 2
        axes.text(
            *point + 0.33 * spacing * np.array([np.cos(aside), np.sin(aside)]), site, ha="center", va="center"
        )

    low, high = points.min(axis=0) - 0.7 * spacing, points.max(axis=0) + 0.7 * spacing
    right, up = (f"{'xyz'[axis]} (Å)" for axis in _SCREEN[view])
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=right, ylabel=up, aspect="equal")
    axes.figure.colorbar(discs, ax=axes, label=f"spin along {'xyz'[view]}", shrink=0.8, ticks=[-1, 0, 1])
