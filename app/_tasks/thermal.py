"""The task `thermal`: averages against temperature, and the critical temperature."""

from typing import Annotated, ClassVar, Literal

import numpy as np

from spinkkr._drawing import image, panels, with_bars
from spinkkr._drawing.averages import AVERAGES, observables_figure, sampling_caption, sampling_table
from spinkkr._job.schema import Count, NotEmpty, Number
from spinkkr._tasks.sampling import AVERAGES_TABLE, SamplingStep, doubt
from spinkkr._tasks.step import Finding, Judge, Outlook, Prices, Tree, Workspace
from spinkkr.core.doubts import warn_of
from spinkkr.core.errors import InputError
from spinkkr.mapping.doubts.judge import PeriodicJudge
from spinkkr.montecarlo import temperature_scan
from spinkkr.montecarlo.chains import MOST_SUBLATTICES
from spinkkr.montecarlo.options import checked_temperatures
from spinkkr.montecarlo.premises import premises
from spinkkr.montecarlo.sizes import checked_precision
from spinkkr.montecarlo.start import melting_K
from spinkkr.spinmodels import SpinModel
from spinkkr.spinmodels.waves.zone import zone_axes

_DEFAULT_POINTS = 16
_CLUSTER_TEMPERATURES = 4
_ORDERS = {
    "total": "They are those of the total moment.",
    "sublattice": "They are those of the sublattices' moments.",
    "wave": "They are those of the wave of spins that the couplings favour.",
}


class Thermal(SamplingStep):
    temperatures_K: Annotated[list[Number], NotEmpty] | None = None
    sizes: list[Count] | None = None
    precision: Number | None = None
    order: Literal["auto", "total", "sublattice"] = "auto"
    tempering: bool | None = None

    csv_tables: ClassVar = {
        "averages": f"temperatures_K {AVERAGES_TABLE}",
        "binder": "sizes | binder_temperatures_K | binder_by_size*",
    }

    def check_on(self, model: SpinModel, outlook: Outlook) -> None:
        if self.sizes is None:
            self.warn_of_single_cell(model, outlook)
        points = self._points()
        if self.sizes is not None:
            if self.energy == "abinitio" and outlook.host is not None:
                raise InputError(
                    "sizes", "the ab initio energy is that of one model.supercell", "Remove sizes"
                )
            if outlook.has_disorder:
                cause = "an alloy or a lattice with vacancies is built for one supercell"
                raise InputError("sizes", cause, "Remove sizes, and run one job for each model.supercell")
            self._check_sizes(model, self.sizes)
            checked_precision(self.precision)
            given, model = model, self._largest_lattice(model)
            if not outlook.has_electrons and (
                obstacle := premises(given, sorted(self.sizes), self.order).obstacle
            ):
                warn_of([obstacle.warning])
        else:
            self.refuse(["precision"], "it is that of the critical temperature", "Give sizes, or remove it")
        has_sublattices = 2 <= model.basis_count <= MOST_SUBLATTICES and model.site_count > model.basis_count
        if self.order == "sublattice" and not has_sublattices:
            remedy = f"Remove order, or repeat a cell of 2 to {MOST_SUBLATTICES} sites that holds one period"
            raise InputError("order", "the model has no sublattices", remedy)
        self.check_sampling(model, outlook, points=points, at_once=points, key="sizes" if self.sizes else "")

    def _check_sizes(self, model: SpinModel, sizes: list[int]) -> None:
        if model.cell_A is None:
            raise InputError("sizes", "a cluster has one size, and no critical temperature", "Remove sizes")
        if not zone_axes(model).any():
            cause = "the model has no periodic direction with couplings"
            raise InputError("sizes", cause, "Remove sizes, or set model.periodic")
        if len(model.pinned):
            raise InputError(
                "sizes", "model.pinned numbers the sites of one supercell", "Remove one of the two"
            )
        if len(set(sizes)) < max(2, len(sizes)) or min(sizes) < 2:
            raise InputError(
                "sizes", f"the curves of {sizes} cannot cross", "Give two or more different L, from 2 up"
            )
        if (kelvin := self.temperatures_K) is not None and len(set(kelvin)) < max(2, len(kelvin)):
            cause = "with sizes, two or more are needed, each once"
            raise InputError("temperatures_K", cause, "Give temperatures on both sides of the transition")

    def _largest_lattice(self, model: SpinModel) -> SpinModel:
        assert self.sizes is not None
        try:
            return model.replace(supercell=np.where(zone_axes(model), max(self.sizes), model.supercell))
        except InputError as error:
            raise InputError("sizes", error.cause, error.remedy) from None

    def leaves_spins(self) -> bool:
        return self.sizes is None

    def run(self, work: Workspace) -> Tree:
        energy = self.energy_in(work)
        sites = self.sites_in(work) if self.sizes is None else self._largest_lattice(self.sites_in(work))
        observers = self.observers(sites)
        kelvin = self.temperatures_K
        if kelvin is None:
            # In a supercell that is too small, bonds wrap onto their own spin and exert no field.
            spacing = float(f"{melting_K(energy if self.sizes is None else sites) / _DEFAULT_POINTS:.2g}")
            kelvin = [float(f"{spacing * (1 + point):.4g}") for point in range(_DEFAULT_POINTS)]
        options = self.given("sizes", "precision", "order", "tempering") | self.options_in(work)
        scan = temperature_scan(energy, kelvin, observables=observers, **options)
        result = self.result_of(scan)
        if self.sizes is not None and scan.critical_temperature_K is None:
            result |= {"critical_temperature_K": np.nan, "critical_temperature_error_K": np.nan}
        result["converged"] = result.pop("search_converged") is not False
        return result

    @staticmethod
    def describe(result: Tree) -> str:
        kelvin = result["temperatures_K"]
        ends = [
            f"{result['magnetization'][k]:.4f} ± {result['magnetization_error'][k]:.2g} at {kelvin[k]:g} K"
            for k in dict.fromkeys([kelvin.argmin(), kelvin.argmax()])
        ]
        text = f"magnetisation {', '.join(ends)}"
        if (critical := result.get("critical_temperature_K")) is not None:
            found = f"{critical:.5g} ± {result['critical_temperature_error_K']:.2g} K"
            reason = result.get("critical_temperature_reason", "the Binder cumulants do not cross")
            text += (
                f"; no critical temperature: {reason}"
                if np.isnan(critical)
                else f"; critical temperature {found}"
            )
        return text + doubt(result)

    def _points(self) -> int:
        return len(checked_temperatures(self.temperatures_K)) if self.temperatures_K else _DEFAULT_POINTS

    def seconds(self, prices: Prices) -> float:
        points = self._points()
        return self.scan_s(prices.load, points, points, self.sampler, self.sizes or (), self.tempering)

    def is_open_ended(self) -> bool:
        return bool(self.sizes)

    def findings(self, result: Tree, work: Workspace, judge: Judge) -> list[Finding]:
        """A cluster is tested across its temperatures, and a lattice once: at Tc, or else at the hottest."""
        kelvin, critical = np.asarray(result["temperatures_K"]), result.get("critical_temperature_K")
        rising = np.argsort(kelvin, kind="stable")
        if not isinstance(judge, PeriodicJudge):
            chosen = np.unique(
                rising[np.linspace(0, len(kelvin) - 1, _CLUSTER_TEMPERATURES).round().astype(int)]
            )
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

    @staticmethod
    def figure(result: Tree) -> str:
        order = np.argsort(result["temperatures_K"], kind="stable")
        kelvin, settled = result["temperatures_K"][order], result["equilibrated"][order]
        figure, axes = panels(*(("temperature (K)", label) for _, _, label in AVERAGES))
        for each, (key, error, _) in zip(axes, AVERAGES, strict=True):
            with_bars(each, kelvin, result[key][order], result[error][order], settled)
        axes[0].set_ylim(bottom=0)
        caption = f"The magnetisation is the root mean square over saturation. {sampling_caption(result)}"
        parts = [image(figure, caption)]
        parts.append(observables_figure(result, kelvin, "temperature (K)", order))
        if "sizes" in result:
            parts.append(_binder(result))
        first = {"T (K)": [f"{t:g}" for t in result["temperatures_K"]]}
        return "".join(parts) + sampling_table(result, first)


def _binder(result: Tree) -> str:
    """Draw the cumulants of all sizes, and beside them a close look at the temperatures of the search."""
    sampled, given = result["binder_temperatures_K"], result["temperatures_K"]
    # A temperature of the search is drawn as settled as the nearest that was given.
    settled = result["equilibrated"][np.abs(sampled[:, None] - given).argmin(axis=1)]
    order = np.argsort(sampled, kind="stable")
    ranges = [shown for shown in (order, order[order >= len(given)]) if len(shown) > 1]
    figure, axes = panels(*[("temperature (K)", "Binder cumulant")] * len(ranges))
    curves = result["sizes"], result["binder_by_size"], result["binder_by_size_error"]
    for each, shown in zip(axes, ranges, strict=True):
        for size, values, errors in zip(*curves, strict=True):
            with_bars(each, sampled[shown], values[shown], errors[shown], settled[shown], f"L = {size}")
        if not np.isnan(critical := result["critical_temperature_K"]):
            each.axvline(critical, color="0.5", linestyle=":", label=f"{critical:.5g} K")
    axes[0].legend()
    return image(figure, _binder_caption(result))


def _binder_caption(result: Tree) -> str:
    if np.isnan(result["critical_temperature_K"]):
        reason = result.get("critical_temperature_reason", "the curves do not clearly cross")
        return f"No critical temperature is given: {reason}."
    caption = "The curves of different sizes cross at the critical temperature."
    return f"{caption} {_ORDERS[result['order']]}" if "order" in result else caption
