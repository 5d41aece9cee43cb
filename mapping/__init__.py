"""From electrons to a spin model, with the error of the map."""

from spinkkr.mapping.doubts.judge import judge_map
from spinkkr.mapping.expansions import FourierComponents, SiteHarmonics, fourier_components, site_harmonics
from spinkkr.mapping.fit import fit_model
from spinkkr.mapping.local import map_local_exchange
from spinkkr.mapping.periodic.exchange import MappedLattice, map_lattice
from spinkkr.mapping.quality import MappedModel
from spinkkr.mapping.torque_method import map_exchange

__all__ = [
    "FourierComponents",
    "MappedLattice",
    "MappedModel",
    "SiteHarmonics",
    "fit_model",
    "fourier_components",
    "judge_map",
    "map_exchange",
    "map_lattice",
    "map_local_exchange",
    "site_harmonics",
]
