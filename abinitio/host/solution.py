"""A solved crystal or film: what users see of it, and what clusters, spectra and maps are built on."""

from dataclasses import dataclass

from spinkkr.abinitio.geometry.crystal import Bulk
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.green.host import Host
from spinkkr.abinitio.method import Method
from spinkkr.abinitio.solution import Solution, Stage
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import InputError


@dataclass(frozen=True)
class SolvedHost:
    """This holds all that spinkkr itself may know of a `HostSolution`. `solved_host` gives it."""

    host: Host
    stage: Stage
    key: str  # under which the stage is stored
    bulk: Bulk
    stack: Stack | None = None

    @property
    def axis(self) -> FloatArray:
        """This is the direction of the first of the largest moments."""
        return self.host.spheres.directions[self.stage.spin_moments.round(2).argmax()]

    def require_converged(self) -> None:
        self.stage.require_converged("bulk" if self.stack is None else "surface")

    def require_moments(self) -> None:
        if not self.host.spheres.polarised.any():
            remedy = "If you expect an antiferromagnet, give its order in bulk.spins or in the overlayers"
            raise InputError("host", "self-consistency has left it without magnetic moments", remedy)


class HostSolution(Solution):
    """This is a self-consistent crystal or stack of layers."""

    def __init__(self, method: Method, solved: SolvedHost, reused: bool) -> None:
        super().__init__(method, solved.stage, reused)
        self._solved = solved

    @property
    def total_energy_Ry(self) -> float:
        """This is one cell's energy; for layers, less the Fermi energy for each electron from a lead."""
        return self._solved.stage.total_energy


def solved_host(solution: HostSolution, converged: bool = True) -> SolvedHost:
    """Open what a user gave as a host. With `converged`, refuse one that is not self-consistent."""
    if not isinstance(solution, HostSolution):
        cause = f"a {type(solution).__name__} is not a solved crystal or surface"
        raise InputError("host", cause, "Give what solve_bulk or solve_surface returns")
    if converged:
        solution._solved.require_converged()
    return solution._solved
