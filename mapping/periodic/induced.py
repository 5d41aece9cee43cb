"""Induced moments, folded into the couplings between the spins.

An induced moment ν follows the spins around it. Minimising over its direction, in a collinear state, adds
−J_iν J_νj / H_ν to the pair (i, j), with H_ν = −Σ_j J_νj s_ν·s_j (Mryasov, Nowak, Guslienko and Chantrell,
"Temperature-dependent magnetic properties of FePt: effective spin Hamiltonian model", 2005).
"""

import numpy as np

from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.core.arrays import FloatArray
from spinkkr.mapping.periodic.bonds import positions_in

# The share of Σ|J| that must hold a moment in place. Below it, the moment is no follower of its neighbours.
_LEAST_HOLD = 0.3


def mediated(
    lattice: Lattice, directions: FloatArray, pairs: Pairs, links: Pairs, link_tensors: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return what the first sites of `links` add to the tensors of `pairs`, and take from each site's
    stiffness.
    """
    added, softening = np.zeros((len(pairs), 3, 3)), np.zeros(len(lattice))
    for site in np.unique(links.first):
        own, tensors = links.take(links.first == site), link_tensors[links.first == site]
        isotropic = np.einsum("pxx->p", tensors) / 3
        hold = -isotropic @ (directions[own.second] @ directions[site])
        if hold <= _LEAST_HOLD * np.abs(isotropic).sum():
            continue
        first, second = np.nonzero(~np.eye(len(own), dtype=bool))
        across = Pairs(
            own.second[first], own.second[second], own.separations[second] - own.separations[first]
        )
        places = positions_in(lattice, pairs, across)
        products = tensors[first].swapaxes(1, 2) @ tensors[second] / hold
        np.add.at(added, places[places >= 0], -products[places >= 0])
        np.add.at(softening, own.second, isotropic**2 / hold)
    return added, softening
