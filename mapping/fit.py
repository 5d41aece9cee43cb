"""A spin model up to fourth order, fitted to the energies and torques of sampled configurations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.capacity import require_memory
from spinkkr.core.checks import checked_seed, positive_count, positive_number, real_array
from spinkkr.core.energy import Energy
from spinkkr.core.errors import InputError
from spinkkr.core.parallel import serial_blas
from spinkkr.core.spins import random_spins, tangent_frames, unit_spins
from spinkkr.mapping.families import Family, families, joined
from spinkkr.mapping.invariance import SpinOperation, symmetry_of
from spinkkr.mapping.quality import HELD_OUT, MappedModel, evaluate, model_error, scattered, warn_if_poor
from spinkkr.mapping.ridge import ridge_fit
from spinkkr.mapping.source import HasBandEnergy, checked_source
from spinkkr.spinmodels.tables import Terms

LEAST_CONFIGURATIONS = 10
_NEIGHBOURS = 1.2  # times the shortest distance: the first shell, and the second of bcc
_ROWS_PER_PARAMETER = 5
_LEAST_ROWS = 700
_SPREAD_DEG = 30.0
_BEYOND_FOURTH_ORDER = 'Fit it about the states that matter (spread_deg), or use energy = "abinitio"'


def fit_model(
    source: HasBandEnergy | Energy,
    *,
    order: int = 4,
    seed: int = 0,
    radius_A: float | None = None,
    configurations: int | ArrayLike | None = None,
    around: ArrayLike | None = None,
    spread_deg: float | None = None,
    positions_A: ArrayLike | None = None,
) -> MappedModel:
    """Fit a spin model with the symmetry of `source`, and test it on configurations that were held out.

    Parameters
    ----------
    source
        A solved cluster, impurities on a Rashba gas, or any `Energy`.
    order
        2 fits the tensors of all pairs and sites, and the fields of a magnetic host. 4 adds biquadratic,
        three-spin and four-spin terms with their chiral partners, quartic anisotropy and scalar chirality.
    seed
        It fixes the configurations that are drawn.
    radius_A
        The longest bond along which terms beyond second order reach; by default, nearest neighbours.
    configurations
        How many to draw; by default enough for five data a parameter. Or the configurations themselves,
        shape (m, n, 3), of which the last fifth is held out.
    around, spread_deg
        Draw them about these spins, each off by this root mean square angle (30°), instead of uniformly.
    positions_A
        Where the spins are, for an `Energy` that does not have this attribute.
    """
    if isinstance(order, bool) or order not in (2, 4):
        raise InputError("order", f"{order!r} is not supported", "Give 2 or 4")
    if radius_A is not None:
        positive_number(radius_A, "radius_A")
        if order == 2:
            raise InputError("radius_A", "at second order every pair is fitted", "Leave it out")
    # The held-out configurations of `model_error` come from the plain seed 0.
    rng = np.random.default_rng([checked_seed(seed), 1])
    checked = checked_source(source, positions_A)
    energy = checked.energy
    sampling = _Sampling.checked(len(energy.moments_muB), configurations, around, spread_deg)
    group = symmetry_of(energy, checked.positions_A)
    design = _Design(families(_bonds(checked.positions_A, radius_A, group), order), group)
    training, held_out = sampling.draw(design.size, rng)
    needed = 8 * design.size * (5 * len(training) * (1 + 2 * sampling.sites) + 4 * design.size)
    require_memory(needed, "radius_A" if order == 4 else "source", "Fit fewer terms or configurations")
    if any(operation.is_time_reversal for operation in group):
        parameters = design.fit_with_turned_copies(energy, training, rng)
    else:
        parameters = design.fit(energy, training)
    model = checked.model(design.terms(parameters))
    error = model_error(model, energy, held_out)
    name, remedy = (
        ("fitted second-order", "Fit order 4") if order == 2 else ("fourth-order", _BEYOND_FOURTH_ORDER)
    )
    warn_if_poor(error, name, "held-out configurations", remedy)
    reference = (
        f"fitted to {len(training)} {sampling.name}, with {design.size} parameters "
        f"under a group of order {len(group)}"
    )
    return MappedModel(model, reference, error)


def _bonds(positions: FloatArray, radius: float | None, group: Sequence[SpinOperation]) -> BoolArray:
    distances = cdist(positions, positions) + np.diag(np.full(len(positions), np.inf))
    within = np.isfinite(distances) & (distances <= (radius or _NEIGHBOURS * distances.min()) + 1e-6)
    # A radius that cuts through a shell of nearly equal bonds must not break the symmetry.
    return np.any([within[np.ix_(operation.sites, operation.sites)] for operation in group], axis=0)


@dataclass(frozen=True, eq=False)
class _Sampling:
    """This says where the configurations come from."""

    sites: int
    name: str
    count: int | None = None
    given: FloatArray | None = None
    centre: FloatArray | None = None
    spread_deg: float = 0.0

    @classmethod
    def checked(
        cls,
        sites: int,
        configurations: int | ArrayLike | None,
        around: ArrayLike | None,
        spread: float | None,
    ) -> "_Sampling":
        if around is None and spread is not None:
            raise InputError("spread_deg", "there are no spins to spread about", "Give around as well")
        count = given = None
        if isinstance(configurations, int | float | np.number):
            count = positive_count(configurations, "configurations")  # type: ignore[arg-type]
        elif configurations is not None:
            listed = real_array(configurations, (None, sites, 3), "configurations")
            given = np.array(
                [unit_spins(each, sites, f"configurations[{k}]") for k, each in enumerate(listed)]
            )
            count = len(given)
        if count is not None and count < LEAST_CONFIGURATIONS:
            raise InputError("configurations", f"{count} are too few", f"Give {LEAST_CONFIGURATIONS} or more")
        if around is None:
            return cls(sites, f"{'random' if given is None else 'given'} configurations", count, given)
        if given is not None:
            raise InputError("around", "the configurations are given, so none is drawn", "Leave it out")
        degrees = positive_number(_SPREAD_DEG if spread is None else spread, "spread_deg")
        name = f"configurations {degrees:g}° around given spins"
        return cls(sites, name, count, None, unit_spins(around, sites, "around"), degrees)

    def draw(self, parameters: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray | None]:
        """Return the configurations to fit and those to hold out, which None leaves to `model_error`."""
        if self.given is not None:
            kept = len(self.given) - len(self.given) // 5
            return self.given[:kept], self.given[kept:]
        rows = max(_LEAST_ROWS, _ROWS_PER_PARAMETER * parameters)
        count = self.count or max(LEAST_CONFIGURATIONS, -(-rows // (1 + 2 * self.sites)))
        if self.centre is None:
            return np.array([random_spins(self.sites, rng) for _ in range(count)]), None
        drawn = scattered(self.centre, self.spread_deg, count + HELD_OUT, rng)
        return drawn[:count], drawn[count:]


class _Design:
    """This holds the parameters that the symmetry leaves free, and the linear problem that they solve."""

    def __init__(self, candidates: Sequence[Family], group: Sequence[SpinOperation]) -> None:
        self._parts: list[tuple[Family, sparse.csr_array]] = [
            (family, free) for family in candidates if (free := family.invariants(group)).shape[1]
        ]
        self._family = np.repeat(np.arange(len(self._parts)), [free.shape[1] for _, free in self._parts])
        self._isotropic = np.array([self._parts[index][0].is_isotropic for index in self._family], bool)
        self.size = len(self._family)

    def terms(self, parameters: FloatArray) -> list[Terms]:
        return joined(
            [
                family.terms((free @ parameters[self._family == index]).reshape(len(family.sites), -1))
                for index, (family, free) in enumerate(self._parts)
            ]
        )

    def fit(self, energy: Energy, configurations: FloatArray) -> FloatArray:
        return self._solve(_without_constant(self._equations(energy, configurations)), slice(None))

    def fit_with_turned_copies(
        self, energy: Energy, configurations: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Fit the spin-orbit terms first, to what changes when a configuration is turned as a whole.

        They are a hundred times smaller than the isotropic terms, and would drown in what those leave over.
        """
        turns = Rotation.from_quat(rng.normal(size=(len(configurations), 4))).as_matrix()
        copies = configurations @ turns
        first, second = self._equations(energy, configurations), self._equations(energy, copies)
        for equations, spins, copy, turn in zip(second, configurations, copies, turns, strict=True):
            # The copy's slopes, along the directions that correspond to the original's.
            onto = tangent_frames(spins) @ turn @ tangent_frames(copy).swapaxes(1, 2)
            equations[1:] = (onto @ equations[1:].reshape(len(spins), 2, -1)).reshape(2 * len(spins), -1)
        parameters = np.zeros(self.size)
        parameters[~self._isotropic] = self._solve(first - second, ~self._isotropic)
        mean = _without_constant((first + second) / 2)
        mean[..., -1] -= mean[..., :-1] @ parameters
        parameters[self._isotropic] = self._solve(mean, self._isotropic)
        return parameters

    def _equations(self, energy: Energy, configurations: FloatArray) -> FloatArray:
        """Return the array [configuration, energy or slope, parameter]; a last column has the truth."""
        equations = []
        for spins, value, gradient in zip(configurations, *evaluate(energy, configurations), strict=True):
            true = np.append(value, np.einsum("iax,ix->ia", tangent_frames(spins), gradient))
            columns = [(family.responses(spins) @ free).toarray() for family, free in self._parts]
            equations.append(np.column_stack([*columns, true]))
        return np.array(equations)

    def _solve(self, equations: FloatArray, chosen: BoolArray | slice) -> FloatArray:
        rows = equations.reshape(-1, self.size + 1)
        with serial_blas():
            return ridge_fit(rows[:, :-1][:, chosen], rows[:, -1], self._family[chosen])


def _without_constant(equations: FloatArray) -> FloatArray:
    equations[:, 0] -= equations[:, 0].mean(axis=0)
    return equations
