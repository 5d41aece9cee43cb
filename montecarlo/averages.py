"""Thermal averages with their errors, from the series of one run."""

import warnings
from typing import Any

import numpy as np

from spinkkr.core.arrays import BoolArray, FloatArray
from spinkkr.core.errors import AccuracyWarning
from spinkkr.core.units import BOHR_MAGNETON_MEV_PER_T
from spinkkr.montecarlo.series import Blocks, Series
from spinkkr.montecarlo.statistics import FEWEST_SAMPLES, estimate, unsettled


def mean_and_error(series: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Average a series (steps, temperatures, replicas, ...) into two arrays (temperatures, ...)."""
    columns = np.moveaxis(series, 2, 1)
    errors = [estimate(columns[(..., *index)]).error for index in np.ndindex(columns.shape[2:])]
    return columns.mean(axis=(0, 1)), np.reshape(errors, columns.shape[2:])


def _mean(series: FloatArray) -> FloatArray:
    return series.mean(axis=(0, 2), keepdims=True)


def root_mean(squares: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the root of the mean of `squares`, with its error."""
    mean, error = mean_and_error(squares)
    root = np.sqrt(mean)
    return root, np.divide(error, 2 * root, out=np.zeros_like(root), where=root > 0)


def binder_series(squares: Blocks) -> FloatArray:
    """Return a series whose mean is 1 − ⟨m⁴⟩ / 3⟨m²⟩², and whose fluctuations are those of that ratio."""
    scale = np.maximum(_mean(squares.mean), 1e-150)
    second = squares.mean / scale
    fourth = second**2 + squares.spread / scale**2
    return 1 - (fourth - 2 * _mean(fourth) * (second - 1)) / 3


def _covariance(series: Series) -> FloatArray:
    """Return a series whose mean is ⟨m_a m_b⟩ − ⟨m_a⟩⟨m_b⟩."""
    vector = series.magnetization.mean
    centre = _mean(vector)
    mixed = centre[..., None] * (vector - centre / 2)[..., None, :]
    return series.products.mean.reshape(mixed.shape) - mixed - mixed.swapaxes(-1, -2)


def averages(series: Series, kT_meV: FloatArray, saturation_muB: FloatArray, spins: int) -> dict[str, Any]:
    """Return the fields of `ThermalResult` that hold an average for each temperature."""
    response = BOHR_MAGNETON_MEV_PER_T * saturation_muB.sum() ** 2 / (spins * kT_meV[:, None])
    quantities = {
        "magnetization": root_mean(series.squares.mean),
        "magnetization_vector": mean_and_error(series.magnetization.mean),
        "sublattice_magnetization": root_mean(series.sublattice_squares.mean),
        "specific_heat": mean_and_error(
            series.energy_meV.squared_deviations() / (spins * kT_meV[:, None] ** 2)
        ),
        "susceptibility": mean_and_error(series.size.squared_deviations() * response),
        "field_susceptibility": mean_and_error(_covariance(series) * response[..., None, None]),
        "binder": mean_and_error(binder_series(series.order_squares)),
    }
    fields: dict[str, Any] = {}
    for name, (value, error) in quantities.items():
        fields[name], fields[f"{name}_error"] = value, error
    fields["energy_meV"], fields["energy_error_meV"] = mean_and_error(series.energy_meV.mean / spins)
    observed = {name: mean_and_error(values.mean) for name, values in series.observed.items()}
    fields["observables"] = {name: mean for name, (mean, _) in observed.items()}
    fields["observables_error"] = {name: error for name, (_, error) in observed.items()}
    return fields


def diagnose(series: Series, kept: FloatArray | None) -> tuple[FloatArray, list[str]]:
    """Return each point's independent samples of its slowest quantity, and any doubt of its equilibrium.

    `kept` is the accepted share of a surrogate's proposals, if there is one.
    """
    watched = {"energy": series.energy_meV, "magnetisation": series.squares}
    if series.sublattice_squares.mean.shape[3] > 1:
        watched["sublattice order"] = series.mean_sublattice_squares
    watched["order parameter"] = series.order_squares
    for name, values in series.observed.items():
        for index in np.ndindex(values.mean.shape[3:]):
            watched[f"{name}{list(index) or ''}"] = values.part(*index)
    samples, doubts = [], []
    for point in range(series.energy_meV.mean.shape[1]):
        samples.append(min(_independent_samples(blocks, point) for blocks in watched.values()))
        reasons = (
            f"the {name} {reason}"
            for name, blocks in watched.items()
            if (reason := unsettled(blocks.mean[:, point]))
        )
        doubts.append(next(reasons, ""))
        # A chain that is stuck has no variance, or only that of tempering, and would pass for exact.
        proposals = series.energy_meV.mean[:, point].size * series.energy_meV.length
        moves = np.inf if kept is None else round(kept[point] * proposals)
        samples[-1] = min(samples[-1], moves)
        if moves < FEWEST_SAMPLES:
            doubts[-1] = f"only {moves} of the surrogate's proposals were accepted"
    return np.array(samples), doubts


def _independent_samples(blocks: Blocks, point: int) -> float:
    means = blocks.mean[:, point]
    count, error = means.size * blocks.length, estimate(means).error
    return min(count, (means.var() + blocks.spread[:, point].mean()) / error**2) if error else count


def equilibrated(places: list[str], doubts: list[str]) -> BoolArray:
    """Return which points are free of doubt, and warn of the others."""
    if listed := [f"at {place} {doubt}" for place, doubt in zip(places, doubts, strict=True) if doubt]:
        more = f"; and at {len(listed) - 5} more points" if len(listed) > 5 else ""
        message = f"Not equilibrated: {'; '.join(listed[:5])}{more}. Raise sweeps and equilibration_sweeps"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return np.array([not doubt for doubt in doubts])
