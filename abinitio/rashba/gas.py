"""The two-dimensional electron gas H = p²/2m − (α/ħ)(σx py − σy px), and its Green's function.

An energy ε enters through k with ε = ε_R + ħ²k²/2m, where ε_R is the bottom of the bands. Their wave numbers
are then k ± k_so, and the upper half of the energy plane is the first quadrant of k.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import hankel1, roots_legendre

from spinkkr.abinitio.angular import PAULI
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.checks import real_number
from spinkkr.core.errors import ConvergenceError, InputError
from spinkkr.core.units import BOHR_A, RYDBERG_MEV

_CROWDING = 0.01  # of a leg of the contour: the scale below which its points stop crowding towards the end
_POINTS = (16, 24, 36, 54, 81, 122, 183, 275)  # on each leg
_TOLERANCE = 1e-7


def require_above(least: float, value: float, place: str) -> None:
    if real_number(value, place) <= least:
        raise InputError(place, f"{value:g} is too small", f"Give more than {least:zg}")


@dataclass(frozen=True, eq=False)
class Path:
    """Along this path, ∫ f dε from the bottom of the bands to the Fermi level is Σ weights · f(k), in meV."""

    k: ComplexArray
    weights: ComplexArray


@dataclass(frozen=True, kw_only=True)
class RashbaGas:
    """This gas has the bands ħ²k² / 2m* ± αk, and is by default the surface state of Au(111).

    `alpha_meV_A` is α, `effective_mass` is m* in electron masses, and `fermi_energy_meV` counts from the
    crossing of the bands.
    """

    alpha_meV_A: float = -400.0
    effective_mass: float = 0.26  # in electron masses
    fermi_energy_meV: float = 410.0

    def __post_init__(self) -> None:
        real_number(self.alpha_meV_A, "alpha_meV_A")
        require_above(0, self.effective_mass, "effective_mass")
        require_above(self.bottom_meV, self.fermi_energy_meV, "fermi_energy_meV")

    @property
    def k_so_per_A(self) -> float:
        """This is m α/ħ², by which each band is shifted."""
        return self.alpha_meV_A / (2 * self._kinetic)

    @property
    def k_fermi_per_A(self) -> float:
        """This is the mean of the two Fermi wave numbers."""
        return float(np.sqrt((self.fermi_energy_meV - self.bottom_meV) / self._kinetic))

    @property
    def bottom_meV(self) -> float:
        """This is the bottom of the bands, from their crossing."""
        return -self._kinetic * self.k_so_per_A**2

    @property
    def _kinetic(self) -> float:
        """This is ħ²/2m in meV Å²."""
        return RYDBERG_MEV * BOHR_A**2 / self.effective_mass


def above_fermi(gas: RashbaGas, k: ComplexArray) -> ComplexArray:
    return gas._kinetic * (k**2 - gas.k_fermi_per_A**2)


def green(gas: RashbaGas, k: ComplexArray, arms_A: FloatArray) -> ComplexArray:
    """Return G(r − r′) in 1/(meV Å²), shape (k, arms, 2, 2), for arms (x, y) that are not zero."""
    lengths = np.linalg.norm(arms_A, axis=1)
    waves = np.array([k + gas.k_so_per_A, k - gas.k_so_per_A])[..., None]
    even, odd = (-1j * waves * hankel1(n, waves * lengths) / (8 * gas._kinetic * k[:, None]) for n in (0, 1))
    across = np.tensordot(arms_A[:, ::-1] * [-1, 1] / lengths[:, None], PAULI[:2], 1)
    return (even[0] + even[1])[..., None, None] * np.eye(2) - 1j * (odd[0] - odd[1])[..., None, None] * across


def onsite_change(gas: RashbaGas, k: ComplexArray) -> ComplexArray:
    """Return G(0) less that of a gas with the same bottom and α = 0.

    Both diverge; their difference does not.
    """
    waves = np.array([k + gas.k_so_per_A, k - gas.k_so_per_A])
    return (waves * np.log(waves / k)).sum(axis=0) / (4 * np.pi * gas._kinetic * k)


def converged_path(gas: RashbaGas, integral: Callable[[Path], FloatArray]) -> tuple[Path, FloatArray]:
    """Return the first path whose `integral` agrees with that of the one before, and this integral."""
    before = None
    for points in _POINTS:
        value = integral(path := _path(gas, points))
        # The floor is for integrals that vanish, of which only rounding is left.
        if before is not None and np.abs(value - before).max() <= _TOLERANCE * np.abs(value).max() + 1e-13:
            return path, value
        before = value
    raise ConvergenceError(
        f"The energy integral of the Rashba gas has not converged with {2 * _POINTS[-1]} points. Widen the "
        "impurities' resonances, or use shorter distances."
    )


def _path(gas: RashbaGas, points: int) -> Path:
    """Return two straight legs in k, which leave the real axis at 45°; points crowd towards both ends."""
    nodes, weights = roots_legendre(points)
    stretch = np.log1p(1 / _CROWDING)
    along = _CROWDING * np.expm1(stretch * (nodes + 1) / 2)
    steps = weights * stretch / 2 * (along + _CROWDING)
    up, down = gas.k_fermi_per_A * np.array([1 + 1j, 1 - 1j]) / 2
    k = np.concatenate([up * along, gas.k_fermi_per_A - down * along])
    return Path(k, 2 * gas._kinetic * k * np.concatenate([up * steps, down * steps]))
