"""Structure constants, lattice sums, and the Green's functions of periodic hosts at fixed potential."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from ase import Atoms
from scipy.special import spherical_jn

from spinkkr.abinitio import Bulk, Method, Surface, angular
from spinkkr.abinitio.geometry.crystal import crystal_of
from spinkkr.abinitio.geometry.surface import stack_of
from spinkkr.abinitio.green.bulk import BulkEquation, BulkHost, traces_by_lloyd
from spinkkr.abinitio.green.decimation import LayerEquation, WrittenOut
from spinkkr.abinitio.green.equation import PathOperator
from spinkkr.abinitio.green.spin_channels import SpinChannels
from spinkkr.abinitio.green.zone import Zone
from spinkkr.abinitio.host.solution import solved_host
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.scattering.single_site import Scatterers
from spinkkr.abinitio.scf.potential import atomic_spheres
from spinkkr.abinitio.spheres import flat_spheres
from spinkkr.abinitio.structure.ewald import (
    corrugation,
    finite_madelung,
    interface_madelung,
    periodic_madelung,
    surface_madelung,
)
from spinkkr.abinitio.structure.free import FreeStructureConstants
from spinkkr.abinitio.structure.lattice import Lattice, Pairs
from spinkkr.abinitio.structure.screened import ScreenedStructure
from spinkkr.abinitio.structure.symmetry import identity, operations

DIRAC = Settings.of(Method())
COBALT = Bulk(element="Co", lattice="fcc", a_A=3.544)
IRON = Bulk(element="Fe", lattice="bcc", a_A=2.8665)
FULL_MESH = 0.0001  # a clearance that asks for every division


def start_spheres(crystal):
    return atomic_spheres(crystal.numbers, crystal.radii, crystal.directions, DIRAC)


def nearby_pairs(lattice, site, reach):
    others, vectors = lattice.neighbours(lattice.positions[site], reach)
    return Pairs(np.full(len(others), site), others, -vectors)


def equation_of(crystal, spheres, pairs, kmesh, spin_orbit=True, reference=None):
    sites, span = np.arange(len(spheres)), (-0.5, 0.9)
    structure = ScreenedStructure(crystal.lattice, sites, reference or crystal.reference, 2, *span)
    settings = replace(DIRAC, bulk_kmesh=kmesh, spin_orbit_strength=float(spin_orbit))
    return BulkHost(crystal, spheres, settings, -0.5, 0.7, structures={span: structure}).equation(pairs, span)


def green_of(equation, waves):
    return PathOperator(equation, waves.t, waves.momentum).average(FULL_MESH).blocks


def waves_of(spheres, energy, spin_orbit=True):
    return Scatterers(spheres, 2, DIRAC.light_speed, spin_orbit).at(energy)


def test_two_centre_expansion_gives_the_free_greens_function():
    p, separation = 0.8 + 0.3j, np.array([3.0, -2.0, 4.0])
    points = np.array([[0.2, 0.1, -0.15], [-0.1, 0.25, 0.05]])
    first, second = spherical_jn(
        angular.degrees(4), p * np.linalg.norm(points, axis=1)[:, None]
    ) * angular.harmonics(4, points)
    distance = np.linalg.norm(separation + points[0] - points[1])
    expansion = first @ FreeStructureConstants(4, separation[None]).at(p)[0] @ second
    assert expansion == pytest.approx(-np.exp(1j * p * distance) / (4 * np.pi * distance), rel=1e-5)


def test_greens_function_does_not_depend_on_the_screening_height():
    crystal = crystal_of(COBALT)
    spheres, pairs = start_spheres(crystal), nearby_pairs(crystal.lattice, 0, 5.0)
    lower, higher = (
        green_of(
            equation_of(crystal, spheres, pairs, 10, reference=replace(crystal.reference, height=height)),
            waves_of(spheres, 0.55 + 0.1j),
        )
        for height in (4.0, 8.0)
    )
    assert 0 < np.abs(lower - higher).max() < 2e-3 * np.abs(lower).max()


def test_screened_route_equals_plain_kkr_in_real_space():
    crystal, energy = crystal_of(Bulk(element="Co", lattice="fcc", a_A=3.544, spin=[1, 2, 2])), -0.3 + 0.45j
    spheres, pairs = start_spheres(crystal), nearby_pairs(crystal.lattice, 0, 5.0)
    waves = waves_of(spheres, energy)
    screened = green_of(equation_of(crystal, spheres, pairs, 10), waves)

    points = crystal.lattice.neighbours(np.zeros(3), 10.0)[1]
    count = len(points)
    free = FreeStructureConstants(2, (points[:, None] - points).reshape(-1, 3)).at(waves.momentum)
    free = np.kron(np.eye(2), free).reshape(count, count, 18, 18).swapaxes(1, 2).reshape(18 * count, -1)
    plain = np.linalg.solve(np.eye(len(free)) - free @ scipy.linalg.block_diag(*count * [waves.t[0]]), free)
    plain = plain[:18].reshape(18, count, 18).swapaxes(0, 1)[: len(pairs)]
    assert np.abs(screened - plain).max() < 1e-4 * np.abs(plain).max()


def test_empty_lattice_has_the_states_of_free_electrons():
    crystal, fermi_energy = crystal_of(COBALT), 0.5
    spheres = flat_spheres(crystal.radii[0], [0.0])
    settings = replace(DIRAC, relativity="none", bulk_kmesh=70)
    host = BulkHost(crystal, spheres, settings, -0.4, fermi_energy)
    contour, (traces, whole) = host.contour, zip(*traces_by_lloyd(host, host.equation()), strict=True)
    in_sphere = [spheres.mesh.integral(each.radial[:, 0])[0] for each in traces]
    free = crystal.lattice.measure * fermi_energy**1.5 / (3 * np.pi**2)
    assert -(contour.weights @ whole).imag / np.pi == pytest.approx(free, rel=2e-3)
    # The sphere holds only the waves up to lmax.
    nodes, weights = np.polynomial.legendre.leggauss(20)
    x, weights = (nodes + 1) / 2, 1.5 * weights * ((nodes + 1) / 2) ** 2
    z = np.sqrt(fermi_energy) * crystal.radii[0] * np.outer(x, x)
    share = weights @ sum((2 * l + 1) * spherical_jn(l, z) ** 2 for l in range(3)) @ weights
    assert -(contour.weights @ in_sphere).imag / np.pi == pytest.approx(share * free, rel=2e-3)


def non_collinear_cell():
    atoms = Atoms(
        "Mn3Ir", scaled_positions=[[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0], [0, 0, 0]], cell=[3.78] * 3
    )
    atoms.set_initial_magnetic_moments([[2, -1, -1], [-1, 2, -1], [-1, -1, 2], [1, 1, 1]])
    return Bulk(structure=atoms)


@pytest.mark.parametrize(
    ("bulk", "spin_orbit", "field", "operation_count"),
    [
        (IRON, True, 0, 96),
        (IRON, True, 1, 16),
        (replace(IRON, spin=[1, 1, 1]), True, 1, 12),
        (replace(IRON, spin=[1, 2, 3]), False, 1, 96),
        (Bulk(element="Co", lattice="hcp", a_A=2.51, c_A=4.07, spin=[1, 0, 0]), True, 1, 8),
        (non_collinear_cell(), True, 1, 12),
    ],
)
def test_wedge_equals_the_full_zone(bulk, spin_orbit, field, operation_count):
    crystal = crystal_of(bulk)
    spheres = start_spheres(crystal)
    spheres = replace(spheres, field=field * spheres.field)
    pairs = nearby_pairs(crystal.lattice, 0, 5.6)
    wedge = equation_of(crystal, spheres, pairs, 8, spin_orbit)
    full = Zone(
        crystal.lattice,
        wedge.zone.structure,
        SpinChannels(None),
        identity(len(spheres)),
        wedge.zone.finest,
        pairs,
    )
    waves = waves_of(spheres, 0.6 + 0.05j, spin_orbit)
    assert len(wedge.zone.group) == operation_count
    assert green_of(wedge, waves) == pytest.approx(
        green_of(BulkEquation(full, len(spheres)), waves), abs=1e-8
    )


@pytest.mark.parametrize(
    ("bulk", "face"),
    [
        *(
            (bulk, {"miller": miller})
            for bulk in (COBALT, IRON)
            for miller in ([0, 0, 1], [1, 1, 0], [1, 1, 1])
        ),
        (COBALT, {"miller": [1, 1, 1], "cell": [[1, 1], [-1, 2]]}),
        (COBALT, {"miller": [3, 1, 1]}),
        (Bulk(element="Co", lattice="hcp", a_A=2.51, c_A=4.07), {"miller": [1, 0, 0]}),
        (
            Bulk(structure=Atoms("FePt", scaled_positions=[[0] * 3, [0.5] * 3], cell=[2.72, 2.72, 3.71])),
            {"miller": [0, 0, 1]},
        ),
    ],
)
def test_bulk_layers_between_bulk_leads_are_the_bulk(bulk, face):
    crystal, energy = crystal_of(bulk), 0.5 + 0.35j
    stack = stack_of(bulk, Surface(**face, lead=bulk))
    written, spheres = WrittenOut(stack, crystal.reference), start_spheres(crystal)
    lattice, sources = written.lattice, written.slab.sources % len(spheres)
    waves, structure = waves_of(spheres, energy, spin_orbit=False), written.structure(2, -0.5, 0.9)
    group = operations(lattice, sources, np.zeros((len(lattice), 3)), False)

    # The crystal in the frame of the surface, from one repeat of its layers.
    firsts = [np.flatnonzero(sources == site)[0] for site in range(len(spheres))]
    turned = replace(
        crystal, lattice=Lattice(np.vstack([stack.primitive, stack.upper.step]), lattice.positions[firsts])
    )
    assert turned.lattice.measure == pytest.approx(crystal.lattice.measure)
    assert turned.lattice.nearest_distances == pytest.approx(crystal.lattice.nearest_distances)
    layers = np.arange(len(lattice))[written.middle]
    for pairs in (Pairs.on_site(layers), nearby_pairs(lattice, layers[len(layers) // 2], 5.6)):
        zone = Zone(
            lattice, structure, SpinChannels.of(spheres, False), group, 12 * stack.mesh_share**0.5, pairs
        )
        layered = (
            PathOperator(LayerEquation(zone, written), waves.t[sources], waves.momentum)
            .average(FULL_MESH)
            .blocks
        )
        same = Pairs(sources[pairs.first], sources[pairs.second], pairs.separations)
        in_bulk = green_of(equation_of(turned, spheres, same, 30, spin_orbit=False), waves)
        assert np.abs(layered - in_bulk).max() < 1e-4 * np.abs(in_bulk).max()


def test_surface_wedge_equals_the_full_zone(gold_111, monkeypatch):
    host = solved_host(gold_111).host.with_settings(contour_points=2)
    pairs = nearby_pairs(host.lattice, 3, 5.6)
    wedge = host.map(lambda _, average: average.blocks, host.equation(pairs))
    monkeypatch.setattr(
        "spinkkr.abinitio.green.layers.operations", lambda lattice, *_: identity(len(lattice))
    )
    full = host.map(lambda _, average: average.blocks, host.equation(pairs))
    assert np.array(wedge) == pytest.approx(np.array(full), abs=1e-7)


@pytest.mark.parametrize(
    ("vectors", "other", "constant"),
    [
        (1 - np.eye(3), [1, 0, 0], 1.7475645946),  # rock salt
        (2 / np.sqrt(3) * np.eye(3), np.ones(3) / np.sqrt(3), 1.7626747731),  # caesium chloride
        ([[1, 1, 0], [1, -1, 0]], [1, 0, 0], 1.6155426267),  # the square lattice
    ],
)
def test_madelung_constants(vectors, other, constant):
    matrix = periodic_madelung(Lattice(np.array(vectors, float), np.array([np.zeros(3), other])))
    assert matrix[0, :, 0] @ [1, -1] == pytest.approx(-2 * constant, abs=1e-9)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_ewald_sums_do_not_depend_on_their_splitting(dimensions):
    vectors = np.array([[5.0, 0, 0], [1.5, 4.5, 0], [0.7, -1.0, 9.0]])[:dimensions]
    lattice = Lattice(vectors, np.array([[0, 0, 0], [2.0, 1.0, 3.0], [1.0, 3.0, 60.5]]))
    assert periodic_madelung(lattice, 0.6) == pytest.approx(periodic_madelung(lattice, 1.7), abs=1e-8)


def test_layer_sums_equal_direct_sums_over_a_neutral_patch():
    lattice = Lattice(np.array([[5.0, 0, 0], [0, 5.0, 0]]), np.array([[0, 0, 0], [1.0, 2.0, 3.0]]))
    moments = np.array([[0.3, 0.1, 0, 0.2], [-0.3, 0.2, 0.6, -0.5]])  # no net dipole in the plane
    shifts = np.indices((41, 41)).reshape(2, -1).T - 20
    positions = ((shifts @ lattice.vectors)[:, None] + lattice.positions).reshape(-1, 3)
    direct = np.tensordot(finite_madelung(positions), np.tile(moments, (len(shifts), 1)), 2)[2 * 840 :][:2]
    ewald = np.tensordot(periodic_madelung(lattice), moments, 2)
    # The patch's edge adds a nearly uniform field, which falls as one over its size.
    assert ewald == pytest.approx(direct, abs=0.03)
    assert np.abs(ewald).min() > 0.1


def test_vacuum_level_is_the_dipole_barrier():
    lattice = Lattice(
        np.array([[5.0, 0, 0], [0, 5.0, 0]]), np.array([[0, 0, -30], [0, 0, 0], [1, 2, 3.0], [0, 0, 40]])
    )
    moments = np.array([[0, 0, 0, 0], [-0.3, 0, 0, 0.1], [0.3, 0, 0, -0.2], [0, 0, 0, 0]])
    deep, _, _, far, vacuum = np.tensordot(surface_madelung(lattice, -35.0), moments, 2)
    assert [deep, far, vacuum] == pytest.approx([0, *2 * [8 * np.pi / 25 * (0.9 - 0.1)]], abs=1e-8)


def test_charged_planes_between_plates_have_the_potentials_of_their_crystal():
    vectors, basis = (
        np.array([[5.0, 0, 0], [1.0, 4.5, 0], [0.8, 1.1, 6.0]]),
        np.array([[0, 0, 0], [2.0, 1.0, 2.5]]),
    )
    moments = np.array([[0.4, 0.1, 0, 0.2], [-0.4, 0, -0.2, 0.3]])
    in_crystal = np.tensordot(periodic_madelung(Lattice(vectors, basis)), moments, 2)
    layers = Lattice(vectors[:2], (np.outer(np.arange(-4, 6), vectors[2])[:, None] + basis).reshape(-1, 3))
    middle, everywhere = slice(8, 12), np.tile(moments, (10, 1))
    between = interface_madelung(Lattice(vectors[:2], layers.positions[middle]), -3.5, 8.5)
    inside = np.tensordot(between, everywhere[middle], 2)
    everywhere[middle] = 0
    inside += np.tensordot(corrugation(layers)[middle], everywhere, 2)
    assert np.ptp(inside - np.tile(in_crystal, 2)) < 1e-7
