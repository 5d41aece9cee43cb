"""Checkpoints of self-consistency.

An iteration is a deterministic function of the one before, and nearly all its time goes into the valence
density. So each density is kept under a hash of its input, and a run that starts again replays them.
"""

import hashlib
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr.core import ranks
from spinkkr.core.store import StageStore, Tree

_journal: ContextVar[StageStore | None] = ContextVar("journal", default=None)


@contextmanager
def journal_in(folder: Path | None) -> Iterator[None]:
    token = _journal.set(None if folder is None else StageStore(folder))
    try:
        yield
    finally:
        _journal.reset(token)


def discard_journal(folder: Path | None) -> None:
    if folder is not None and ranks.is_first():
        shutil.rmtree(folder, ignore_errors=True)


def remembered(inputs: Sequence[Any], compute: Callable[[], Tree]) -> Tree:
    """Return `compute()`, from the open journal if it holds these `inputs`: arrays, numbers or strings."""
    if (journal := _journal.get()) is None:
        return compute()
    name = hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in inputs)).hexdigest()[:20]
    if (tree := journal.load(name)) is None:
        tree = compute()
        journal.save(name, tree)
    return tree
