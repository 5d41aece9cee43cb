"""A team of threads shares one compiled loop, whose phases are too short to return to Python in between.

A kernel walks through numbered phases, each cut into the same number of independent chunks:

    for phase in range(phases):
        for turn in range(chunks):
            if claim(board, chunk := (first_chunk + turn) % chunks, phase):
                work(chunk)
                finish(board)
        wait(board, (phase + 1) * chunks)

Each thread begins with its own chunks, which keeps them in its cache, and then takes what is left. Nobody
waits for a thread that has not begun a chunk, so any number of threads finishes, even one after another.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spinkkr.core.arrays import IntArray
from spinkkr.core.engine.lanes import inlined
from spinkkr.core.parallel import parallel_map, thread_count

ROWS_PER_CALL = 4e6  # a few tenths of a second, so that progress and Ctrl-C stay alive
_ROWS_WORTH_THREADS = 2e4  # about a millisecond; starting threads takes a fifth of that
_STRIDE = 16  # counters lie in separate cache lines
_PATIENCE = 2000  # polls before the core is offered to another thread
_POLLS_AWAKE = 10_000  # some milliseconds, against which the time to wake up is short
_SHORTEST_NAP_US, _LONGEST_NAP_US = 50, 1000
_IS_WINDOWS = sys.platform == "win32"
_yield_core = types.ExternalFunction("SwitchToThread" if _IS_WINDOWS else "sched_yield", types.intc())
_sleep = types.ExternalFunction("Sleep" if _IS_WINDOWS else "usleep", types.void(types.uint32))
_SLEEP_UNIT_US = 1000 if _IS_WINDOWS else 1


def run_teams(work: Callable[[int, IntArray, int], object], teams: int, chunks: int, rows: float) -> None:
    """Call `work(team, board, first_chunk)` in up to `chunks` threads for each of several separate loops.

    Every team gets its first member before any gets a second, so idle threads join what is still running.
    `rows` is the size of all the work, in updates of one row of lanes.
    """
    boards = np.zeros((teams, (chunks + 1) * _STRIDE), dtype=np.int64)
    members = min(thread_count(), chunks)

    def join(place: int) -> None:
        member, team = divmod(place, teams)
        work(team, boards[team], member * chunks // members)

    if rows < _ROWS_WORTH_THREADS or min(thread_count(), teams * members) == 1:
        for team in range(teams):
            join(team)
    else:
        parallel_map(join, range(teams * members))


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return cgutils.gep(builder, data, builder.mul(values[1], ir.IntType(64)(_STRIDE)))


@intrinsic
def _read(typing: Any, board: Any, index: Any) -> Any:
    return types.int64(board, types.int64), lambda context, builder, signature, values: builder.load_atomic(
        _counter(context, builder, signature, values), "acquire", 8
    )


@intrinsic
def _advance_from(typing: Any, board: Any, index: Any, expected: Any) -> Any:
    """Add one to a counter if it stands at `expected`, and say whether it did."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = _counter(context, builder, signature, values)
        following = builder.add(values[2], values[2].type(1))
        return builder.extract_value(builder.cmpxchg(counter, values[2], following, "seq_cst"), 1)

    return types.boolean(board, types.int64, types.int64), generate


@inlined
def claim(board: IntArray, chunk: int, phase: int) -> bool:
    """Tell whether this thread is the one to do `chunk` in `phase`."""
    return _read(board, chunk + 1) == phase and _advance_from(board, chunk + 1, phase)


@inlined
def finish(board: IntArray) -> None:
    """Count one chunk as done."""
    while not _advance_from(board, 0, _read(board, 0)):
        pass


@inlined
def wait(board: IntArray, chunks_done: int) -> None:
    """Spin, then offer the core, then sleep: under a quota of processor time, spinning uses that up."""
    polls = 0
    while _read(board, 0) < chunks_done:
        polls += 1
        if polls > _POLLS_AWAKE:
            _sleep(np.uint32(min(_SHORTEST_NAP_US + polls - _POLLS_AWAKE, _LONGEST_NAP_US) // _SLEEP_UNIT_US))
        elif polls > _PATIENCE:
            _yield_core()
