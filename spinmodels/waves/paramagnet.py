"""Mean-field theory starts from the fluctuations of spins that are not coupled."""

import numpy as np
from scipy import integrate, linalg, special

from spinkkr.core.arrays import FloatArray
from spinkkr.spinmodels.model import SpinModel
from spinkkr.spinmodels.tables import POWERS


class FreeSpins:
    """These are the sites of `cell` under their on-site terms alone."""

    def __init__(self, cell: SpinModel) -> None:
        self._points, self._weights = integrate.lebedev_rule(89)
        self.energies_meV = np.einsum("xp,bxy,yp->bp", self._points, cell.onsite_meV, self._points)
        """These are the energies of each site, along many directions."""
        polynomials = cell.terms["polynomials"]
        monomials = np.prod(self._points ** POWERS[..., None], axis=1)
        np.add.at(self.energies_meV, polynomials.sites[:, 0], polynomials.values @ monomials)

    def root(self, thermal_meV: float) -> FloatArray:
        """Return the block-diagonal R with R Rᵀ = ⟨s s⟩ of each site at kT = `thermal_meV`.

        The paramagnet turns unstable at the kT that equals the negative of an eigenvalue of Rᵀ J(q) R.
        """
        probability = special.softmax(-self.energies_meV / thermal_meV + np.log(self._weights), axis=1)
        values, vectors = np.linalg.eigh(np.einsum("bp,xp,yp->bxy", probability, self._points, self._points))
        return linalg.block_diag(*(vectors * np.sqrt(values.clip(0))[:, None, :]))
