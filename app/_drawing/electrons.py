"""The report's section on self-consistency."""

import numpy as np

from spinkkr._drawing.axes import panels
from spinkkr._drawing.markup import image, numbers, table
from spinkkr.core.store import Tree

_SITE_COLUMNS = [
    ("position_A", "position (Å)", 3),
    ("radius_A", "radius (Å)", 3),
    ("electrons", "electrons", 4),
    ("spin", "direction", 2),
    ("spin_moment_muB", "spin moment (μB)", 4),
    ("orbital_moment_muB", "orbital moment (μB)", 4),
]
_OPTIONAL_COLUMNS = [
    ("total_energy_Ry", "total energy (Ry)", 6),
    ("work_function_eV", "work function (eV)", 3),
]


def electrons_section(scf: dict[str, Tree], method: Tree) -> str:
    """Show how each stage converged, its sites, and the settings of the method."""
    stages = scf.values()
    overview = {
        "stage": list(scf),
        "converged": ["yes" if stage["converged"] else "NO" for stage in stages],
        "iterations": [stage["iterations"] for stage in stages],
        "seconds": [f"{s['seconds']:.0f}{' (from the store)' if s['reused'] else ''}" for s in stages],
        "Fermi energy (Ry)": numbers([stage["fermi_energy_Ry"] for stage in stages], 5),
    }
    for key, label, decimals in _OPTIONAL_COLUMNS:
        if any(key in stage for stage in stages):
            overview[label] = [f"{stage[key]:.{decimals}f}" if key in stage else "" for stage in stages]
    parts = [table("Stages", overview), _convergence(scf, method["tolerance_Ry"])]
    parts += [
        sites_table(f"Sites of the {name}", stage["sites"], is_open=name == list(scf)[-1])
        for name, stage in scf.items()
    ]
    return "".join(parts) + table("Method", _settings(method), is_open=False)


def _convergence(scf: dict[str, Tree], tolerance_Ry: float) -> str:
    last, stage = list(scf.items())[-1]
    figure, (residuals, moments) = panels(
        ("iteration", "residual (Ry)"), (f"site of the {last}", "moment (μB)")
    )
    for name, each in scf.items():
        residuals.semilogy(
            1 + np.arange(each["iterations"]), each["residuals_Ry"], "o-", label=name, markersize=2.5
        )
    residuals.axhline(tolerance_Ry, color="0.5", linestyle=":", label="tolerance")
    sites = np.arange(len(stage["sites"]["element"]))
    for offset, kind in ((-0.2, "spin"), (0.2, "orbital")):
        moments.bar(sites + offset, stage["sites"][f"{kind}_moment_muB"], 0.4, label=kind)
    moments.set(xlim=(-0.6, max(len(sites), 4) - 0.4), ylim=(None, max(0.1, moments.get_ylim()[1])))
    residuals.locator_params("x", integer=True, min_n_ticks=1)
    residuals.legend()
    moments.legend()
    moments.set_xticks(sites[:: 1 + len(sites) // 16])
    return image(figure, "Convergence of the potentials, and the moments along each site's own spin.")


def sites_table(title: str, sites: Tree, *, is_open: bool) -> str:
    columns = {"site": range(len(sites["element"])), "element": sites["element"]}
    # Results that an earlier version stored have no radii.
    columns |= {label: numbers(sites[key], digits) for key, label, digits in _SITE_COLUMNS if key in sites}
    return table(title, columns, is_open=is_open)


def rashba_section(record: Tree) -> str:
    """Tabulate the parameters of a Rashba gas and of its impurities."""
    gas = dict(record)
    impurities = gas.pop("impurities")
    columns = {
        key: values if isinstance(values[0], str) else numbers(values, 2)
        for key, values in impurities.items()
    }
    return table("The Rashba gas", _settings(gas)) + table(
        "Impurities", {"site": range(len(impurities["spin"]))} | columns, is_open=False
    )


def _settings(values: Tree) -> Tree:
    return {"setting": list(values), "value": list(values.values())}
