"""Refusing a spin model that would not fit into memory, before its arrays are made."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from spinkkr.core.capacity import LIBRARY_BYTES, available_bytes
from spinkkr.core.errors import InputError
from spinkkr.spinmodels import SpinModel

CONFIGURATION_BYTES = 24  # for one spin
_MULTI_SPIN_BYTES = 400  # while the list of a term's instances is built
_HESSIAN_BYTES = 400  # for one pair, while the sparse matrix is built
_DIPOLE_BYTES = 3 * 72  # a 3×3 in the table, in its spectrum, and in one copy

_noted: ContextVar[list[float] | None] = ContextVar("memory_needs", default=None)


@contextmanager
def noting_needs() -> Iterator[list[float]]:
    """Yield a list that gets the bytes of each `require_memory` within the block."""
    needs: list[float] = []
    token = _noted.set(needs)
    try:
        yield needs
    finally:
        _noted.reset(token)


def require_memory(
    model: SpinModel, *, configurations: float, hessians: int = 0, series_bytes: float = 0, key: str = ""
) -> None:
    """Refuse a step that cannot hold its `configurations`, `hessians` and `series_bytes` all at once."""
    cells = model.site_count / model.basis_count
    multi_spin = len(model.terms["triplets"]) + len(model.terms["quartets"])
    blocks = model.basis_count + len(model.terms["pairs"]) + 6 * multi_spin
    lattice = CONFIGURATION_BYTES * configurations * model.site_count
    lattice += cells * (_MULTI_SPIN_BYTES * multi_spin + _HESSIAN_BYTES * hessians * blocks)
    if model.dipolar:
        # Each open direction is padded to twice its length.
        padded = sum(not wraps and n > 1 for n, wraps in zip(model.supercell, model.periodic, strict=True))
        lattice += _DIPOLE_BYTES * 2**padded * cells * model.basis_count**2
    need, available = LIBRARY_BYTES + lattice + series_bytes, available_bytes()
    if (needs := _noted.get()) is not None:
        needs.append(need)
    if need > available:
        amount = f"about {need / 1e9:.3g} GB of memory, but there are {available / 1e9:.3g} GB"
        if series_bytes > lattice:
            raise InputError("", f"its measurements need {amount}", "Make the run shorter, or record less")
        remedy = (
            f"Lower {key}" if key else "Lower model.supercell, or the number of replicas, starts or images"
        )
        raise InputError(key, f"{model.site_count} spins need {amount}", remedy)
