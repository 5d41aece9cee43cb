"""After a step on a mapped model: is the map good enough for the states that the step has visited?"""

import warnings
from collections.abc import Iterable

from spinkkr._tasks.step import SpinStep, Step
from spinkkr._tasks.workspace import Workspace
from spinkkr.abinitio import MagneticCell
from spinkkr.core.errors import AccuracyWarning, ConvergenceError, InputError
from spinkkr.core.store import Tree
from spinkkr.mapping.doubts.cluster import ClusterJudge
from spinkkr.mapping.doubts.findings import pronounce
from spinkkr.mapping.doubts.judge import Judge, PeriodicJudge, is_beyond_the_lsda
from spinkkr.mapping.periodic.continuum import Reach
from spinkkr.mapping.periodic.exchange import SumRule


def judged(step: Step, result: Tree, work: Workspace, earlier: Iterable[Tree]) -> dict[str, float] | None:
    """Return the map's errors for `result`, and warn if it is in doubt. None means that it rests on no map.

    The map is taken from the results of the `earlier` steps, so that it is there after a restart too.
    """
    maps = [each for each in earlier if "reference" in each and "pairs" in each]
    if not maps or result["energy"] != "model" or not isinstance(step, SpinStep):
        return None
    if step.energy_in(work) is not work.model or not result.get("converged", True):
        return None
    try:
        findings = step.findings(result, work, _judge_of(maps[-1], work))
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
