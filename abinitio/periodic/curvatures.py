"""Torques and Hessians of a crystal or film for single spins and pairs, with all the others held."""

from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio.green import turning
from spinkkr.abinitio.green.equation import Sums
from spinkkr.abinitio.green.host import GreenFunction, Host
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.core.arrays import ComplexArray, FloatArray
from spinkkr.core.spins import tangent_frames

# The real harmonics of each group, in the Cartesian axes.
ORBITAL_GROUPS = {"s": [0], "p": [1, 2, 3], "t2g": [4, 5, 7], "eg": [6, 8], "f": list(range(9, 16))}
_RUN = 256  # pairs at a time


@dataclass(frozen=True)
class Curvatures:
    """This holds torques and Hessians in meV. The Hessians are 3×3 and transverse to the spins."""

    by_rotation: FloatArray  # ∂E by the rotation vector of each site
    on_site: FloatArray
    pairs: FloatArray
    by_orbital: FloatArray  # [pair, group, group, 3, 3] for the first pairs


def orbital_groups(lmax: int) -> list[str]:
    return [name for name, members in ORBITAL_GROUPS.items() if members[-1] < (lmax + 1) ** 2]


def curvatures(host: Host, pairs: Pairs | None = None, resolved: int = 0) -> Curvatures:
    """Return the torques and Hessians of each site and of `pairs`.

    The first `resolved` pairs are also split by the orbitals on their two ends.
    """
    spins = host.spheres.directions
    count, lmax, sites = len(spins), host.settings.lmax, Pairs.on_site(np.arange(len(spins)))
    pairs = sites.take(slice(0)) if pairs is None else pairs
    equation = host.equation(Pairs.joined([sites, pairs, pairs.reversed()]))
    groups = [np.isin(np.arange((lmax + 1) ** 2), ORBITAL_GROUPS[name]) for name in orbital_groups(lmax)]
    masks = np.tile(np.array(groups, float), 2)
    shares = 0.5 * (masks[:, :, None] + masks[:, None])

    def at(green: GreenFunction, average: Sums) -> list[ComplexArray]:
        own, there, back = np.split(average.blocks, [count, count + len(pairs)])
        first, second = turning.derivatives(green.t, spins)

        def traces(changes: ComplexArray, stop: int) -> ComplexArray:
            found = np.zeros((stop, *2 * changes.shape[1:2]), complex)
            for start in range(0, stop, _RUN):
                run = slice(start, min(start + _RUN, stop))
                left, right = (
                    changes[pairs.first[run]] @ there[run, None],
                    changes[pairs.second[run]] @ back[run, None],
                )
                flat = *left.shape[:2], -1
                found[run] = left.reshape(flat) @ right.swapaxes(2, 3).reshape(flat).swapaxes(1, 2)
            return found

        turned = first @ own[:, None]
        on_site = np.einsum("ipq,iabqp->iab", own, second) + np.einsum("iapq,ibqp->iab", turned, turned)
        split = (shares[:, None] * first[:, None]).reshape(count, -1, *first.shape[2:])
        return [green.t @ own - own @ green.t, on_site, traces(first, len(pairs)), traces(split, resolved)]

    weights, frames = turning.energy_weights(host.contour), tangent_frames(spins)
    commutators, on_site, between, split = (
        np.tensordot(weights, np.array(column), 1) for column in zip(*host.map(at, equation), strict=True)
    )
    left, right = frames[pairs.first], frames[pairs.second]
    split = split.imag.reshape(resolved, len(groups), 2, len(groups), 2)
    return Curvatures(
        turning.by_rotation(commutators),
        -frames.swapaxes(1, 2) @ on_site.imag @ frames,
        -left.swapaxes(1, 2) @ between.imag @ right,
        -np.einsum("pax,pgahb,pby->pghxy", left[:resolved], split, right[:resolved]),
    )
