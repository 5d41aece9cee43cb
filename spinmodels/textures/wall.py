"""A relaxed wall is what `relax` finds, and what motion, temperature and barriers start from."""

from dataclasses import dataclass, field

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError
from spinkkr.core.units import JOULE_MEV
from spinkkr.spinmodels.textures.profile import WallProfile
from spinkkr.spinmodels.textures.sample import Sample


@dataclass(frozen=True, eq=False)
class DomainWall:
    """This is a relaxed domain wall. A number that does not exist for its geometry is NaN.

    Attributes
    ----------
    converged, iterations
        Whether Newton–Raphson reached the tolerance, and how many steps it took.
    energy_meV
        The energy above the uniform state, for the cross-section of the model's supercell.
    energy_meV_per_nm, energy_mJ_per_m2
        That energy per length of a wall in a film, and per area of one in a crystal.
    total_energy_meV
        The energy of `spins`, on the energy's own zero.
    profile
        The layer averages, the width and the type, as a `WallProfile`.
    max_torque_meV
        The largest torque that is left on a free spin.
    lowest_hessian_meV, stable
        The lowest curvature with no plane held, and whether the wall is a minimum. The curvature is zero
        within the tolerance if the wall can slide, and negative at a saddle.
    degenerate
        Whether a symmetry gives a wall through another direction the same energy.
    flat
        Whether `spins` belong to a chain of planes, and not to the model's own sites.
    boundary, normal, left, right
        The kind of the ends, the direction across the wall and the two domains, as they were used.
    positions_A, spins
        The position and the direction of each site on which it was relaxed, both of shape (n, 3).
    """

    converged: bool
    iterations: int
    energy_meV: float
    energy_meV_per_nm: float
    energy_mJ_per_m2: float
    total_energy_meV: float
    profile: WallProfile
    max_torque_meV: float
    lowest_hessian_meV: float
    stable: bool
    degenerate: bool
    flat: bool
    boundary: str
    normal: FloatArray
    left: FloatArray
    right: FloatArray
    positions_A: FloatArray = field(repr=False)
    spins: FloatArray = field(repr=False)
    _sample: Sample = field(repr=False)

    @property
    def width_A(self) -> float:
        """This is the Δ of the fitted shape tanh(x/Δ)."""
        return self.profile.width_A


def densities(sample: Sample) -> tuple[float, float]:
    """Return the factors from the sample's meV to meV/nm and to mJ/m²."""
    return (
        10 / sample.extent if sample.dimension == 1 else np.nan,
        1e23 / JOULE_MEV / sample.extent if sample.dimension == 2 else np.nan,
    )


def sample_of(wall: DomainWall) -> Sample:
    """Return the sites on which `wall` was relaxed."""
    return wall._sample


def pinned_sample(wall: DomainWall) -> Sample:
    """Return the sample of a wall that further work can start from."""
    if not isinstance(wall, DomainWall):
        raise InputError("wall", f"a {type(wall).__name__} is not a wall", "Give what domain_wall returns")
    if wall.boundary != "pinned":
        raise InputError("boundary", f'it is "{wall.boundary}"', "Start from a wall between pinned ends")
    if not np.isfinite(wall.profile.through).all():
        cause = "no spin turns in it, so it is absent or lies within one bond"
        raise InputError("wall", cause, "Check the anisotropy against the exchange")
    return wall._sample
