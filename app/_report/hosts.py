"""The figures and tables of the tasks on a crystal or film."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm

from spinkkr._drawing.axes import label_path, panels
from spinkkr._drawing.markup import element, image, numbers, table
from spinkkr.core.store import Tree

_MOST_PANELS = 8
_ENERGY = "energy above the Fermi level (eV)"
_CUBIC = {"s": [0], "p": [1, 2, 3], "t2g": [4, 5, 7], "eg": [6, 8]}
_AXIAL = {"s": [0], "p": [1, 2, 3], "xz + yz": [5, 7], "z²": [6], "xy": [4], "x² − y²": [8]}
_CUBIC_WITHIN = 0.1  # of the highest curve; spin-orbit coupling and a coarse mesh split a little
# The label, the unit, the two parts of the key, and the decimals.
_MICROMAGNETIC_SUMS = [
    ("A", "meV Å²", "exchange", "meV_A2", 1),
    ("D", "meV Å", "spiralisation", "meV_A", 2),
    ("magnon stiffness", "meV Å²", "stiffness", "meV_A2", 1),
]


def _anisotropy(result: Tree) -> str:
    columns = {
        "axis": numbers(result["axes"], 3),
        "by torque (meV)": numbers(result["torque_meV"], 4),
        "by the force theorem (meV)": numbers(result["force_theorem_meV"], 4),
    }
    parts = result["by_site_meV"][1:].T
    by_site = {"site": range(len(parts)), "for each further axis (meV)": numbers(parts, 4)}
    return table("Energy of one cell", columns) + table("Each site's part", by_site, is_open=False)


def _density_of_states(result: Tree) -> str:
    energies, states, elements = result["energies_eV"], result["states_per_eV"], result["elements"]
    if len(energies) == 1:
        by_spin = {"majority, minority": numbers(states[0].sum(axis=2), 4)}
        return table("States per eV", {"site": range(len(elements)), "element": elements} | by_spin)
    # Of sites that look alike only the first is drawn, and of many the outermost.
    curves = states.sum(axis=3).swapaxes(0, 1)
    distinct = [
        site
        for site, curve in enumerate(curves)
        if elements[site] != "Vac"
        and not any(np.abs(curve - other).max() < 0.02 * curve.max() for other in curves[:site])
    ][1 - _MOST_PANELS :]
    splitting = max(np.ptp(states[..., _CUBIC[name]], axis=3).max() for name in ("t2g", "eg"))
    shells = _CUBIC if splitting < _CUBIC_WITHIN * states.max() else _AXIAL
    figure, (total, *others) = panels(*(1 + len(distinct)) * [(_ENERGY, "states per eV")])
    total.plot(energies, result["total_per_eV"], "0.2")
    total.set_title("all sites")
    for axes, site in zip(others, distinct, strict=True):
        axes.set_title(f"site {site}, {elements[site]}")
        for spin, sign in enumerate((1, -1)):
            axes.fill_between(energies, sign * curves[site, :, spin], color="0.88", linewidth=0)
            for colour, (name, members) in enumerate(shells.items()):
                values = sign * states[:, site, spin, members].sum(axis=1)
                axes.plot(energies, values, f"C{colour}", linewidth=1.1, label=None if spin else name)
    for axes in (total, *others):
        axes.axvline(0, color="0.6", linewidth=0.8)
        axes.margins(x=0)
    if others:
        figure.legend(*others[0].get_legend_handles_labels(), loc="outside upper right", ncols=len(shells))
    caption = (
        f"States in the spheres, broadened by {result['broadening_eV']:g} eV. Grey is a site's total, and "
        "the minority spin is drawn downwards."
    )
    if len(distinct) < len(elements):
        caption += " The CSV also has the empty spheres, and sites that look alike or lie deeper."
    return image(figure, caption)


def _spectral_function(result: Tree) -> str:
    states, spin = result["states_per_eV"], result["spin_per_eV"]
    steps = np.linalg.norm(np.diff(result["k_per_A"], axis=0, prepend=result["k_per_A"][:1]), axis=1)
    distances = result.get("distances_per_A", steps.cumsum())
    caption = f"The Bloch spectral function, broadened by {result['broadening_eV']:g} eV."
    along = "" if "labels" in result else "distance along the path (1/Å)"
    if 1 in states.shape:  # no map, but a cut
        x, label = (result["energies_eV"], _ENERGY) if len(distances) == 1 else (distances, along)
        figure, (axes,) = panels((label, "states per eV"))
        axes.plot(x, states.ravel(), ".-")
        if "labels" in result:
            label_path(axes, result)
        return image(figure, caption)
    component = int(np.abs(spin).max(axis=(0, 1)).argmax())
    largest = np.abs(spin[..., component]).max()
    maps: list[tuple[str, Any, dict[str, Any]]] = [
        ("states", states, {"cmap": "gray_r", "norm": PowerNorm(0.6, 0)})
    ]
    if largest > 1e-3 * states.max():
        limits = {"vmin": -0.6 * largest, "vmax": 0.6 * largest}
        maps.append((f"spin along {'xyz'[component]}", spin[..., component], {"cmap": "RdBu_r", **limits}))
    figure, all_axes = panels(*len(maps) * [(along, _ENERGY)])
    for axes, (title, values, style) in zip(all_axes, maps, strict=True):
        mesh = axes.pcolormesh(
            distances, result["energies_eV"], values, shading="nearest", rasterized=True, **style
        )
        figure.colorbar(mesh, label=f"{title} per eV")
        axes.axhline(0, color="0.5", linewidth=0.6)
        if "labels" in result:
            label_path(axes, result)
    return image(figure, caption)


def lattice_map(result: Tree) -> str:
    """What the exchange of a crystal or film has beside its pairs."""
    rule, orbital = result["sum_rule"], result["by_orbital"]
    figure, (axes,) = panels(("radius (Å)", "−Σ J s·s (meV)"))
    for spin in range(min(len(rule["onsite_meV"]), 6)):
        axes.step(
            rule["radii_A"], rule["sums_meV"][:, spin], f"C{spin}.-", where="post", label=f"spin {spin}"
        )
        axes.axhline(rule["onsite_meV"][spin], color=f"C{spin}", linestyle=":")
    axes.legend()
    parts = [
        _fading(result["pairs"]),
        image(figure, "The sum of the pairs within a radius should approach the dotted on-site stiffness."),
    ]
    names, shells = (
        orbital["orbitals"],
        np.column_stack([orbital["i"], orbital["j"], orbital["distance_A"].round(4)]),
    )
    first = np.sort(np.unique(shells, axis=0, return_index=True)[1])
    by_orbital, t2g, eg = orbital["J_meV"][first], names.index("t2g"), names.index("eg")
    columns = {
        "i": orbital["i"][first],
        "j": orbital["j"][first],
        "cell": numbers(orbital["cell"][first], 0),
        "distance (Å)": numbers(orbital["distance_A"][first], 3),
        "t2g–t2g": numbers(by_orbital[:, t2g, t2g], 3),
        "eg–eg": numbers(by_orbital[:, eg, eg], 3),
        "eg–t2g": numbers(by_orbital[:, eg, t2g] + by_orbital[:, t2g, eg], 3),
        "all": numbers(by_orbital.sum(axis=(1, 2)), 3),
    }
    parts.append(table("J by orbital, about the axes x, y and z (meV)", columns))
    if "micromagnetics" in result:
        parts.append(_micromagnetics(result["micromagnetics"]))
    return "".join(parts)


def _fading(pairs: Tree) -> str:
    """Which pairs the later steps take with less than their computed couplings."""
    faded = np.flatnonzero(pairs.get("weight", np.ones(0)) < 1)
    if not len(faded):
        return element("p", "Later steps take every pair as computed.", "note")
    distances, weights, couplings = (pairs[key][faded] for key in ("distance_A", "weight", "J_meV"))
    most = ((1 - weights) * np.abs(couplings)).argmax()
    text = (
        f"The couplings above are as computed. Later steps take the pairs from {distances.min():.2f} Å on "
        f"faded. That weakens the J of {couplings[most]:.3f} meV at {distances[most]:.2f} Å the most, to "
        f"{weights[most]:.2f} of its size."
    )
    shells = np.unique(np.column_stack([distances, weights]).round(4), axis=0)
    columns = {"distance (Å)": numbers(shells[:, 0], 3), "weight": numbers(shells[:, 1], 3)}
    return element("p", text, "note") + table("Weights of the faded pairs", columns, is_open=False)


def _micromagnetics(found: Tree) -> str:
    columns: dict[str, Any] = {"row": list("xyz")}
    note = "These sums fade the pairs as the model does."
    note += " Each error is the change as the radius shrinks by up to 30%."
    for label, unit, key, ending, decimals in _MICROMAGNETIC_SUMS:
        if not np.isnan(values := found[f"{key}_{ending}"]).any():
            error = found[f"{key}_error_{ending}"]
            spread = "unstable at a shorter radius" if np.isnan(error) else f"± {error:.{decimals}f}"
            columns[f"{label} ({unit}, {spread})"] = numbers(values, decimals)
    if np.isnan(found["exchange_meV_A2"]).any():
        note += " The sublattices would turn against each other, so there is no A and no stiffness."
    elif np.isnan(found["stiffness_meV_A2"]).any():
        note += " Without a net moment the magnons rise linearly, and have no stiffness."
    columns["K (meV)"] = numbers(found["anisotropy_meV"], 4)
    return table("Micromagnetic constants of one cell", columns) + element("p", note, "note")


SECTIONS: dict[str, Callable[[Tree], str]] = {
    "anisotropy": _anisotropy,
    "density-of-states": _density_of_states,
    "spectral-function": _spectral_function,
}
