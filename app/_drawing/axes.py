"""The look that all figures share."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from spinkkr.core.store import Tree

WIDTH_INCHES = 9.0
# Colours that stay apart for the colour-blind.
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.markersize": 4,
    "errorbar.capsize": 2,
    "svg.hashsalt": "spinkkr",
}


def panels(*labels: tuple[str, str]) -> tuple[Figure, list[Any]]:
    """One panel for each pair of axis labels, two to a row."""
    columns, rows = min(2, len(labels)), (len(labels) + 1) // 2
    figure = Figure(figsize=(WIDTH_INCHES * (0.7 if columns == 1 else 1), 3.1 * rows), layout="constrained")
    return figure, [
        figure.add_subplot(rows, columns, 1 + index, xlabel=x, ylabel=y)
        for index, (x, y) in enumerate(labels)
    ]


def label_path(axes: Any, result: Tree) -> None:
    """Marks the named points of a path through the zone."""
    ticks: dict[float, list[str]] = {}
    for place, name in zip(result["label_distances_per_A"], result["labels"], strict=True):
        ticks.setdefault(place, []).append("Γ" if name == "G" else name)
    axes.set_xticks(list(ticks), ["|".join(names) for names in ticks.values()])
    axes.margins(x=0)
    axes.grid(axis="x")
