"""These functions make the terms of a spin Hamiltonian. Give a list of them to `SpinModel`.

Sites are basis sites, counted from 0. `cell` is the cell of the second site relative to the first, and
`cells` holds one cell for each site. Every term enters the energy with a plus sign, once per unit cell.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import IntArray
from spinkkr.core.checks import real_array, real_number, whole_array
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_vector
from spinkkr.spinmodels.tables import POWERS, Terms, axis_product, dm_tensor, site_terms

__all__ = [
    "biquadratic",
    "chiral_biquadratic",
    "cubic_anisotropy",
    "exchange",
    "exchange_tensors",
    "four_spin",
    "local_fields",
    "onsite_tensors",
    "pair_product",
    "polynomial_anisotropy",
    "scalar_chirality",
    "three_spin",
    "uniaxial_anisotropy",
]

_HOME = (0, 0, 0)
_UNIT = np.eye(3)


def exchange(
    i: int,
    j: int,
    *,
    cell: ArrayLike = _HOME,
    J_meV: float = 0.0,
    D_meV: ArrayLike = (0, 0, 0),
    tensor_meV: ArrayLike | None = None,
) -> Terms:
    """Couple one pair of spins by E = J s_i·s_j + D·(s_i × s_j) + s_i·T·s_j.

    Give each pair once, in either direction.

    Parameters
    ----------
    i, j
        The two basis sites.
    cell
        The cell of site j relative to that of site i, as three whole numbers.
    J_meV
        The isotropic exchange J. A negative one is ferromagnetic.
    D_meV
        The Dzyaloshinskii–Moriya vector D.
    tensor_meV
        Any 3×3 T, which adds to the other two.
    """
    place = f"pair ({i}, {j})"
    J, D = real_number(J_meV, f"{place} J_meV"), real_array(D_meV, (3,), f"{place} D_meV")
    tensor = J * _UNIT + dm_tensor(D)
    if tensor_meV is not None:
        tensor += real_array(tensor_meV, (3, 3), f"{place} tensor_meV")
    return _two_sites(i, j, cell, place).terms("pairs", [[0, 1]], [tensor])


def exchange_tensors(
    i: ArrayLike, j: ArrayLike, tensors_meV: ArrayLike, *, cells: ArrayLike | None = None
) -> Terms:
    """Couple p pairs at once, each by E = s_i·T·s_j. Give each pair once, in either direction.

    Parameters
    ----------
    i, j
        The two basis sites of each pair, both of shape (p,).
    tensors_meV
        The T of each pair, of shape (p, 3, 3).
    cells
        The cell of each site j relative to that of its site i, of shape (p, 3). By default it is the same
        one.
    """
    first = whole_array(i, (None,), "pairs: i")
    count = len(first)
    offsets = np.zeros((count, 2, 3), dtype=np.int64)
    sites = np.stack([first, whole_array(j, (count,), "pairs: j")], axis=1)
    if count == 0:
        return Terms.join("pairs", [])
    if cells is not None:
        offsets[:, 1] = whole_array(cells, (count, 3), "pairs: cells")
    return Terms("pairs", sites, offsets, real_array(tensors_meV, (count, 3, 3), "pairs: tensors_meV"))


def onsite_tensors(K_meV: ArrayLike) -> Terms:
    """Give the basis sites a second-order anisotropy, E = Σ_i s_i·K_i·s_i.

    Parameters
    ----------
    K_meV
        One 3×3 for each basis site from site 0 on. The eigenvector of its lowest eigenvalue is the easy axis.
    """
    values = real_array(K_meV, (None, 3, 3), "K_meV")
    return site_terms("onsite", np.arange(len(values)), values)


def local_fields(h_meV: ArrayLike) -> Terms:
    """Give the basis sites fields of their own, E = Σ_i h_i·s_i, such as a magnetic host exerts.

    Parameters
    ----------
    h_meV
        One vector for each basis site from site 0 on. A spin turns against its h.
    """
    values = real_array(h_meV, (None, 3), "h_meV")
    return site_terms("fields", np.arange(len(values)), values)


def uniaxial_anisotropy(site: int, *, axis: ArrayLike, K_meV: float, order: int = 2) -> Terms:
    """Give one site the anisotropy E = K (s·e)^order about the axis e.

    Parameters
    ----------
    site
        The basis site.
    axis
        The direction of e. Its length does not matter.
    K_meV
        The strength K. A negative one makes the axis easy.
    order
        The power, which is 2, 4 or 6.
    """
    place = f"anisotropy of site {site}"
    direction = unit_vector(axis, f"{place}: axis")
    strength = real_number(K_meV, f"{place}: K_meV")
    if order not in (2, 4, 6):
        raise InputError(f"{place}: order", f"order {order} is not supported", "Give 2, 4 or 6")
    if order == 2:
        return _one_site(site, place).terms("onsite", [[0]], [strength * np.outer(direction, direction)])
    polynomial = strength * axis_product([direction] * int(order))
    return _one_site(site, place).terms("polynomials", [[0]], [polynomial])


def cubic_anisotropy(
    site: int, *, K1_meV: float = 0.0, K2_meV: float = 0.0, axes: ArrayLike | None = None
) -> Terms:
    """Give one site the anisotropy E = K1 (a²b² + b²c² + c²a²) + K2 a²b²c².

    Parameters
    ----------
    site
        The basis site.
    K1_meV, K2_meV
        The strengths. A positive K1 alone makes the edges of the cube easy.
    axes
        The three edges of the cube as rows, by default x, y and z. Along them the spin has the components a,
        b and c.
    """
    place = f"anisotropy of site {site}"
    rows = _UNIT if axes is None else real_array(axes, (3, 3), f"{place}: axes")
    frame = np.array([unit_vector(row, f"{place}: axes") for row in rows])
    if not np.allclose(frame @ frame.T, _UNIT, rtol=0, atol=1e-5):
        raise InputError(f"{place}: axes", "they are not perpendicular", "Give the three edges of a cube")
    K1, K2 = real_number(K1_meV, f"{place}: K1_meV"), real_number(K2_meV, f"{place}: K2_meV")
    a2, b2, c2 = ([axis, axis] for axis in frame)
    fourth = axis_product(a2 + b2) + axis_product(b2 + c2) + axis_product(c2 + a2)
    polynomial = K1 * fourth + K2 * axis_product(a2 + b2 + c2)
    return _one_site(site, place).terms("polynomials", [[0]], [polynomial])


def polynomial_anisotropy(site: int, coefficients_meV: Mapping[tuple[int, int, int], float]) -> Terms:
    """Give one site the anisotropy E = Σ c sx^p sy^q sz^r, of fourth or sixth order.

    Parameters
    ----------
    site
        The basis site.
    coefficients_meV
        The dictionary {(p, q, r): c}, in which each p + q + r is 4 or 6.
    """
    place = f"anisotropy of site {site}"
    if not isinstance(coefficients_meV, Mapping):
        remedy = "Give a dictionary such as {(4, 0, 0): 0.1}"
        raise InputError(f"{place}: coefficients_meV", "they are not listed by their powers", remedy)
    polynomial = np.zeros(len(POWERS))
    for powers, coefficient in coefficients_meV.items():
        column = (whole_array(powers, (3,), f"{place}: powers") == POWERS).all(axis=1)
        if not column.any():
            remedy = "Give powers that add up to 4 or 6, and the second order as a 3×3 tensor"
            raise InputError(place, f"the powers {powers} are not supported", remedy)
        polynomial[column] = real_number(coefficient, f"{place}: {powers}")
    return _one_site(site, place).terms("polynomials", [[0]], [polynomial])


def biquadratic(i: int, j: int, *, cell: ArrayLike = _HOME, B_meV: float) -> Terms:
    """Couple one pair of spins by E = B (s_i·s_j)². Give each pair once.

    Parameters
    ----------
    i, j, cell
        The two basis sites, and the cell of site j relative to that of site i.
    B_meV
        The strength B. A negative one favours collinear spins.
    """
    place = f"biquadratic pair ({i}, {j})"
    factors = [real_number(B_meV, f"{place} B_meV") * _UNIT, _UNIT]
    return _two_sites(i, j, cell, place).terms("quartets", [[0, 1, 0, 1]], [factors], "biquadratic")


def chiral_biquadratic(i: int, j: int, *, cell: ArrayLike = _HOME, C_meV: ArrayLike) -> Terms:
    """Couple one pair of spins by E = C·(s_i × s_j) (s_i·s_j). Give each pair once.

    Parameters
    ----------
    i, j, cell
        The two basis sites, and the cell of site j relative to that of site i.
    C_meV
        The vector C, which changes its sign if the two sites are exchanged.
    """
    place = f"chiral biquadratic pair ({i}, {j})"
    factors = [dm_tensor(real_array(C_meV, (3,), f"{place} C_meV")), _UNIT]
    return _two_sites(i, j, cell, place).terms("quartets", [[0, 1, 0, 1]], [factors], "chiral biquadratic")


def three_spin(sites: Sequence[int], *, cells: ArrayLike | None = None, Y_meV: float) -> Terms:
    """Couple three spins by E = Y (s_i·s_j)(s_j·s_k). A triangle has one such term for each middle site j.

    Parameters
    ----------
    sites, cells
        The basis sites (i, j, k), and the cell of each, of shape (3, 3). By default they share one cell.
    Y_meV
        The strength Y.
    """
    group = _distinct_sites(sites, cells, 3, f"three-spin term {sites}")
    factors = [real_number(Y_meV, f"{group.place} Y_meV") * _UNIT, _UNIT]
    return group.terms("quartets", [[0, 1, 1, 2]], [factors], "three-spin")


def four_spin(sites: Sequence[int], *, cells: ArrayLike | None = None, K_meV: float) -> Terms:
    """Couple a ring of spins by E = K [(s_i·s_j)(s_k·s_l) + (s_i·s_l)(s_j·s_k) − (s_i·s_k)(s_j·s_l)].

    Parameters
    ----------
    sites, cells
        The basis sites (i, j, k, l) in their order around the ring, and the cell of each, of shape (4, 3). By
        default they share one cell.
    K_meV
        The strength K.
    """
    group = _distinct_sites(sites, cells, 4, f"four-spin term {sites}")
    strength = real_number(K_meV, f"{group.place} K_meV")
    factors = [[sign * strength * _UNIT, _UNIT] for sign in (1, 1, -1)]
    return group.terms("quartets", [[0, 1, 2, 3], [0, 3, 1, 2], [0, 2, 1, 3]], factors, "four-spin")


def scalar_chirality(sites: Sequence[int], *, cells: ArrayLike | None = None, chi_meV: float) -> Terms:
    """Couple three spins by E = χ s_i·(s_j × s_k). Give each triangle once.

    Parameters
    ----------
    sites, cells
        The basis sites (i, j, k), and the cell of each, of shape (3, 3). By default they share one cell.
    chi_meV
        The strength χ, which changes its sign if two sites are exchanged.
    """
    group = _distinct_sites(sites, cells, 3, f"scalar chirality {sites}")
    strength = real_number(chi_meV, f"{group.place} chi_meV")
    return group.terms("triplets", [[0, 1, 2]], [strength], "scalar chirality")


def pair_product(
    sites: Sequence[int], *, cells: ArrayLike | None = None, first_meV: ArrayLike, second: ArrayLike
) -> Terms:
    """Couple up to four spins by the general fourth-order term E = (s_i·A·s_j)(s_k·B·s_l).

    Parameters
    ----------
    sites, cells
        The basis sites (i, j, k, l), which may repeat, and the cell of each, of shape (4, 3). By default they
        share one cell.
    first_meV, second
        The 3×3 A, and the 3×3 B, which has no unit.
    """
    group = _sites(sites, cells, 4, f"pair product {sites}")
    factors = [
        real_array(first_meV, (3, 3), f"{group.place} first_meV"),
        real_array(second, (3, 3), f"{group.place} second"),
    ]
    return group.terms("quartets", [[0, 1, 2, 3]], [factors])


@dataclass(frozen=True)
class _CoupledSites:
    """A group holds the sites that one term couples, and what messages call that term."""

    sites: IntArray
    cells: IntArray
    place: str

    def terms(self, kind: str, slots: ArrayLike, values: object, once_as: str = "") -> Terms:
        """Return one term, with a row for each list of `slots`."""
        rows = np.array(slots)
        cells = self.cells[rows] - self.cells[rows][:, :1]
        return Terms(
            kind, self.sites[rows], cells, np.array(values, dtype=float), self.place, once_as, len(rows)
        )


def _sites(sites: ArrayLike, cells: ArrayLike | None, count: int, place: str) -> _CoupledSites:
    offsets = whole_array(np.zeros((count, 3)) if cells is None else cells, (count, 3), f"{place} cells")
    return _CoupledSites(whole_array(sites, (count,), place), offsets, place)


def _distinct_sites(sites: ArrayLike, cells: ArrayLike | None, count: int, place: str) -> _CoupledSites:
    group = _sites(sites, cells, count, place)
    distinct = {(site, *cell) for site, cell in zip(group.sites.tolist(), group.cells.tolist(), strict=True)}
    if len(distinct) < count:
        raise InputError(place, "it couples a site to itself", "Give different sites, or the cell of each")
    return group


def _one_site(site: int, place: str) -> _CoupledSites:
    return _sites([site], None, 1, place)


def _two_sites(i: int, j: int, cell: ArrayLike, place: str) -> _CoupledSites:
    return _distinct_sites([i, j], np.array([_HOME, whole_array(cell, (3,), f"{place} cell")]), 2, place)
