"""The time to build large spin models, and to minimise their energy.

python -m benchmarks.speed.spin_models [size] [minimisers]
"""

import resource
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from benchmarks.shared.command import by_name, run_parts
from benchmarks.shared.lattices import BCC, TRIANGULAR, X, Y, Z, bond, lattice
from spinkkr.core.spins import random_spins
from spinkkr.relax import lbfgs, newton
from spinkkr.spinmodels import (
    SpinModel,
    random_alloy,
    terms,
)
from spinkkr.spinmodels.model import arrays_of

Result = TypeVar("Result")


def timed(name: str, work: Callable[[], Result]) -> Result:
    start = time.process_time()
    result = work()
    print(f"{name:62} {time.process_time() - start:8.3f} s CPU")
    return result


def size() -> None:
    """A bcc lattice with 58 neighbours. Kernels are compiled before the clock starts."""
    shells = [X, X + Y, X - Y, 2 * X + Y, 2 * X]
    cell = lattice(
        2.87 * BCC, 3, [bond(shell, J) for shell, J in zip(shells, (-20, -10, -2, 1, -1), strict=True)]
    )
    print(f"{2 * len(cell.pairs())} neighbours, {cell.energy(np.array([Z])):g} meV per spin")

    def build(edge: int) -> SpinModel:
        model = cell.replace(supercell=(edge, edge, edge))
        assert len(arrays_of(model).stencil.site) == 58 and len(model.moments_muB) == edge**3
        return model

    def measure(edge: int) -> None:
        model = timed(f"Build {edge**3} spins", lambda: build(edge))
        spins = random_spins(model.site_count, np.random.default_rng(0))
        timed("  energy and gradient", lambda: model.energy_and_gradient(spins))

    measure(100)
    measure(216)
    print(
        f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB (as Linux counts it)"
    )
    film = lattice(2.5 * TRIANGULAR, 2, []).replace(supercell=(1000, 1000, 1), dipolar=True)
    dipoles = timed("Dipolar table of a periodic film of 1000000 spins", lambda: arrays_of(film).dipoles)
    spins = np.tile(Z, (film.site_count, 1))
    timed("  its field", lambda: dipoles and dipoles.gradient(spins))
    parent = lattice(np.eye(3), 3, [bond(X, -1)]).replace(supercell=(100, 100, 100))
    timed(
        "Dilute 1000000 sites with 6 neighbours by 10%",
        lambda: arrays_of(random_alloy(parent, [0.9], seed=0).model).stencil,
    )


def minimisers() -> None:
    """A skyrmion on a triangular lattice, from a rough guess."""
    parts = [
        terms.exchange(0, 0, cell=X, J_meV=-10, D_meV=2.5 * Y),
        terms.uniaxial_anisotropy(0, axis=Z, K_meV=-0.5),
    ]
    for edge in (20, 100, 300):
        model = lattice(TRIANGULAR, 2, parts, polar=True).replace(supercell=(edge, edge, 1), field_T=6 * Z)
        arms = model.positions_A - model.positions_A.mean(axis=0)
        radius = np.linalg.norm(arms, axis=1, keepdims=True)
        polar = np.pi * np.exp(-radius / 3)
        guess = np.sin(polar) * arms / radius + np.cos(polar) * Z
        uniform = model.energy(np.tile(Z, (edge**2, 1)))
        for minimise in (lbfgs, newton):
            result = timed(f"{minimise.__name__}, {edge**2} spins", partial(minimise, model, guess))
            print(f"  {result.energy_meV - uniform:.6f} meV above the ferromagnet; {result}")


if __name__ == "__main__":
    run_parts(__doc__, by_name(size, minimisers))
