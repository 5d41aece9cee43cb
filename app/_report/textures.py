"""The figures and tables of the tasks in `_tasks.textures`."""

from collections.abc import Callable

import numpy as np

from spinkkr._drawing.axes import panels
from spinkkr._drawing.markup import image, numbers, table, with_errors
from spinkkr._drawing.spins import spin_picture
from spinkkr._tasks.textures.walls import unit_of
from spinkkr.core.store import Tree

_MARKED_LAYERS = 60
_SHOWN_WIDTHS = 6
_ALONG = "distance along the normal (Å)"


def _domain_wall(result: Tree) -> str:
    profile = result["profile"]
    shown = ~(np.abs(profile["distances_A"] - result["centre_A"]) > _SHOWN_WIDTHS * max(result["width_A"], 2))
    x, style = profile["distances_A"][shown], "o-" if shown.sum() <= _MARKED_LAYERS else "-"
    figure, (parts, angle) = panels((_ALONG, "mean spin of a layer"), (_ALONG, "angle (degrees)"))
    parts.plot(x, profile["directions"][shown], style, label=list("xyz"))
    parts.legend()
    angle.plot(x, profile["angles_deg"][shown], style, label="layers")
    fine = np.linspace(x[0], x[-1], 300)
    step = (
        np.linalg.norm(result["left"] - result["right"])
        / 2
        * np.tanh((fine - result["centre_A"]) / result["width_A"])
    )
    angle.plot(fine, -np.degrees(np.arcsin(np.clip(step, -1, 1))), "k:", label="tanh(x/Δ)")
    angle.legend()
    vectors = {name: numbers([result[name]], 4)[0] for name in ("normal", "left", "right", "rotation_axis")}
    facts = {name.replace("_", " "): value for name, value in vectors.items()} | {
        "its tilt from the normal (degrees)": f"{result['tilt_deg']:.2f}",
        "width Δ of the spin (Å)": f"{result['width_A']:.5g}",
        "width d_w of the angle (Å)": f"{result['angle_width_A']:.5g}",
    }
    caption = "The wall, by layers. The angle is measured from the plane halfway between the domains."
    picture = "" if result["flat"] else spin_picture(**result["texture"], title="The spins")
    return (
        image(figure, caption) + table("The wall", {"": list(facts), "value": list(facts.values())}) + picture
    )


def _wall_motion(result: Tree) -> str:
    figure, (speed, track) = panels(("strength", "velocity (m/s)"), ("time (ps)", "distance moved (Å)"))
    order = np.argsort(result["strengths"])
    speed.plot(result["strengths"][order], result["velocity_m_per_s"][order], "o-")
    if "breakdown_strength" in result:
        speed.axvline(result["breakdown_strength"], color="0.5", linestyle=":", label="breakdown")
        speed.legend()
    track.plot(result["times_fs"] / 1e3, result["centres_A"])
    columns = {
        "strength": [f"{value:g}" for value in result["strengths"]],
        "velocity (m/s)": with_errors(result["velocity_m_per_s"], result["velocity_error_m_per_s"]),
        "motion": np.select(
            [~result["steady"], result["precessing"]], ["NOT STEADY", "precessing"], "rigid"
        ).tolist(),
        "width (Å)": numbers(result["width_A"], 2),
    }
    return image(figure, "The velocity at each drive, and the course of the last run.") + table(
        "Runs", columns
    )


def _wall_thermal(result: Tree) -> str:
    (ending, unit), kelvin = unit_of(result, "free_energy"), result["temperatures_K"]
    curves = {
        f"free energy ({unit})": (result[f"free_energy_{ending}"], result[f"free_energy_error_{ending}"]),
        "width (Å)": (result["width_A"], result["width_error_A"]),
    }
    figure, axes = panels(*(("temperature (K)", label) for label in curves))
    order = np.argsort(kelvin)
    for each, (values, errors) in zip(axes, curves.values(), strict=True):
        each.errorbar(kelvin[order], values[order], errors[order], fmt="o-", linewidth=1)
    columns = {"T (K)": numbers(kelvin, 2)} | {label: with_errors(*pair) for label, pair in curves.items()}
    columns["equilibrated"] = ["yes" if flag else "NO" for flag in result["equilibrated"]]
    caption = f"On a ring of {' × '.join(map(str, result['supercell']))} cells. Bars are one standard error."
    return image(figure, caption) + table("Averages", columns)


def _wall_barrier(result: Tree) -> str:
    figure, (axes,) = panels(("centre of the wall (Å)", "energy above the start (meV)"))
    axes.plot(result["centres_A"], result["energies_meV"], "o-")
    return image(figure, "The images of the wall's minimum-energy path.")


def _skyrmion(result: Tree) -> str:
    picture = spin_picture(**result["texture"], title="The spins")
    if "barrier_meV" not in result:
        return picture
    figure, (axes,) = panels(("distance along the path (rad)", "energy above the skyrmion (meV)"))
    axes.plot(result["distances_rad"], result["energies_meV"] - result["energies_meV"][0], "o-")
    return picture + image(figure, "The collapse into the uniform state.")


def _skyrmion_motion(result: Tree) -> str:
    if "texture" not in result:
        return ""
    figure, (axes,) = panels(("x (Å)", "y (Å)"))
    axes.plot(*result["centres_A"].T)
    axes.plot(*result["centres_A"][0], "ko")
    axes.set_aspect("equal", "datalim")
    caption = f"The centre over {result['times_fs'][-1] / 1e3:.4g} ps, from the dot on."
    return image(figure, caption) + spin_picture(**result["texture"], title="The spins at the end")


SECTIONS: dict[str, Callable[[Tree], str]] = {
    "domain-wall": _domain_wall,
    "wall-motion": _wall_motion,
    "wall-thermal": _wall_thermal,
    "wall-barrier": _wall_barrier,
    "skyrmion": _skyrmion,
    "skyrmion-motion": _skyrmion_motion,
}
