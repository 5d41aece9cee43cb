"""Whether a lattice model can have a critical temperature, and whether the given sizes can show it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.spins import random_spins
from spinkkr.core.units import BOLTZMANN_MEV_PER_K
from spinkkr.montecarlo.order import EXACT, MOST_CELL_SITES, Instability, OrderParameter
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.waves.zone import zone_axes

_COUPLED = 1e-3  # the overlap of field and order from which the field counts as driving it
# In mean-field theory an anisotropy K lifts the levels of the hard axes by 0.4 K. A field of 2K overcomes it.
_GAP_PER_ANISOTROPY, _GAP_PER_FIELD = 0.4, 0.2
# A film's crossing lies too low by about this many kT over the anisotropy of the whole smaller film.
_SHIFT_PER_KT = 0.55
_NOTABLE_SHIFT, _WANTED_SHIFT, _LARGEST_SHIFT = 0.02, 0.01, 0.2


@dataclass(frozen=True)
class Obstacle:
    """It says why no critical temperature is given."""

    reason: str
    is_answer: bool
    """True if there is none to be found, and false if the search has failed to find one that may exist."""

    @property
    def warning(self) -> str:
        """Return the sentence that the user is told."""
        verdict = (
            "There is no critical temperature to give"
            if self.is_answer
            else "No critical temperature is found"
        )
        return f"{verdict}: {self.reason}."


class FilmAnisotropy(NamedTuple):
    """It describes the smaller of two films that cross, whose order rests on their anisotropy."""

    anisotropy_meV: float  # of all its spins together
    size: int


@dataclass(frozen=True)
class Premises:
    """It holds what is known before any sampling."""

    order: OrderParameter
    obstacle: Obstacle | None = None
    estimates_K: tuple[float, float] | None = None
    """These are the temperatures of the random-phase approximation and of mean-field theory."""
    hidden_order: bool = False
    """Whether the order parameter that the user chose cannot see the order that the couplings favour."""
    film: FilmAnisotropy | None = None
    has_domains: bool = False
    """Whether the order has separate variants, between which a cooled lattice can be caught."""

    def shift(self, critical_K: float) -> float:
        """Estimate the share by which a film's crossing lies too low because the film is small."""
        if self.film is None:
            return 0.0
        thermal_meV = _SHIFT_PER_KT * BOLTZMANN_MEV_PER_K * critical_K
        return thermal_meV / max(self.film.anisotropy_meV, thermal_meV / _LARGEST_SHIFT)

    def doubt(self, critical_K: float) -> str | None:
        """Return a reason to distrust a crossing at this temperature, if there is one."""
        if self.film is None or (shift := self.shift(critical_K)) < _NOTABLE_SHIFT:
            return None
        anisotropy, size = self.film
        if not anisotropy:
            return (
                "The film has no single easy axis, so its order sets in by degrees, and the crossing of the "
                "Binder cumulants moves with size. There is no remedy yet; larger sizes show by how much"
            )
        wanted_meV = _SHIFT_PER_KT * BOLTZMANN_MEV_PER_K * critical_K / _WANTED_SHIFT
        needed = size * int(np.ceil(np.sqrt(wanted_meV / anisotropy)))
        amount = f"about {shift:.0%}" if shift < _LARGEST_SHIFT else f"{shift:.0%} or more"
        return (
            f"A film of {size} cells a side is too small to feel its anisotropy in full, so the critical "
            f"temperature is too low by {amount}. Sizes such as [{needed}, {2 * needed}] bring that below 1%"
        )


def partner_of(sizes: list[int]) -> int:
    """Return the index of the size that is nearest to half of the largest."""
    return int(np.abs(np.log(2 * np.array(sizes[:-1]) / sizes[-1])).argmin())


def premises(model: SpinModel, sizes: list[int], order: str) -> Premises:
    """Work out the premises of a search on `sizes`, for the `order` "auto", "total" or "sublattice"."""
    given = OrderParameter("total" if order == "auto" else order)
    dimension, scaled = _dimension(model), int(zone_axes(model).sum())
    if dimension < 2:
        reason = "the couplings extend in fewer than two dimensions, and such a system orders only at 0 K"
        return Premises(given, Obstacle(reason, True))
    has_field = bool(model.zeeman_meV.any())
    is_small = model.basis_count * np.where(model.periodic, 1, model.supercell).prod() <= MOST_CELL_SITES
    if not is_small or (waves := Instability(model, sizes)).mean_field_K <= 0:
        return Premises(given, _UNKNOWN_FIELD if has_field else None)
    obstacle = _field_obstacle(waves) if has_field else None
    if obstacle is None and dimension == 2 and not model.dipolar:
        obstacle = _symmetry_obstacle(waves)
    if obstacle is None and dimension < scaled:
        reason = "the crystal falls into layers that are not coupled. Give one layer, with an open direction"
        obstacle = Obstacle(reason, False)
    own = waves.order if waves.fits else None
    if obstacle is None and own is None and order == "auto":
        obstacle = _order_obstacle(waves, sizes)
    sees_order = own is not None and own.fits_cell and (order == "sublattice" or own.name == "total")
    # The moments of sublattices would count what a field induces, and the wave leaves that out.
    takes_own = order == "auto" or (order == "sublattice" and has_field and sees_order)
    chosen = own if takes_own and own is not None else given
    gap, size = waves.gap_meV * (waves.gap_meV > -EXACT * waves.lowest_meV), sizes[partner_of(sizes)]
    film = FilmAnisotropy(gap / _GAP_PER_ANISOTROPY * waves.cell.basis_count * size**2, size)
    return Premises(
        _without_polarised_axis(chosen, waves) if has_field and not obstacle else chosen,
        obstacle,
        (waves.rpa_K, waves.mean_field_K),
        has_domains=not obstacle and chosen is own and (gap > 0 or (own is not None and own.variants > 1)),
        hidden_order=order != "auto" and not sees_order,
        film=film if dimension == 2 and (gap > 0 or not len(model.terms["polynomials"])) else None,
    )


_FIELD = Obstacle("the field polarises the order at every temperature, and so removes the transition", True)
_UNKNOWN_FIELD = Obstacle(
    "the field removes the usual transition, and whether it leaves another, such as into a canted "
    "ferrimagnet, cannot be told for this model. Search without the field",
    False,
)


def _field_obstacle(waves: Instability) -> Obstacle | None:
    """A field removes the transition if it drives a mode that it also makes the lowest."""
    field = waves.cell.zeeman_meV
    strongest = np.linalg.norm(field, axis=1).max()
    modes = waves.modes(np.zeros(3), (1 - EXACT) * waves.deepest_meV + _GAP_PER_FIELD * strongest)[1]
    overlaps = np.einsum("mbx,bx->m", modes.conj(), field)
    if (share := np.linalg.norm(overlaps) / np.linalg.norm(field)) <= _COUPLED:
        return None
    # A ferrimagnet cants once the field exceeds the exchange field times its uncompensated share.
    is_opposed = np.einsum("m,mbx,bx->b", overlaps, modes, field).real.min() < -_COUPLED * strongest**2
    return _UNKNOWN_FIELD if is_opposed and strongest > -3 * share * waves.deepest_meV else _FIELD


def _without_polarised_axis(order: OrderParameter, waves: Instability) -> OrderParameter:
    """Take the field's axis out of `order` if the spins order across a field that polarises them."""
    if waves.q_per_A.any():
        return order
    axis = np.linalg.svd(waves.cell.zeeman_meV)[2][0]
    along = np.linalg.norm(waves.modes(np.zeros(3), (1 - EXACT) * waves.lowest_meV)[1] @ axis, axis=1)
    return replace(order, counted=np.eye(3) - np.outer(axis, axis)) if along.max() < 0.5 else order


def _symmetry_obstacle(waves: Instability) -> Obstacle | None:
    """No order of a film breaks a continuous symmetry above 0 K (Mermin and Wagner, 1966)."""
    axes = _symmetry_axes(waves.cell)
    if len(axes) == 3:
        return Obstacle(
            "an isotropic film orders only at 0 K; an easy axis or dipoles would change that", True
        )
    modes = waves.modes(waves.deepest_q_per_A, (1 - EXACT) * waves.deepest_meV)[1]
    if len(axes) == 1 and np.abs(np.cross(modes, axes[0])).max() > 1e-4:
        reason = (
            "a film whose spins turn freely in a plane orders only at 0 K, and its Kosterlitz–Thouless "
            "transition is not located; an easy axis or dipoles would give it order"
        )
        return Obstacle(reason, True)
    return None


def _symmetry_axes(cell: SpinModel) -> FloatArray:
    """Return the axes about which all spins turn together freely, since no configuration has a torque."""
    lattice, generator = cell.replace(supercell=np.where(cell.periodic, 5, 1)), np.random.default_rng(0)
    states = [random_spins(lattice.site_count, generator) for _ in range(6)]
    torques = np.array([np.cross(spins, lattice.gradient(spins)) for spins in states])
    _, sizes, axes = np.linalg.svd(torques.sum(axis=1))
    return axes[sizes <= EXACT * np.linalg.norm(torques)]


def _order_obstacle(waves: Instability, sizes: list[int]) -> Obstacle:
    if waves.fits:
        reason = (
            "very many waves are equally favourable, so the exchange singles out no order. If you know the "
            'order, give a cell that holds one period of it, and order = "sublattice"'
        )
        return Obstacle(reason, False)
    size, wave = waves.fitting_size(), (waves.deepest_q_per_A.round(3) + 0.0).tolist()
    reason = (
        f"the sizes {sizes} do not all hold the order, whose wave vector is {wave} 1/Å. "
        f"Give sizes such as [{size}, {2 * size}]"
    )
    return Obstacle(reason, False)


def _dimension(model: SpinModel) -> int:
    """Count the independent directions in which a path of couplings leads to a site's own image."""
    if model.dipolar:
        return int(np.sum(model.periodic))
    bonds: list[tuple[int, int, IntArray]] = []
    for table in model.terms.values():
        acting = table.values.reshape(len(table), -1).any(axis=1) if len(table) else np.zeros(0, dtype=bool)
        for slot in range(1, table.sites.shape[1]):
            steps = table.cells[acting, slot] * np.array(model.periodic)
            bonds += zip(
                table.sites[acting, 0].tolist(), table.sites[acting, slot].tolist(), steps, strict=True
            )
    step_between = {(i, j): step for i, j, step in bonds} | {(j, i): -step for i, j, step in bonds}
    graph, ranks = nx.Graph(list(step_between)), [0]
    for sites in nx.connected_components(graph):
        cell_of = {min(sites): np.zeros(3, dtype=int)}
        for i, j in nx.bfs_edges(graph, min(sites)):
            cell_of[j] = cell_of[i] + step_between[i, j]
        loops = [cell_of[i] + step - cell_of[j] for i, j, step in bonds if i in sites]
        ranks.append(int(np.linalg.matrix_rank(loops)))
    return max(ranks)
