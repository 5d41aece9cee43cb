"""Ordinary magnetic metals and compounds, at about their measured lattice constants in Å."""

from ase import Atoms
from ase.spacegroup import crystal

from spinkkr.abinitio import Bulk

ORIGIN, BODY, QUARTER, FACE = (0, 0, 0), (0.5, 0.5, 0.5), (0.25, 0.25, 0.25), (0, 0.5, 0.5)
THIRD = (1 / 3, 2 / 3, 0.25)


def built(symbols, sites, group, a, c=None, **options):
    angles = [90, 90, 120 if 143 <= group <= 194 else 90]
    atoms = crystal(
        symbols.split(), sites, spacegroup=group, cellpar=[a, a, c or a, *angles], primitive_cell=True
    )
    return Bulk(structure=Atoms(atoms.numbers, atoms.positions, cell=atoms.cell), **options)


def l10(symbols, a, c):
    return built(symbols, [ORIGIN, BODY], 123, a / 2**0.5, c)


MAGNETS = {
    "bcc Fe": Bulk(element="Fe", lattice="bcc", a_A=2.8665),
    "fcc Co": Bulk(element="Co", lattice="fcc", a_A=3.544),
    "hcp Co": Bulk(element="Co", lattice="hcp", a_A=2.507, c_A=4.070),
    "fcc Ni": Bulk(element="Ni", lattice="fcc", a_A=3.524),
    "FeCo": built("Fe Co", [ORIGIN, BODY], 221, 2.857),
    "FeRh, ferromagnetic": built("Fe Rh", [ORIGIN, BODY], 221, 2.995),
    "FeRh, antiferromagnetic": built("Rh Fe Fe", [QUARTER, ORIGIN, BODY], 225, 5.97, spins=[0, 0, 1, -1]),
    "FePt": l10("Fe Pt", 3.852, 3.713),
    "FePd": l10("Fe Pd", 3.85, 3.72),
    "CoPt": l10("Co Pt", 3.803, 3.701),
    "FeNi": l10("Fe Ni", 3.582, 3.607),
    "MnAl": l10("Mn Al", 3.92, 3.57),
    "Ni3Fe": built("Fe Ni", [ORIGIN, FACE], 221, 3.553),
    "MnPt3": built("Mn Pt", [ORIGIN, FACE], 221, 3.90),
    "Fe3Si": built("Fe Fe Si", [QUARTER, BODY, ORIGIN], 225, 5.653),
    "Co2MnSi": built("Co Mn Si", [QUARTER, BODY, ORIGIN], 225, 5.654),
    "Ni2MnGa": built("Ni Mn Ga", [QUARTER, BODY, ORIGIN], 225, 5.825),
    "NiMnSb": built("Ni Mn Sb", [ORIGIN, QUARTER, (0.75, 0.75, 0.75)], 216, 5.927),
    "Fe4N": built("Fe Fe N", [ORIGIN, FACE, BODY], 221, 3.795),
    "MnSb": built("Mn Sb", [ORIGIN, THIRD], 194, 4.14, 5.79),
    "YCo5": built("Y Co Co", [ORIGIN, (1 / 3, 2 / 3, 0), (0.5, 0, 0.5)], 191, 4.94, 3.97),
    "Mn3Ir, triangular": Bulk(
        structure=Atoms(
            "Mn3Ir", scaled_positions=[FACE, (0.5, 0, 0.5), (0.5, 0.5, 0), ORIGIN], cell=[3.785] * 3
        ),
        spins=[[2, -1, -1], [-1, 2, -1], [-1, -1, 2], [0, 0, 0]],
    ),
}
