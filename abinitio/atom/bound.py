"""Bound states of the radial Dirac equation, by shooting.

With P = r·g, Q = c·r·f and x = ln r, in Rydberg units,

    dP/dx = −κ P + (r + r (E − V)/c²) Q,      dQ/dx = κ Q + r (V − E) P.

An infinite c gives the Schrödinger equation.
"""

from dataclasses import dataclass

import numpy as np

from spinkkr.abinitio.atom.elements import configuration
from spinkkr.abinitio.atom.mesh import RadialMesh, with_midpoints
from spinkkr.core.arrays import FloatArray
from spinkkr.core.compiling import compiled
from spinkkr.core.errors import ConvergenceError

LIGHT_SPEED = 274.071998


@dataclass(frozen=True)
class Orbital:
    n: int
    kappa: int
    electrons: float

    @property
    def l(self) -> int:
        return self.kappa if self.kappa > 0 else -self.kappa - 1

    @property
    def nodes(self) -> int:
        return self.n - self.l - 1


def orbitals(number: int) -> list[Orbital]:
    """Return the orbitals of an atom, with each shell shared between j = l ± 1/2 in proportion to 2j + 1."""
    return [
        Orbital(n, kappa, electrons * abs(kappa) / (2 * l + 1))
        for (n, l), electrons in configuration(number).items()
        for kappa in (l, -l - 1)
        if kappa
    ]


@compiled(nogil=True, error_model="numpy")
def _shoot(
    r: FloatArray,
    rv: FloatArray,
    step: float,
    kappa: int,
    energy: float,
    inverse_c2: float,
    first: int,
    last: int,
    wave: FloatArray,
) -> int:
    """Integrate by Runge–Kutta from mesh point `first` to `last` into `wave`, and return the number of nodes.

    `r` and `rv` = r·V hold midpoints too. The start is the solution that grows in that direction.
    """
    sign = 1 if last > first else -1
    h = sign * step
    lower = rv[2 * first] - r[2 * first] * energy
    upper = r[2 * first] - lower * inverse_c2
    growth = sign * np.sqrt(max(kappa * kappa + upper * lower, 0.0))
    p = 1.0
    q = (growth + kappa) / upper if sign * kappa > 0 else lower / (growth - kappa)
    wave[0, first], wave[1, first] = p, q
    nodes = 0
    for i in range(first, last, sign):
        dp, dq, sum_p, sum_q = 0.0, 0.0, 0.0, 0.0
        for stage in range(4):
            half_steps = (stage + 1) // 2
            at = 2 * i + sign * half_steps
            trial_p, trial_q = p + 0.5 * h * half_steps * dp, q + 0.5 * h * half_steps * dq
            lower = rv[at] - r[at] * energy
            dp = (r[at] - lower * inverse_c2) * trial_q - kappa * trial_p
            dq = lower * trial_p + kappa * trial_q
            weight = 2.0 if half_steps == 1 else 1.0
            sum_p += weight * dp
            sum_q += weight * dq
        nodes += p * (p + h / 6 * sum_p) < 0
        p += h / 6 * sum_p
        q += h / 6 * sum_q
        wave[0, i + sign], wave[1, i + sign] = p, q
    return nodes


@compiled(nogil=True, error_model="numpy")
def _find_level(
    r: FloatArray,
    rv: FloatArray,
    step: float,
    kappa: int,
    nodes: int,
    energy: float,
    inverse_c2: float,
    density: FloatArray,
) -> float:
    """Return the level with `nodes` nodes, or NaN; `density` receives P² + Q²/c², not normalised."""
    points = len(density)
    wave = np.empty((2, points))
    low, high = -1.5 * (0.5 * rv[0]) ** 2 - 10.0, 10.0
    for _ in range(200):
        turn = points - 8
        while turn > 8 and rv[2 * turn] + kappa * (kappa + 1) / r[2 * turn] > r[2 * turn] * energy:
            turn -= 1
        found = _shoot(r, rv, step, kappa, energy, inverse_c2, 0, turn, wave) if turn > 8 else -1
        too_high, change = found > nodes, np.inf
        if found == nodes:
            end, decay = turn, 0.0
            while end < points - 1 and decay < 30:
                end += 1
                decay += step * np.sqrt(max(r[2 * end] * (rv[2 * end] - r[2 * end] * energy), 0.0))
            p, q = wave[0, turn], wave[1, turn]
            _shoot(r, rv, step, kappa, energy, inverse_c2, end, turn, wave)
            scale, norm = p / wave[0, turn], 0.0
            for i in range(points):
                factor = 1.0 if i < turn else scale * scale
                density[i] = factor * (wave[0, i] ** 2 + inverse_c2 * wave[1, i] ** 2) if i <= end else 0.0
                norm += step * r[2 * i] * density[i]
            change = p * (q - scale * wave[1, turn]) / norm
            if abs(change) < 1e-12 * max(1.0, abs(energy)):
                return energy + change
            too_high = change < 0
        if too_high:
            high = energy
        else:
            low = energy
        energy = energy + change if low < energy + change < high else 0.5 * (low + high)
    return np.nan


class RadialPotential:
    """This is a spherical potential in Ry on one mesh, and the levels that it holds."""

    def __init__(self, mesh: RadialMesh, potential: FloatArray, light_speed: float) -> None:
        self._mesh = mesh
        self._equation = (mesh.r_with_midpoints, with_midpoints(mesh.r * potential), mesh.step)
        self._inverse_c2 = light_speed**-2

    def bound_state(self, orbital: Orbital, guess: float = -1.0) -> tuple[float, FloatArray]:
        """Return the level in Ry, and the radial density 4πr²n of one electron in it."""
        density = np.empty(self._mesh.points)
        energy = _find_level(*self._equation, orbital.kappa, orbital.nodes, guess, self._inverse_c2, density)
        if np.isnan(energy):
            raise ConvergenceError(
                f"The potential holds no level n = {orbital.n}, κ = {orbital.kappa}: the iteration has run "
                "away. Check the geometry, or try the other method.lmax."
            )
        return energy, density / self._mesh.integral(density)

    def band_edges(self, orbital: Orbital) -> tuple[float, float]:
        """Return Wigner and Seitz's bounds on a shallow band: zero slope and zero value at the rim."""
        wave = np.empty((2, self._mesh.points))
        edges = []
        for want_top in (False, True):
            low, high = -12.0, 8.0
            for _ in range(18):
                energy = 0.5 * (low + high)
                nodes = _shoot(
                    *self._equation, orbital.kappa, energy, self._inverse_c2, 0, wave.shape[1] - 1, wave
                )
                falls = self._mesh.radius * wave[1, -1] / wave[0, -1] < orbital.kappa + 1
                above = nodes > orbital.nodes or (nodes == orbital.nodes and falls and not want_top)
                low, high = (low, energy) if above else (energy, high)
            edges.append(energy)
        return edges[0], edges[1]
