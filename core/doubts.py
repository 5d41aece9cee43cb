"""`AccuracyWarning`s can be held back, so that each is given once and with the name of its source."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from spinkkr.core.errors import AccuracyWarning


def warn_of(doubts: Iterable[str]) -> None:
    """Give each message as a warning, from the line that called the caller."""
    for message in doubts:
        warnings.warn(message, AccuracyWarning, stacklevel=3)


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Yield a list that takes each distinct `AccuracyWarning` of the block, whatever the filters."""
    found: list[str] = []
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, AccuracyWarning):
            show_others(message, category, *place, **more)
        elif str(message) not in found:
            found.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = show
        yield found


@contextmanager
def headed(name: str) -> Iterator[None]:
    """Give each distinct `AccuracyWarning` of the block at its end, as "name: message"."""
    try:
        with held_back() as found:
            yield
    finally:
        for message in found:
            warnings.warn(f"{name}: {message}", AccuracyWarning, stacklevel=4)
