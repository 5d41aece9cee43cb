"""A current exerts these torques. Each adds its τ to ds/dt = −γ s × B + α s × ds/dt."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import real_array, real_number
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector
from spinkkr.core.units import A_PER_FS_IN_M_PER_S, BOHR_A, BOHR_MAGNETON_MEV_PER_T
from spinkkr.spinmodels import SpinModel

_MEV_PER_EA0_V_PER_NM = 100 * BOHR_A


@dataclass(frozen=True, kw_only=True)
class SlonczewskiTorque:
    """A current from a fixed polariser p exerts τ = −γ [B_FL s × p + B_DL s × (s × p)].

    Parameters
    ----------
    polarizer
        The direction of p.
    damping_like_T, field_like_T
        B_DL and B_FL, each as one number, or one for each basis site or site. A positive B_DL turns the spins
        towards p.
    """

    polarizer: ArrayLike
    damping_like_T: ArrayLike = 0.0
    field_like_T: ArrayLike = 0.0


@dataclass(frozen=True, kw_only=True)
class ZhangLiTorque:
    """A current within a texture exerts τ = −(u·∇)s + β s × (u·∇)s, which carries the texture along u.

    The derivative is the central difference between neighbouring cells of the model's lattice.

    Parameters
    ----------
    velocity_m_per_s
        The Cartesian drift velocity u of the spins that the current carries.
    nonadiabaticity
        The factor β, which has no unit.
    """

    velocity_m_per_s: ArrayLike
    nonadiabaticity: float = 0.0


@dataclass(frozen=True, kw_only=True)
class SpinOrbitTorque:
    """An electric field E exerts τ = −(γ/μ) T through spin-orbit coupling, where the torque on one atom is

        T = s × (field_like·E) + s × (s × (damping_like·E)).

    These are its parts that are odd and even in the spin, to lowest order.

    Parameters
    ----------
    electric_field_V_per_nm
        The Cartesian vector E.
    field_like_ea0, damping_like_ea0
        The two torkances in units of e·a0, each as one 3×3, or one for each basis site or site.
    """

    electric_field_V_per_nm: ArrayLike
    field_like_ea0: ArrayLike = ((0, 0, 0),) * 3
    damping_like_ea0: ArrayLike = ((0, 0, 0),) * 3


Torque = SlonczewskiTorque | ZhangLiTorque | SpinOrbitTorque


class TorqueFields(NamedTuple):
    """These fields stand for all torques together. They have a row for each basis site, or for each site."""

    field_like_T: FloatArray
    damping_like_T: FloatArray
    cells_per_fs: FloatArray  # u along the lattice vectors
    nonadiabaticity: float

    def strength_T(self, gyromagnetic: float) -> float:
        """Return a field that turns spins at least as fast as the torques do."""
        local = sum(np.linalg.norm(field, axis=1).max() for field in (self.field_like_T, self.damping_like_T))
        flow = np.abs(self.cells_per_fs).sum() * np.hypot(1, self.nonadiabaticity) / gyromagnetic
        return float(local + flow)


def per_site(value: ArrayLike, item: tuple[int, ...], model: SpinModel, place: str) -> FloatArray:
    """Return `value` with one row of the shape `item` for each basis site, or for each site.

    The user may give one for all sites, one for each basis site, or one for each site.
    """
    try:
        shared = np.ndim(value) <= len(item)
    except ValueError:
        shared = False
    if shared:
        return np.broadcast_to(real_array(value, item, place), (model.basis_count, *item))
    values = real_array(value, (None, *item), place)
    if len(values) not in (model.basis_count, model.site_count):
        cause = f"there are {len(values)} values for {model.site_count} sites"
        remedy = "Give one for all, one for each site of the cell, or one for each site"
        raise InputError(place, cause, remedy)
    return values


def repeated(values: FloatArray, count: int) -> FloatArray:
    """Return the `values` of the basis sites, repeated for `count` sites."""
    return np.resize(values, (count, *values.shape[1:]))


def combined(torques: Iterable[Torque] | Torque, model: SpinModel) -> TorqueFields:
    """Check the user's `torques`, and add them up into fields in tesla."""
    local, flows = [np.zeros((model.basis_count, 3))] * 2, []
    for index, torque in enumerate(torques if isinstance(torques, Iterable) else [torques]):
        place = f"torques[{index}]"
        if isinstance(torque, ZhangLiTorque):
            flows.append((_cells_per_fs(torque, model, place), real_number(torque.nonadiabaticity, place)))
            continue
        for part, field in enumerate(_fields_T(torque, model, place)):
            count = max(len(field), len(local[part]))
            local[part] = repeated(local[part], count) + repeated(field, count)
    if len(flows) > 1:
        raise InputError("torques", "ZhangLiTorque is given twice", "Give it once, with the summed velocity")
    return TorqueFields(local[0], local[1], *(flows[0] if flows else (np.zeros(3), 0.0)))


def _fields_T(torque: Torque, model: SpinModel, place: str) -> list[FloatArray]:
    """Return the field-like and the damping-like field."""
    if isinstance(torque, SlonczewskiTorque):
        polarizer = unit_vector(torque.polarizer, f"{place}.polarizer")
        names = "field_like_T", "damping_like_T"
        return [
            np.outer(per_site(getattr(torque, name), (), model, f"{place}.{name}"), polarizer)
            for name in names
        ]
    if not isinstance(torque, SpinOrbitTorque):
        remedy = "Give a SlonczewskiTorque, a ZhangLiTorque or a SpinOrbitTorque"
        raise InputError(place, f"a {type(torque).__name__} is not a torque", remedy)
    electric = real_array(torque.electric_field_V_per_nm, (3,), f"{place}.electric_field_V_per_nm")
    fields = []
    for name in "field_like_ea0", "damping_like_ea0":
        torkance = per_site(getattr(torque, name), (3, 3), model, f"{place}.{name}")
        torque_meV = torkance @ electric * _MEV_PER_EA0_V_PER_NM
        moments = repeated(model.basis_moments_muB, len(torque_meV))
        fields.append(torque_meV / (BOHR_MAGNETON_MEV_PER_T * moments[:, None]))
    return fields


def _cells_per_fs(torque: ZhangLiTorque, model: SpinModel, place: str) -> FloatArray:
    velocity = real_array(torque.velocity_m_per_s, (3,), f"{place}.velocity_m_per_s") / A_PER_FS_IN_M_PER_S
    if model.cell_A is None or model.site_count == model.basis_count:
        cause = "ZhangLiTorque takes differences between cells, and there is only one"
        raise InputError(place, cause, "Use a SpinModel with a supercell")
    rates = np.linalg.solve(model.cell_A.T, velocity)
    rates[np.abs(rates) < 1e-9 * np.abs(rates).max()] = 0
    if (blocked := (rates != 0) & (np.array(model.supercell) < np.where(model.periodic, 3, 2))).any():
        cause = f"the velocity has a part along lattice vector {blocked.argmax()}, which has too few cells"
        raise InputError(f"{place}.velocity_m_per_s", cause, "Let the current flow within the lattice")
    return rates
