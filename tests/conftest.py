"""Small self-consistent systems, solved once for all the tests that need them."""

from dataclasses import replace

import numpy as np
import pytest

from spinkkr.abinitio import Atom, Bulk, Cluster, Method, Surface, solve_bulk, solve_cluster, solve_surface
from spinkkr.abinitio.host.solution import solved_host

SMALL = {"accuracy": "quick", "contour_points": 12, "bulk_kmesh": 12, "surface_kmesh": 12}


@pytest.fixture(scope="session")
def copper():
    return solve_bulk(Bulk(element="Cu", lattice="fcc", a_A=3.615), Method(relativity="scalar", **SMALL))


@pytest.fixture(scope="session")
def copper_001(copper):
    return solve_surface(copper, Surface(miller=[0, 0, 1], substrate_layers=4, vacuum_layers=3))


@pytest.fixture(scope="session")
def dimer_without_spin_orbit(copper_001):
    atoms = [Atom("Fe", [0, 0, 1], spin=[1, 0, 1]), Atom("Mn", [1, 0, 1], spin=[0, 1, 0])]
    return solve_cluster(copper_001, Cluster(atoms))


@pytest.fixture(scope="session")
def gold():
    return solve_bulk(Bulk(element="Au", lattice="fcc", a_A=4.0644), Method(**SMALL))


@pytest.fixture(scope="session")
def gold_111(gold):
    return solve_surface(gold, Surface(miller=[1, 1, 1], substrate_layers=3, vacuum_layers=3))


@pytest.fixture(scope="session")
def chromium_trimer(gold_111):
    spins = [[-np.sqrt(3), -1, 0], [0, 1, 0], [np.sqrt(3), -1, 0]]
    sites = [[0, 0, 1], [0, 1, 1], [1, 0, 1]]
    return solve_cluster(
        gold_111, Cluster([Atom("Cr", at, spin=s) for at, s in zip(sites, spins, strict=True)])
    )


@pytest.fixture(scope="session")
def iron():
    method = Method(accuracy="quick", xc="vwn", bulk_kmesh=20)
    return solve_bulk(Bulk(element="Fe", lattice="bcc", a_A=2.8665), method)


@pytest.fixture(scope="session")
def scalar_iron():
    method = Method(accuracy="quick", xc="vwn", relativity="scalar")
    return solve_bulk(Bulk(element="Fe", lattice="bcc", a_A=2.8665), method)


@pytest.fixture(scope="session")
def iron_on_gold(gold):
    return solve_surface(
        gold, Surface(miller=[1, 1, 1], substrate_layers=2, overlayers=["Fe"], vacuum_layers=2)
    )


@pytest.fixture(scope="session")
def iron_in_iron(iron):
    return solve_cluster(iron, Cluster([Atom("Fe", [0, 0, 0]), Atom("Fe", [1, 0, 0])]))


@pytest.fixture
def changed_host():
    """Gives a solved crystal or film other `spheres` or `settings`, without solving it again."""

    def changed(solution, **changes):
        solved = solved_host(solution)
        host = replace(solved.host, **changes)
        stage = replace(solved.stage, spheres=host.spheres)
        return type(solution)(solution.method, replace(solved, host=host, stage=stage), False)

    return changed
