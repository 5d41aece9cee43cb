"""The Green's-function layer: its division among workers, and the parts that self-consistency shares."""

import os
import shutil
import subprocess
import sys
import threading
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spinkkr.abinitio import Bulk, Method, Surface, density_of_states, spectral_function
from spinkkr.abinitio.geometry.crystal import crystal_of
from spinkkr.abinitio.geometry.surface import stack_of
from spinkkr.abinitio.green import equation as equation_module
from spinkkr.abinitio.green.bulk import BulkHost, traces_by_lloyd
from spinkkr.abinitio.green.decimation import WrittenOut
from spinkkr.abinitio.green.equation import PathOperator
from spinkkr.abinitio.green.layers import LayerHost
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scf.electrostatics import Electrostatics
from spinkkr.abinitio.scf.state import Parts
from spinkkr.abinitio.spheres import flat_spheres
from spinkkr.abinitio.structure.ewald import finite_madelung
from spinkkr.core import ranks


def hosts():
    """A crystal of flat wells and two layers of it under a vacuum, with three energies each."""
    bulk = Bulk(element="Cu", lattice="fcc", a_A=3.615)
    crystal, method = crystal_of(bulk), Method(bulk_kmesh=24, surface_kmesh=24)
    wells = flat_spheres(crystal.radii, [-0.3])
    stack = stack_of(bulk, Surface(miller="111", substrate_layers=2, vacuum_layers=2))
    layers, written = (
        flat_spheres(stack.middle.radii, [-0.3, -0.2, 0.5, 0.8]),
        WrittenOut(stack, crystal.reference),
    )
    common = Settings.of(method), -0.6, 0.4
    both = BulkHost(crystal, wells, *common), LayerHost(crystal, layers, *common, written, wells, 0.9)
    return [host.with_settings(contour_points=3) for host in both]


def digest(crystal, layers):
    """A hash of Lloyd's traces, of two passes over the layers, and of G(k)."""
    arrays = [whole for _, whole in traces_by_lloyd(crystal, crystal.equation())]
    equation = layers.equation(keep_leads=True)
    for _ in range(2):
        arrays += layers.map(lambda green, average: green.traces(average).radial, equation)
    kpoints = np.random.default_rng(0).normal(size=(20, 3))
    arrays.append(crystal.at(0.3 + 0.1j, crystal.equation()).paths.resolve(kpoints))
    return sha256(b"".join(np.asarray(each).tobytes() for each in arrays)).hexdigest()


# Chunks of four k-points, and fewer shares than chunks.
SMALL_CHUNKS = {"_CHUNK_BYTES": 1, "_SHARES_BYTES": 2**16}


@pytest.fixture
def small_chunks(monkeypatch):
    for name, value in SMALL_CHUNKS.items():
        monkeypatch.setattr(equation_module, name, value)


@pytest.fixture(scope="module")
def flat_hosts():
    return hosts()


@pytest.mark.usefixtures("small_chunks")
def test_threads_and_ranks_change_no_bit(flat_hosts, monkeypatch):
    """One worker takes whole energies; from two on, they divide the k-points."""
    layers = flat_hosts[1]
    shares = layers.equation().shares(layers.contour.clearances[-1])
    assert 1 < len(shares) < sum(map(len, shares))
    found = set()
    for threads in ("1", "5"):
        monkeypatch.setenv("SPINKKR_THREADS", threads)
        found.add(digest(*flat_hosts))
    assert len(found) == 1

    if (mpiexec := shutil.which("mpiexec", path=Path(sys.executable).parent)) is None:
        pytest.skip('install "spinkkr[mpi]"')
    # More ranks than energies.
    command = [mpiexec, "-n", "4", sys.executable, __file__]
    environment = os.environ | {"SPINKKR_THREADS": "1"}
    printed = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=300, check=True
    )
    assert printed.stdout.split() == 4 * list(found)


def test_shares_add_up_to_the_sum_over_one_chunk(flat_hosts, request):
    crystal = flat_hosts[0]
    whole = [trace for _, trace in traces_by_lloyd(crystal, crystal.equation())]
    request.getfixturevalue("small_chunks")
    assert [trace for _, trace in traces_by_lloyd(crystal, crystal.equation())] == pytest.approx(
        whole, rel=1e-7
    )


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(
    "compute",
    [
        lambda host: density_of_states(host, [0.0]).states_per_eV,
        lambda host: spectral_function(host, np.linspace(0, 1, 60).reshape(20, 3), [0.0]).states_per_eV,
    ],
    ids=["zone sum", "k-resolved"],
)
def test_a_single_energy_keeps_all_threads_busy(copper, compute, monkeypatch):
    monkeypatch.setenv("SPINKKR_THREADS", "1")
    alone = compute(copper)
    monkeypatch.setenv("SPINKKR_THREADS", "3")
    meeting, seen, blocks = threading.Barrier(3, timeout=60), set(), PathOperator.blocks

    def after_meeting(*arguments):
        if threading.get_ident() not in seen:
            seen.add(threading.get_ident())
            meeting.wait()
        return blocks(*arguments)

    monkeypatch.setattr(PathOperator, "blocks", after_meeting)
    assert np.array_equal(compute(copper), alone)
    assert len(seen) == 3


@pytest.mark.parametrize("highest_l", [0, 1])
def test_electrostatics_of_two_spheres_is_coulombs_law(highest_l):
    madelung = finite_madelung(np.array([[0, 0, 0], [0, 0, 4.0]]))
    electrostatics = Electrostatics(madelung, np.array([0.1, 0.2]), highest_l=highest_l)
    multipoles = np.array([[0.5, 0, 0, 0.3], [-0.25, 0, 0, 0]])
    of_dipole = highest_l * 2 * 0.3 / 4**2  # e² = 2 in Ry
    assert electrostatics.potential(multipoles) == pytest.approx([0.1 - 0.5 / 4, 0.2 + 1 / 4 + of_dipole])
    energy = 0.5 * 0.1 - 0.25 * (0.2 + 1 / 4 + of_dipole)
    assert electrostatics.energy(multipoles) == pytest.approx(energy)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(1, 4), st.integers(1, 5), st.sampled_from([(), (1,), (3,)]))
def test_unpacking_undoes_packing(sites, points, batch):
    rng, shapes = np.random.default_rng(0), [(sites, points), (sites, points), ()]
    parts = Parts(*(rng.normal(size=batch + shape) for shape in shapes))
    again = Parts(*map(np.zeros, shapes)).unpacked(parts.packed())
    assert all(map(np.array_equal, again, parts))


if __name__ == "__main__":
    vars(equation_module).update(SMALL_CHUNKS)
    with ranks.joined():
        sys.stdout.write(digest(*hosts()) + "\n")
