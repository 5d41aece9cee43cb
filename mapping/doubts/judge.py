"""What each kind of result asks of the map that it rests on."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from spinkkr.abinitio import MagneticCell
from spinkkr.abinitio.periodic.cell import periodic_spins
from spinkkr.abinitio.premises.correlation import ions_of_crystal, ions_of_layers
from spinkkr.abinitio.scf.induced import INDUCED_MOMENT
from spinkkr.core.arrays import FloatArray
from spinkkr.core.checks import positive_number
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.core.spins import unit_spins
from spinkkr.mapping.doubts.cluster import ClusterJudge
from spinkkr.mapping.doubts.findings import Finding, pronounce
from spinkkr.mapping.doubts.lattice import LatticeJudge
from spinkkr.mapping.doubts.reach import ReachJudge
from spinkkr.mapping.periodic.continuum import Reach
from spinkkr.mapping.periodic.exchange import MappedLattice, SumRule
from spinkkr.mapping.quality import MappedModel
from spinkkr.mapping.source import HasBandEnergy, energy_of
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.model import coupled_directions
from spinkkr.spinmodels.waves.reciprocal import wave_vectors


class Judge(Protocol):
    """Each method takes the states of one kind of result, as the drivers give them."""

    def minimum(self, spins: FloatArray) -> list[Finding]: ...

    def modes(self, spins: FloatArray, q_per_A: FloatArray) -> list[Finding]: ...

    def path(self, configurations: FloatArray) -> list[Finding]: ...

    def neighbourhood(self, spins: FloatArray) -> list[Finding]: ...

    def anisotropy(self, spins: FloatArray) -> list[Finding]: ...

    def thermal(self, spins: FloatArray, temperature_K: float) -> list[Finding]: ...


class PeriodicJudge:
    """A lattice's model can fail by its form, by the range of its pairs, or by the k-mesh."""

    def __init__(
        self, model: SpinModel, source: MagneticCell, computed_meV: FloatArray, reach: Reach, rule: SumRule
    ) -> None:
        cell = periodic_spins(source)
        missed = np.abs(rule.faded_meV - rule.onsite_meV).max() / max(np.abs(rule.onsite_meV).max(), 1e-3)
        has_induced = cell.largest_induced_muB > INDUCED_MOMENT
        self._model, self._order = model, cell.order
        self._form = LatticeJudge(model, cell, has_induced)
        # The fields of a magnetic lead make up what the pairs miss.
        self._reach = ReachJudge(
            model, computed_meV, reach, 0.0 if cell.solved.host.magnetic_faces else missed, has_induced
        )

    def minimum(self, spins: FloatArray) -> list[Finding]:
        return self.neighbourhood(spins) + self._reach.wave_vector()

    def modes(self, spins: FloatArray, q_per_A: FloatArray) -> list[Finding]:
        findings = self.neighbourhood(spins) + self._reach.magnons(spins, q_per_A)
        if len(spins) == self._model.basis_count and not len(self._model.pinned):
            moments = self._model.basis_moments_muB
            if np.linalg.norm(moments @ spins) > 1e-3 * moments.sum():  # else no stiffness is reported
                findings += self._reach.continuum(spins, with_dm=False)
        return findings

    def path(self, configurations: FloatArray) -> list[Finding]:
        top = configurations[np.argmax([self._model.energy(spins) for spins in configurations])]
        return self.neighbourhood(top) + self.anisotropy(top)

    def neighbourhood(self, spins: FloatArray) -> list[Finding]:
        return self._form.static(self._by_cell(spins))

    def anisotropy(self, spins: FloatArray) -> list[Finding]:
        return self._form.anisotropy

    def thermal(self, spins: FloatArray, temperature_K: float) -> list[Finding]:
        return self._form.thermal(self._by_cell(spins), temperature_K) + self._reach.temperature(self._order)

    def ordering(self) -> list[Finding]:
        """Judge the estimates from J(q), which are of the ordered state's couplings by their definition."""
        return self._reach.temperature(self._order) + self._reach.wave_vector()

    def texture(self) -> list[Finding]:
        """Judge a wall or a skyrmion, which A, D and K decide."""
        return self._reach.continuum(self._order, with_dm=True) + self._form.anisotropy

    def _by_cell(self, spins: FloatArray) -> FloatArray:
        """Arrange spins by cell.

        They may fill one cell, the model's supercell, or L cells along each periodic direction with
        couplings.
        """
        cells, supercell = len(spins) // self._model.basis_count, np.array(self._model.supercell)
        scaled = coupled_directions(self._model) & self._model.periodic
        length = round((cells / supercell[~scaled].prod()) ** (1 / max(scaled.sum(), 1)))
        for shape in (supercell, np.ones(3, int), np.where(scaled, length, supercell)):
            if shape.prod() * self._model.basis_count == len(spins):
                return spins.reshape(*shape, -1, 3)
        cause = f"{len(spins)} spins do not fill the supercell {self._model.supercell}"
        raise InputError("spins", cause, "Give as model the one that they belong to")


def is_beyond_the_lsda(source: HasBandEnergy | Energy) -> bool:
    """Tell whether the LSDA fails for the source, which has been warned of.

    A false metal has long tails, for which the radius is not to blame.
    """
    if not isinstance(source, MagneticCell):
        return False
    solved = periodic_spins(source).solved
    return bool(ions_of_layers(solved.stack) if solved.stack else ions_of_crystal(solved.host.crystal))


def judge_map(
    mapped: MappedModel,
    source: HasBandEnergy | Energy,
    spins: ArrayLike,
    *,
    model: SpinModel | None = None,
    temperature_K: float | None = None,
    q_per_A: ArrayLike | None = None,
) -> dict[str, float]:
    """Test a map on the states of one result, as a job does after each step, and warn if that is in doubt.

    Parameters
    ----------
    mapped, source
        What a map returned, and the cluster or `MagneticCell` that it was given.
    spins
        A minimum of the model, shape (n, 3), or the configurations of a path, shape (m, n, 3).
    model
        `mapped.model` with the supercell, field, dipoles and pinned sites of the result, if it had any.
    temperature_K
        If given, `spins` is a configuration that was sampled at this temperature, and averages are judged.
    q_per_A
        If given, the spin waves about `spins` at these wave vectors are judged; [0, 0, 0] for a cluster.

    It returns the measures by name, as in the `map_errors` of a step; docs/mapping.md lists them.
    """
    if not isinstance(mapped, MappedModel):
        raise InputError(
            "mapped", f"a {type(mapped).__name__} is not a MappedModel", "Give what a map returned"
        )
    if not isinstance(model := mapped.model if model is None else model, SpinModel):
        raise InputError(
            "model", f"a {type(model).__name__} is not a SpinModel", "Give mapped.model.replace(...)"
        )
    judge = _judge_of(mapped, source, model)
    shape = np.asarray(spins, dtype=object).shape
    is_path = len(shape) == 3 and shape[0] > 0
    if is_path + (temperature_K is not None) + (q_per_A is not None) > 1:
        raise InputError("spins", "one result is judged at a time", "Give a path, temperature_K or q_per_A")
    if is_path:
        findings = judge.path(np.array([unit_spins(each, model.site_count) for each in np.asarray(spins)]))
    else:
        state = unit_spins(
            spins, shape[0] if isinstance(judge, PeriodicJudge) and shape else model.site_count
        )
        if temperature_K is not None:
            findings = judge.thermal(state, positive_number(temperature_K, "temperature_K"))
        elif q_per_A is not None:
            findings = judge.modes(state, wave_vectors(q_per_A)[0])
        else:
            findings = judge.minimum(state)
    return pronounce(findings, is_silent=is_beyond_the_lsda(source))


def _judge_of(mapped: MappedModel, source: HasBandEnergy | Energy, model: SpinModel) -> Judge:
    if not isinstance(mapped, MappedLattice):
        return ClusterJudge(model, energy_of(source))
    if not isinstance(source, MagneticCell) or len(periodic_spins(source).sites) != mapped.model.basis_count:
        raise InputError(
            "source", "it is not the MagneticCell of this map", "Give what map_lattice was given"
        )
    computed = mapped.unfaded.terms["pairs"].values
    if mapped.reach is None or len(computed) != len(model.terms["pairs"]):
        raise InputError(
            "model", "its pairs are not those that map_lattice made", "Give mapped.model.replace(...)"
        )
    return PeriodicJudge(model, source, computed, mapped.reach, mapped.sum_rule)
