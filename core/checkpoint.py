"""Long loops store checkpoints, from which a run that was killed goes on.

A step of a job that is run again makes the same calls as before. Each loop finds what it has stored by a hash
of its inputs, and goes on from there, which for a loop that had finished is its end. Loops too short to be
worth a file are just repeated.
"""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr.core import interrupts, ranks
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.store import StageStore, Tree, digest

INTERVAL_VARIABLE = "SPINKKR_CHECKPOINT_SECONDS"
_INTERVAL_SECONDS = 60.0
_WORTH_KEEPING_SECONDS = 0.2  # of a loop that has finished
_WORK_PER_WRITING = 20  # a slow disk gets fewer checkpoints


def given_interval() -> float | None:
    """Return the seconds between checkpoints that the user has set, if any."""
    if not (text := os.environ.get(INTERVAL_VARIABLE)):
        return None
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise InputError(INTERVAL_VARIABLE, f"{text!r} is not a time in seconds", "Give zero or more")
    return seconds


class _Keeper:
    def __init__(self, folder: Path) -> None:
        self.store, self._given, self._writing_seconds = StageStore(folder), given_interval(), 0.0

    def interval(self, *, has_finished: bool) -> float:
        usual = _WORTH_KEEPING_SECONDS if has_finished else _INTERVAL_SECONDS
        if self._given is not None:
            return min(self._given, usual) if has_finished else self._given
        return max(usual, _WORK_PER_WRITING * self._writing_seconds)

    def save(self, name: str, state: Tree) -> None:
        start = time.monotonic()
        self.store.save(name, state)
        self._writing_seconds = time.monotonic() - start


_keeper: ContextVar[_Keeper | None] = ContextVar("checkpoints", default=None)


@contextmanager
def checkpoints_in(folder: Path | None) -> Iterator[None]:
    """Let the loops within the block keep their checkpoints in `folder`, or none if that is None.

    The folder belongs to one step of one job, so a loop need only differ from the others of that step.
    """
    token = _keeper.set(None if folder is None else _Keeper(folder))
    try:
        yield
    finally:
        _keeper.reset(token)


class ResumableLoop:
    """This is a loop's handle on its checkpoint. `saved` is the state to go on from, if there is one."""

    def __init__(self, keeper: _Keeper | None, name: str, state: Callable[[], Tree]) -> None:
        self._keeper, self._name, self._state = keeper, name, state
        self.saved = None if keeper is None else keeper.store.load(name)
        self._since, self._has_file = time.monotonic(), self.saved is not None
        self._has_moved = False

    def passed(self) -> None:
        """Store the state if that is due. Call this after each pass, when the state is whole."""
        if self._keeper is None:
            return
        self.saved, self._has_moved, is_interrupted = None, True, interrupts.is_pending()
        is_due = time.monotonic() - self._since >= self._keeper.interval(has_finished=False)
        self._save_if(self._keeper, is_due or is_interrupted)
        if is_interrupted:
            interrupts.release()

    def _finish(self) -> None:
        if self._keeper is not None and self._has_moved:
            is_due = time.monotonic() - self._since >= self._keeper.interval(has_finished=True)
            self._save_if(self._keeper, is_due or self._has_file)

    def _save_if(self, keeper: _Keeper, is_due: bool) -> None:
        if ranks.on_any("checkpoint", is_due):
            keeper.save(self._name, self._state())
            self._since, self._has_file, self._has_moved = time.monotonic(), True, False


@contextmanager
def resumable(inputs: Callable[[], Any], state: Callable[[], Tree]) -> Iterator[ResumableLoop]:
    """Yield a loop that is known by its `inputs`, and store its `state` now and then and at the end.

    Neither is called unless checkpoints are kept.
    """
    if (keeper := _keeper.get()) is None:
        yield ResumableLoop(None, "", state)
        return
    with interrupts.held():
        loop = ResumableLoop(keeper, digest(inputs()), state)
        yield loop
        loop._finish()


def resumable_map(
    function: Callable[[Any], Any], items: np.ndarray, inputs: Any, advance: Callable[[int], None]
) -> FloatArray:
    """Return `function` of each item, spread over ranks, as one array.

    `inputs` are what else it depends on.
    """
    found: list[Any] = []
    with resumable(lambda: [function.__qualname__, items, inputs], lambda: {"found": found}) as loop:
        if loop.saved is not None:
            found += list(loop.saved["found"])
            advance(len(found))
        while len(batch := items[len(found) :][: ranks.place()[1]]):
            found += ranks.spread(function, batch)
            advance(len(batch))
            loop.passed()
    return np.array(found, dtype=float)
