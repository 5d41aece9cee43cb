"""The measures by which a map is judged, their limits, and the warnings that they give."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

from spinkkr.core.errors import AccuracyWarning


class Measure(NamedTuple):
    limit: float
    meaning: str


# All are shares, but for the angle. Sums that weigh a pair with its distance, and differences between
# branches, swing more with the range than their true error, so they get more room.
MEASURES = {
    "turn_deg": Measure(10.0, "largest turn of a spin on the way to the electrons' minimum"),
    "modes": Measure(0.2, "error of the normal modes"),
    "energies": Measure(0.2, "error of the energy differences"),
    "thermal_energy": Measure(0.2, "error of a spin's energy, over kT"),
    "torques": Measure(0.25, "error of the torques"),
    "sum_rule": Measure(0.15, "part of a spin's stiffness that the pairs miss"),
    "range_magnons": Measure(0.15, "change of the magnons with the range, over the highest"),
    "range_splitting": Measure(0.25, "change of the splitting of two branches with the range"),
    "range_temperature": Measure(0.15, "change of the ordering temperature with the range"),
    "range_wave_vector": Measure(0.25, "change of the ordering wave vector with the range"),
    "range_stiffness": Measure(0.25, "change of the stiffness with the range"),
    "range_dm": Measure(0.25, "change of the micromagnetic D with the range"),
    "mesh_anisotropy": Measure(0.25, "change of the anisotropy on a finer k-mesh"),
}


class Finding(NamedTuple):
    """`fault` and `remedy` are sentences, for the case that `value` exceeds the limit of `measure`."""

    measure: str
    value: float
    fault: str
    remedy: str


def pronounce(findings: Iterable[Finding], *, is_silent: bool = False) -> dict[str, float]:
    """Return the worst value of each measure. Those beyond their limits give one warning for each remedy."""
    worst: dict[str, Finding] = {}
    for finding in findings:
        if finding.measure not in worst or finding.value > worst[finding.measure].value:
            worst[finding.measure] = finding
    faults: dict[str, list[str]] = {}
    for finding in worst.values():
        if not is_silent and finding.value > MEASURES[finding.measure].limit:
            faults.setdefault(finding.remedy, []).append(finding.fault)
    for remedy, sentences in faults.items():
        warnings.warn(" ".join([*sentences, remedy]), AccuracyWarning, stacklevel=3)
    return {measure: float(finding.value) for measure, finding in worst.items()}
