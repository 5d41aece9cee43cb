"""Walls and skyrmions beside the results of theory.

python -m benchmarks.validation.walls [static] [tungsten] [motion] [thermal] [skyrmion]
"""

import warnings

import numpy as np
from scipy import integrate, optimize, special

from benchmarks.shared.command import run_parts
from spinkkr import AccuracyWarning
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T, BOLTZMANN_MEV_PER_K, GYROMAGNETIC_RAD_PER_FS_T
from spinkkr.llg import SlonczewskiTorque, ZhangLiTorque, skyrmion_motion, wall_motion
from spinkkr.montecarlo.walls import thermal_wall
from spinkkr.relax import domain_wall, skyrmion, skyrmion_barrier
from spinkkr.spinmodels import SpinModel, micromagnetic_film, terms

X, Y, Z = np.eye(3)
A, K, HARD, MOMENT, ALPHA = 50.0, 4.0, 2.0, 40.0, 0.2  # meV, meV/nm², meV/nm², μB/nm²
GAMMA = GYROMAGNETIC_RAD_PER_FS_T * 1e6  # m/s per nm and tesla
ZEEMAN = BOHR_MAGNETON_MEV_PER_T * MOMENT


def compare(name: str, ours: float, theory: float, error: float | None = None) -> None:
    bar = "" if error is None else f"± {error:.2g}"
    print(f"{name:52} {ours:10.4f} {bar:9} {theory:10.4f} {ours / theory - 1:+8.2%}", flush=True)


def film(D: float = 0.0, hard: float = HARD, spacing_A: float | None = None) -> SpinModel:
    """`hard` is the extra cost of a Néel wall normal to x."""
    return micromagnetic_film(
        A_meV=A,
        K_meV_per_nm2=[K + hard, K, 0],
        D_meV_per_nm=D,
        moment_muB_per_nm2=MOMENT,
        spacing_A=spacing_A,
    )


def lattice(dimension: int, J: float, K: float, D: float = 0.0) -> SpinModel:
    steps = np.eye(3)[:dimension]
    parts = [terms.exchange(0, 0, cell=step, J_meV=J, D_meV=D * np.cross(Z, step)) for step in steps]
    parts.append(terms.uniaxial_anisotropy(0, axis=Z, K_meV=K))
    return SpinModel([[0, 0, 0]], [2], parts, cell_A=2.5 * np.eye(3), periodic=np.arange(3) < dimension)


def width_nm(angle: float) -> float:
    """Of a wall turned by `angle` out of the Bloch plane."""
    return np.sqrt(A / (K + HARD * np.sin(angle) ** 2))


def static() -> None:
    wall = domain_wall(lattice(1, -20, -0.1).replace(supercell=[400, 1, 1], periodic=[False] * 3))
    compare("chain, energy (meV)", wall.energy_meV, 4)
    compare("chain, width (Å)", wall.width_A, 25)
    for D in 0, 1, 2, 3, 4, 6, 8:
        wall = domain_wall(film(D), normal=X)
        rigid = optimize.minimize_scalar(
            lambda angle, D=D: 4 * A / width_nm(angle) - np.pi * D * np.sin(angle), bounds=(0, np.pi / 2)
        )
        name = f"D = {D}: {wall.profile.type}, {wall.profile.tilt_deg:.1f}° ({np.degrees(rigid.x):.1f}°)"
        compare(f"{name}, meV/nm", wall.energy_meV_per_nm, rigid.fun)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # of negative energies
        critical = optimize.brentq(lambda D: domain_wall(film(D), normal=X).energy_meV, 10, 25, xtol=1e-4)
    compare("critical D (meV/nm)", critical, 4 * np.sqrt(A * (K + HARD)) / np.pi)


def tungsten() -> None:
    model = micromagnetic_film(A_meV=[58.8, 51.1], D_meV_per_nm=[-8.0, 6.9], K_meV_per_nm2=[1.4, 3.0, 0])
    cases = [(X, Y, 11.16), (X, X, 53.13), (Y, Y, 33.83), (Y, X, 27.85), (X, None, 11.16), (Y, None, 27.08)]
    for normal, plane, published in cases:
        wall = domain_wall(model, normal=normal, plane=plane)
        kind = f"{wall.profile.type} {wall.profile.tilt_deg:.1f}° {wall.profile.chirality}"
        name = f"{'[001]' if normal is X else '[1-10]'} {'free' if plane is None else 'held'}: {kind}"
        compare(f"{name}, {'stable' if wall.stable else 'not stable'}", wall.energy_meV_per_nm, published)


def field_velocity(field: float) -> float:
    """Of the one-dimensional model, with the width following the angle."""
    walker = ALPHA * HARD / ZEEMAN
    if field < walker:
        return GAMMA * width_nm(np.arcsin(field / walker) / 2) * field / ALPHA
    angles = np.linspace(0, np.pi, 2001)
    rates = (field - walker * np.sin(2 * angles)) / (1 + ALPHA**2)
    distance = integrate.trapezoid(width_nm(angles) * (field - rates) / ALPHA / rates, angles)
    return GAMMA * distance / integrate.trapezoid(1 / rates, angles)


def torque_speed(field: float, D: float) -> float:
    """Under a damping-like torque, which turns a Néel wall towards a Bloch wall and so saturates."""
    return np.pi / 2 * GAMMA / np.hypot(ALPHA / (width_nm(0) * field), ZEEMAN / D)


def motion() -> None:
    wall, walker = domain_wall(film(), normal=X), ALPHA * HARD / ZEEMAN
    shares = np.array([0.1, 0.5, 0.9, 1.3, 3])
    run = wall_motion(wall, damping=ALPHA, added_field_T=Z, strengths=walker * shares)
    for share, velocity in zip(shares, run.velocity_m_per_s, strict=True):
        compare(f"field {share} B_W (m/s)", velocity, field_velocity(share * walker))
    compare(
        "breakdown field (mT)", 1e3 * run.breakdown_strength, 1e3 * walker, 1e3 * run.breakdown_strength_error
    )

    beta, angles = 2 * ALPHA, np.linspace(0, np.pi / 2, 1000)
    limit = ALPHA / (beta - ALPHA) * GAMMA * HARD / ZEEMAN * (width_nm(angles) * np.sin(2 * angles)).max()
    flow = ZhangLiTorque(velocity_m_per_s=X, nonadiabaticity=beta)
    run = wall_motion(wall, damping=ALPHA, torques=[flow], strengths=limit * shares[:4])
    for share, velocity in zip(shares[:3], run.velocity_m_per_s, strict=False):
        compare(f"spin transfer {share} u_W (m/s)", velocity, beta / ALPHA * share * limit)
    compare("breakdown u (m/s)", run.breakdown_strength, limit, run.breakdown_strength_error)

    D, fields = 2.0, np.array([0.005, 0.03, 0.1])
    torque = SlonczewskiTorque(polarizer=Y, damping_like_T=1.0)
    run = wall_motion(domain_wall(film(D, 0), normal=X), damping=ALPHA, torques=[torque], strengths=fields)
    for field, velocity in zip(fields, run.velocity_m_per_s, strict=True):
        compare(f"spin-orbit torque {field} T (m/s)", abs(velocity), torque_speed(field, D))


def chain_free_energy(J: float, K: float, sites: int, kelvin: float) -> float:
    """Of a twisted ring above a plain one. It is exact, by transfer matrices for each azimuthal number."""
    (z, weights), beta = np.polynomial.legendre.leggauss(120), 1 / (BOLTZMANN_MEV_PER_K * kelvin)
    across = -beta * J * np.sqrt(np.outer(1 - z**2, 1 - z**2))
    along = np.exp(across - beta * J * (np.outer(z, z) - 1) - beta * K * (z**2 - 1)) * weights * -beta * J
    rings = {m: np.linalg.matrix_power(special.ive(m, across) * along, sites) for m in range(-8, 9)}
    twisted = sum((-1) ** abs(m) * np.trace(ring[::-1]) for m, ring in rings.items())
    return np.log(sum(map(np.trace, rings.values())) / twisted) / beta


def thermal() -> None:
    wall = domain_wall(lattice(1, -20, -1), length_A=100)
    result = thermal_wall(wall, [3, 10, 20], sweeps=20_000, seed=1)
    for kelvin, free, error in zip(
        result.temperatures_K, result.free_energy_meV, result.free_energy_error_meV, strict=True
    ):
        exact = chain_free_energy(-20, -1, len(wall.spins), kelvin)
        compare(f"chain at {kelvin:g} K, free energy (meV)", free, exact, error)
    wall = domain_wall(lattice(3, -10, -0.8), length_A=80)
    result = thermal_wall(wall, [10, 40, 80, 120], seed=1)
    print(f"simple cubic, {result.supercell}; at 0 K {wall.energy_mJ_per_m2:.3f} mJ/m², {wall.width_A:.3f} Å")
    for k, kelvin in enumerate(result.temperatures_K):
        free = f"{result.free_energy_mJ_per_m2[k]:.3f} ± {result.free_energy_error_mJ_per_m2[k]:.3f} mJ/m²"
        width = f"{result.width_A[k]:.3f} ± {result.width_error_A[k]:.3f} Å"
        print(f"{kelvin:5g} K  {free}  {width}  m = {result.magnetization[k]:.4f}")


def skyrmions() -> None:
    small = lattice(2, -10, -0.5, 3.5).replace(supercell=[16, 16, 1], field_T=8 * Z)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # it meets its images
        state = skyrmion(small)
    compare("collapse barrier, beside Spirit's (meV)", skyrmion_barrier(state).barrier_meV, 18.3984)
    state = skyrmion(lattice(2, -10, -0.2, 1.7).replace(field_T=0.5 * Z), size_A=200)
    print(f"radius {state.radius_A:.2f} Å, charge {state.charge:.4f}, {state.type}")
    gyration, drag = 4 * np.pi * state.charge * np.array([[0, 1], [-1, 0]]), state.dissipation
    for alpha, beta in (0.3, 0.0), (0.3, 0.6):
        flow = ZhangLiTorque(velocity_m_per_s=100 * X, nonadiabaticity=beta)
        run = skyrmion_motion(state, torques=[flow], damping=alpha)
        vx, vy = np.linalg.solve(gyration - alpha * drag, (gyration - beta * drag) @ [100, 0])
        compare(
            f"α = {alpha}, β = {beta}: Hall angle (°)", run.hall_angle_deg, np.degrees(np.arctan(vy / vx))
        )
        compare("speed (m/s)", np.linalg.norm(run.velocity_m_per_s), np.hypot(vx, vy))
    run = skyrmion_motion(state, torques=[SlonczewskiTorque(polarizer=Y, damping_like_T=0.05)], damping=0.3)
    vx, vy = np.linalg.solve(gyration - 0.3 * drag, [1, 0])
    compare("spin-orbit torque: Hall angle (°)", run.hall_angle_deg, np.degrees(np.arctan(vy / vx)))


PARTS = {
    "static": static,
    "tungsten": tungsten,
    "motion": motion,
    "thermal": thermal,
    "skyrmion": skyrmions,
}


if __name__ == "__main__":
    run_parts(__doc__, PARTS)
