"""One meter's saving: its baseline, the use that this expects, and the two uncertainties."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from previsio.decisions.baseline import Baseline, Change, Conditions, fit_baseline
from previsio.decisions.baseline.conditions import WHOLE_YEAR_DAYS, YEAR_DAYS
from previsio.decisions.baseline.regression import Sample
from previsio.decisions.savings.controls import (
    LARGEST_ROUTINE_FACTOR,
    Control,
    find_disturbed_controls,
    is_among,
    measure_ratios,
    pool_controls,
)
from previsio.decisions.savings.drift import (
    SETTLING_DAYS,
    Drift,
    estimate_own_scale,
    measure_unseen_season,
)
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
#: A use under this share of the expected counts as this share, so that it has a logarithm.
_LEAST_USE_SHARE = 0.01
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
    #: The share of the controls' movement that is expected of it. NaN without controls.
    control_weight: float = np.nan
    #: The controls that were left out, by name, each with the event that is its own.
    disturbed_controls: dict[str, Change] = field(default_factory=dict)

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
    compared = [
        (fit, estimate)
        for fit in show_progress(fits, "intervals")
        if (estimate := _compare(fit, fit.layers))
    ]
    treated = [(fit, estimate) for fit, estimate in compared if not fit.meter.is_control]
    if not any(meter.is_control for meter in meters):
        return [estimate for _, estimate in treated]
    controls = [
        Control(
            fit.meter.name,
            measure_ratios(fit.meter.use, fit.layers),
            float(np.fmin(estimate.drift.own_scale, estimate.drift.compute_scale())),
            _list_disturbances(estimate),
        )
        for fit, estimate in compared
        if fit.meter.is_control
    ]
    estimates = []
    for fit, alone in treated if controls else []:
        alike = [control for control in controls if fuels[control.name] == fuels[fit.meter.name]]
        estimates.append(_apply_controls(fit, alone, alike or controls))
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


def _list_disturbances(estimate: Estimate) -> list[Change]:
    """Return a meter's later events, or else any upheaval as a step on its first compared day."""
    days = estimate.is_compared
    expected, actual = estimate.expected[days].sum(), estimate.meter.use[days].sum()
    is_routine = expected / LARGEST_ROUTINE_FACTOR < actual < expected * LARGEST_ROUTINE_FACTOR
    if estimate.events or is_routine or expected <= 0:
        return estimate.events
    first = int(estimate.meter.conditions.calendar.numbers[days][0])
    amount = (actual - expected) / days.sum()
    return [Change("step", first, first, amount=amount, share=actual / expected - 1)]


def _apply_controls(fit: _Fit, alone: Estimate, controls: list[Control]) -> Estimate:
    """Return a meter's estimate after its controls, which add no drift and no event to it."""
    disturbed = find_disturbed_controls(controls, _list_disturbances(alone))
    alone = replace(alone, control_weight=0.0, disturbed_controls=disturbed)
    trusted = [control for control in controls if control.name not in disturbed]
    if not trusted:
        return alone
    residuals, sizes = fit.meter.use - alone.expected, np.abs(alone.expected)
    weight, movement = pool_controls(trusted, residuals, sizes, alone.is_learnt, alone.is_compared)
    moved = _compare(fit, fit.layers * (1 + weight * movement)) if weight else None
    if not moved:
        return alone
    return replace(
        moved,
        drift=min(moved.drift, alone.drift, key=Drift.compute_scale),
        events=[event for event in moved.events if is_among(event, alone.events)],
        control_weight=weight,
        disturbed_controls=disturbed,
    )


def _compare(fit: _Fit, layers: Floats) -> Estimate | None:
    """Judge a meter's drift and find its events, or return None if it has no day to compare.

    `layers` are `fit`'s, after any controls.
    """
    meter, baseline = fit.meter, fit.baseline
    expected, regular, held_out = layers
    is_compared = meter.is_after & ~np.isnan(expected)
    is_learnt = np.zeros(len(expected), bool)
    is_learnt[baseline.sample.rows] = True
    is_learnt &= ~np.isnan(expected)
    if not is_compared.any() or not is_learnt.any():
        return None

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

    events = []
    if is_compared.sum() >= _FEWEST_DAYS_FOR_EVENTS:
        later = Sample(np.flatnonzero(is_compared), meter.bills)
        events = baseline.find_later_changes(meter.use, expected, meter.conditions, later)
    drift = Drift(
        own_scale,
        is_learnt.sum() / YEAR_DAYS,
        float(stepped + carried),
        steps,
        sum(abs(step.amount) for step in baseline.unconfirmed_steps) / mean_size,
        measure_unseen_season(expected, is_learnt, is_compared),
        _measure_event_effect(meter, expected, is_compared, events),
    )
    return Estimate(meter, baseline, expected, held_out, is_learnt, is_compared, drift, events)


def _measure_event_effect(
    meter: Meter, expected: Floats, is_compared: Flags, events: list[Change]
) -> float:
    """Return the most that one of the `events` moves the logarithm of the later use.

    One that ends while the works may still be settling does not count.
    """

    def measure_change(days: Flags) -> float:
        share = (meter.use - expected)[days].sum() / (np.abs(expected[days]).sum() or np.inf)
        return float(np.log(max(1 + share, _LEAST_USE_SHARE)))

    calendar = meter.conditions.calendar
    settled = calendar.numbers[is_compared][0] + SETTLING_DAYS
    effects = [0.0]
    for event in events:
        if event.stop > settled:
            is_undisturbed = event.flag_days(calendar) == (event.kind == "step")
            without = measure_change(is_compared & is_undisturbed)
            effects.append(abs(without - measure_change(is_compared)))
    return max(effects)
