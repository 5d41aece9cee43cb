"""These are the cubic anisotropies of other codes, as coefficients of `tables.POWERS`."""

from spinkkr.spinmodels.tables import POWERS

_EVEN = (POWERS % 2 == 0).all(axis=1)
_FOURTH = POWERS.sum(axis=1) == 4

FOURTH_POWERS = 1.0 * (_FOURTH & (POWERS.max(axis=1) == 4))  # x⁴ + y⁴ + z⁴
MIXED_SQUARES = 1.0 * (_FOURTH & _EVEN) - FOURTH_POWERS  # x²y² + y²z² + z²x² = (1 − x⁴ − y⁴ − z⁴)/2
THREE_SQUARES = 1.0 * (POWERS == 2).all(axis=1)  # x²y²z²
