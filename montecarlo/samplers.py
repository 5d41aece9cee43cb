"""The choice of chains for an energy and a sampler."""

import warnings

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import check_choice
from spinkkr.core.energy import Energy
from spinkkr.core.engine.lanes import WIDTH
from spinkkr.core.errors import InputError
from spinkkr.montecarlo.chains import (
    FEW_NEIGHBOURS,
    SAMPLERS,
    Chains,
    PackedChains,
    Start,
    WalkerChains,
    is_compiled,
    is_folded,
    neighbour_count,
)
from spinkkr.montecarlo.far_field import FarFieldChains, split_model
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.packed.couplings import LocalTerms

_FOLDED_COST = 1.25  # of a row with many neighbours, relative to one that is not folded
_SITES_PER_CALL = 1500  # a sweep of so many spins takes as long as the calls around its transforms


def folding_pays(energy: Energy, count: int) -> bool:
    """Tell whether chains that would leave lanes idle are cheaper folded, as long bonds make them."""
    if not isinstance(energy, SpinModel) or energy.dipolar or neighbour_count(energy) <= FEW_NEIGHBOURS:
        return False
    return _folded_visits(energy) * _FOLDED_COST * count < -(-count // WIDTH) * energy.site_count


def _folded_visits(model: SpinModel) -> int:
    return len(LocalTerms(model, dipoles=False).grid(fold=True).rows.row)


def make_chains(
    energy: Energy,
    count: int,
    start: Start,
    sampler: str,
    key: int,
    *,
    proposes: bool = False,
    patterns: FloatArray | None = None,
) -> Chains:
    """Return `count` chains, of which chain c begins at `start(c)`.

    With `proposes` the chains are a surrogate's, and are kept plain because their sweeps must also
    run backwards. `patterns` (count, sites) are the weights of further sums over the spins to record.
    """
    check_choice(sampler, ("auto", *SAMPLERS, "recompute"), "sampler")
    if sampler == "recompute":
        return WalkerChains(energy, count, start, key, recompute=True, patterns=patterns)
    if isinstance(energy, SpinModel) and is_compiled(energy):
        if sampler == "auto" and not proposes and (split := split_model(energy)) is not None:
            folded = count * (WIDTH * _folded_visits(split.near) + _SITES_PER_CALL)
            fold = is_folded(energy) or folded < -(-count // WIDTH) * WIDTH * energy.site_count
            return FarFieldChains(energy, split, count, start, key, fold=fold, patterns=patterns)
        fold = not proposes and (is_folded(energy) or folding_pays(energy, count))
        return PackedChains(energy, count, start, sampler, key, fold=fold, patterns=patterns)
    if sampler not in ("auto", "metropolis"):
        cause = f"{sampler} needs the local field of a spin model that the compiled kernels can hold"
        raise InputError("sampler", cause, "Use metropolis, or give a surrogate")
    if isinstance(energy, SpinModel):
        message = (
            f"With dipoles, {energy.site_count} spins exceed the compiled sampler, so this is slow. "
            "Take fewer spins, or use dynamics at a temperature"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return WalkerChains(energy, count, start, key, patterns=patterns)
