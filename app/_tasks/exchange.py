"""The task `exchange`: map the electrons to a spin model, or report the model that is given."""

from dataclasses import asdict

import numpy as np

from spinkkr._drawing.couplings import couplings_section
from spinkkr._job.schema import Positive
from spinkkr._tasks.step import Outlook, Prices, Step, Tree, Workspace
from spinkkr.abinitio import MagneticCell
from spinkkr.core.errors import InputError
from spinkkr.mapping import MappedLattice, MappedModel, map_exchange, map_lattice
from spinkkr.mapping.periodic.exchange import DEFAULT_RADIUS_A, check_radius
from spinkkr.spinmodels import SpinModel, terms

_PAIR_SHAPES = {
    "i": (),
    "j": (),
    "cell": (3,),
    "distance_A": (),
    "J_meV": (),
    "D_meV": (3,),
    "tensor_meV": (3, 3),
}
_DESCRIBED_PAIRS = 6
_MAP_TEST_S = 5.0  # for the error of a lattice's model, which is found on a fixed mesh
MAP_TABLES = {
    "onsite": "moments_muB anisotropy_meV fields_meV reference_spins sum_rule/onsite_meV sum_rule/faded_meV",
    "sum-rule": "sum_rule/radii_A sum_rule/sums_meV",
    "by-orbital": "by_orbital/[ij] by_orbital/cell by_orbital/distance_A by_orbital/J_*",
}


class Exchange(Step):
    radius_A: Positive | None = None
    fade: bool | None = None

    csv_tables = MAP_TABLES
    reported_lines = 1

    def check(self, outlook: Outlook) -> None:
        if not outlook.has_electrons:
            if self.energy == "abinitio":
                raise InputError("energy", "the job has no electrons to map", "Remove energy")
            self.refuse(["radius_A", "fade"], "a given model is reported whole")
            return
        if outlook.stand_in is None:
            raise InputError(
                "task", "no atom is expected to carry a spin", "Name the magnetic ones in model.elements"
            )
        if outlook.host is None:
            self.refuse(["radius_A", "fade"], "every pair of a cluster is mapped")
            outlook.model = outlook.stand_in.replace(**outlook.model_options)
        else:
            check_radius(self.radius_A or DEFAULT_RADIUS_A, outlook.host.spins().shortest_A)
            outlook.model = _coupled_to_every_side(outlook.stand_in, outlook.host.periodic)

    def run(self, work: Workspace) -> Tree:
        if work.magnet is None:
            assert work.model is not None
            return couplings(work.model)
        mapped: MappedModel
        if isinstance(work.magnet, MagneticCell):
            mapped = map_lattice(work.magnet, **self.given("radius_A", "fade"))
        else:
            mapped = map_exchange(work.magnet)
        result = {"energy": "abinitio"} | adopt(mapped, work)
        fields = result.pop("fields_meV")
        if isinstance(mapped, MappedLattice):
            result["pairs"] = couplings(mapped.unfaded)["pairs"] | {"weight": mapped.weights}
            result |= {
                "fields_meV": fields,
                "reach": mapped.reach and asdict(mapped.reach),
                "sum_rule": asdict(mapped.sum_rule),
                "by_orbital": asdict(mapped.by_orbital),
                "micromagnetics": mapped.micromagnetics and asdict(mapped.micromagnetics),
            }
        return result

    @staticmethod
    def describe(result: Tree) -> str:
        pairs = result["pairs"]
        count = len(pairs["i"])
        lines = [f"{count} pair{'' if count == 1 else 's'}; each counts once, and J < 0 is ferromagnetic"]
        shown = np.argsort(pairs["distance_A"].round(6), kind="stable")
        if "sum_rule" in result:  # one pair of each shell
            shells = np.column_stack([pairs["distance_A"], pairs["J_meV"]]).round(4)
            shown = np.unique(shells, axis=0, return_index=True)[1]
        for k in shown[:_DESCRIBED_PAIRS]:
            cell = f" in {pairs['cell'][k].tolist()}" if pairs["cell"][k].any() else ""
            lines.append(
                f"{pairs['i'][k]}-{pairs['j'][k]}{cell}, {pairs['distance_A'][k]:.3f} Å: "
                f"J = {pairs['J_meV'][k]:.5g} meV, |D| = {np.linalg.norm(pairs['D_meV'][k]):.3f} meV"
            )
        if more := count - len(shown[:_DESCRIBED_PAIRS]):
            lines.append(f"and {more} more")
        if rule := result.get("sum_rule"):
            sums, onsite = rule["faded_meV"], rule["onsite_meV"]
            worst = np.abs(sums - onsite).argmax()
            lines.append(
                f"the pairs hold spin {worst} with {sums[worst]:.4g} meV, "
                f"and the electrons with {onsite[worst]:.4g} meV"
            )
        if error := result.get("error"):
            lines.append(
                f"on random configurations the model is off by {error['energy_relative']:.1%} in energy "
                f"and {error['torque_relative']:.1%} in torque; each later step tests it on its own states"
            )
        return "\n".join(lines)

    def seconds(self, prices: Prices) -> float:
        if prices.outline is None:
            return self.band_energies(prices.load) * prices.load.band_energy_s
        prices.expect_lattice(self.radius_A or DEFAULT_RADIUS_A)
        return 100 * prices.host_pass_s() + _MAP_TEST_S

    @staticmethod
    def csv_entries(entries: Tree) -> Tree:
        """Give each pair of orbitals a column with their names."""
        if "by_orbital/J_meV" in entries:
            parts, names = entries.pop("by_orbital/J_meV"), entries["by_orbital/orbitals"]
            for a, b in np.ndindex(parts.shape[1:]):
                entries[f"by_orbital/J_{names[a]}_{names[b]}_meV"] = parts[:, a, b]
        return entries

    @staticmethod
    def figure(result: Tree) -> str:
        return couplings_section(result)


def _coupled_to_every_side(model: SpinModel, periodic: tuple[bool, ...]) -> SpinModel:
    """Return a model that stands in for a mapped lattice while the later steps are checked."""
    cells = np.eye(3, dtype=int)[list(periodic)]
    sites = range(model.basis_count)
    bonds = [terms.exchange(site, site, cell=cell, J_meV=-1.0) for site in sites for cell in cells]
    bonds += [terms.exchange(site - 1, site, J_meV=-1.0) for site in sites[1:]]
    return model.replace(terms=bonds)


def couplings(model: SpinModel) -> Tree:
    """Return the pairs and on-site terms of `model` as the entries of a result."""
    pairs = model.pairs()
    others = [kind for kind, table in model.terms.items() if len(table) and kind not in ("pairs", "onsite")]
    return {
        "pairs": {
            key: np.reshape([getattr(pair, key) for pair in pairs], (-1, *shape))
            for key, shape in _PAIR_SHAPES.items()
        },
        "anisotropy_meV": model.onsite_meV,
        "moments_muB": model.basis_moments_muB,
        "other_terms": [*others, "dipoles"] if model.dipolar else others,
    }


def adopt(mapped: MappedModel, work: Workspace) -> Tree:
    """Make the mapped model that of the steps that follow, and return its entries for the result."""
    work.model = mapped.model.replace(**work.model_options)
    quality = {"reference": mapped.reference, "error": asdict(mapped.error)}
    fields = mapped.model.zeeman_meV if len(mapped.model.terms["fields"]) else None
    return couplings(work.model) | {"fields_meV": fields} | quality
