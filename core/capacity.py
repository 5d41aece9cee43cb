"""Refuses a run that cannot fit into the machine before it starts."""

from spinkkr.core import ranks
from spinkkr.core.errors import InputError

LIBRARY_BYTES = 400e6  # Python, NumPy and the compiler


def available_bytes() -> float:
    """This rank's share of the machine's memory, or of the limit on its job or container if that is less."""
    return ranks.memory_bytes()


def require_memory(needed_bytes: float, place: str, remedy: str) -> None:
    if needed_bytes > (available := available_bytes()):
        cause = f"it needs about {needed_bytes / 1e9:.3g} GB of memory; there are {available / 1e9:.3g} GB"
        raise InputError(place, cause, remedy)
