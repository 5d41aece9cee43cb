"""Pieces of HTML. Every text is escaped here, so that nothing else need think of it."""

import base64
import io
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

_MOST_ROWS = 150
_OPEN_ROWS = 32
_NO_VALUE = "–"


def element(tag: str, text: object, style: str = "") -> str:
    """Put `text` into an element with this `tag`, and with the CSS class `style`."""
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(str(text))}</{tag}>"


def folded(title: str, content: str, *, is_open: bool = False) -> str:
    return f"<details{' open' if is_open else ''}>{element('summary', title)}{content}</details>"


def table(title: str, columns: Mapping[str, Sequence[Any]], *, is_open: bool = True) -> str:
    """Return the HTML of a table. A long one is folded in any case, and cut short."""
    count = len(next(iter(columns.values())))
    rows = zip(*(column[:_MOST_ROWS] for column in columns.values()), strict=True)
    head = "".join(element("th", name) for name in columns)
    body = "".join(f"<tr>{''.join(element('td', cell) for cell in row)}</tr>" for row in rows)
    if count > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS} of {count}; the CSV holds all)"
    content = f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    return folded(title, content, is_open=is_open and count <= _OPEN_ROWS)


def number(value: float, decimals: int) -> str:
    """Format `value`. A dash stands for one that does not exist."""
    return _NO_VALUE if np.isnan(value) else f"{value:z.{decimals}f}"


def numbers(values: Any, decimals: int) -> list[str]:
    """Format a column of numbers, or of vectors."""
    rows = np.reshape(values, (len(values), -1))[:_MOST_ROWS]
    shown = [", ".join(number(value, decimals) for value in row) for row in rows]
    return shown + [""] * (len(values) - len(shown))


def with_errors(values: Any, errors: Any) -> list[str]:
    """Format each value with its error, to the second digit of the error."""
    digits = [
        int(np.clip(1 - np.floor(np.log10(error)), 0, 8)) if 0 < error < np.inf else 4 for error in errors
    ]
    rows = zip(values, errors, digits, strict=True)
    return [f"{number(value, n)} ± {number(error, n)}" for value, error, n in rows]


def image(figure: Any, description: str) -> str:
    """Return the HTML of a Matplotlib `figure`, with `description` as its caption."""
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    data = base64.b64encode(drawing.getvalue()).decode()
    picture = f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
    return f"<figure>{picture}{element('figcaption', description)}</figure>"
