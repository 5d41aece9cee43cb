"""Spin models beside published values.

python -m benchmarks.validation.spin_models
"""

import numpy as np

from benchmarks.shared.command import by_name, run_parts
from benchmarks.shared.lattices import BCC, TRIANGULAR, X, Y, Z, bond, lattice
from spinkkr.relax import ground_state
from spinkkr.spinmodels import (
    SpinModel,
    luttinger_tisza,
    mean_field_tc,
    rpa_tc,
    terms,
)


def show(name: str, ours: float, published: float) -> None:
    print(f"{name:62} {ours:10.6f} {published:10.6f}")


def boundary(J1: float, length: float, inside: float, outside: float) -> float:
    """The J2 at which the triangular lattice's ordering vector stops having this length, by bisection."""
    for _ in range(20):
        J2 = (inside + outside) / 2
        q = luttinger_tisza(lattice(TRIANGULAR, 2, [bond(X, J1), bond(X + Y, J2)])).q_per_A
        inside, outside = (J2, outside) if abs(np.linalg.norm(q) - length) < 1e-5 else (inside, J2)
    return (inside + outside) / 2


def known() -> None:
    """The results collected in S. Blügel, Complex Magnetism."""
    print(f"{'':62} {'ours':>10} {'published':>10}")
    chain = lattice(np.diag([1, 7, 9]), 1, [bond(X, -1), bond(2 * X, 0.4)])
    show("Chain, J1 = -1, J2 = 0.4: cos q", np.cos(luttinger_tisza(chain).q_per_A[0]), 1 / 1.6)
    show("Triangular, J1 = -1: the ferromagnet ends at J2", boundary(-1, 0, 0, 0.9), 1 / 3)
    show("Triangular, J1 = 1: the 120° state ends at J2", boundary(1, 4 * np.pi / 3, 0, 0.9), 1 / 8)
    show("Triangular, J1 = 1: the rows end at J2", boundary(1, 2 * np.pi / 3**0.5, 0.5, 1.9), 1)
    for name, cell, ratio in (
        ("sc", np.eye(3), 0.6595),
        ("bcc", BCC, 0.7178),
        ("fcc", (1 - np.eye(3)) / 2, 0.7437),
    ):
        model = lattice(cell, 3, [bond(X, -10)])
        show(f"Tc(RPA)/Tc(mean field), {name}", rpa_tc(model) / mean_field_tc(model), ratio)
    dimer = SpinModel([0 * X, X], [1, 1], dipolar=True).energy(np.array([Z, Z]))
    show("μ0 μB²/4π in meV Å³", dimer, 0.0536815)
    for name, cell, total in (("square", np.eye(3), 9.0336), ("triangular", TRIANGULAR, 11.0342)):
        film = lattice(cell, 2, []).replace(moments_muB=[1], dipolar=True)
        show(f"Σ 1/r³, {name}", 2 * film.energy(np.array([Z])) / dimer, total)
    # The source counts each pair twice and each rhombus four times, so its B and K are 0.01 and 0.005.
    fourth = (
        terms.biquadratic(0, 0, cell=X, B_meV=0.02),
        terms.four_spin([0] * 4, cells=[0 * X, X, X + Y, Y], K_meV=0.02),
    )
    model = lattice(TRIANGULAR, 2, [bond(X, 1), bond(X + Y, 0.5), *fourth]).replace(supercell=(4, 4, 1))
    best = ground_state(model).best
    show(
        "3Q from a search on 4×4: angle between neighbours",
        np.degrees(np.arccos(best.spins[0] @ best.spins[1])),
        109.47,
    )
    rows = model.energy(np.repeat([Z, -Z, Z, -Z], 4, axis=0))
    show("E(rows) - E(3Q) per site, (16/3)(2K + B)", (rows - best.energy_meV) / 16, 16 / 3 * 0.02)


if __name__ == "__main__":
    run_parts(__doc__, by_name(known))
