"""What a self-consistent stage leaves behind, and how it is stored."""

import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr.abinitio.atom.elements import SYMBOLS
from spinkkr.abinitio.method import Method, Settings
from spinkkr.abinitio.scf.journal import discard_journal, journal_in
from spinkkr.abinitio.scf.state import Outcome
from spinkkr.abinitio.spheres import Spheres
from spinkkr.core import ranks
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.errors import AccuracyWarning, ConvergenceError
from spinkkr.core.files import remove_unfinished
from spinkkr.core.parallel import serial_blas
from spinkkr.core.progress import announce
from spinkkr.core.sources import code_hash
from spinkkr.core.store import StageStore, Tree, fingerprint
from spinkkr.core.units import BOHR_A

# Part of every stage's hash. It is taken now, since the files may change while this process runs.
_CODE = code_hash("spinkkr.abinitio")


@dataclass(frozen=True)
class Site:
    """This describes the sphere of `radius_A` around one `element` at `position_A`, with its `electrons`.

    `spin_moment_muB` and `orbital_moment_muB` are projected on `spin`, the direction of the spin moment.
    """

    element: str
    position_A: tuple[float, ...]
    radius_A: float
    electrons: float
    spin_moment_muB: float
    orbital_moment_muB: float
    spin: tuple[float, ...]


@dataclass(frozen=True)
class Stage:
    """This holds everything that is stored of one stage, in Rydberg units."""

    spheres: Spheres
    positions: FloatArray
    fermi_energy: float
    level: float
    bottom: float  # where the contour starts
    missing_charge_factor: FloatArray  # each site's factor on `density.beyond_lmax`
    outside: FloatArray  # what everything else adds to each sphere's V
    electrons: FloatArray
    spin_moments: FloatArray
    orbital_moments: FloatArray
    converged: bool
    residuals: FloatArray
    total_energy: float = np.nan
    seconds: float = 0.0

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        positions: FloatArray,
        fermi_energy: float,
        bottom: float,
        residuals: list[float],
    ) -> "Stage":
        spheres, electrons = outcome.state.spheres, outcome.response.electrons
        # A moment that ended against its direction is the same state, described the other way round.
        moments = spheres.mesh.integral(electrons.valence.magnetization)
        moments = np.where(np.abs(moments) > 1e-9, moments, 0.0)
        sense = np.where(moments < 0, -1.0, 1.0)
        return cls(
            replace(
                spheres, field=sense[:, None] * spheres.field, directions=sense[:, None] * spheres.directions
            ),
            positions,
            fermi_energy,
            outcome.state.level,
            bottom,
            outcome.response.missing_charge_factor,
            outcome.response.outside,
            electrons.counts,
            sense * moments,
            sense * electrons.valence.orbital_moments,
            outcome.converged,
            np.array(residuals),
            float(outcome.response.total_energy),
        )

    def spread(self, origins: IntArray, spheres: Spheres) -> "Stage":
        """Return the stage for more `spheres`, each like the site of this one that `origins` names."""
        by_site = ("missing_charge_factor", "outside", "electrons", "spin_moments", "orbital_moments")
        return replace(self, spheres=spheres, **{name: getattr(self, name)[origins] for name in by_site})

    def require_converged(self, kind: str) -> None:
        if not self.converged:
            raise ConvergenceError(
                f"The {kind} is not self-consistent (residual {self.residuals[-1]:.1e} Ry after "
                f"{len(self.residuals)} iterations), so nothing can be built on it. Raise "
                "method.max_iterations, or refine the k-mesh."
            )

    def tree(self) -> Tree:
        return {key.name: getattr(self, key.name) for key in fields(self)} | {
            "spheres": self.spheres.arrays()
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> "Stage":
        return replace(cls(**tree), spheres=Spheres(**tree["spheres"]))


def stage_key(kind: str, settings: Settings, *inputs: Any) -> str:
    """Return the name under which a stage is stored: a hash of all that its numbers depend on."""
    unused = {"max_iterations"} | ({"surface_kmesh"} if kind == "bulk" else set())
    used = {key: value for key, value in asdict(settings).items() if key not in unused}
    return f"{kind}-{fingerprint([_CODE, used, *inputs])}"


def stored_stage(key: str, store: str | Path | None, solve: Callable[[], Stage]) -> tuple[Stage, bool]:
    """Return the stage, and whether it came from the store.

    If not, it is solved and, once converged, stored.
    """
    stages, kind = StageStore(store), key.split("-")[0]
    journal = None if stages.folder is None else stages.folder / f"{key}.journal"

    def tidy_up() -> None:
        discard_journal(journal)
        if stages.folder is not None and ranks.is_first():
            remove_unfinished(stages.folder / f"{key}.h5")

    if (tree := stages.load(key)) is not None:
        tidy_up()  # after a run that was killed
        announce(f"{kind}: taken from the store")
        return Stage.from_tree(tree), True
    start = time.perf_counter()
    with serial_blas(), journal_in(journal):
        stage = replace(solve(), seconds=time.perf_counter() - start)
    verdict = "converged in" if stage.converged else "NOT CONVERGED after"
    announce(f"{kind}: {verdict} {len(stage.residuals)} iterations, {stage.seconds:.0f} s")
    if stage.converged:
        stages.save(key, stage.tree())
        tidy_up()
    return stage, False


class Solution:
    """This is a self-consistent bulk, surface or cluster. Check `converged` before using its numbers."""

    def __init__(self, method: Method, stage: Stage, reused: bool) -> None:
        self.method, self._stage = method, stage
        self.reused = reused  # taken from the store; `seconds` is then the time that it once took

    @property
    def converged(self) -> bool:
        return bool(self._stage.converged)

    @property
    def iterations(self) -> int:
        return len(self._stage.residuals)

    @property
    def residuals_Ry(self) -> FloatArray:
        """This has for each iteration the largest root mean square change of potential in a sphere."""
        return self._stage.residuals.copy()

    @property
    def seconds(self) -> float:
        return self._stage.seconds

    @property
    def fermi_energy_Ry(self) -> float:
        """The Fermi energy counts from the mean potential at the rims of the bulk's spheres."""
        return self._stage.fermi_energy

    @property
    def sites(self) -> list[Site]:
        stage = self._stage
        return [
            Site(
                SYMBOLS[stage.spheres.numbers[i]],
                tuple((BOHR_A * stage.positions[i]).tolist()),
                float(BOHR_A * stage.spheres.radii[i]),
                float(stage.electrons[i]),
                float(stage.spin_moments[i]),
                float(stage.orbital_moments[i]),
                tuple((stage.spheres.directions[i] + 0.0).tolist()),
            )
            for i in range(len(stage.spheres))
        ]


def warn_of_reversed(sites: list[Site], given: FloatArray, least_muB: float, name: str) -> None:
    """Warn of moments that ended against `given`, which has a direction or zero for the first sites."""
    for index, (site, spin) in enumerate(zip(sites, given, strict=False)):
        if site.spin_moment_muB > least_muB and spin @ site.spin < 0:
            warnings.warn(
                f"The moment of {name} {index} ({site.element}) has ended opposite to the spin that was "
                "given.",
                AccuracyWarning,
                stacklevel=3,
            )
