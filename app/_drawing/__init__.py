"""The figures and tables that a report is made of. Matplotlib is imported when the first is drawn."""

from spinkkr._drawing.axes import curve, label_path, panels, with_bars
from spinkkr._drawing.markup import element, image, numbers, table, with_errors

__all__ = [
    "curve",
    "element",
    "image",
    "label_path",
    "numbers",
    "panels",
    "table",
    "with_bars",
    "with_errors",
]
