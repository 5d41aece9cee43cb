"""The time of a crystal, and of a film against its layers.

python -m benchmarks.speed.crystals [--store DIR]
"""

import sys
import time

import numpy as np

from benchmarks.shared.hosts import CRYSTALS, main
from spinkkr.abinitio import (
    Method,
    Surface,
    solve_bulk,
    solve_surface,
)


def cost(run):
    """Seconds, with nothing taken from the store. Run it on an idle machine."""
    solve_bulk(CRYSTALS["Fe"], Method(accuracy="quick", bulk_kmesh=8, contour_points=8))  # compiles
    start = time.perf_counter()
    run.failures += not solve_bulk(CRYSTALS["Fe"]).converged
    print(f"bcc Fe, self-consistent: {time.perf_counter() - start:.1f}")
    copper, seconds = run.solve("Cu", accuracy="quick", surface_kmesh=18), []
    for layers in (6, 60):
        film = Surface(
            miller=[1, 1, 1], substrate_layers=2, overlayers=(layers - 4) * ["Co"], vacuum_layers=2
        )
        solution = solve_surface(copper, film)
        run.failures += not solution.converged
        seconds.append([solution.seconds, solution.seconds / solution.iterations])
        print(f"Co on Cu(111), {layers} layers: {solution.seconds:.1f}, {solution.iterations} iterations")
    print("ratio of the times, and of those per iteration: {:.1f}, {:.1f}".format(*np.divide(*seconds[::-1])))


if __name__ == "__main__":
    sys.exit(main(__doc__, [cost]))
