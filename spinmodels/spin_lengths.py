"""Terms that are written for spins of any length, as they are in much of the literature."""

from dataclasses import replace

import numpy as np

from spinkkr.core.arrays import FloatArray
from spinkkr.spinmodels.tables import POWERS, Terms


def for_unit_spins(term: Terms, lengths: FloatArray) -> Terms:
    """Rewrite a term for spins S_i = lengths[i] s_i as one for the unit vectors s_i."""
    S = lengths[term.sites].prod(axis=1)
    if term.kind == "polynomials":
        factors = S[:, None] ** POWERS.sum(axis=1)
    elif term.kind == "quartets":
        factors = np.column_stack([S, np.ones(len(S))])[..., None, None]  # the two factors multiply
    else:
        factors = (S**2 if term.kind == "onsite" else S).reshape(-1, *[1] * (term.values.ndim - 1))
    return replace(term, values=factors * term.values)
