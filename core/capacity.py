"""Refuses a run that cannot fit into the machine before it starts."""

import os

from spinkkr.core.errors import InputError


def require_memory(needed_bytes: float, place: str, remedy: str) -> None:
    if not hasattr(os, "sysconf"):
        return
    if needed_bytes > (installed := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")):
        cause = (
            f"the run needs about {needed_bytes / 1e9:.3g} GB, but the machine has {installed / 1e9:.3g} GB"
        )
        raise InputError(place, cause, remedy)
