"""The rotatable view: its scenes as data, its controls, and a static picture for where no script runs."""

import json
from html import escape
from typing import Any

import numpy as np

from spinkkr._drawing.thinning import spacing_of
from spinkkr.core.arrays import FloatArray

LABELLED_SITES = 32
_NONE = np.zeros((0, 3))
_SOLID_FROM_SITES = 100
_ANGLES = {"top": "[0, 90]", "front": "[0, 0]", "side": "[90, 0]", "reset": "null"}

Scene = dict[str, Any]


def scene(
    name: str,
    caption: str,
    positions_A: FloatArray,
    *,
    spins: FloatArray = _NONE,
    labels: Any = (),
    bonds: FloatArray = _NONE,
    atoms_A: FloatArray = _NONE,
) -> Scene:
    """Pack one view for the script. `bonds` is [bond, (start, end, D), 3], and `atoms_A` are drawn pale."""
    middle, extents = (positions_A.min(axis=0) + positions_A.max(axis=0)) / 2, np.ptp(positions_A, axis=0)
    bonds = bonds.reshape(-1, 3, 3) - [middle, middle, 0 * middle]
    bonds[:, 2] /= np.linalg.norm(bonds[:, 2], axis=1).max(initial=1e-300)
    arrays = {"positions": positions_A - middle, "spins": spins, "atoms": atoms_A - middle, "bonds": bonds}
    # The longest side runs across the page, and a wide film is seen from well above.
    spacing, along = spacing_of(positions_A), np.ptp(positions_A[:, :2], axis=0)
    first, last = positions_A[
        [positions_A[:, along.argmax()].argmin(), positions_A[:, along.argmax()].argmax()]
    ]
    is_line = len(positions_A) > 3 and np.linalg.matrix_rank(positions_A - first, tol=0.1) == 1
    azimuth = np.degrees(np.arctan2(*(last - first)[1::-1])) if is_line else 90 * (along[1] > 2 * along[0])
    return {key: (array.round(3) + 0.0).tolist() for key, array in arrays.items()} | {
        "name": name,
        "caption": f"{caption} Pale balls are atoms of the host." if len(atoms_A) else caption,
        "labels": [str(label) for label in labels],
        "spacing": spacing,
        "angles": [float(azimuth + (8 if is_line else 16)), 25 if is_line or extents[2] > spacing else 42],
        "solid": bool(len(positions_A) > _SOLID_FROM_SITES and extents[2] > 0.4 * spacing),
    }


def viewer(scenes: list[Scene], static: str) -> str:
    tabs = "".join(
        f"<button>{name}</button>" for name in [*(each["name"] for each in scenes), "Flat picture"]
    )
    controls = [
        "".join(f'<button data-angles="{angles}">{name}</button>' for name, angles in _ANGLES.items()),
        _slider("zoom", low=-1, high=4, value=0),
    ]
    if any(each["solid"] for each in scenes):
        controls.append(_slider("cut", low=-1, high=1, value=1))
    if spins := scenes[0]["spins"]:
        axis = np.square(spins).sum(axis=0).argmax()
        options = "".join(
            f'<option value="{k}"{" selected" if k == axis else ""}>{"xyz"[k]}</option>' for k in range(3)
        )
        scale = '−1<span class="scale"></span>+1'
        controls.append(f'<label>colour by <select name="colour">{options}</select> {scale}</label>')
    if scenes[0]["bonds"]:
        controls.append('<label><input type="checkbox" name="bonds" checked> DM vectors</label>')
    data = escape(json.dumps(scenes, separators=(",", ":")))
    return (
        f'<div class="viewer" data-scenes="{data}"><div class="tabs" hidden>{tabs}'
        '<span class="note">Drag to turn; with Shift, to move.</span></div>'
        '<figure class="live" hidden><canvas tabindex="0" role="img" aria-label="A rotatable view"></canvas>'
        f'<div class="controls">{"".join(f"<span>{each}</span>" for each in controls)}</div>'
        f'<figcaption></figcaption></figure><div class="static">{static}</div></div>'
    )


def _slider(name: str, *, low: float, high: float, value: float) -> str:
    limits = f'min="{low}" max="{high}" step="any" value="{value}"'
    return f'<label>{name} <input type="range" name="{name}" {limits}></label>'
