"""`World` is the connection to the other ranks. Importing this module starts MPI.

Every exchange begins with the same small one, in which each rank names the exchange that it has come to. A
rank that has failed names its failure instead. So whatever the others wait for, they learn of it, and all end
with the same error.
"""

import os
import pickle
import time
import traceback
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from spinkkr.core import interrupts
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError, SpinKKRError
from spinkkr.core.terminal import tell

_FAILED = -1
_BUSY_SECONDS = 2e-3  # after which a waiting rank gives up its core
_NAP_SECONDS = 1e-4
_PATIENCE_SECONDS = 30.0  # of a rank that has failed, for the others to notice


class World:
    """A world exchanges values among all ranks, and ends all of them with the error of any one."""

    def __init__(self) -> None:
        self._comm = MPI.COMM_WORLD.Dup()
        self._objects = pkl5.Intracomm(self._comm)  # whose messages may exceed 2 GB
        self.rank, self.size = self._comm.rank, self._comm.size
        self.cores, self.memory_bytes = 1, np.inf  # of each rank
        self._end: BaseException | None = None  # the error after which there are no more exchanges

    def gather(self, label: str, value: Any) -> list[Any]:
        """Return the `value` of every rank."""
        with self._exchange(label):
            return self._objects.allgather(value)

    def broadcast(self, label: str, value: Any) -> Any:
        """Return the `value` of rank 0."""
        with self._exchange(label):
            return self._objects.bcast(value)

    def any(self, label: str, flag: bool) -> bool:
        """Tell whether `flag` is true on any rank."""
        with self._exchange(label, flag) as found:
            return found

    def swap(self, outgoing: Mapping[int, FloatArray], incoming: Mapping[int, FloatArray]) -> None:
        """Send contiguous arrays to some ranks, and fill those that come from others."""
        with self._exchange("swap"):
            requests = [self._comm.Irecv(array, rank) for rank, array in incoming.items()]
            _wait(requests + [self._comm.Isend(array, rank) for rank, array in outgoing.items()])

    def fail(self, error: BaseException) -> None:
        """Hand `error` to the other ranks, unless it came from them."""
        if self._end is None:
            self._end = error
            try:
                self._meet(_FAILED, False, _PATIENCE_SECONDS)
                self._objects.allgather(self.portable(error))
            except BaseException:
                self._abort(error)

    def portable(self, error: BaseException) -> BaseException:
        """Return `error` as another rank can raise it.

        A traceback does not travel, so it goes into a note.
        """
        try:
            copy = pickle.loads(pickle.dumps(error))
        except Exception:
            copy = SpinKKRError(repr(error))
        if not isinstance(error, SpinKKRError | KeyboardInterrupt):
            copy.add_note(f"On rank {self.rank}:\n{''.join(traceback.format_tb(error.__traceback__))}")
        return copy

    def close(self) -> None:
        self._comm.Free()

    @contextmanager
    def _exchange(self, label: str, flag: bool = False) -> Iterator[bool]:
        """Yield whether any rank has raised its `flag`."""
        if self._end is not None:
            raise self._end
        with interrupts.held():
            try:
                codes, flags = self._meet(code := zlib.crc32(label.encode()), flag)
                if is_in_step := bool((codes == code).all()):
                    yield bool(flags.any())
                errors = self._objects.allgather(None) if _FAILED in codes else []
            except BaseException as error:
                self._abort(error)  # half an exchange cannot be taken back
            if not is_in_step:
                remedy = "Run all of them with one installation, on processors of one kind"
                astray = InputError("mpiexec", f"the ranks have taken different paths, at {label}", remedy)
                self._end = next((error for error in errors if error is not None), astray)
                raise self._end

    def _meet(self, code: int, flag: bool, patience: float = np.inf) -> Any:
        own, found = np.array([code, flag], dtype=np.int64), np.empty((self.size, 2), dtype=np.int64)
        _wait([self._comm.Iallgather(own, found)], patience)
        return found.T

    def _abort(self, error: BaseException) -> NoReturn:
        is_interrupt = isinstance(error, KeyboardInterrupt)
        is_plain = is_interrupt or isinstance(error, InputError | MemoryError)
        text = "".join((traceback.format_exception_only if is_plain else traceback.format_exception)(error))
        tell(f"error: rank {self.rank} ends the run. {text.rstrip()}")
        MPI.COMM_WORLD.Abort(130 if is_interrupt else 2 if is_plain else 1)


def _wait(requests: list[Any], patience: float = np.inf) -> None:
    """Wait for `requests`. MPI's own waiting keeps a core busy, and is deaf to signals."""
    start = time.monotonic()
    while not MPI.Request.Testall(requests):
        if (waited := time.monotonic() - start) > patience:
            raise TimeoutError
        if waited > _BUSY_SECONDS:
            time.sleep(min(max(_NAP_SECONDS, waited / 100), 0.01))
        elif hasattr(os, "sched_yield"):
            os.sched_yield()
