"""These functions make models whose cells differ: with vacancies, cut to a shape, or as random alloys.

Each is a `SpinModel` whose one cell holds every site, so its memory grows with the number of pairs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.core.arrays import BoolArray, FloatArray, IntArray
from spinkkr.core.checks import checked_seed, frozen, real_array, site_indices
from spinkkr.core.errors import InputError
from spinkkr.spinmodels.layout import repeat_terms
from spinkkr.spinmodels.model import SpinModel, require_model
from spinkkr.spinmodels.tables import Terms
from spinkkr.spinmodels.validation import coinciding_sites


class Alloy(NamedTuple):
    """This is one realisation of an alloy. Its spin n is a copy of the parent's basis site `species[n]`."""

    model: SpinModel
    species: IntArray


def remove_sites(model: SpinModel, sites: ArrayLike) -> SpinModel:
    """Return a model without some of its sites and their terms. The other sites keep their order.

    The one cell of the result holds the whole supercell.

    Parameters
    ----------
    model
        The perfect lattice or the cluster.
    sites
        The numbers of the sites of its supercell that are to go.
    """
    require_model(model)
    kept = np.ones(model.site_count, dtype=bool)
    kept[site_indices(sites, model.site_count, "sites")] = False
    return as_one_cell(model, kept)


def random_alloy(model: SpinModel, concentrations: ArrayLike, *, seed: int) -> Alloy:
    """Occupy the supercell of a model at random.

    Basis sites in the same place are the species that compete for it, each with its own moment and terms.
    What their concentrations leave to 1 is vacant. The count of each species is within one of its mean.

    Parameters
    ----------
    model
        The parent, which has a basis site for every species of every place.
    concentrations
        For each basis site, the share of the cells in which it is present, from 0 to 1.
    seed
        A whole number that fixes the realisation.

    Returns
    -------
    The pair (`model`, `species`): the alloy as one large cell, and the parent's basis site of each spin.
    """
    require_model(model)
    shares = real_array(concentrations, (model.basis_count,), "concentrations")
    if (shares < 0).any():
        raise InputError("concentrations", f"{shares.min():g} is negative", "Give numbers from 0 to 1")
    place = np.arange(model.basis_count)
    for i, j in coinciding_sites(model.basis_positions_A, model.cell_A):
        if not np.allclose(model.basis_positions_A[i], model.basis_positions_A[j], atol=1e-4):
            cause = f"sites {i} and {j} are a lattice vector apart"
            raise InputError("positions_A", cause, "Give them one position")
        place[j] = place[i]
    rng = np.random.default_rng(checked_seed(seed))
    cells = model.site_count // model.basis_count
    kept = np.zeros((cells, model.basis_count), dtype=bool)
    for first in np.unique(place):
        species = np.flatnonzero(place == first)
        if (total := shares[species].sum()) > 1 + 1e-9:
            cause = f"sites {species.tolist()} share a place, and add up to {total:g}"
            raise InputError("concentrations", cause, "Make them add up to 1 or less")
        counts = _whole_counts(cells * np.append(shares[species], max(1 - total, 0.0)), rng)
        occupant = rng.permutation(np.repeat(np.append(species, -1), counts))
        kept[:, species] = occupant[:, None] == species
    return Alloy(as_one_cell(model, kept.ravel()), frozen(np.nonzero(kept)[1]))


def _whole_counts(expected: FloatArray, rng: np.random.Generator) -> IntArray:
    """Return the `expected` counts rounded so as to keep their sum.

    Each is rounded up with the probability of its fraction.
    """
    return np.diff(np.floor(np.round(np.append(0, expected.cumsum()), 6) + rng.random())).astype(int)


def as_one_cell(model: SpinModel, kept: BoolArray | None = None) -> SpinModel:
    """Return the same Hamiltonian with the supercell as its cell, on the sites `kept` or on all."""
    kept = np.ones(model.site_count, dtype=bool) if kept is None else kept
    if not kept.any():
        raise InputError("sites", "no site is left", "Keep at least one")
    shape, number = np.array(model.supercell), kept.cumsum() - 1
    tables = []
    for table in model.terms.values():
        sites, wraps, rows = repeat_terms(table, model.basis_count, shape, np.array(model.periodic))
        whole = kept[sites].all(axis=1)
        tables.append(Terms(table.kind, number[sites[whole]], wraps[whole], table.values[rows[whole]]))
    return model.replace(
        positions_A=model.positions_A[kept],
        moments_muB=model.moments_muB[kept],
        terms=tables,
        cell_A=None if model.cell_A is None else shape[:, None] * model.cell_A,
        supercell=(1, 1, 1),
        pinned=number[model.pinned[kept[model.pinned]]],
    )
