"""The crystals and surfaces that the benchmarks share, and the command line of those that solve them."""

import time

from benchmarks.shared.command import by_name, chosen_parts, parser_of
from spinkkr.abinitio import Bulk, Method, Surface, solve_bulk, solve_cluster, solve_surface

CRYSTALS = {
    element: Bulk(element=element, lattice=lattice, a_A=a)
    for element, lattice, a in [
        ("Fe", "bcc", 2.8665),
        ("Co", "fcc", 3.544),
        ("Ni", "fcc", 3.524),
        ("Cu", "fcc", 3.615),
        ("Au", "fcc", 4.0644),
    ]
}

CU_001 = Surface(miller=[0, 0, 1], substrate_layers=4, vacuum_layers=4)

CU_111 = Surface(miller=[1, 1, 1], substrate_layers=4, vacuum_layers=4)

AU_111 = Surface(miller=[1, 1, 1], substrate_layers=4, vacuum_layers=5)


class Runner:
    def __init__(self, store):
        self.store, self.failures = store, 0

    def solve(self, crystal, surface=None, cluster=None, **method):
        """`crystal` is a `Bulk`, or names one of CRYSTALS."""
        solution = solve_bulk(
            CRYSTALS[crystal] if isinstance(crystal, str) else crystal, Method(**method), store=self.store
        )
        if surface is not None:
            solution = solve_surface(solution, surface, store=self.store)
        if cluster is not None:
            solution = solve_cluster(solution, cluster, store=self.store)
        if not solution.converged:
            self.failures += 1
            print(f"NOT CONVERGED: residual {solution.residuals_Ry[-1]:.1e} Ry")
        return solution


def main(description, functions):
    parser = parser_of(description)
    parser.add_argument("--store", default="out/validation", help="where converged stages are kept")
    arguments, parts = chosen_parts(parser, by_name(*functions))
    run = Runner(arguments.store)
    for part in parts:
        print(f"\n{part.__doc__}")
        part(run)
    return 3 if run.failures else 0


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def require(run, condition, what):
    if not condition:
        run.failures += 1
        print(f"FAILED: {what}")
