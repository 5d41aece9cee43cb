"""Where the contour starts, and with that which electrons are core."""

from dataclasses import dataclass, field

import numpy as np

from spinkkr.abinitio.atom.bound import Orbital, RadialPotential, orbitals
from spinkkr.abinitio.atom.free_atom import free_atom
from spinkkr.abinitio.atom.mesh import RadialMesh
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core.arrays import IntArray

_DEEP = -4.5  # Ry; free-atom levels below this are core without asking
_LEAST_GAP = 0.6  # Ry; the contour cannot start in a narrower gap between bands
_ROOM = 0.45  # Ry; how far it starts below the valence band where it can
_WIDE_BAND = 1.0  # Ry
_LEAST_ROOM = 0.2  # Ry; a band nearer than this to the start spoils the quadrature


@dataclass(frozen=True)
class _Band:
    site: int
    shell: tuple[int, int]
    bottom: float
    top: float
    outer: bool  # it cannot be core


@dataclass(frozen=True)
class Window:
    bottom: float  # Ry
    cores: tuple[tuple[Orbital, ...], ...]  # of each site
    host_cores: tuple[tuple[Orbital, ...], ...] = field(default=(), compare=False)  # of what surrounds them

    def of_host(self, sites: IntArray) -> "Window":
        return Window(self.bottom, tuple(self.host_cores[site] for site in sites))

    def valence_electrons(self, spheres: Spheres) -> float:
        return float(
            spheres.numbers.sum() - sum(orbital.electrons for core in self.cores for orbital in core)
        )


def _bands(spheres: Spheres, settings: Settings) -> list[_Band]:
    """Return bounds on the bands of all shallow shells that the partial waves up to lmax can hold."""
    bands = []
    for site in np.flatnonzero(spheres.numbers):
        number = int(spheres.numbers[site])
        levels = free_atom(number, settings.xc, settings.light_speed).levels
        period = max(orbital.n for orbital in orbitals(number))
        wells = [
            RadialPotential(
                RadialMesh(spheres.radii[site]),
                spheres.potential[site] + sign * spheres.field[site],
                settings.light_speed,
            )
            for sign in ((1, -1) if spheres.field[site].any() else (0,))
        ]
        shallow = {(each.n, each.l) for each in orbitals(number) if levels.get(each, 0.0) > _DEEP}
        for n, l in shallow:
            if l <= settings.lmax:
                members = [each for each in orbitals(number) if (each.n, each.l) == (n, l)]
                edges = [well.band_edges(orbital) for well in wells for orbital in members]
                outer = n == period or sum(orbital.electrons for orbital in members) < 4 * l + 2 - 1e-9
                bands.append(_Band(int(site), (n, l), float(np.min(edges)), float(np.max(edges)), outer))
    return bands


def _window_at(bottom: float, bands: list[_Band], spheres: Spheres) -> Window:
    valence = {(band.site, band.shell) for band in bands if band.bottom > bottom}
    cores = [
        tuple(each for each in orbitals(int(number)) if (site, (each.n, each.l)) not in valence)
        for site, number in enumerate(spheres.numbers)
    ]
    return Window(bottom, tuple(cores))


def _fits(bottom: float, bands: list[_Band], room: float) -> bool:
    def fits(band: _Band) -> bool:
        # A wide band has few states near its edge, which may therefore come closer.
        above = room / 3 if band.top - band.bottom > _WIDE_BAND else room
        return band.bottom > bottom + above or (band.top < bottom - room and not band.outer)

    return all(fits(band) for band in bands)


def choose_window(spheres: Spheres, settings: Settings, host_bottom: float | None = None) -> Window:
    """Start in the first wide gap below the valence bands, or where the host does if that will do."""
    bands = _bands(spheres, settings)
    if host_bottom is not None and _fits(host_bottom, bands, 0.5 * _LEAST_GAP):
        return _window_at(host_bottom, bands, spheres)
    lowest, gap = min(band.bottom for band in bands if band.outer), np.inf
    for band in sorted(bands, key=lambda band: -band.top):
        if band.top < lowest - _LEAST_GAP:
            gap = lowest - band.top
            break
        lowest = min(lowest, band.bottom)
    return _window_at(lowest - min(_ROOM, gap / 2), bands, spheres)


def window_beside(spheres: Spheres, host: Spheres, host_bottom: float, settings: Settings) -> Window:
    """Choose for spheres and for the host around them, whose Green's function needs the same contour."""
    both = choose_window(spheres.joined(host), settings, host_bottom)
    return Window(both.bottom, both.cores[: len(spheres)], both.cores[len(spheres) :])


def window_holds(window: Window, spheres: Spheres, settings: Settings) -> bool:
    """Tell whether these potentials still keep every band on its side of the start, and clear of it."""
    bands = _bands(spheres, settings)
    return _fits(window.bottom, bands, _LEAST_ROOM) and _window_at(window.bottom, bands, spheres) == window
