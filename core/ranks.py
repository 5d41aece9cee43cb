"""All MPI ranks run the whole job and hold all of its data. They divide only the expensive loops.

Each function here is called by every rank, in the same order. Outside `joined`, and inside a piece of work
that one rank or thread does `alone`, they behave as if there were one rank.
"""

import math
import os
import socket
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from spinkkr.core import machine
from spinkkr.core.errors import InputError

if TYPE_CHECKING:
    from spinkkr.core.arrays import FloatArray
    from spinkkr.core.world import World

Item = TypeVar("Item")
Result = TypeVar("Result")

MPI_VARIABLE = "SPINKKR_MPI"
# The size and the rank, as MPICH and its kin, Open MPI and Slurm's srun announce them.
_LAUNCHERS = {
    "PMI_SIZE": "PMI_RANK",
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
_SHARED = "_has_reached_all_ranks"

_world: ContextVar["World | None"] = ContextVar("world", default=None)
_is_alone: ContextVar[bool] = ContextVar("is_alone", default=False)


def launched() -> tuple[int, int]:
    """Return this process's rank and the number of ranks, by the word of what started it."""
    for size_name, rank_name in _LAUNCHERS.items() if os.environ.get(MPI_VARIABLE) != "0" else ():
        size, rank = os.environ.get(size_name, ""), os.environ.get(rank_name, "")
        if size.isdecimal() and rank.isdecimal():
            return int(rank), int(size)
    return 0, 1


@contextmanager
def joined() -> Iterator[None]:
    """Work together with the other ranks, if there are any. An error on one is raised on all."""
    if launched()[1] == 1 or _world.get() is not None:
        yield
        return
    world = _connect()
    token = _world.set(world)
    try:
        _share_machines(world)
        yield
        world.any("end", False)
    except BaseException as error:
        world.fail(error)
        vars(error)[_SHARED] = True
        raise
    finally:
        _world.reset(token)
        world.close()


def has_reached_all(error: BaseException) -> bool:
    """Tell whether `error` has ended all ranks together, so that it is enough for the first to tell of it."""
    return _SHARED in vars(error)


def _share_machines(world: "World") -> None:
    own = socket.gethostname(), machine.own_cores(), machine.processor_limits(), machine.memory_limits()
    places = world.gather("start", own)
    free = min(
        len(cores) // sum(host == other and bool(cores & theirs) for other, theirs, _, _ in places)
        for host, cores, _, _ in places
    )
    quota = machine.smallest_share([(host, quotas) for host, _, quotas, _ in places])
    world.cores = max(1, int(min(free, quota)))
    world.memory_bytes = machine.smallest_share([(host, limits) for host, _, _, limits in places])


def _connect() -> "World":
    place, otherwise = f"{launched()[1]} ranks", f"or set {MPI_VARIABLE}=0 if each has a job of its own"
    try:
        from spinkkr.core.world import World
    except (ImportError, RuntimeError) as error:
        cause = f"MPI cannot be loaded ({str(error).splitlines()[0]})"
        raise InputError(place, cause, f'Install "spinkkr[mpi]", {otherwise}') from None
    if (world := World()).size == 1:
        remedy = f"Start them with the mpiexec of the MPI that mpi4py uses, {otherwise}"
        raise InputError(place, "they were started together, but MPI does not connect them", remedy)
    return world


@contextmanager
def alone() -> Iterator[None]:
    """Make the functions here behave within the block as if there were one rank."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def _together() -> "World | None":
    return None if _is_alone.get() else _world.get()


def place() -> tuple[int, int]:
    """Return this rank, and the number of ranks that share the work in hand."""
    return (0, 1) if (world := _together()) is None else (world.rank, world.size)


def is_first() -> bool:
    """Tell whether this is rank 0, the only one that writes results and tidies up."""
    return (world := _world.get()) is None or world.rank == 0


def cores() -> int:
    """Return the number of cores that this process may keep busy, as its share among the ranks."""
    if (world := _world.get()) is not None:
        return world.cores
    return math.ceil(min([len(machine.own_cores()), *machine.processor_limits().values()]))


def memory_bytes() -> float:
    """Return the memory of one rank; the same on all, so that all refuse the same jobs."""
    return min(machine.memory_limits().values()) if (world := _world.get()) is None else world.memory_bytes


def gather(label: str, value: Result) -> list[Result]:
    """Return the `value` of every rank.

    `label` names the exchange, so that ranks which are out of step notice.
    """
    return [value] if (world := _together()) is None else world.gather(label, value)


def on_any(label: str, flag: bool) -> bool:
    """Tell whether `flag` is true on any rank."""
    return flag if (world := _together()) is None else world.any(label, flag)


def from_first(label: str, function: Callable[[], Result]) -> Result:
    """Call `function` only on the first of the ranks that share the work, and return its result on all."""
    if (world := _together()) is None:
        return function()
    with alone():
        value = function() if world.rank == 0 else None
    return world.broadcast(label, value)


def swap(outgoing: Mapping[int, "FloatArray"], incoming: Mapping[int, "FloatArray"]) -> None:
    """Send contiguous arrays to some ranks, and fill those that come from others."""
    if (world := _together()) is not None:
        world.swap(outgoing, incoming)


def spread(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    mapper: Callable[[Callable[[Item], Result], list[Item]], Iterable[Result]] = map,
) -> list[Result]:
    """Return `function` of each item, in order, on every rank.

    Each rank passes its own share through `mapper`.

    Items are dealt back and forth, which is fair if they come in order of cost. The same position always goes
    to the same rank, and only that rank sees what else `function` changes. Warnings and errors reach all.
    """
    work, world = list(items), _together()
    if world is None:
        return list(mapper(function, work))
    turns = [*range(world.size), *reversed(range(world.size))]
    owners = [turns[index % len(turns)] for index in range(len(work))]
    own: list[Result] | BaseException
    with alone(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            own = list(mapper(function, [work[k] for k, owner in enumerate(owners) if owner == world.rank]))
        except Exception as error:  # the caller may catch it, and then must do so on all ranks
            own = world.portable(error)
    label = f"{getattr(function, '__qualname__', '')} of {len(work)}"
    shares = world.gather(label, (own, [each.message for each in caught]))
    for share, messages in shares:
        for message in messages:
            warnings.warn(message, stacklevel=2)
        if isinstance(share, BaseException):
            raise share
    results = [iter(share) for share, _ in shares]
    return [next(results[owner]) for owner in owners]
