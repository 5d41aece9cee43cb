"""The three models on which the spin engines are compared with other codes."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.llg import DynamicsResult, evolve
from spinkkr.spinmodels import SpinModel, terms

DAMPING = 0.1
MOMENT_MUB = 2.0


class Case(NamedTuple):
    name: str
    model: SpinModel
    temperature_K: float
    time_step_fs: float


def polarized(model: SpinModel) -> FloatArray:
    return np.tile([0.0, 0.0, 1.0], (model.site_count, 1))


def simple_cubic(length: int = 32) -> Case:
    """Six neighbours, at the critical temperature."""
    pairs = [terms.exchange(0, 0, cell=cell, J_meV=-10) for cell in np.eye(3, dtype=int)]
    model = SpinModel([[0, 0, 0]], [MOMENT_MUB], pairs, cell_A=2.5 * np.eye(3), supercell=[length] * 3)
    return Case("A", model, 167.45, 1.0)


def body_centred(length: int = 20) -> Case:
    """58 neighbours in five shells."""
    basis = np.array([[0, 0, 0], [0.5, 0.5, 0.5]])
    by_squared_distance = {0.75: -20, 1.0: -10, 2.0: -2, 2.75: 1, 3.0: -1}
    pairs = []
    for (i, j), cell in product([(0, 0), (0, 1), (1, 1)], product(range(-2, 3), repeat=3)):
        exchange = by_squared_distance.get(((basis[j] + cell - basis[i]) ** 2).sum())
        if exchange and (i != j or cell > (0, 0, 0)):
            pairs.append(terms.exchange(i, j, cell=cell, J_meV=exchange))
    model = SpinModel(2.87 * basis, [MOMENT_MUB] * 2, pairs, cell_A=2.87 * np.eye(3), supercell=[length] * 3)
    return Case("B", model, 600.0, 0.1)


def triangular(length: int = 128) -> Case:
    """A monolayer with Dzyaloshinskii–Moriya vectors, an easy axis and a field."""
    lattice = np.array([[1, 0, 0], [0.5, np.sqrt(3) / 2, 0], [0, 0, 4]])
    parts = [
        terms.exchange(0, 0, cell=cell, J_meV=-10, D_meV=-2 * np.cross(cell @ lattice, [0, 0, 1]))
        for cell in np.array([[1, 0, 0], [0, 1, 0], [-1, 1, 0]])
    ]
    parts.append(terms.uniaxial_anisotropy(0, axis=[0, 0, 1], K_meV=-0.5))
    shape = {"supercell": [length, length, 1], "periodic": [True, True, False]}
    model = SpinModel([[0, 0, 0]], [MOMENT_MUB], parts, cell_A=2.5 * lattice, field_T=[0, 0, 5], **shape)
    return Case("C", model, 50.0, 1.0)


def dynamics(case: Case, steps: int, **changes: Any) -> DynamicsResult:
    options = {"temperature_K": case.temperature_K, "time_step_fs": case.time_step_fs, "damping": DAMPING}
    duration_fs = steps * case.time_step_fs
    return evolve(case.model, polarized(case.model), duration_fs=duration_fs, seed=1, **options | changes)
