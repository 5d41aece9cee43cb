"""Self-consistency from bulk to cluster, and what is recorded of each stage."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from spinkkr._job.electrons import Electrons
from spinkkr.abinitio import SurfaceSolution, solve_bulk, solve_cluster, solve_surface
from spinkkr.abinitio.host.solution import HostSolution
from spinkkr.abinitio.method import Settings
from spinkkr.abinitio.solution import Solution
from spinkkr.core.store import Tree


def stage_names(electrons: Electrons | None) -> list[str]:
    return [name for name in ("bulk", "surface", "cluster") if getattr(electrons, name, None) is not None]


def solve_stage(name: str, electrons: Electrons, host: Any, store: Path | None) -> Any:
    """Solve the stage `name` on `host`, which is the solution of the stage before."""
    if name == "bulk":
        return solve_bulk(electrons.bulk, electrons.method, store=store)
    solve: Any = solve_surface if name == "surface" else solve_cluster
    return solve(host, getattr(electrons, name), store=store)


def method_record(electrons: Electrons) -> Tree:
    """Return every setting as it was used, since a preset may change from one version to the next."""
    return {"accuracy": electrons.method.accuracy} | asdict(Settings.of(electrons.method))


def site_columns(solution: Solution) -> Tree:
    sites = [asdict(site) for site in solution.sites]
    return {key: np.array([site[key] for site in sites]) for key in sites[0]} | {
        "element": [site["element"] for site in sites]
    }


def stage_record(solution: Solution) -> Tree:
    return {
        "converged": solution.converged,
        "iterations": solution.iterations,
        "seconds": solution.seconds,
        "reused": solution.reused,
        "fermi_energy_Ry": solution.fermi_energy_Ry,
        "work_function_eV": solution.work_function_eV if isinstance(solution, SurfaceSolution) else None,
        "total_energy_Ry": solution.total_energy_Ry if isinstance(solution, HostSolution) else None,
        "residuals_Ry": solution.residuals_Ry,
        "sites": site_columns(solution),
    }


def describe_stage(stage: Tree) -> str:
    text = f"{stage['iterations']} iterations, residual {stage['residuals_Ry'][-1]:.1e} Ry"
    if "work_function_eV" in stage:
        text += f", work function {stage['work_function_eV']:.3f} eV"
    elements, moments = np.array(stage["sites"]["element"]), stage["sites"]["spin_moment_muB"]
    ranges = []
    for element in dict.fromkeys(elements[moments >= 0.05]):
        own = moments[elements == element]
        ranges.append(
            f"{element} " + " to ".join(dict.fromkeys(f"{end:.3f}" for end in (own.min(), own.max())))
        )
    return text + (f"; spin moments {', '.join(ranges)} μB" if ranges else "; no spin moment reaches 0.05 μB")
