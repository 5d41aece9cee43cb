"""This is the one table of other codes' conventions.

Every reader multiplies by it, and every writer divides.
"""

from dataclasses import dataclass

from spinkkr.core.units import JOULE_MEV, RYDBERG_MEV

UNITS_MEV = {"meV": 1.0, "eV": 1e3, "mRy": RYDBERG_MEV / 1000, "Ry": RYDBERG_MEV, "J": JOULE_MEV}


@dataclass(frozen=True)
class Convention:
    """All of these codes use unit spins, and a minus sign before J, D and products of pairs."""

    title: str
    unit: str
    pair_count: int  # how often the code's Hamiltonian counts a pair
    uniaxial: float = -1  # before K (n·s)²
    cubic: float = -0.5  # before K4 (x⁴ + y⁴ + z⁴)
    cubic_sixth: float = 0  # before K6 x²y²z²
    signed_moments: bool = False  # whether couplings are still to be multiplied by sign(m_i m_j)
    dm_doubt: str = ""

    @property
    def unit_meV(self) -> float:
        return UNITS_MEV[self.unit]

    @property
    def pair_meV(self) -> float:
        """Return our coupling of a pair, for a 1 on one line of the file."""
        return -self.pair_count * self.unit_meV

    def __str__(self) -> str:
        counted = "once" if self.pair_count == 1 else "twice"
        return (
            f"{self.title} convention: {self.unit}, unit spins, J > 0 ferromagnetic, each pair counted "
            f"{counted}; spinkkr's J and D in meV are {self.pair_meV:.7g} times the file's"
        )


CONVENTIONS = {
    "tb2j": Convention("TB2J", "meV", 2),
    "uppasd": Convention(
        "UppASD",
        "mRy",
        2,
        uniaxial=1,
        cubic=0.5,  # −K1 (x²y² + y²z² + z²x²), but for a constant
        cubic_sixth=-1,
        signed_moments=True,
        dm_doubt="The DM vectors have the sign of UppASD since May 2023; up to 6.0.2 it was the opposite",
    ),
    "vampire": Convention("VAMPIRE", "J", 1, cubic_sixth=1),
    "spirit": Convention("Spirit", "meV", 1),
    "sprkkr": Convention(
        "SPR-KKR",
        "meV",
        2,
        signed_moments=True,
        dm_doubt="The DM vectors were converted like J, but their sign in SPR-KKR is unconfirmed",
    ),
    "jukkr": Convention(
        "JuKKR",
        "Ry",
        2,
        signed_moments=True,
        dm_doubt="The DM vectors have the sign of JuKKR since April 2017; before, it was the opposite",
    ),
    "akaikkr": Convention("AkaiKKR", "meV", 2, signed_moments=True),
}
