"""Exp, log, sine and cosine of `Lanes` are polynomials, since the C library takes one value at a time."""

import math

from spinkkr.core.engine.lanes import Lanes, as_numbers, bits_of, from_bits, inlined, lanes, where

# Taylor coefficients, highest power first; each series is cut where its remainder is below 1e-13.
_EXP = tuple(1 / math.factorial(n) for n in reversed(range(12)))
_ARTANH = tuple(1 / n for n in reversed(range(1, 17, 2)))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(8)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(8)))

_LN2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which is left in the low bits
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_MANTISSA = (1 << 52) - 1


@inlined
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    total = lanes(coefficients[0])
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inlined
def exp(x: Lanes) -> Lanes:
    """Return exp(x) for x up to 700. Below −700 it gives exp(−700)."""
    x = where(x < -700.0, -700.0, x)
    shifted = x * (1 / _LN2) + _ROUNDER
    power_of_two = from_bits((bits_of(shifted) << 52) + _ONE_BITS)
    return power_of_two * _polynomial(x - (shifted - _ROUNDER) * _LN2, _EXP)


@inlined
def log(x: Lanes) -> Lanes:
    """Return the natural logarithm of positive numbers that are not subnormal."""
    # x = 2^exponent · mantissa, with the mantissa between √½ and √2.
    bits = bits_of(x) + (_ONE_BITS - _SQRT_HALF_BITS)
    exponent = as_numbers(bits >> 52) - 1023.0
    mantissa = from_bits((bits & _MANTISSA) + _SQRT_HALF_BITS)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LN2 + (z + z) * _polynomial(z * z, _ARTANH)


@inlined
def circle(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine of 2π·turns, for turns between −½ and ½."""
    quarter = turns * (math.pi / 2)
    square = quarter * quarter
    cosine, sine = _polynomial(square, _COSINE), quarter * _polynomial(square, _SINE)
    for _ in range(2):
        cosine, sine = cosine * cosine - sine * sine, (cosine + cosine) * sine
    return cosine, sine
