"""Whether a result of a lattice's model has settled with the range of its pairs.

The result is found again with the range shrunk, and where the sum allows it with every pair as computed.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.spins import tangent_frames
from spinkkr.mapping.doubts.findings import Finding
from spinkkr.mapping.doubts.modes import mode_energies
from spinkkr.mapping.periodic.continuum import Reach, micromagnetics
from spinkkr.mapping.periodic.exchange import DEFAULT_RADIUS_A, LARGEST_RADIUS_A
from spinkkr.mapping.quality import percent
from spinkkr.spinmodels import SpinModel, exchange_matrix, luttinger_tisza, mean_field_tc, rpa_tc, terms
from spinkkr.spinmodels.ewald import batches
from spinkkr.spinmodels.waves.magnons import magnetic_cell

# Of the range. With the first, Tc of Fe, Co and Ni changes by about its distance from the value at 30 Å, or
# more. The sums of micromagnetics swing so fast that they need both.
_SHRUNK, _MORE_SHRUNK = 0.85, 0.7
_LEAST_SPLITTING = 0.03  # of the highest magnon
_LEAST_WAVE_PER_A = 0.1
_MOST_WAVES = 200


class ReachJudge:
    """This tests the range of a model's pairs.

    `computed_meV` has their tensors before they were faded by `reach`.

    `missed` is the largest share of a spin's stiffness that the pairs miss, by the sum rule.
    """

    def __init__(
        self, model: SpinModel, computed_meV: FloatArray, reach: Reach, missed: float, has_induced: bool
    ) -> None:
        self._model = model.replace(field_T=(0, 0, 0), dipolar=False, pinned=())
        self._computed, self._reach, self._missed, self._has_induced = (
            computed_meV,
            reach,
            missed,
            has_induced,
        )
        self._distances = np.array([pair.distance_A for pair in model.pairs()])
        self._faded = self._exchange(reach.weights(self._distances))
        shorter = f"with a radius of {_SHRUNK * reach.radius_A:.3g} Å"
        self._shorter = {shorter: self._exchange(reach.scaled(_SHRUNK).weights(self._distances))}
        self._variants = self._shorter | {"without fading": self._exchange(np.ones(len(self._distances)))}

    def magnons(self, spins: FloatArray, q_per_A: FloatArray) -> list[Finding]:
        """Judge the magnons of the magnetic cell `spins`.

        The anisotropy is left out, since the range does not change it.
        """
        waves = q_per_A[:: -(-len(q_per_A) // _MOST_WAVES)]
        own, findings = self._spectrum(self._faded, spins, waves), self._sum_rule()
        others = {name: self._spectrum(variant, spins, waves) for name, variant in self._variants.items()}
        # Near q = 0 alone there is next to nothing to compare with, and the stiffness speaks for it.
        top, splittings = max(own.max(), 1.0), np.diff([own, *others.values()]).max(axis=1)
        scales = splittings.max(axis=0).clip(_LEAST_SPLITTING * top)
        for (name, other), changed in zip(others.items(), splittings[1:], strict=True):
            shift = np.abs(other - own).max()
            fault = f"Magnons move by up to {shift:.3g} meV {name}."
            findings.append(Finding("range_magnons", shift / top, fault, self._remedy))
            for before, after, scale in zip(splittings[0], changed, scales, strict=True):
                fault = f"The largest splitting of two branches, {before:.1f} meV, is {after:.1f} meV {name}."
                findings.append(Finding("range_splitting", abs(after - before) / scale, fault, self._remedy))
        return findings

    def temperature(self, spins: FloatArray) -> list[Finding]:
        """Judge Tc in mean field and, if `spins` are the ground state, in the RPA, which feels the soft
        modes.
        """
        findings = self._sum_rule()

        def compare(
            label: str, estimate: Callable[[SpinModel], float], variants: dict[str, SpinModel]
        ) -> None:
            with warnings.catch_warnings(), suppress(InputError, ConvergenceError):
                warnings.simplefilter("ignore", AccuracyWarning)
                own = estimate(self._faded)
                for name, variant in variants.items() if own > 0 else ():
                    other = estimate(variant)
                    fault = f"The {label} temperature of the exchange, {own:.0f} K, is {other:.0f} K {name}."
                    findings.append(Finding("range_temperature", abs(other / own - 1), fault, self._remedy))

        compare("mean-field", mean_field_tc, self._shorter)
        # A sharp cut makes ripples near q = 0, which the RPA would magnify.
        compare("RPA", lambda model: rpa_tc(_isotropic(model), spins), self._shorter)
        return findings

    def wave_vector(self) -> list[Finding]:
        findings = []
        with warnings.catch_warnings(), suppress(InputError, ConvergenceError):
            warnings.simplefilter("ignore", AccuracyWarning)
            own = float(np.linalg.norm(luttinger_tisza(self._with_anisotropy(self._faded)).q_per_A))
            for name, variant in self._shorter.items():
                other = float(np.linalg.norm(luttinger_tisza(self._with_anisotropy(variant)).q_per_A))
                fault = f"The lowest mode, at |q| = {own:.3f} /Å, lies at {other:.3f} /Å {name}."
                change = abs(other - own) / max(own, other, _LEAST_WAVE_PER_A)
                findings.append(Finding("range_wave_vector", change, fault, self._remedy))
        return findings

    def continuum(self, spins: FloatArray, *, with_dm: bool) -> list[Finding]:
        """Judge the stiffness along each axis, and perhaps the D, of one cell's collinear `spins`."""
        if len(spins) != self._model.basis_count or np.abs(np.cross(spins, spins[0])).max() > 1e-3:
            return []
        whole, signs = self._variants["without fading"], np.sign(spins @ spins[0])
        own = micromagnetics(whole, signs, self._reach)
        stiffness, dm = np.abs(own.exchange_meV_A2.diagonal()), np.abs(own.spiralisation_meV_A).max()
        if not (extended := stiffness > 1e-6 * stiffness.max()).any():
            return []
        # A D far below √(AK), at which walls cost nothing, decides little.
        anisotropy = np.ptp(
            np.linalg.eigvalsh(micromagnetics(self._model, signs, self._reach).anisotropy_meV)
        )
        least_dm = max(0.2 * np.sqrt(stiffness.max() * anisotropy), 1e-2)
        findings = []
        for share in (_SHRUNK, _MORE_SHRUNK):
            other = micromagnetics(whole, signs, self._reach.scaled(share))
            name = f"with a radius of {share * self._reach.radius_A:.3g} Å"
            changes = (
                np.abs(other.exchange_meV_A2 - own.exchange_meV_A2).diagonal()[extended] / stiffness[extended]
            )
            if not np.isnan(change := changes.max()):
                fault = f"The stiffness changes by {percent(change, 0)} {name}."
                findings.append(Finding("range_stiffness", change, fault, self._remedy))
            if with_dm:
                shift = np.abs(other.spiralisation_meV_A - own.spiralisation_meV_A).max()
                fault = f"The micromagnetic D, {dm:.3g} meV Å, changes by {shift:.2g} meV Å {name}."
                findings.append(Finding("range_dm", shift / max(dm, least_dm), fault, self._remedy))
        return findings

    @cached_property
    def _remedy(self) -> str:
        """The remedy names a radius at which the pairs that fading weakens the most count in full."""
        radius = self._reach.radius_A
        lost = (1 - self._reach.weights(self._distances)) * np.abs(np.einsum("pxx->p", self._computed))
        wanted = max(1.5 * radius, 2 * self._distances[lost.argmax()] if lost.any() else 0.0)
        if radius >= LARGEST_RADIUS_A:
            return "The range of the pairs is at its limit, and there is no remedy yet."
        wanted = np.ceil(wanted).clip(DEFAULT_RADIUS_A, LARGEST_RADIUS_A)
        return (
            "So the result has not settled with the range of the pairs: raise the radius_A of the exchange "
            f"from {radius:g} to {wanted:g}, and further if this warning stays."
        )

    def _sum_rule(self) -> list[Finding]:
        fault = f"The pairs miss {percent(self._missed, 0)} of a spin's stiffness against being turned alone."
        if self._has_induced:
            fault += " Atoms with induced moments may hold it, which model.elements can make spins."
        return [Finding("sum_rule", self._missed, fault, self._remedy)]

    def _exchange(self, weights: FloatArray) -> SpinModel:
        """Return J and D alone, with these weights.

        What fading takes of the symmetric part, K has taken up.
        """
        isotropic = np.einsum("pxx->p", self._computed)[:, None, None] / 3 * np.eye(3)
        tensors = isotropic + (self._computed - self._computed.swapaxes(1, 2)) / 2
        return _with_pairs(self._model, weights[:, None, None] * tensors)

    def _with_anisotropy(self, variant: SpinModel) -> SpinModel:
        own = self._model.terms
        tensors = own["pairs"].values + variant.terms["pairs"].values - self._faded.terms["pairs"].values
        pairs = _with_pairs(self._model, tensors).terms["pairs"]
        return self._model.replace(terms=[pairs, own["onsite"]])

    def _spectrum(self, variant: SpinModel, spins: FloatArray, waves: FloatArray) -> FloatArray:
        # Over a magnetic lead the fields make up each spin's stiffness, whatever the range of the pairs.
        holding = self._model if len(self._model.terms["fields"]) else variant
        (cell, state), held = magnetic_cell(variant, spins), magnetic_cell(holding, spins)[0]
        fields = held.zeeman_meV + np.einsum("ijxy,jy->ix", exchange_matrix(held, np.zeros(3)).real, state)
        frames, size = block_diag(*tangent_frames(state)), 3 * len(state)
        own = np.diag(np.repeat(-np.einsum("ix,ix->i", state, fields), 2))
        spectra = []
        for rows in batches(len(waves), size**2):
            couplings = exchange_matrix(cell, waves[rows]).swapaxes(2, 3).reshape(-1, size, size)
            spectra.append(mode_energies(frames @ couplings @ frames.T + own, cell.moments_muB))
        return np.concatenate(spectra)


def _with_pairs(model: SpinModel, tensors: FloatArray) -> SpinModel:
    table = model.terms["pairs"]
    first, second = table.sites.T
    return model.replace(terms=[terms.exchange_tensors(first, second, tensors, cells=table.cells[:, 1])])


def _isotropic(model: SpinModel) -> SpinModel:
    return _with_pairs(model, np.einsum("pxx->p", model.terms["pairs"].values)[:, None, None] / 3 * np.eye(3))
