"""Work is spread over threads by energies, k-points or replicas, with BLAS held to one thread in each."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any

from spinkkr.core import ranks
from spinkkr.core.errors import InputError
from spinkkr.core.progress import hide_progress
from spinkkr.core.ranks import Item, Result

THREADS_VARIABLE = "SPINKKR_THREADS"
_worker = threading.local()


def thread_count() -> int:
    """Return the number of threads to use: `SPINKKR_THREADS`, or this rank's share of the cores."""
    text = os.environ.get(THREADS_VARIABLE)
    if not text:
        return ranks.cores()
    if not text.isdecimal() or int(text) < 1:
        raise InputError(THREADS_VARIABLE, f"{text!r} is not a number of threads", "Give 1 or more")
    return int(text)


@cache
def _blas_controller() -> Any:
    # SciPy brings a BLAS of its own, which must be loaded before the controller looks for it.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its own threads lose on small matrices, and fight with ours."""
    with _blas_controller().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def blas_within_rank() -> Iterator[None]:
    """Hold BLAS to this rank's threads. It would take every core in each rank, whatever the job's quota."""
    present = [library["num_threads"] for library in _blas_controller().select(user_api="blas").info()]
    limit = min([thread_count(), *filter(None, present)])
    with _blas_controller().limit(limits=limit, user_api="blas"):
        yield


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Return `function` of each item, in order, on this rank.

    It runs in parallel where it releases the GIL.
    """
    work = list(items)
    if getattr(_worker, "busy", False):
        return [function(item) for item in work]

    def run(item: Item) -> Result:
        _worker.busy = True
        hide_progress()
        return function(item)

    threads = min(thread_count(), len(work))
    with serial_blas(), ranks.alone():
        if threads <= 1:
            return [function(item) for item in work]
        pool, context = ThreadPoolExecutor(threads), copy_context()
        try:
            return list(pool.map(lambda item: context.copy().run(run, item), work))
        finally:
            pool.shutdown(cancel_futures=True)


def spread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Do `parallel_map` over the threads of all ranks, on the terms of `ranks.spread`."""
    return ranks.spread(function, items, parallel_map)
