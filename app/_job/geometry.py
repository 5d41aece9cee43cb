"""The geometry of a job's electrons, before they are solved."""

from dataclasses import dataclass
from typing import Self

from spinkkr._job.electrons import Electrons
from spinkkr.abinitio.geometry.cluster import ClusterSites, sites_of
from spinkkr.abinitio.geometry.crystal import Crystal, crystal_of
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.geometry.surface import stack_of
from spinkkr.abinitio.method import Settings


@dataclass(frozen=True)
class ElectronGeometry:
    settings: Settings
    crystal: Crystal
    stack: Stack | None
    sites: ClusterSites | None

    @classmethod
    def of(cls, electrons: Electrons) -> Self:
        crystal = crystal_of(electrons.bulk)
        stack = None if electrons.surface is None else stack_of(electrons.bulk, electrons.surface, crystal)
        sites = None if electrons.cluster is None else sites_of(electrons.cluster, crystal, stack)
        return cls(Settings.of(electrons.method), crystal, stack, sites)
