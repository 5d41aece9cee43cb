"""Threads. Work is spread over energies, k-points or replicas, with BLAS held to one thread each."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from spinkkr.core.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS_VARIABLE = "SPINKKR_THREADS"
_worker = threading.local()


def thread_count() -> int:
    """The number of threads to use: `SPINKKR_THREADS`, or every core that this process may run on."""
    text = os.environ.get(THREADS_VARIABLE)
    if not text:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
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


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order. It runs in parallel where it releases the GIL."""
    work = list(items)
    if getattr(_worker, "busy", False):
        return [function(item) for item in work]

    def run(item: Item) -> Result:
        _worker.busy = True
        return function(item)

    threads = min(thread_count(), len(work))
    with serial_blas():
        if threads <= 1:
            return [function(item) for item in work]
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(run, work))
        finally:
            pool.shutdown(cancel_futures=True)
