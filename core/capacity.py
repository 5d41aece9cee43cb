"""A run that cannot fit into the machine is refused before it starts."""

from spinkkr.core import ranks
from spinkkr.core.errors import InputError

LIBRARY_BYTES = 400e6  # Python, NumPy and the compiler


def available_bytes() -> float:
    """Return this rank's share of the machine's memory, or of a lower limit on its job or container."""
    return ranks.memory_bytes()


def require_memory(needed_bytes: float, place: str, remedy: str) -> None:
    """Refuse, under the name `place`, what needs more than `available_bytes`."""
    if needed_bytes > (available := available_bytes()):
        cause = f"it needs about {needed_bytes / 1e9:.3g} GB of memory; there are {available / 1e9:.3g} GB"
        raise InputError(place, cause, remedy)
