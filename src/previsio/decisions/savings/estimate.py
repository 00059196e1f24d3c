"""One meter's saving: its baseline, the use that this expects, and the two uncertainties."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from previsio.decisions.baseline import Baseline, Change, Conditions, fit_baseline
from previsio.decisions.baseline.conditions import WHOLE_YEAR_DAYS, YEAR_DAYS
from previsio.decisions.baseline.regression import Sample
from previsio.decisions.savings.drift import Drift, estimate_own_scale
from previsio.decisions.savings.reading import Meter
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.progress import show_progress
from previsio.series import windows

#: CalTRACK's polynomials in the later months, highest power first, which correct the formula of
#: ASHRAE Guideline 14 for days and for bills. They were fitted on up to a year.
_DAILY_CORRECTION = (-0.00024, 0.03535, 1.00286)
_BILLED_CORRECTION = (-0.00022, 0.03306, 0.94054)
#: Later residuals are taken to have shrunk with the use, but to no less than this share.
_LEAST_RATIO = 0.3
#: So few later days have no room for an event.
_FEWEST_DAYS_FOR_EVENTS = 42


@dataclass(frozen=True, eq=False)
class Estimate:
    """One treated meter against its baseline. Arrays have a value for each day."""

    meter: Meter
    baseline: Baseline
    #: The baseline's fit before the works and its prediction from then on, moved by any controls.
    expected: Floats
    #: The prediction of each baseline day by a fit that lacked its month.
    held_out: Floats
    #: The days that the baseline learnt from, and those that are compared with it.
    is_learnt: Flags
    is_compared: Flags
    drift: Drift
    #: The steps and episodes among the compared days.
    events: list[Change]

    def compute_fit_margin(self, level: float) -> float:
        """Return the half-width of the saving from the model's error alone, in the data's unit.

        It is ASHRAE Guideline 14's formula, with CalTRACK's correction. `level` is in percent.
        """
        bills = self.meter.bills
        residuals: Floats = (self.meter.use - self.expected)[self.is_learnt]
        count = len(residuals)
        if bills is not None:
            sample = Sample(np.flatnonzero(self.is_learnt), bills)
            residuals = sample.take(self.meter.use - self.expected)
            count = len(sample.block_starts)
        spare = count - self.baseline.parameters
        if spare < 1:
            return np.nan
        days_per_point = len(residuals) / count
        rmse = days_per_point * np.sqrt((residuals**2).mean() * count / spare)
        correlation = np.clip(self.baseline.autocorrelation, 0, 0.99)
        effective_count = count * (1 - correlation) / (1 + correlation)
        later_days = self.is_compared.sum()
        months = min(12 * later_days / YEAR_DAYS, 12)
        correction = np.polyval(_DAILY_CORRECTION if bills is None else _BILLED_CORRECTION, months)
        spread = later_days / days_per_point * count / effective_count * (1 + 2 / effective_count)
        return float(stdtrit(spare, (1 + level / 100) / 2) * correction * rmse * np.sqrt(spread))

    def predict_normal_year(self, normal: Conditions | None) -> tuple[float, float]:
        """Return a normal year's use without the works, and with them by a model of the later days.

        Each date gets the mean prediction over the years of `normal`, by default the meter's own
        days. Both are NaN without weather, or without nearly a year on each side of the works.
        """
        meter = self.meter
        weather = meter.conditions
        if normal is None:
            normal = weather
        fewest_days = min(self.is_compared.sum(), meter.is_before.sum())
        if fewest_days < WHOLE_YEAR_DAYS or not weather.has_weather:
            return np.nan, np.nan
        later = fit_baseline(meter.use, weather, self.is_compared, meter.bills, finds_changes=False)
        totals = []
        for model, use in ((self.baseline, self.expected), (later, meter.use)):
            in_normal, as_it_came = model.predict(normal), model.predict(weather)
            daily = in_normal.expected / in_normal.trend
            is_known = ~np.isnan(daily)
            dates = normal.calendar.dates[is_known]
            by_date = pd.Series(daily[is_known]).groupby(dates).mean().to_numpy()
            # The trend, the controls and a second later year all move the level that is compared.
            unmoved = (as_it_came.expected / as_it_came.trend)[self.is_compared]
            movement = (use[self.is_compared] - unmoved).sum() / (np.abs(unmoved).sum() or 1)
            totals.append(float(365 * np.nanmean(by_date + movement * np.abs(by_date))))
        return totals[0], totals[1]


@dataclass(frozen=True, eq=False)
class _Fit:
    """A meter's baseline, and three predictions of each day."""

    meter: Meter
    baseline: Baseline
    #: 3 x days: the expected use, the regression alone, and the cross-validated baseline.
    layers: Floats


def estimate_meters(meters: list[Meter], fuels: dict[str, str]) -> list[Estimate]:
    """Estimate each treated meter that has days on both sides of its works.

    A meter is moved by the controls of its own fuel, or by all of them if none has that. `fuels`
    has each meter's by its name.
    """
    fits = [
        _fit_meter(meter) for meter in show_progress(meters, "baselines") if meter.is_before.any()
    ]
    controls = [fit for fit in fits if fit.meter.is_control]
    estimates = []
    for fit in show_progress(fits, "intervals"):
        if fit.meter.is_control:
            continue
        alike = [other for other in controls if fuels[other.meter.name] == fuels[fit.meter.name]]
        layers = fit.layers
        if controls:
            layers = layers * _measure_control_ratios(alike or controls, fit.meter)
        is_compared = fit.meter.is_after & ~np.isnan(layers[0])
        if is_compared.any() and (fit.meter.is_before & ~np.isnan(layers[0])).any():
            estimates.append(_compare(fit, layers, is_compared))
    return estimates


def _fit_meter(meter: Meter) -> _Fit:
    witnessed = np.where(meter.is_works, np.nan, meter.use)
    baseline = fit_baseline(witnessed, meter.conditions, meter.is_before, meter.bills)
    prediction = baseline.predict(meter.conditions)
    is_past = np.logical_or.accumulate(meter.is_before[::-1])[::-1]
    layers = np.array(
        [
            np.where(is_past, baseline.fitted, prediction.expected),
            np.where(is_past, baseline.fitted, prediction.regular),
            baseline.cross_validate(meter.use, meter.conditions),
        ]
    )
    return _Fit(meter, baseline, layers)


def _measure_control_ratios(controls: list[_Fit], treated: Meter) -> Floats:
    """Return 3 x days: the controls' actual use over their expected, for each of `_Fit.layers`.

    It is NaN on a day when no control has a value, and 1 when they expect next to nothing. The
    ratios average 1 over the last year of the `treated` meter's baseline, whose level is known.
    """
    use = np.array([fit.meter.use for fit in controls])[:, None]
    layers = np.array([fit.layers for fit in controls])
    layers = np.where(np.isnan(layers), layers[:, :1], layers)
    is_known = ~np.isnan(use + layers)
    actual, expected = (np.where(is_known, values, 0).sum(axis=0) for values in (use, layers))
    # A ratio of small numbers is wild, so both sides are raised to a fifth of the mean day.
    padding = np.maximum(np.abs(expected).mean() / 5 - expected, 0)
    ratios = windows.divide_or_nan(actual + padding, expected + padding)
    ratios[~is_known.any(axis=0)] = np.nan
    last_year = np.flatnonzero(treated.is_before & ~np.isnan(ratios[0]))[-365:]
    weights = np.abs(expected[0, last_year])
    return ratios / np.average(ratios[0, last_year], weights=weights) if weights.any() else ratios


def _compare(fit: _Fit, layers: Floats, is_compared: Flags) -> Estimate:
    """Judge a meter's drift and find its events. `layers` are `fit`'s, after any controls."""
    meter, baseline = fit.meter, fit.baseline
    expected, regular, held_out = layers
    is_learnt = np.zeros(len(expected), bool)
    is_learnt[baseline.sample.rows] = True
    is_learnt &= ~np.isnan(expected)

    # Residuals grow with the use: halfway from the baseline's mean to the month's median.
    local_size = windows.centred_median(np.abs(regular)[:, None], 31)[:, 0]
    mean_size = np.abs(regular[is_learnt]).mean() or 1.0
    sizes = (np.where(np.isnan(local_size), mean_size, local_size) + mean_size) / 2
    later_size = np.abs(regular[is_compared]).sum() or 1.0
    ratio = 1 + (meter.use - regular)[is_compared].sum() / later_size
    ratios = np.where(is_compared, max(ratio, _LEAST_RATIO), 1)
    own_scale = estimate_own_scale(
        meter.use - regular - (ratios - 1) * np.abs(regular),
        sizes * ratios,
        is_learnt,
        is_compared,
        meter.bills,
    )

    # A few months without heating are small beside their residuals, but a year is not.
    own_scale *= min(sizes[is_compared].sum() / later_size, 10)
    prediction = baseline.predict(meter.conditions)
    last_year = baseline.sample.rows[-365:]
    stepped = (prediction.regular - baseline.fitted)[last_year].mean() / mean_size
    carried = prediction.trend[is_compared].mean() - 1
    steps = tuple(change.amount / mean_size for change in baseline.changes if change.kind == "step")
    drift = Drift(own_scale, is_learnt.sum() / YEAR_DAYS, float(stepped + carried), steps)

    events = []
    if is_compared.sum() >= _FEWEST_DAYS_FOR_EVENTS:
        later = Sample(np.flatnonzero(is_compared), meter.bills)
        events = baseline.find_later_changes(meter.use, expected, meter.conditions, later)
    return Estimate(meter, baseline, expected, held_out, is_learnt, is_compared, drift, events)
