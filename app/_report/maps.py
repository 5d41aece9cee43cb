"""The figures and tables of the tasks in `_tasks.maps`."""

from collections.abc import Callable

import numpy as np

from spinkkr._drawing.axes import panels
from spinkkr._drawing.markup import image, numbers, table
from spinkkr.core.store import Tree
from spinkkr.mapping.doubts.findings import MEASURES
from spinkkr.mapping.quality import percent

_DENSITIES = ("charge", "spin x", "spin y", "spin z")
_COLOUR_PERCENTILE = 97  # the densities diverge at the impurities, which would hide the waves


def _errors(result: Tree) -> str:
    error, keys = result["error"], ("energy", "torque", "total_torque")
    columns = {
        "quantity": ["energy", "torque on one spin", "total torque, which tests the anisotropic terms"],
        "error (meV)": [f"{error[f'{key}_meV']:.3g}" for key in keys],
        "over the spread": [percent(error[f"{key}_relative"]) for key in keys],
    }
    return table("Root mean square errors on held-out configurations", columns)


def map_errors(result: Tree) -> str:
    """How the mapped model fared on the states of a later step."""
    errors = {name: value for name, value in result.get("map_errors", {}).items() if name in MEASURES}
    if not errors:
        return ""

    def shown(name: str, value: float) -> str:
        return f"{value:.0f}°" if name.endswith("_deg") else percent(value, 0)

    columns = {
        "measure": [MEASURES[name].meaning for name in errors],
        "value": [shown(name, value) for name, value in errors.items()],
        "limit": [shown(name, MEASURES[name].limit) for name in errors],
    }
    is_in_doubt = any(value > MEASURES[name].limit for name, value in errors.items())
    return table("The mapped model, tested on this result", columns, is_open=is_in_doubt)


def _fit(result: Tree) -> str:
    from spinkkr._report import steps  # which imports this module

    quartets, others = result["quartets"], [kind for kind in result["other_terms"] if kind != "quartets"]
    tensors = {key: result[key] for key in ("pairs", "anisotropy_meV", "moments_muB")}
    text = _errors(result) + steps.SECTIONS["exchange"](tensors | {"other_terms": others})
    if not len(quartets["sites"]):
        return text
    columns = {
        "i, j, k, l": numbers(quartets["sites"], 0),
        "B (meV)": numbers(quartets["isotropic_meV"], 4),
        "C (meV)": numbers(quartets["chiral_meV"], 4),
    }
    return text + table("Terms [B sᵢ·sⱼ + C·(sᵢ × sⱼ)] sₖ·sₗ", columns)


def _local_exchange(result: Tree) -> str:
    pairs = result["pairs"]
    if not len(pairs["i"]):
        return _errors(result)
    labels = {"distance_A": "distance (Å)", "J_meV": "J (meV)", "remainder_meV": "remainder (meV)"}
    columns = {"i": pairs["i"], "j": pairs["j"]} | {
        label: numbers(pairs[key], 4) for key, label in labels.items()
    }
    return _errors(result) + table("Pairs", columns)


def _site_harmonics(result: Tree) -> str:
    shown = (result["coefficients_meV"].round(5) != 0) | (result["l"] == 0)
    columns = {key: result[key][shown] for key in ("l", "m")}
    values = numbers(result["coefficients_meV"][shown], 5)
    return table("Coefficients that do not vanish", columns | {"coefficient (meV)": values})


def _rkky(result: Tree) -> str:
    order = np.argsort(result["distances_A"])
    distances = result["distances_A"][order]
    figure, axes = panels(*(("distance r (Å)", f"r² {key} (meV Å²)") for key in "JDI"))
    for each, key in zip(axes, "JDI", strict=True):
        each.axhline(0, color="0.7", linewidth=0.8)
        for values, style, label in (
            (result, ".-", "all multiple scattering"),
            (result["rkky"], "--", "RKKY"),
        ):
            each.plot(distances, distances**2 * values[f"{key}_meV"][order], style, label=label)
    axes[0].legend()
    columns = {"r (Å)": numbers(distances, 2)} | {
        f"{key}{name} (meV)": numbers(values[f"{key}_meV"][order], 4)
        for name, values in (("", result), (", RKKY", result["rkky"]))
        for key in "JDI"
    }
    caption = "H = J s₀·s₁ + D (s₀ × s₁)ʸ + I s₀ʸ s₁ʸ, where impurity 1 lies from impurity 0 along +x."
    return image(figure, caption) + table("Couplings", columns)


def _friedel(result: Tree) -> str:
    x, y = result["x_A"], result["y_A"]
    key, unit = ("per_meV_A2", "1/(meV Å²)") if "bias_meV" in result else ("per_A2", "1/Å²")
    densities = [result[f"charge_{key}"], *np.moveaxis(result[f"spin_{key}"], -1, 0)]
    if min(len(x), len(y)) == 1:
        label, along = ("x (Å)", x) if len(y) == 1 else ("y (Å)", y)
        figure, axes = panels(*((label, f"{name} ({unit})") for name in _DENSITIES))
        for each, values in zip(axes, densities, strict=True):
            each.plot(along, values.ravel(), ".-")
        return image(figure, "The densities that the impurities induce in the gas.")
    figure, axes = panels(*[("x (Å)", "y (Å)")] * len(densities))
    for each, name, values in zip(axes, _DENSITIES, densities, strict=True):
        limit = np.percentile(np.abs(np.nan_to_num(values)), _COLOUR_PERCENTILE) or 1
        mesh = each.pcolormesh(x, y, values.T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
        each.set_aspect("equal")
        figure.colorbar(mesh, label=f"{name} ({unit})", extend="both")
    return image(
        figure, "The densities that the impurities induce in the gas; the colours saturate near them."
    )


SECTIONS: dict[str, Callable[[Tree], str]] = {
    "fit": _fit,
    "local-exchange": _local_exchange,
    "site-harmonics": _site_harmonics,
    "rkky": _rkky,
    "friedel": _friedel,
}
