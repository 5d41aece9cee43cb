"""These are the physical constants and the one sign convention. Users see meV, Å, μB, T, K and fs."""

# CODATA 2018, written out so that results do not move with the installed SciPy.
BOHR_A = 0.529177210903
RYDBERG_EV = 13.605693122994
RYDBERG_MEV = 1e3 * RYDBERG_EV
BOLTZMANN_MEV_PER_K = 8.617333262e-2
BOHR_MAGNETON_MEV_PER_T = 5.7883818060e-2
GYROMAGNETIC_RAD_PER_FS_T = 1.76085963e-4
JOULE_MEV = 1 / 1.602176634e-22
A_PER_FS_IN_M_PER_S = 1e5

CONVENTION = (
    "H = sum_{i<j} s_i.J_ij.s_j + sum_i s_i.K_i.s_i - sum_i mu_i B.s_i; unit spins along the moment; "
    "each pair counts once; J < 0 is ferromagnetic; the antisymmetric part of J_ij is D_ij.(s_i x s_j)"
)
