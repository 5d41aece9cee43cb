"""A magnetic impurity that scatters s waves, with one Lorentzian resonance for each spin."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio.arguments import array_of
from spinkkr.abinitio.rashba.gas import RashbaGas, above_fermi, onsite_change, require_above
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.checks import real_array, real_number
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector


def plane_points(values: ArrayLike, place: str) -> FloatArray:
    """Return points with the shape (..., 2). A third coordinate is accepted if it is zero."""
    points = real_array(values, array_of(values).shape, place)
    if not points.size or points.shape[-1:] not in ((2,), (3,)) or points[..., 2:].any():
        raise InputError(place, "this does not lie in the plane of the gas", "Give [x, y]")
    return points[..., :2]


@dataclass(frozen=True)
class Impurity:
    """This impurity lies at `position_A` with its moment along `spin`, and is by default Fe on Au(111).

    Its resonances `majority_meV` and `minority_meV` count from the Fermi level, and `majority_width_meV` and
    `minority_width_meV` are their half widths. `K_meV` adds K s_z², which s waves cannot give. `moment_muB`
    enters only dynamics and fields, and `element` is a label.
    """

    position_A: Sequence[float]
    _: KW_ONLY
    spin: Sequence[float] = (0.0, 0.0, 1.0)
    element: str = "Fe"
    moment_muB: float = 3.0
    K_meV: float = 0.0
    majority_meV: float = -2750.0
    majority_width_meV: float = 600.0
    minority_meV: float = 50.0
    minority_width_meV: float = 400.0

    def __post_init__(self) -> None:
        if (point := plane_points(self.position_A, "position_A")).ndim != 1:
            raise InputError("position_A", "this is not one point", "Give [x, y]")
        object.__setattr__(self, "position_A", (*point.tolist(), 0.0))
        object.__setattr__(self, "spin", tuple(unit_vector(self.spin, "spin").tolist()))
        for key in ("K_meV", "majority_meV", "minority_meV"):
            real_number(getattr(self, key), key)
        for key in ("moment_muB", "majority_width_meV", "minority_width_meV"):
            require_above(0, getattr(self, key), key)


def inverse_t(gas: RashbaGas, impurity: Impurity, k: ComplexArray) -> ComplexArray:
    """Return 1/t in 1/(meV Å²) of the majority and the minority spin, shape (2, k).

    The phase shift π/2 + atan((ε − ε_σ)/Γ_σ) gives t in a gas without spin-orbit coupling, and Dyson's
    equation carries it over to this one. Without that step the impurity would scatter more than unitarity
    allows at the bottom of the bands, and the energy would jump as spins turn.
    """
    centres = np.array([[impurity.majority_meV], [impurity.minority_meV]])
    widths = np.array([[impurity.majority_width_meV], [impurity.minority_width_meV]])
    return ((above_fermi(gas, k) - centres) / widths + 1j) / (4 * gas._kinetic) - onsite_change(gas, k)
