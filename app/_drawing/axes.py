"""The look that all figures share."""

from typing import Any

from spinkkr._drawing.markup import image
from spinkkr.core.store import Tree

WIDTH_INCHES = 9.0
MOST_POINTS = 5000  # beyond these, a curve is drawn as pixels
MOST_CURVES = 6


def blank_figure(width_inches: float, height_inches: float) -> Any:
    """Return an empty Matplotlib figure."""
    from matplotlib.figure import Figure  # slow to import, and `check` draws nothing

    return Figure(figsize=(width_inches, height_inches), layout="constrained")


def panels(*labels: tuple[str, str]) -> tuple[Any, list[Any]]:
    """Return a figure and its panels, one for each pair of axis labels and two to a row."""
    columns, rows = min(2, len(labels)), (len(labels) + 1) // 2
    figure = blank_figure(WIDTH_INCHES * (0.7 if columns == 1 else 1), 3.1 * rows)
    return figure, [
        figure.add_subplot(rows, columns, 1 + index, xlabel=x, ylabel=y)
        for index, (x, y) in enumerate(labels)
    ]


def label_path(axes: Any, result: Tree) -> None:
    """Mark the named points of a path through the zone."""
    ticks: dict[float, list[str]] = {}
    for place, name in zip(result["label_distances_per_A"], result["labels"], strict=True):
        ticks.setdefault(place, []).append("Γ" if name == "G" else name)
    axes.set_xticks(list(ticks), ["|".join(names) for names in ticks.values()])
    axes.margins(x=0)
    axes.grid(axis="x")


def curve(x: Any, y: Any, labels: tuple[str, str], caption: str) -> str:
    """Return the HTML of a figure that joins the points (x, y), on axes with these `labels`."""
    figure, (axes,) = panels(labels)
    axes.plot(x, y, "o-")
    return image(figure, caption)


def with_bars(axes: Any, x: Any, y: Any, errors: Any, equilibrated: Any, label: str | None = None) -> None:
    """Draw a curve with error bars, and cross out the points that are not equilibrated."""
    axes.errorbar(x, y, errors, fmt="o-", linewidth=1, label=label)
    axes.plot(x[~equilibrated], y[~equilibrated], "kx", markersize=9)
