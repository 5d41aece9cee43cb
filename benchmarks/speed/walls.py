"""The time to relax a wall, against the direction of its normal.

python -m benchmarks.speed.walls
"""

import time
from itertools import product

import numpy as np

from benchmarks.shared.command import by_name, run_parts
from benchmarks.validation.walls import Z, compare
from spinkkr.relax import domain_wall
from spinkkr.spinmodels import SpinModel, terms


def cost() -> None:
    """A model of the size that a map gives: two layers, an oblique cell and tensors out to 12 Å."""
    cell = np.array([[2.75, 0, 0], [1.375, 2.38, 0], [0, 0, 20]])
    sites = np.array([[0, 0, 0], [1.375, 0.794, 2.0]])
    parts = [terms.uniaxial_anisotropy(site, axis=Z, K_meV=-0.005) for site in (0, 1)]
    stiffness = np.zeros((3, 3))
    for (i, j), a, b in product([(0, 0), (0, 1), (1, 1)], range(-7, 8), range(-7, 8)):
        r = sites[j] - sites[i] + [a, b, 0] @ cell
        if (distance := np.linalg.norm(r)) < 12 and (i != j or (a, b) > (0, 0)):
            J = -400 / distance**3 * np.cos(distance - 2.6)
            parts.append(terms.exchange(i, j, cell=[a, b, 0], J_meV=J, D_meV=1e-3 * J * np.cross(Z, r)))
            stiffness -= J * np.outer(r, r) / 2
    model = SpinModel(sites, [2, 2], parts, cell_A=cell, periodic=[True, True, False])
    for degrees in 0, 30, 19, 3:
        start, angle = time.process_time(), np.radians(degrees)
        wall = domain_wall(model, normal=[np.cos(angle), np.sin(angle), 0])
        seconds = time.process_time() - start
        name = f"{len(parts) - 2} pairs, {degrees}°, {len(wall.spins)} spins, {seconds:.1f} s"
        compare(f"{name}: width (Å)", wall.width_A, np.sqrt(wall.normal @ stiffness @ wall.normal / 0.01))


if __name__ == "__main__":
    run_parts(__doc__, by_name(cost))
