"""Micromagnetic constants become a spin model by finite differences on a square or cubic grid."""

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import check_choice, positive_number, real_array
from spinkkr.core.errors import InputError
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, JOULE_MEV
from spinkkr.spinmodels import terms
from spinkkr.spinmodels.model import SpinModel

_CELLS_PER_WIDTH = 10
_UNIT = np.eye(3)


def micromagnetic_film(
    *,
    A_meV: ArrayLike,
    K_meV_per_nm2: ArrayLike,
    D_meV_per_nm: ArrayLike = 0.0,
    dmi: str = "interfacial",
    moment_muB_per_nm2: float = 1.0,
    spacing_A: float | None = None,
) -> SpinModel:
    """Return one cell of a film in the xy plane, whose unit magnetisation m has the energy per area

        Σ_i A_i (∂_i m)² + Σ_i D_i d_i·(m × ∂_i m) + Σ_a K_a m_a².

    Parameters
    ----------
    A_meV
        The exchange stiffness, as one number or one each for x and y.
    K_meV_per_nm2
        The anisotropy, as three numbers, or as one that stands for (K, K, 0) and so for an easy z axis.
    D_meV_per_nm
        The Dzyaloshinskii–Moriya constant, as one number or one each for x and y. D < 0 favours
        right-rotating walls.
    dmi
        With "interfacial", d_i is z × e_i, and with "bulk" it is e_i, the unit vector along the axis i.
    moment_muB_per_nm2
        The moment per area, which matters only in a field or in motion.
    spacing_A
        The spacing of the grid, by default a tenth of the narrowest wall width √(A/K).
    """
    A = _each_axis(A_meV, 2, "A_meV", positive=True)
    D = _each_axis(D_meV_per_nm, 2, "D_meV_per_nm") / 10
    K = _anisotropy(K_meV_per_nm2, "K_meV_per_nm2") / 100
    return _grid(A, D, K, positive_number(moment_muB_per_nm2, "moment_muB_per_nm2") / 100, dmi, spacing_A)


def micromagnetic_bulk(
    *,
    A_pJ_per_m: ArrayLike,
    K_MJ_per_m3: ArrayLike,
    D_mJ_per_m2: ArrayLike = 0.0,
    dmi: str = "interfacial",
    Ms_MA_per_m: float = 1.0,
    spacing_A: float | None = None,
) -> SpinModel:
    """Return one cubic cell with the energy density of `micromagnetic_film`, but per volume and in SI units.

    Parameters
    ----------
    A_pJ_per_m, D_mJ_per_m2
        The exchange stiffness and the Dzyaloshinskii–Moriya constant, each as one number or three.
    K_MJ_per_m3
        The anisotropy, as three numbers, or as one that stands for (K, K, 0). There is no stray field, so put
        any shape anisotropy into it.
    dmi, spacing_A
        These are as for `micromagnetic_film`.
    Ms_MA_per_m
        The saturation magnetisation, which matters only in a field or in motion.
    """
    A = _each_axis(A_pJ_per_m, 3, "A_pJ_per_m", positive=True) * 1e-22 * JOULE_MEV
    D = _each_axis(D_mJ_per_m2, 3, "D_mJ_per_m2") * 1e-23 * JOULE_MEV
    K = _anisotropy(K_MJ_per_m3, "K_MJ_per_m3") * 1e-24 * JOULE_MEV
    moment = positive_number(Ms_MA_per_m, "Ms_MA_per_m") * 1e-24 * JOULE_MEV / BOHR_MAGNETON_MEV_PER_T
    return _grid(A, D, K, moment, dmi, spacing_A)


def _each_axis(value: ArrayLike, count: int, place: str, *, positive: bool = False) -> FloatArray:
    values = np.broadcast_to(real_array(value, () if np.isscalar(value) else (count,), place), count)
    if positive:
        positive_number(values.min(), place)
    return values


def _anisotropy(value: ArrayLike, place: str) -> FloatArray:
    return _each_axis(value, 3, place) * ([1, 1, 0] if np.isscalar(value) else 1)


def _grid(
    A: FloatArray, D: FloatArray, K: FloatArray, moment: float, dmi: str, spacing_A: float | None
) -> SpinModel:
    """Return the model of densities in meV, μB and Å. A has one entry for each dimension."""
    check_choice(dmi, ("interfacial", "bulk"), "dmi")
    if spacing_A is None:
        if not np.ptp(K) > 1e-30 * A.min():
            raise InputError("spacing_A", "without anisotropy there is no wall width to set it", "Give it")
        spacing_A = np.sqrt(A.min() / np.ptp(K)) / _CELLS_PER_WIDTH
    step = positive_number(spacing_A, "spacing_A")
    if not 1e-3 < step < 1e6:
        raise InputError("spacing_A", f"a grid of {step:.3g} Å is out of range", "Check the units of A and K")
    size = step ** len(A)
    vectors = _UNIT if dmi == "bulk" else np.cross(_UNIT[2], _UNIT)
    # (Δm)² = 2 − 2 m_i·m_j, and m × Δm = m_i × m_j.
    bonds = [
        terms.exchange(
            0, 0, cell=_UNIT[i], J_meV=-2 * A[i] * size / step**2, D_meV=D[i] * size / step * vectors[i]
        )
        for i in range(len(A))
    ]
    return SpinModel(
        [[0, 0, 0]],
        [moment * size],
        [*bonds, terms.onsite_tensors([np.diag(K) * size])],
        cell_A=step * _UNIT,
        periodic=np.arange(3) < len(A),
    )
