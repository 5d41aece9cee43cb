"""After a step on a mapped model: is the map good enough for the states that the step has visited?"""

import warnings
from collections.abc import Iterable

import numpy as np

from spinkkr._tasks.dynamics import Dynamics
from spinkkr._tasks.reciprocal import ReciprocalStep
from spinkkr._tasks.step import RANDOM, SpinStep, Step, Workspace
from spinkkr._tasks.textures.common import TextureStep
from spinkkr.abinitio import MagneticCell
from spinkkr.core.arrays import FloatArray
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.spins import rotate
from spinkkr.core.store import Tree
from spinkkr.mapping.doubts.cluster import ClusterJudge
from spinkkr.mapping.doubts.findings import Finding, pronounce
from spinkkr.mapping.doubts.judge import Judge, PeriodicJudge, is_beyond_the_lsda
from spinkkr.mapping.periodic.continuum import Reach
from spinkkr.mapping.periodic.exchange import SumRule

_CLUSTER_TEMPERATURES = 4
_ROTATION_ANGLES = np.linspace(0, 2 * np.pi, 13, endpoint=False)  # a prime number, so that no period hides


def judged(step: Step, result: Tree, work: Workspace, earlier: Iterable[Tree]) -> dict[str, float] | None:
    """The map's errors for this `result`, with a warning if it is in doubt. None if it rests on no map.

    The map is taken from the results of the `earlier` steps, so that it is there after a restart too.
    """
    maps = [each for each in earlier if "reference" in each and "pairs" in each]
    if not maps or result["energy"] != "model" or not isinstance(step, SpinStep):
        return None
    if step.energy_in(work) is not work.model or not result.get("converged", True):
        return None
    try:
        findings = _findings(step, result, work, _judge_of(maps[-1], work))
    except (InputError, ConvergenceError) as error:  # which must not cost the step its result
        message = f"The spin model could not be tested on the states of this step. {error}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
        return None
    assert work.magnet is not None
    return pronounce(findings, is_silent=is_beyond_the_lsda(work.magnet)) or None


def _judge_of(mapped: Tree, work: Workspace) -> Judge:
    assert work.model is not None and work.magnet is not None
    if not isinstance(work.magnet, MagneticCell):
        return ClusterJudge(work.model, work.magnet.band_energy)
    reach, rule = Reach(**mapped["reach"]), SumRule(**mapped["sum_rule"])
    return PeriodicJudge(work.model, work.magnet, mapped["pairs"]["tensor_meV"], reach, rule)


def _findings(step: SpinStep, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
    if isinstance(step, TextureStep):
        return _of_texture(result, judge)
    if isinstance(step, ReciprocalStep):
        if step.task == "ordering":
            return judge.ordering() if isinstance(judge, PeriodicJudge) else []
        return judge.modes(step.magnetic_cell_in(work), result["q_per_A"])
    if isinstance(step, Dynamics):
        return _of_motion(step, step.start_in(work), result["spins"], judge)
    match step.task:
        case "ground-state":
            return judge.minimum(result["spins"])
        case "barrier":
            return judge.path(result["configurations"])
        case "rotation":
            start, pinned = result["spins"], step.sites_in(work).pinned
            turned = np.array([rotate(start, result["axis"], angle) for angle in _ROTATION_ANGLES])
            turned[:, pinned] = start[pinned]
            return judge.path(turned)
        case "thermal":
            return _of_averages(result, judge)
        case "field-sweep":
            return _of_field_sweep(result, work, judge)
        case "thermal-anisotropy":
            start = step.start_in(work)
            return judge.anisotropy(start) + judge.thermal(start, float(result["temperatures_K"].max()))
        case "site-harmonics":
            return judge.neighbourhood(step.start_in(work))
    return []


def _of_averages(result: Tree, judge: Judge) -> list[Finding]:
    """A cluster is tested across its temperatures, and a lattice once: at Tc, or else at the hottest."""
    kelvin, critical = np.asarray(result["temperatures_K"]), result.get("critical_temperature_K")
    rising = np.argsort(kelvin, kind="stable")
    if not isinstance(judge, PeriodicJudge):
        chosen = np.unique(rising[np.linspace(0, len(kelvin) - 1, _CLUSTER_TEMPERATURES).round().astype(int)])
    elif critical is not None and np.isfinite(critical):
        chosen = np.abs(kelvin - critical).argmin()[None]
    else:
        chosen = rising[-1:]
    return [
        each
        for k in chosen
        if kelvin[k] > 0
        for each in judge.thermal(result["configurations"][k], kelvin[k])
    ]


def _of_field_sweep(result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
    """A cluster is tested in the weakest and the strongest field. Hysteresis also rests on anisotropy."""
    strengths, findings = np.linalg.norm(result["fields_T"], axis=1), judge.anisotropy(result["spins"])
    kelvin, weakest = float(result["temperatures_K"][0]), int(strengths.argmin())
    if isinstance(judge, PeriodicJudge):
        return findings + judge.thermal(result["configurations"][weakest], kelvin)
    assert work.model is not None and work.magnet is not None
    for k in {weakest, int(strengths.argmax())}:
        in_field = ClusterJudge(work.model.replace(field_T=result["fields_T"][k]), work.magnet.band_energy)
        findings += in_field.thermal(result["configurations"][k], kelvin)
    return findings


def _of_motion(step: Dynamics, start: FloatArray, end: FloatArray, judge: Judge) -> list[Finding]:
    """Only the two ends of a trajectory are kept."""
    given = step.temperature_K
    kelvin = given if isinstance(given, int | float) else given.function()(step.duration_fs)
    at_end = judge.thermal(end, float(kelvin)) if kelvin > 0 else judge.neighbourhood(end)
    # A random start is not what the run is about, and a lattice soon forgets its start.
    if step.spins == RANDOM or isinstance(judge, PeriodicJudge):
        return at_end
    return at_end + judge.neighbourhood(start)


def _of_texture(result: Tree, judge: Judge) -> list[Finding]:
    spins = result.get("spins")
    if isinstance(judge, PeriodicJudge):
        return judge.texture() + ([] if spins is None else judge.neighbourhood(spins))
    if spins is None and "configurations" in result:
        return judge.path(result["configurations"])
    return [] if spins is None else judge.neighbourhood(spins) + judge.anisotropy(spins)
