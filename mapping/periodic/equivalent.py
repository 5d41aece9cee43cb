"""Curvatures of a turned order from those of another, where a symmetry of the crystal relates the two."""

import numpy as np

from spinkkr.abinitio.green.host import Host
from spinkkr.abinitio.periodic.curvatures import Curvatures
from spinkkr.abinitio.structure.lattice import Pairs
from spinkkr.abinitio.structure.symmetry import Operation, operations
from spinkkr.core.arrays import FloatArray
from spinkkr.mapping.periodic.bonds import positions_in


def axis_permuting_operations(host: Host) -> list[Operation]:
    """Return the operations that keep the potentials and permute x, y and z, so that t2g and eg keep their
    meaning.

    Layers have none, since their lattice does not show the symmetry of the leads.
    """
    lattice = host.lattice
    if len(lattice.vectors) < 3:
        return []
    return [
        each
        for each in operations(lattice, host.spheres.kinds(), np.zeros((len(lattice), 3)), False)
        if not each.reverses_time and np.abs(each.rotation - each.rotation.round()).max() < 1e-9
    ]


def by_symmetry(
    host: Host,
    group: list[Operation],
    pairs: Pairs,
    known: Curvatures,
    turns: tuple[FloatArray, FloatArray],
) -> Curvatures | None:
    """Return the curvatures after the second of `turns`, from those `known` after the first; None if
    unrelated.
    """
    before, after = (host.spheres.moment_directions() @ turn.T for turn in turns)
    both_ways, resolved = Pairs.joined([pairs, pairs.reversed()]), len(known.by_orbital)
    for operation in group:
        rotation, sites = operation.rotation, operation.permutation
        # Reversing every moment changes no energy, so either sign will do.
        if min(np.abs(before[sites] - sign * after @ rotation.T).max() for sign in (1, -1)) > 1e-9:
            continue
        places = positions_in(host.lattice, both_ways, operation.image(pairs))
        is_reversed, rows = places >= len(pairs), places % max(len(pairs), 1)
        if (places < 0).any() or (rows[:resolved] >= resolved).any():
            continue
        between, split = known.pairs[rows], known.by_orbital[rows[:resolved]]
        between[is_reversed] = between[is_reversed].swapaxes(1, 2)
        split[is_reversed[:resolved]] = split[is_reversed[:resolved]].transpose(0, 2, 1, 4, 3)
        return Curvatures(
            np.linalg.det(rotation) * known.by_rotation[sites] @ rotation,
            *(rotation.T @ tensors @ rotation for tensors in (known.on_site[sites], between, split)),
        )
    return None
