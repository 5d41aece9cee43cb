"""The figures and tables of thermal averages and of observables, which several tasks share."""

from typing import Any

import numpy as np

from spinkkr._drawing.axes import MOST_CURVES, MOST_POINTS, panels, with_bars
from spinkkr._drawing.markup import image, table, with_errors
from spinkkr.core.store import Tree

# The keys of the value and of its error, and the label.
AVERAGES = [
    ("magnetization", "magnetization_error", "magnetisation"),
    ("energy_meV", "energy_error_meV", "energy per spin (meV)"),
    ("specific_heat", "specific_heat_error", "specific heat per spin (kB)"),
    ("susceptibility", "susceptibility_error", "susceptibility per spin (μB/T)"),
]


def sampling_table(result: Tree, first: dict[str, Any]) -> str:
    """Tabulate the averages with their errors, after the `first` columns."""
    columns = first | {label: with_errors(result[key], result[error]) for key, error, label in AVERAGES}
    if (kept := result.get("surrogate_acceptance")) is not None:
        columns["proposals accepted"] = ["none made" if np.isnan(share) else f"{share:.0%}" for share in kept]
    return table(
        "Averages", columns | {"equilibrated": ["yes" if flag else "NO" for flag in result["equilibrated"]]}
    )


def sampling_caption(result: Tree) -> str:
    text = (
        f"Bars are one standard error, from {result['replicas']} × {result['sweeps']} sweeps at each point."
    )
    return text if result["equilibrated"].all() else f"{text} Crosses mark points that are not equilibrated."


def observables_figure(result: Tree, x: Any, label: str, order: Any = slice(None)) -> str:
    """Draw the observables against `x`, which is already in `order`, with error bars if there are any."""
    if not (observed := result["observables"]):
        return ""
    figure, axes = panels(*((label, name.replace("_", " ")) for name in observed))
    for each, (name, values) in zip(axes, observed.items(), strict=True):
        curves = values[order].reshape(len(x), -1).T[:MOST_CURVES]
        for index, curve in enumerate(curves):
            legend = "xyz"[index] if name == "vector_chirality" else f"wave vector {index}"
            if "observables_error" in result:
                errors = result["observables_error"][name][order].reshape(len(x), -1)[:, index]
                with_bars(each, x, curve, errors, result["equilibrated"][order], legend)
            else:
                each.plot(x, curve.round(9), label=legend, rasterized=len(x) > MOST_POINTS)
        if len(curves) > 1:
            each.legend()
    return image(figure, "The observables that the step asks for.")
