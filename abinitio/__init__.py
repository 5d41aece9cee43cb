"""Electrons: the relativistic screened KKR method. Rydberg units stay inside this package."""

from spinkkr.abinitio.check import check_system
from spinkkr.abinitio.cluster.band_energy import BandEnergy
from spinkkr.abinitio.cluster.embedding import ClusterSolution, solve_cluster
from spinkkr.abinitio.geometry.cluster import Atom, Cluster
from spinkkr.abinitio.geometry.crystal import Bulk
from spinkkr.abinitio.geometry.surface import Layer, Surface
from spinkkr.abinitio.host.bulk import BulkSolution, solve_bulk
from spinkkr.abinitio.host.surface import SurfaceSolution, solve_surface
from spinkkr.abinitio.method import Method
from spinkkr.abinitio.periodic.anisotropy import magnetic_anisotropy
from spinkkr.abinitio.periodic.cell import MagneticCell
from spinkkr.abinitio.periodic.spectra import density_of_states, spectral_function
from spinkkr.abinitio.solution import Site

__all__ = [
    "Atom",
    "BandEnergy",
    "Bulk",
    "BulkSolution",
    "Cluster",
    "ClusterSolution",
    "Layer",
    "MagneticCell",
    "Method",
    "Site",
    "Surface",
    "SurfaceSolution",
    "check_system",
    "density_of_states",
    "magnetic_anisotropy",
    "solve_bulk",
    "solve_cluster",
    "solve_surface",
    "spectral_function",
]
