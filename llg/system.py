"""An `Energy` is divided into terms that the kernel holds, and a rest that it is handed at each stage."""

import numpy as np
from scipy import sparse

from spinkkr.core.arrays import FloatArray
from spinkkr.core.energy import Energy, checked_energy
from spinkkr.core.errors import InputError
from spinkkr.core.spins import random_spins
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.augmented import bare_sites
from spinkkr.spinmodels.convolution import Convolution
from spinkkr.spinmodels.model import arrays_of
from spinkkr.spinmodels.packed.couplings import LocalTerms
from spinkkr.spinmodels.pair_transforms import convolution_of, transform_gain

# Up to here the direct dipolar sum is quicker than the Fourier transforms.
_DIRECT_DIPOLES_UP_TO_SITES = 200
# The direct sum over pairs divides better among threads and ranks, so the transforms must win clearly.
_GAIN_WORTH_TRANSFORMS = 1.5


class DividedEnergy:
    """The kernel holds the `local` terms. The rest is a `convolution`, or the whole of a general energy.

    `model` holds the sites. For an energy that is no `SpinModel` it has the moments and no terms.
    """

    def __init__(self, energy: Energy) -> None:
        self.source = checked_energy(energy)
        self.is_general = not isinstance(energy, SpinModel)
        self.convolution: Convolution | None = None
        self.model = held = energy if isinstance(energy, SpinModel) else bare_sites(energy)
        if transform_gain(held) > _GAIN_WORTH_TRANSFORMS:
            self.convolution = convolution_of(held, held.terms["pairs"])
            held = held.replace(terms=[table for kind, table in held.terms.items() if kind != "pairs"])
        elif held.site_count > _DIRECT_DIPOLES_UP_TO_SITES:
            self.convolution = arrays_of(held).dipoles
        self.local = LocalTerms(held, dipoles=self.convolution is None)

    @property
    def has_outside_terms(self) -> bool:
        """Tell whether some terms need the whole configuration at every stage."""
        return self.is_general or self.convolution is not None

    def stiffest_field_T(self, spins: FloatArray) -> float:
        """Return the field in which a free spin would precess as fast as the fastest mode.

        For a `SpinModel` it is a bound. Otherwise it is the largest found at `spins` and at a random state.
        """
        stiffness = LocalTerms(self.model, dipoles=self.convolution is None).stiffness_meV()
        if self.is_general:
            for probe in spins, random_spins(len(spins), np.random.default_rng(0)):
                sizes = abs(sparse.csr_array(self.source.hessian(probe)))
                rows = sizes.sum(axis=1).reshape(-1, 2).max(axis=1)
                stiffness = np.maximum(stiffness, rows + np.linalg.norm(self.source.gradient(probe), axis=1))
            if not np.isfinite(stiffness).all():
                raise InputError("energy", "its gradient or Hessian is not finite", "Check its inputs")
        elif self.convolution is not None and (dipoles := arrays_of(self.model).dipoles) is not None:
            stiffness += 2 * dipoles.largest_fields_meV()
        return float((stiffness / self.model.basis_moments_muB).max() / BOHR_MAGNETON_MEV_PER_T)
