"""The approximations and the numerical settings of a calculation."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from spinkkr.abinitio.arguments import require_kind
from spinkkr.abinitio.atom.bound import LIGHT_SPEED
from spinkkr.core.errors import InputError

_PRESETS: dict[str, dict[str, Any]] = {
    "quick": {"lmax": 2, "contour_points": 14, "bulk_kmesh": 28, "surface_kmesh": 36, "tolerance_Ry": 1e-5},
    "standard": {
        "lmax": 2,
        "contour_points": 16,
        "bulk_kmesh": 48,
        "surface_kmesh": 72,
        "tolerance_Ry": 1e-6,
    },
    "fine": {"lmax": 3, "contour_points": 24, "bulk_kmesh": 72, "surface_kmesh": 108, "tolerance_Ry": 1e-7},
}
_CHOICES: dict[str, tuple[str, ...]] = {
    "accuracy": tuple(_PRESETS),
    "xc": ("pz81", "vwn"),
    "relativity": ("dirac", "scalar", "none"),
    "charge_count": ("lloyd", "spheres"),
}
_RANGES = {
    "lmax": (2, 3),
    "contour_points": (8, 128),
    "bulk_kmesh": (4, 200),
    "surface_kmesh": (4, 1000),
    "max_iterations": (1, 10_000),
}


@dataclass(frozen=True, kw_only=True)
class Method:
    """This holds the approximations and the numerical settings.

    `accuracy` supplies each that is left at None.

    `bulk_kmesh` and `surface_kmesh` are the divisions of the longest reciprocal vector of a one-atom cell at
    the energies nearest to the Fermi level; larger cells and other energies get fewer. `charge_count` says
    how the bulk's Fermi level is fixed: by Lloyd's formula, or by the charge in the spheres up to `lmax`.
    `tolerance_Ry` bounds the root mean square change of the potential in every sphere.
    `spin_orbit_strength` scales the spin-orbit term of the valence electrons in the Dirac equation.
    `xc` names the exchange-correlation functional, and `relativity` the wave equation. `contour_points`
    counts the complex energies of an integral, and a stage that needs more than `max_iterations` fails.
    The words may be in any letter case.
    """

    accuracy: str = "standard"
    xc: str = "pz81"
    relativity: str = "dirac"
    charge_count: str = "lloyd"
    spin_orbit_strength: float = 1.0
    lmax: int | None = None
    contour_points: int | None = None
    bulk_kmesh: int | None = None
    surface_kmesh: int | None = None
    tolerance_Ry: float | None = None
    max_iterations: int = 150

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            value = getattr(self, key)
            if not isinstance(value, str) or (word := value.strip().lower()) not in choices:
                raise InputError(
                    f"method.{key}", f"{value!r} is not known", f"Choose from {', '.join(choices)}"
                )
            object.__setattr__(self, key, word)
        for key, (low, high) in _RANGES.items():
            value = getattr(self, key)
            if value is None and key in _PRESETS[self.accuracy]:
                continue
            if not (isinstance(value, Real) and low <= float(value) <= high and value % 1 == 0):
                remedy = f"Give a whole number from {low} to {high}"
                raise InputError(f"method.{key}", f"{value!r} is not supported", remedy)
            object.__setattr__(self, key, round(float(value)))
        strength, place = self.spin_orbit_strength, "method.spin_orbit_strength"
        if not (isinstance(strength, Real) and 0 <= strength <= 1):
            raise InputError(place, f"{strength!r} is not supported", "Give a number from 0 to 1")
        if strength != 1 and self.relativity != "dirac":
            raise InputError(place, "there is no spin-orbit term to scale", 'Set relativity = "dirac"')
        tolerance = self.tolerance_Ry
        if tolerance is not None and not (isinstance(tolerance, Real) and 1e-10 <= tolerance <= 1e-2):
            raise InputError("method.tolerance_Ry", f"{tolerance!r} is not supported", "Give 1e-10 to 1e-2")


def method_of(method: Method | str | None) -> Method:
    """Return the `Method` that an argument stands for: itself, the preset that it names, or the default."""
    if method is None or isinstance(method, str):
        return Method() if method is None else Method(accuracy=method)
    return require_kind(method, Method, "method", f"Give Method(...), or one of {', '.join(_PRESETS)}")


@dataclass(frozen=True)
class Settings:
    """This is a `Method` with its preset filled in."""

    xc: str
    relativity: str
    charge_count: str
    spin_orbit_strength: float
    lmax: int
    contour_points: int
    bulk_kmesh: int
    surface_kmesh: int
    tolerance_Ry: float
    max_iterations: int

    @classmethod
    def of(cls, method: Method) -> "Settings":
        given = {key.name: getattr(method, key.name) for key in fields(cls)}
        return cls(
            **_PRESETS[method.accuracy] | {key: value for key, value in given.items() if value is not None}
        )

    @property
    def light_speed(self) -> float:
        return np.inf if self.relativity == "none" else LIGHT_SPEED

    @property
    def spin_orbit(self) -> float:
        return float(self.spin_orbit_strength) * (self.relativity == "dirac")
