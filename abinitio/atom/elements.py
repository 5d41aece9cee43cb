"""Element symbols and the ground-state configurations of the free atoms."""

import difflib
from functools import cache

from ase.data import atomic_names, chemical_symbols

from spinkkr.core.errors import InputError

EMPTY_SPHERE = "Vac"
SYMBOLS: list[str] = [EMPTY_SPHERE, *chemical_symbols[1:]]
_BISMUTH = 83
_OPEN_F_SHELL = range(58, 70)
_FILLING_ORDER = "1s 2s 2p 3s 3p 4s 3d 4p 5s 4d 5p 6s 4f 5d 6p"
# Electrons that move from the outer s shell to the d shell below it.
_S_TO_D = {"Cr": 1, "Cu": 1, "Nb": 1, "Mo": 1, "Ru": 1, "Rh": 1, "Pd": 2, "Ag": 1, "Pt": 1, "Au": 1}

Shell = tuple[int, int]  # (n, l)


def standard_symbol(name: object) -> str | None:
    """Return the symbol that `name` spells in any letter case, or None if it is no element and no empty
    sphere.
    """
    symbol = name.strip().capitalize() if isinstance(name, str) else None
    return symbol if symbol in SYMBOLS else None


def atomic_number(name: str, place: str) -> int:
    """Return Z of a supported element, or 0 for an empty sphere. The letter case does not matter."""
    if (symbol := standard_symbol(name)) is None:
        # The nearest spelling of "iron" is Ir, so a name is looked up before it is compared.
        spelt = str(name).strip().capitalize()
        near = [SYMBOLS[number] for number in range(1, _BISMUTH + 1) if atomic_names[number] == spelt]
        near = near or difflib.get_close_matches(spelt, SYMBOLS[: _BISMUTH + 1], n=1)
        remedy = f'Give a chemical symbol such as "{near[0] if near else "Fe"}", or "Vac" for an empty sphere'
        raise InputError(place, f"{name!r} is not an element", remedy)
    number = SYMBOLS.index(symbol)
    if number > _BISMUTH or number in _OPEN_F_SHELL:
        cause = f"{symbol} lies beyond Bi" if number > _BISMUTH else f"{symbol} has a partly filled f shell"
        raise InputError(place, cause, "Choose an element from H to La, or from Yb to Bi")
    return number


@cache
def configuration(number: int) -> dict[Shell, int]:
    """Return the electrons in each shell. The outer s shell is listed even where it is empty."""
    shells: dict[Shell, int] = {}
    left = number
    for name in _FILLING_ORDER.split():
        n, l = int(name[0]), "spdf".index(name[1])
        if left and not (l == 3 and SYMBOLS[number] == "La"):
            shells[n, l] = min(left, 4 * l + 2)
            left -= shells[n, l]
    if moved := _S_TO_D.get(SYMBOLS[number]):
        period = max(n for n, _ in shells)
        shells[period, 0] -= moved
        shells[period - 1, 2] += moved
    return shells


def is_transition_metal(number: int) -> bool:
    """Tell whether the d band is partly filled in a solid: groups 3 to 10."""
    return 21 <= number <= 28 or 39 <= number <= 46 or number == 57 or 71 <= number <= 78


def is_3d_magnet(number: int) -> bool:
    """Tell whether the element is one from Cr to Ni, which are expected to have a moment of their own."""
    return 24 <= number <= 28
