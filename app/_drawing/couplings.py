"""The figures and tables of a spin model's couplings, for the tasks that map or report one."""

from typing import Any

import numpy as np

from spinkkr._drawing.axes import MOST_CURVES, MOST_POINTS, panels
from spinkkr._drawing.bonds import NOISE_MEV
from spinkkr._drawing.markup import element, image, numbers, table
from spinkkr.core.store import Tree

# The label, the unit, the two parts of the key, and the decimals.
_MICROMAGNETIC_SUMS = [
    ("A", "meV Å²", "exchange", "meV_A2", 1),
    ("D", "meV Å", "spiralisation", "meV_A", 2),
    ("magnon stiffness", "meV Å²", "stiffness", "meV_A2", 1),
]


def couplings_section(result: Tree) -> str:
    """Show the pairs and on-site terms in the result of a step that maps or reports a model."""
    pairs, parts = result["pairs"], []
    if "reference" in result:
        error = result["error"]
        text = (
            f"The reference is {result['reference']}. On {error['configurations']} random configurations the "
            f"model is off by {error['energy_meV']:.3g} meV in energy ({error['energy_relative']:.1%} of its "
            f"spread) and by {error['torque_meV']:.3g} meV in torque ({error['torque_relative']:.1%})."
        )
        parts.append(element("p", text))
    if len(result["other_terms"]):
        parts.append(
            element("p", f"The model also has terms that are not listed: {', '.join(result['other_terms'])}.")
        )
    if len(pairs["i"]):
        parts.append(_pairs(pairs))
    values, vectors = np.linalg.eigh(result["anisotropy_meV"])
    is_unique = values[:, 1] - values[:, 0] > 1e-6
    columns = {
        "site": range(len(values)),
        "moment (μB)": numbers(result["moments_muB"], 4),
        "eigenvalues of K (meV)": numbers(values, 4),
        "easy axis of K alone": np.where(is_unique, numbers(vectors[:, :, 0], 3), "none").tolist(),
    }
    if "fields_meV" in result:
        columns["fixed field h of h·s (meV)"] = numbers(result["fields_meV"], 4)
    parts.append(table("On-site anisotropy", columns))
    return "".join(parts) + (_lattice_map(result) if "sum_rule" in result else "")


def _pairs(pairs: Tree) -> str:
    distances, sizes = pairs["distance_A"], np.linalg.norm(pairs["D_meV"], axis=1)
    is_lattice, has_dm = bool(pairs["cell"].any()), bool(sizes.max() >= NOISE_MEV)
    ends = np.sort([pairs["i"], pairs["j"]], axis=0).T
    kinds = np.unique(ends, axis=0)
    groups: dict[str, Any] = {"": slice(None)}
    if is_lattice and 1 < len(kinds) <= MOST_CURVES:
        groups = {f"sites {i} and {j}": (ends == [i, j]).all(axis=1) for i, j in kinds}
    curves = {"J (meV)": pairs["J_meV"]} | ({"|D| (meV)": sizes} if has_dm else {})
    figure, axes = panels(*(("distance (Å)", label) for label in curves))
    for each, values in zip(axes, curves.values(), strict=True):
        each.axhline(0, color="0.7", linewidth=0.8)
        for (label, own), marker in zip(groups.items(), "osD^vx", strict=False):
            each.plot(distances[own], values[own], marker, label=label, rasterized=len(ends) > MOST_POINTS)
        each.set_xlim(0, 1.1 * distances.max() or 1)
    if len(groups) > 1:
        axes[0].legend()
    text = image(figure, "The couplings against distance." + ("" if has_dm else " There are no DM vectors."))

    rows = np.column_stack([distances, ends, pairs["J_meV"], sizes]).round(4)
    shells, counts = np.unique(rows, axis=0, return_counts=True)
    if has_shells := is_lattice and len(shells) < len(rows):
        labels = {"distance (Å)": 3, "i": 0, "j": 0, "J (meV)": 4, "|D| (meV)": 4}
        by_shell = {name: numbers(shells[:, k], digits) for k, (name, digits) in enumerate(labels.items())}
        text += table("Shells", by_shell | {"pairs in a cell": counts.tolist()})
    columns = {
        "i": pairs["i"],
        "j": pairs["j"],
        "cell": numbers(pairs["cell"], 0),
        "distance (Å)": numbers(distances, 3),
        "J (meV)": numbers(pairs["J_meV"], 4),
        "D (meV)": numbers(pairs["D_meV"], 4),
    }
    return text + table("Pairs", columns, is_open=not has_shells)


def _lattice_map(result: Tree) -> str:
    """Show what the exchange of a crystal or film has beside its pairs."""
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
    """Tell which pairs the later steps take with less than their computed couplings."""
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
