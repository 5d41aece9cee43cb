"""Compiled kernels take a spin model as frozen arrays, from which its energy and derivatives follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.errors import InputError
from spinkkr.core.spins import tangent_frames
from spinkkr.spinmodels import curvature, kernels, layout
from spinkkr.spinmodels.dipoles import Dipoles
from spinkkr.spinmodels.tables import Terms


@dataclass(eq=False)
class ModelArrays:
    """This is the inside of a `SpinModel`, which `arrays_of` returns.

    Each array is built when it is first used.

    The energy is the sum of `stencil`, `zeeman_meV`, `triplets`, `quartets` and `dipoles`. An alloy is a
    model whose one cell holds every site, so that its stencil is a general graph.
    """

    terms: dict[str, Terms]
    dipolar: bool
    lattice_A: FloatArray
    supercell: IntArray
    periodic: BoolArray
    basis_positions_A: FloatArray
    basis_moments_muB: FloatArray
    onsite_meV: FloatArray
    zeeman_meV: FloatArray

    def __post_init__(self) -> None:
        self.basis_count = len(self.basis_positions_A)
        self.site_count = self.basis_count * int(self.supercell.prod())
        self._repeats = self.supercell, self.periodic

    @cached_property
    def stencil(self) -> layout.Stencil:
        """Return the pairs and on-site terms, stored once for each basis site."""
        pairs, polynomials = self.terms["pairs"], self.terms["polynomials"]
        return layout.build_stencil(pairs, self.onsite_meV, polynomials, *self._repeats)

    @cached_property
    def graph(self) -> layout.Graph:
        """Return the stencil's bonds as a neighbour table over all sites."""
        return layout.build_graph(self.stencil)

    @cached_property
    def triplets(self) -> layout.Instances:
        """Return every term χ a·(b × c) of the supercell."""
        return layout.build_instances(self.terms["triplets"], self.basis_count, *self._repeats)

    @cached_property
    def quartets(self) -> layout.Instances:
        """Return every term (a·A·b)(c·B·d) of the supercell, such as the biquadratic and four-spin ones."""
        return layout.build_instances(self.terms["quartets"], self.basis_count, *self._repeats)

    @cached_property
    def dipoles(self) -> Dipoles | None:
        """Return the dipole–dipole term, or None without it."""
        if not self.dipolar:
            return None
        return Dipoles(self.lattice_A, self.basis_positions_A, self.basis_moments_muB, *self._repeats)

    def evaluate(self, spins: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return site energies, and ∂E/∂s with its part along the spin."""
        gradient = np.tile(self.zeeman_meV, (self.site_count // self.basis_count, 1))
        energies = np.einsum("ix,ix->i", gradient, spins)
        kernels.add_stencil(self.stencil, spins, energies, gradient)
        if len(self.terms["triplets"]):
            kernels.add_triplets(self.triplets, spins, energies, gradient)
        if len(self.terms["quartets"]):
            kernels.add_quartets(self.quartets, spins, energies, gradient)
        if self.dipoles is not None:
            field = self.dipoles.gradient(spins)
            energies += 0.5 * np.einsum("ix,ix->i", field, spins)
            gradient += field
        return energies, gradient

    def diagonal_blocks(self, spins: FloatArray) -> FloatArray:
        """Return each site's second derivative of its on-site terms, with the sphere's curvature −s·∇E."""
        radial = np.einsum("ix,ix->i", self.evaluate(spins)[1], spins)
        onsite = curvature.onsite_blocks(self.onsite_meV, self.stencil, spins)
        return onsite - radial[:, None, None] * np.eye(3)

    def sparse_hessian(self, spins: FloatArray) -> sparse.csr_array:
        """Return all of the Hessian but the dipolar tensors."""
        frames, sites = tangent_frames(spins), np.arange(self.site_count)
        own_bonds = (self.stencil.onsite_meV - self.onsite_meV)[sites % self.basis_count]
        diagonal = self.diagonal_blocks(spins) / 2 + own_bonds
        half = curvature.in_tangent_planes((sites, sites, diagonal), frames)
        owner = np.repeat(sites, np.diff(self.graph.start))
        upper = owner < self.graph.neighbour
        bonds = owner[upper], self.graph.neighbour[upper], self.stencil.tensor_meV[self.graph.bond[upper]]
        half += curvature.in_tangent_planes(bonds, frames)
        for kind in ("triplets", "quartets"):
            if len(self.terms[kind]):
                for blocks in curvature.multi_spin_blocks(kind, getattr(self, kind), spins):
                    half += curvature.in_tangent_planes(blocks, frames)
        return (half + half.T).tocsr()


class ModelWalker:
    """This walker finds the change from the terms around the site. The dipolar field is kept up to date."""

    def __init__(self, arrays: ModelArrays, spins: FloatArray) -> None:
        self.spins = spins
        self._arrays = arrays
        self._dipolar_field = None if arrays.dipoles is None else arrays.dipoles.gradient(spins)
        self._proposal: tuple[int, FloatArray] | None = None

    def propose(self, site: int, direction: FloatArray) -> float:
        arrays, spins = self._arrays, self.spins
        if not 0 <= site < arrays.site_count:
            raise InputError("site", f"site {site} does not exist", f"Use sites 0 to {arrays.site_count - 1}")
        old, new = spins[site].copy(), np.array(direction, dtype=float)
        step, basis = new - old, site % arrays.basis_count
        before = kernels.local_energy(arrays.stencil, arrays.triplets, arrays.quartets, spins, site)
        spins[site] = new
        after = kernels.local_energy(arrays.stencil, arrays.triplets, arrays.quartets, spins, site)
        spins[site] = old
        change = after - before + step @ arrays.zeeman_meV[basis]
        if arrays.dipoles is not None and self._dipolar_field is not None:
            own_images = arrays.dipoles.table_meV[0, 0, 0, basis, basis]
            change += step @ (self._dipolar_field[site] + 0.5 * own_images @ step)
        self._proposal = site, new
        return float(change)

    def accept(self) -> None:
        if self._proposal is None:
            raise InputError("accept", "there is no proposal", "Call propose first")
        (site, new), self._proposal = self._proposal, None
        if self._arrays.dipoles is not None:
            self._dipolar_field += (new - self.spins[site]) @ self._arrays.dipoles.row(site)
        self.spins[site] = new
