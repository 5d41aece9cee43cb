"""This reads Spirit's uniaxial, cubic and biaxial anisotropies."""

from math import comb

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.core.text import refuse_rows, whole
from spinkkr.spinmodels.formats.anisotropy import FOURTH_POWERS
from spinkkr.spinmodels.formats.readers.reading import direction, uniaxial_terms
from spinkkr.spinmodels.formats.readers.spirit_input import SpiritInput, SpiritTable, normal
from spinkkr.spinmodels.tables import Terms, axis_product, site_terms


def anisotropy(source: SpiritInput, cell: FloatArray, count: int) -> list[Terms]:
    """Return the uniaxial and the cubic anisotropy, from the table or else from the keywords."""
    keys, convention = source.keys, source.reading.convention
    K, K4 = (np.full(count, keys.numbers(f"{name}anisotropy_magnitude", 0)[0]) for name in ("", "cubic_"))
    sites, axes = np.arange(count), np.tile(normal(keys, "anisotropy"), (count, 1))
    if (rows := source.table("n_anisotropy", "anisotropy_file")) is not None:
        if K.any() or K4.any():
            source.reading.doubt(rows.head.place, "this table takes the place of the anisotropy's magnitudes")
        sites, K4 = rows.sites(count, "i")[:, 0], rows.optional("k4")
        axes = _axes(rows, "k", cell)
        lengths = np.linalg.norm(axes, axis=1)
        K = rows.optional("k") if "k" in rows.columns else lengths
        cause = "the axis has no direction"
        refuse_rows((lengths == 0) & (K != 0), rows.lines, cause, "Give one such as 0 0 1")
        axes /= np.where(lengths > 0, lengths, 1)[:, None]
        source.close(rows)
    cubic = np.outer(convention.cubic * convention.unit_meV * K4, FOURTH_POWERS)
    uniaxial = uniaxial_terms(sites, convention.uniaxial * convention.unit_meV * K, axes)
    return [uniaxial, site_terms("polynomials", sites, cubic)]


def biaxial(source: SpiritInput, cell: FloatArray, count: int) -> list[Terms]:
    """Return the terms Σ k sin²ⁿ¹θ (k₂·s)ⁿ² (k₃·s)ⁿ³, where θ is the angle to the axis k₁."""
    reading = source.reading
    axes, rows = (
        source.table(f"n_biaxial_anisotropy_{name}", f"biaxial_anisotropy_{name}_file")
        for name in ("axes", "terms")
    )
    frames = {} if axes is None else _frames(source, axes, cell, count)
    if rows is None:
        return []
    sites, strengths = rows.sites(count, "i")[:, 0].tolist(), rows.take("k")[:, 0]
    powers = np.stack([rows.optional(name) for name in ("n1", "n2", "n3")], axis=1)
    powers = whole(powers, rows.lines, "a power", 0, 1000)
    source.close(rows)
    reading.notes.append("The biaxial anisotropy is read as by Spirit after 2.2, which itself passes over it")
    terms = []
    for line, site, k, (n1, n2, n3) in zip(rows.lines, sites, strengths, powers.tolist(), strict=True):
        order = 2 * n1 + n2 + n3
        if site not in frames:
            reading.doubt(line.place, f"site {site} has no axes, so this term was left out, as in Spirit")
        elif order in (0, 1, 2, 4, 6):
            second, third = frames[site]
            # sin²θ = (k₂·s)² + (k₃·s)², so the term is a sum of products of the same order.
            for m in range(n1 + 1):
                factors = [second] * (n2 + 2 * m) + [third] * (n3 + 2 * (n1 - m))
                terms.append(_product(site, comb(n1, m) * k * reading.convention.unit_meV, factors))
        elif k:
            reading.unsupported(line.place, f"an anisotropy of order {order} is not read")
    return terms


def _frames(source: SpiritInput, rows: SpiritTable, cell: FloatArray, count: int) -> dict[int, FloatArray]:
    """Return k₂ and k₃ of each site."""
    sites, frames = rows.sites(count, "i")[:, 0].tolist(), {}
    firsts, seconds = _axes(rows, "k1", cell), _axes(rows, "k2", cell)
    source.close(rows)
    for line, site, first, second in zip(rows.lines, sites, firsts, seconds, strict=True):
        if site in frames:
            raise line.error("this site has its axes already", "Keep one line")
        first = direction(first, line)
        third = np.cross(first, direction(second, line))
        if np.linalg.norm(third) < 1e-6:
            raise line.error("the two axes are parallel", "Give a second axis across the first")
        third = direction(third, line)
        frames[site] = np.array([np.cross(third, first), third])
    return frames


def _axes(rows: SpiritTable, name: str, cell: FloatArray) -> FloatArray:
    """Return the axis `name` of each row.

    Like Spirit, it projects columns a, b and c on the lattice vectors.
    """
    if f"{name}a" in rows.columns:
        return rows.take(*(name + axis for axis in "abc")) @ cell.T
    return rows.take(*(name + axis for axis in "xyz"))


def _product(site: int, strength_meV: float, axes: list[FloatArray]) -> Terms:
    """Return the strength times the product of s·axis over 0, 1, 2, 4 or 6 axes."""
    if len(axes) == 1:
        return site_terms("fields", [site], [strength_meV * axes[0]])
    if len(axes) > 2:
        return site_terms("polynomials", [site], [strength_meV * axis_product(axes)])
    tensor = np.outer(*axes) if axes else np.eye(3)
    return site_terms("onsite", [site], [strength_meV * (tensor + tensor.T) / 2])
