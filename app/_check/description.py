"""A job's system in words and tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from ase.data import chemical_symbols

from spinkkr._job.geometry import ElectronGeometry
from spinkkr._plan import JobPlan
from spinkkr._tasks.exchange import Exchange
from spinkkr.abinitio.atom.elements import EMPTY_SPHERE
from spinkkr.abinitio.geometry.crystal import Crystal
from spinkkr.abinitio.geometry.stack import Stack
from spinkkr.abinitio.structure.packing import largest_overlap
from spinkkr.core.arrays import FloatArray, IntArray
from spinkkr.core.units import BOHR_A
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.tables import dm_vector

_MOST_ROWS = 60
_MOST_SHELLS = 12


def table(columns: Mapping[str, Sequence[Any]], most: int = _MOST_ROWS) -> list[str]:
    """Lay out `columns` as lines of text, and cut them short after `most` rows."""
    cells = [[name, *map(str, column[:most])] for name, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    lines = ["  " + "  ".join(map(str.rjust, row, widths)).rstrip() for row in zip(*cells, strict=True)]
    more = len(next(iter(columns.values()))) - most
    return [*lines, f"  and {more} more"] if more > 0 else lines


def describe_system(plan: JobPlan, geometry: ElectronGeometry | None) -> list[list[str]]:
    """Describe the job's electrons or spin model, in paragraphs that are lists of lines."""
    if geometry is not None:
        return _electrons(plan, geometry)
    if plan.rashba is not None:
        gas, sites = asdict(plan.rashba.gas), plan.rashba.sites
        columns = {
            "site": range(len(sites)),
            "element": [site.element for site in sites],
            "position (Å)": _rows([site.position_A for site in sites]),
            "spin": _rows([site.spin for site in sites]),
        }
        return [[f"Rashba gas: {_settings(gas)}", *table(columns)]]
    return [["Each step has its own micromagnetic constants."]] if plan.model is None else _model(plan.model)


def _electrons(plan: JobPlan, geometry: ElectronGeometry) -> list[list[str]]:
    paragraphs = [_crystal("Bulk", geometry.crystal)]
    if geometry.stack is not None:
        if geometry.stack.upper_crystal is not None:
            paragraphs.append(_crystal("Lead", geometry.stack.upper_crystal))
        assert plan.electrons is not None and plan.electrons.surface is not None
        paragraphs.append(_layers(geometry.stack, plan.electrons.surface.cell))
    if (sites := geometry.sites) is not None:
        host, own = geometry.stack.middle if geometry.stack else geometry.crystal, len(sites.numbers)
        numbers, radii = host.numbers[sites.host_sites], host.radii[sites.host_sites]
        columns = _spheres(sites.numbers, sites.positions[:own], radii[:own], sites.directions)
        around = ", ".join(f"{count} {name}" for name, count in Counter(_symbols(numbers[own:])).items())
        paragraphs.append(
            [
                f"Cluster: {counted(own, 'atom')}, in an environment of {around or 'no further site'}",
                *table(columns | {"in place of": _symbols(numbers[:own])}),
            ]
        )
    elif plan.outline is not None and any(isinstance(step, Exchange) for step in plan.steps):
        paragraphs.append([f"Sites that carry the spins of the model: {plan.outline.spins().sites.tolist()}"])
    return [*paragraphs, [f"Method: {_settings(asdict(geometry.settings))}"]]


def _crystal(name: str, crystal: Crystal) -> list[str]:
    lattice, overlap = crystal.lattice, largest_overlap(crystal.lattice, crystal.radii)
    return [
        f"{name}: {counted(len(lattice), 'sphere')} in the cell, overlapping by up to {overlap:.0%}",
        *_vectors(BOHR_A * lattice.vectors),
        *table(_spheres(crystal.numbers, lattice.positions, crystal.radii, crystal.directions)),
    ]


def _layers(stack: Stack, given_cell: Sequence[Sequence[int]]) -> list[str]:
    slab, above = stack.middle, "the vacuum" if stack.has_vacuum else "the lead"
    reduced = f"  These are the shortest vectors of the given cell: {stack.cell.tolist()} of the face's own."
    return [
        f"Surface: layers {slab.layers[0]} to {slab.layers[-1]}, between the bulk and {above}",
        *_vectors(BOHR_A * stack.vectors),
        *([] if np.array_equal(stack.cell, given_cell) else [reduced]),
        *table(
            {"layer": slab.layers.tolist()}
            | _spheres(slab.numbers, slab.positions, slab.radii, slab.directions)
        ),
    ]


def _spheres(
    numbers: IntArray, positions: FloatArray, radii: FloatArray, spins: FloatArray
) -> dict[str, Any]:
    return {
        "site": range(len(numbers)),
        "element": _symbols(numbers),
        "position (Å)": _rows(BOHR_A * positions),
        "radius (Å)": _rows(BOHR_A * radii),
        "spin, if any": _rows(spins, "z5.2f"),
    }


def _model(model: SpinModel) -> list[list[str]]:
    lines = [f"Spin model: {counted(model.site_count, 'spin')}"]
    if model.cell_A is not None:
        ends = ", ".join("periodic" if wraps else "open" for wraps in model.periodic)
        lines = [
            f"{lines[0]} in {' × '.join(map(str, model.supercell))} cells ({ends})",
            *_vectors(model.cell_A),
        ]
    sites = {
        "site": range(model.basis_count),
        "position (Å)": _rows(model.basis_positions_A),
        "moment (μB)": _rows(model.basis_moments_muB),
    }
    facts = [f"{kind} {len(rows)}" for kind, rows in model.terms.items() if len(rows)]
    facts += ["dipoles"] if model.dipolar else []
    terms = [f"Terms of one cell: {', '.join(facts) or 'none'}"]
    if len(pairs := model.terms["pairs"]):
        ends_A = model.basis_positions_A[pairs.sites] + (
            0 if model.cell_A is None else pairs.cells @ model.cell_A
        )
        lengths = np.linalg.norm([ends_A[:, 1] - ends_A[:, 0], dm_vector(pairs.values)], axis=2)
        rows = np.column_stack([lengths[0], np.einsum("pxx->p", pairs.values) / 3, lengths[1]])
        shells, counts = np.unique(rows.round(4) + 0.0, axis=0, return_counts=True)
        labels = "distance (Å)", "J (meV)", "|D| (meV)"
        columns = {label: _rows(values, "z.4f") for label, values in zip(labels, shells.T, strict=True)}
        terms += table({"pairs": counts.tolist()} | columns, _MOST_SHELLS)
        terms.append("  Each pair counts once, and J < 0 is ferromagnetic.")
    terms += [f"  Field: {model.field_T.tolist()} T"] if model.field_T.any() else []
    terms += [f"  Pinned: {counted(len(model.pinned), 'spin')}"] if len(model.pinned) else []
    return [lines + table(sites, _MOST_SHELLS), terms]


def _vectors(vectors_A: FloatArray) -> list[str]:
    return [f"  a{k} = {row} Å" for k, row in enumerate(_rows(vectors_A), start=1)]


def _rows(values: Any, style: str = "z7.3f") -> list[str]:
    rows = np.reshape(values, (len(values), -1))[:_MOST_ROWS]
    return [" ".join(format(value, style) for value in row) for row in rows]


def _symbols(numbers: IntArray) -> list[str]:
    return [chemical_symbols[number] if number else EMPTY_SPHERE for number in numbers]


def _settings(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def counted(count: int, noun: str) -> str:
    """Put `count` before `noun`, which gets its plural where it needs one."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
