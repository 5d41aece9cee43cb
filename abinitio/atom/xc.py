"""The local spin-density approximation, in Rydberg.

`pz81`: Perdew and Zunger, "Self-interaction correction to density-functional approximations for
many-electron systems" (1981). `vwn`: form V of Vosko, Wilk and Nusair, "Accurate spin-dependent electron
liquid correlation energies for local spin density calculations" (1980).
"""

import numpy as np

from spinkkr.core.arrays import FloatArray

_F_NORM = 2 ** (4 / 3) - 2
_F_CURVATURE = 8 / (9 * _F_NORM)  # f''(0)

# An energy per electron and r_s times its derivative by r_s, stacked on the first axis.
_Curve = FloatArray


def _perdew_zunger(
    rs: FloatArray, gamma: float, beta1: float, beta2: float, a: float, b: float, c: float, d: float
) -> _Curve:
    root, log = np.sqrt(rs), np.log(rs)
    denominator = 1 + beta1 * root + beta2 * rs
    dilute = [gamma / denominator, -gamma * (0.5 * beta1 * root + beta2 * rs) / denominator**2]
    dense = [a * log + b + c * rs * log + d * rs, a + c * rs * (log + 1) + d * rs]
    return 2 * np.where(rs >= 1, dilute, dense)


def _vosko_wilk_nusair(rs: FloatArray, a: float, x0: float, b: float, c: float) -> _Curve:
    x, q = np.sqrt(rs), np.sqrt(4 * c - b * b)
    quadratic = rs + b * x + c
    angle = np.arctan(q / (2 * x + b))
    shifted = np.log((x - x0) ** 2 / quadratic) + 2 * (b + 2 * x0) / q * angle
    energy = np.log(rs / quadratic) + 2 * b / q * angle - b * x0 / (x0 * x0 + b * x0 + c) * shifted
    return a * np.array([energy, (c * (x - x0) - b * x0 * x) / ((x - x0) * quadratic)])


def lsda(
    density: FloatArray, magnetization: FloatArray, xc: str, exchange_light_speed: float = np.inf
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the energy per electron, V and B, where majority and minority electrons feel V + B and V − B.

    A finite `exchange_light_speed` adds the relativistic correction to unpolarised exchange.
    """
    density = np.maximum(density, 1e-30)
    rs = np.cbrt(3 / (4 * np.pi * density))
    zeta = np.clip(magnetization / density, -1, 1)
    up, down = np.cbrt(1 + zeta), np.cbrt(1 - zeta)
    f, f_slope = (up**4 + down**4 - 2) / _F_NORM, 4 / 3 * (up - down) / _F_NORM

    fermi_momentum = np.cbrt(9 * np.pi / 4) / rs
    exchange = -1.5 / np.pi * fermi_momentum * np.array([1.0, -1.0]).reshape((2,) + (1,) * rs.ndim)
    if np.isfinite(exchange_light_speed):
        beta = np.maximum(2 * fermi_momentum / exchange_light_speed, 1e-4)
        mu, arcsinh = np.sqrt(1 + beta**2), np.arcsinh(beta)
        on_energy = 1 - 1.5 * ((beta * mu - arcsinh) / beta**2) ** 2
        on_potential = 1.5 * arcsinh / (beta * mu) - 0.5
        exchange *= np.array([on_energy, 4 * on_potential - 3 * on_energy])

    # ε = unpolarised + f(ζ) [(1 − ζ⁴) stiffness + ζ⁴ gap]
    if xc == "vwn":
        unpolarised = _vosko_wilk_nusair(rs, 0.0621814, -0.10498, 3.72744, 12.9352)
        gap = _vosko_wilk_nusair(rs, 0.0310907, -0.32500, 7.06042, 18.0578) - unpolarised
        stiffness = _vosko_wilk_nusair(rs, -1 / (3 * np.pi**2), -0.0047584, 1.13107, 13.0045) / _F_CURVATURE
    else:
        unpolarised = _perdew_zunger(rs, -0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.0020, -0.0116)
        gap = _perdew_zunger(rs, -0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048) - unpolarised
        stiffness = gap
    polarised = (np.cbrt(2) - 1) * exchange + stiffness + zeta**4 * (gap - stiffness)
    energy, by_log_rs = exchange + unpolarised + f * polarised
    field = f_slope * polarised[0] + 4 * f * zeta**3 * (gap - stiffness)[0]
    return energy, energy - by_log_rs / 3 - zeta * field, field
