"""The figures and tables of each task."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spinkkr._drawing.axes import label_path, panels
from spinkkr._drawing.bonds import NOISE_MEV
from spinkkr._drawing.electrons import sites_table
from spinkkr._drawing.markup import element, image, numbers, table, with_errors
from spinkkr._report import hosts, maps, textures
from spinkkr.core.store import Tree

_MOST_POINTS = 5000
_MOST_BRANCHES = 100
_MOST_CURVES = 6
# The text and its style.
_STATIONARY_POINTS = {
    "minimum": ("This is a minimum: no small turn of the spins lowers the energy.", ""),
    "saddle": ("This is a SADDLE POINT: the torques vanish, but a small turn lowers the energy.", "doubt"),
}
# The value, its error and the label.
_ORDERS = {
    "total": "They are those of the total moment.",
    "sublattice": "They are those of the sublattices' moments.",
    "wave": "They are those of the wave of spins that the couplings favour.",
}
_AVERAGES = [
    ("magnetization", "magnetization_error", "magnetisation"),
    ("energy_meV", "energy_error_meV", "energy per spin (meV)"),
    ("specific_heat", "specific_heat_error", "specific heat per spin (kB)"),
    ("susceptibility", "susceptibility_error", "susceptibility per spin (μB/T)"),
]


def _exchange(result: Tree) -> str:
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
    return "".join(parts) + (hosts.lattice_map(result) if "sum_rule" in result else "")


def _pairs(pairs: Tree) -> str:
    distances, sizes = pairs["distance_A"], np.linalg.norm(pairs["D_meV"], axis=1)
    is_lattice, has_dm = bool(pairs["cell"].any()), bool(sizes.max() >= NOISE_MEV)
    ends = np.sort([pairs["i"], pairs["j"]], axis=0).T
    kinds = np.unique(ends, axis=0)
    groups: dict[str, Any] = {"": slice(None)}
    if is_lattice and 1 < len(kinds) <= _MOST_CURVES:
        groups = {f"sites {i} and {j}": (ends == [i, j]).all(axis=1) for i, j in kinds}
    curves = {"J (meV)": pairs["J_meV"]} | ({"|D| (meV)": sizes} if has_dm else {})
    figure, axes = panels(*(("distance (Å)", label) for label in curves))
    for each, values in zip(axes, curves.values(), strict=True):
        each.axhline(0, color="0.7", linewidth=0.8)
        for (label, own), marker in zip(groups.items(), "osD^vx", strict=False):
            each.plot(distances[own], values[own], marker, label=label, rasterized=len(ends) > _MOST_POINTS)
        each.set_xlim(0, 1.1 * distances.max() or 1)
    if len(groups) > 1:
        axes[0].legend()
    text = image(figure, "The couplings against distance." + " There are no DM vectors." * (not has_dm))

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


def _ground_state(result: Tree) -> str:
    parts = []
    if kind := result.get("stationary_point"):
        parts.append(element("p", *_STATIONARY_POINTS[kind]))
    if result["iterations"] > 0:
        history = result["history"]
        figure, (energy, torque) = panels(
            ("iteration", "energy above the last (meV)"), ("iteration", "torque (meV)")
        )
        energy.plot(history["energy_meV"] - result["energy_meV"], "o-")
        torque.semilogy(np.maximum(history["max_torque_meV"], 1e-16), "o-")
        for axes in (energy, torque):
            axes.locator_params("x", integer=True)
        parts.append(image(figure, "The Newton–Raphson iterations."))
    if observed := result["observables"]:
        values = [numbers([value], 6)[0] for value in observed.values()]
        parts.append(table("Observables", {"name": list(observed), "value": values}))
    if len(minima := result.get("minima_meV", ())) > 1:
        columns = {
            "energy (meV)": numbers(minima, 6),
            "above the lowest (meV)": numbers(minima - minima[0], 6),
        }
        parts.append(table("Distinct minima", columns))
    return "".join(parts) + (_renewals(result) if "moves_deg" in result else "")


def _renewals(result: Tree) -> str:
    moves, sites = result["moves_deg"], result["sites"]
    rounds = {"round": range(1, 1 + len(moves)), "largest move (degrees)": [f"{move:.3g}" for move in moves]}
    text = (
        "The potentials were renewed for the relaxed directions, round after round. A move is the angle "
        "between a relaxed spin and the direction that its potential was made for."
    )
    return (
        element("p", text)
        + table("Rounds of self-consistency", rounds)
        + sites_table("Sites with the last potentials", sites, is_open=True)
    )


def _rotation(result: Tree) -> str:
    figure, (axes,) = panels(("angle (degrees)", "energy above that at 0° (meV)"))
    axes.plot(result["angles_deg"], (result["energies_meV"] - result["energies_meV"][0]).round(9))
    axes.set(xlim=(0, 360), xticks=range(0, 361, 45))
    return image(figure, f"All spins turned right-handedly about [{numbers([result['axis']], 3)[0]}].")


def _sampling_table(result: Tree, first: dict[str, Any]) -> str:
    columns = first | {label: with_errors(result[key], result[error]) for key, error, label in _AVERAGES}
    if (kept := result.get("surrogate_acceptance")) is not None:
        columns["proposals accepted"] = ["none made" if np.isnan(share) else f"{share:.0%}" for share in kept]
    return table(
        "Averages", columns | {"equilibrated": ["yes" if flag else "NO" for flag in result["equilibrated"]]}
    )


def _sampling_caption(result: Tree) -> str:
    text = (
        f"Bars are one standard error, from {result['replicas']} × {result['sweeps']} sweeps at each point."
    )
    return text + " Crosses mark points that are not equilibrated." * (not result["equilibrated"].all())


def _with_bars(axes: Any, x: Any, y: Any, errors: Any, equilibrated: Any, label: str | None = None) -> None:
    axes.errorbar(x, y, errors, fmt="o-", linewidth=1, label=label)
    axes.plot(x[~equilibrated], y[~equilibrated], "kx", markersize=9)


def _observables(result: Tree, x: Any, label: str, order: Any = slice(None)) -> str:
    """Against `x`, which is already in `order`; with error bars where there are any."""
    if not (observed := result["observables"]):
        return ""
    figure, axes = panels(*((label, name.replace("_", " ")) for name in observed))
    for each, (name, values) in zip(axes, observed.items(), strict=True):
        curves = values[order].reshape(len(x), -1).T[:_MOST_CURVES]
        for index, curve in enumerate(curves):
            legend = "xyz"[index] if name == "vector_chirality" else f"wave vector {index}"
            if "observables_error" in result:
                errors = result["observables_error"][name][order].reshape(len(x), -1)[:, index]
                _with_bars(each, x, curve, errors, result["equilibrated"][order], legend)
            else:
                each.plot(x, curve.round(9), label=legend, rasterized=len(x) > _MOST_POINTS)
        if len(curves) > 1:
            each.legend()
    return image(figure, "The observables that the step asks for.")


def _thermal_anisotropy(result: Tree) -> str:
    labels = {"free_energy": "free energy per spin (meV)", "torque": "torque per spin (meV)"}
    figure, axes = panels(*(("angle (degrees)", label) for label in labels.values()))
    for each, key in zip(axes, labels, strict=True):
        for k, kelvin in enumerate(result["temperatures_K"]):
            values, errors = result[f"{key}_meV"][k], result[f"{key}_error_meV"][k]
            _with_bars(each, result["angles_deg"], values, errors, result["equilibrated"][k], f"{kelvin:g} K")
    axes[0].legend()
    return image(figure, "Bars are one standard error; crosses would mark points that are not equilibrated.")


def _thermal(result: Tree) -> str:
    order = np.argsort(result["temperatures_K"], kind="stable")
    kelvin, settled = result["temperatures_K"][order], result["equilibrated"][order]
    figure, axes = panels(*(("temperature (K)", label) for _, _, label in _AVERAGES))
    for each, (key, error, _) in zip(axes, _AVERAGES, strict=True):
        _with_bars(each, kelvin, result[key][order], result[error][order], settled)
    axes[0].set_ylim(bottom=0)
    parts = [
        image(
            figure, "The magnetisation is the root mean square over saturation. " + _sampling_caption(result)
        )
    ]
    parts.append(_observables(result, kelvin, "temperature (K)", order))
    if "sizes" in result:
        parts.append(_binder(result))
    return "".join(parts) + _sampling_table(result, {"T (K)": [f"{t:g}" for t in result["temperatures_K"]]})


def _binder(result: Tree) -> str:
    """The cumulants of all sizes, and beside them a close look at the temperatures of the search."""
    sampled, given = result["binder_temperatures_K"], result["temperatures_K"]
    # A temperature of the search is drawn as settled as the nearest that was given.
    settled = result["equilibrated"][np.abs(sampled[:, None] - given).argmin(axis=1)]
    order = np.argsort(sampled, kind="stable")
    ranges = [shown for shown in (order, order[order >= len(given)]) if len(shown) > 1]
    figure, axes = panels(*[("temperature (K)", "Binder cumulant")] * len(ranges))
    curves = result["sizes"], result["binder_by_size"], result["binder_by_size_error"]
    for each, shown in zip(axes, ranges, strict=True):
        for size, values, errors in zip(*curves, strict=True):
            _with_bars(each, sampled[shown], values[shown], errors[shown], settled[shown], f"L = {size}")
        if not np.isnan(critical := result["critical_temperature_K"]):
            each.axvline(critical, color="0.5", linestyle=":", label=f"{critical:.5g} K")
    axes[0].legend()
    return image(figure, _binder_caption(result))


def _binder_caption(result: Tree) -> str:
    if np.isnan(result["critical_temperature_K"]):
        reason = result.get("critical_temperature_reason", "the curves do not clearly cross")
        return f"No critical temperature is given: {reason}."
    caption = "The curves of different sizes cross at the critical temperature."
    return f"{caption} {_ORDERS[result['order']]}" if "order" in result else caption


def _field_sweep(result: Tree) -> str:
    fields = result["fields_T"]
    strongest = fields[np.linalg.norm(fields, axis=1).argmax()]
    direction = strongest * np.sign(strongest[np.abs(strongest).argmax()]) / (np.linalg.norm(strongest) or 1)
    if np.allclose(np.outer(fields @ direction, direction), fields):
        x, label = fields @ direction, f"field along [{numbers([direction], 2)[0]}] (T)"
    else:
        x, label = np.arange(len(fields)), "point of the sweep"
    figure, (axes,) = panels((label, "mean magnetisation"))
    vectors, errors = result["magnetization_vector"].T, result["magnetization_vector_error"].T
    for name, values, error in zip("xyz", vectors, errors, strict=True):
        _with_bars(axes, x, values, error, result["equilibrated"], name)
    axes.legend()
    figures = image(figure, _sampling_caption(result)) + _observables(result, x, label)
    return figures + _sampling_table(result, {"field (T)": numbers(fields, 3)})


def _dynamics(result: Tree) -> str:
    figure, (moment, energy) = panels(("time (fs)", "magnetisation"), ("time (fs)", "energy (meV)"))
    is_long = len(result["times_fs"]) > _MOST_POINTS
    moment.plot(result["times_fs"], result["magnetization"], label=list("xyz"), rasterized=is_long)
    moment.legend()
    energy.plot(result["times_fs"], result["energy_meV"].round(9), rasterized=is_long)
    caption = f"The total moment over its saturated value, and the energy. Solver: {result['solver']}."
    return image(figure, caption) + _observables(result, result["times_fs"], "time (fs)")


def _barrier(result: Tree) -> str:
    figure, (axes,) = panels(("distance along the path (rad)", "energy above the start (meV)"))
    axes.plot(result["distances_rad"], result["energies_meV"] - result["energies_meV"][0], "o-")
    return image(figure, "The images of the minimum-energy path.")


def _along_path(result: Tree, key: str, label: str, caption: str) -> str:
    values = result[key][:, :_MOST_BRANCHES]
    if len(values) == 1:
        return table(caption, {"mode": range(result[key].shape[1]), label: numbers(result[key][0], 4)})
    figure, (axes,) = panels(("wave vector" if "labels" in result else "number of the wave vector", label))
    if "labels" in result:
        # Where the path jumps, two named points share a place and the lines must break.
        jumps = 1 + np.flatnonzero(np.diff(result["distances_per_A"]) == 0)
        axes.plot(
            *(np.insert(each, jumps, np.nan, axis=0) for each in (result["distances_per_A"], values)), "C0"
        )
        label_path(axes, result)
    else:
        axes.plot(values, "C0o")
    cut = f" Only the lowest {_MOST_BRANCHES} branches are drawn." * (result[key].shape[1] > _MOST_BRANCHES)
    return image(figure, f"{caption}.{cut}")


SECTIONS: dict[str, Callable[[Tree], str]] = {
    "exchange": _exchange,
    "ground-state": _ground_state,
    "rotation": _rotation,
    "thermal": _thermal,
    "thermal-anisotropy": _thermal_anisotropy,
    "field-sweep": _field_sweep,
    "dynamics": _dynamics,
    "barrier": _barrier,
    "spin-waves": lambda result: _along_path(result, "energies_meV", "energy (meV)", "Linear spin waves"),
    "ordering": lambda result: _along_path(
        result, "exchange_meV", "J(q) (meV)", "Eigenvalues of the isotropic J(q)"
    ),
    **hosts.SECTIONS,
    **maps.SECTIONS,
    **textures.SECTIONS,
}
