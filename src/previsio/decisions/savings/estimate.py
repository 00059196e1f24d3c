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
        """Return the saving's margin of error from the regression alone, in the data's unit.

        It is ASHRAE Guideline 14's formula for autocorrelated residuals, with CalTRACK's
        correction. `level` is the confidence, in percent. It is NaN with no more days or bills than
        parameters.
        """
        bills = self.meter.bills
        residuals: Floats = (self.meter.use - self.expected)[self.is_learnt]
        count = len(residuals)
        if bills is not None:
            sample = Sample(np.flatnonzero(self.is_learnt), bills)
            residuals = sample.take(self.meter.use - self.expected)
            count = len(sample.block_starts)
        degrees_of_freedom = count - self.baseline.parameters
        if degrees_of_freedom < 1:
            return np.nan
        days_per_point = len(residuals) / count
        rmse = days_per_point * np.sqrt((residuals**2).mean() * count / degrees_of_freedom)
        correlation = np.clip(self.baseline.autocorrelation, 0, 0.99)
        effective_count = count * (1 - correlation) / (1 + correlation)
        later_days = self.is_compared.sum()
        months = min(12 * later_days / YEAR_DAYS, 12)
        correction = np.polyval(_DAILY_CORRECTION if bills is None else _BILLED_CORRECTION, months)
        spread = later_days / days_per_point * count / effective_count * (1 + 2 / effective_count)
        return float(
            stdtrit(degrees_of_freedom, (1 + level / 100) / 2) * correction * rmse * np.sqrt(spread)
        )

    def predict_normal_year(self, normal: Conditions | None) -> tuple[float, float]:
        """Return a meter's total use in a year of normal weather: without the works, and with them.

        The first is by the baseline, and the second by a like regression on the days since the
        works. Each date gets the mean prediction over the years of `normal`, by default the meter's
        own weather. Both are in the data's unit, and NaN without weather, or without nearly a year
        on each side of the works.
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
    predictions: Floats


def estimate_meters(meters: list[Meter], fuels: dict[str, str]) -> list[Estimate]:
    """Fit each meter's baseline, and estimate what each treated one would have used with no works.

    `meters` has the treated meters and any untreated controls. The result has an estimate for each
    treated meter with days on both sides of its works. Its expected use is moved by the controls of
    its own fuel, or by all of them if none has that. `fuels` has each meter's fuel by its name.
    """
    fits = [
        _fit_meter(meter) for meter in show_progress(meters, "baselines") if meter.is_before.any()
    ]
    compared = [
        (fit, estimate)
        for fit in show_progress(fits, "intervals")
        if (estimate := _estimate_against(fit, fit.predictions))
    ]
    treated = [(fit, estimate) for fit, estimate in compared if not fit.meter.is_control]
    if not any(meter.is_control for meter in meters):
        return [estimate for _, estimate in treated]
    controls = [
        Control(
            fit.meter.name,
            measure_ratios(fit.meter.use, fit.predictions),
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
    """Fit a meter's baseline on its days before the works, and predict each day in three ways.

    The predictions are 3 x days: the expected use, the regression without its corrections by date
    and level, and the cross-validated one. Up to the baseline's end, the first two are the fitted
    values. After it, the third is NaN.
    """
    use_outside_works = np.where(meter.is_works, np.nan, meter.use)
    baseline = fit_baseline(use_outside_works, meter.conditions, meter.is_before, meter.bills)
    prediction = baseline.predict(meter.conditions)
    is_past = np.logical_or.accumulate(meter.is_before[::-1])[::-1]
    predictions = np.array(
        [
            np.where(is_past, baseline.fitted, prediction.expected),
            np.where(is_past, baseline.fitted, prediction.regular),
            baseline.cross_validate(meter.use, meter.conditions),
        ]
    )
    return _Fit(meter, baseline, predictions)


def _list_disturbances(estimate: Estimate) -> list[Change]:
    """Return the steps and episodes in a meter's use since the energy-saving works.

    They show whether an untreated meter, taken from the treated ones' date, is a sound control. If
    there is none, but the total is over 2.5 times the expected or under 1 / 2.5 of it, the result
    is one step of that size on the first day compared.
    """
    days = estimate.is_compared
    expected, actual = estimate.expected[days].sum(), estimate.meter.use[days].sum()
    is_routine = expected / LARGEST_ROUTINE_FACTOR < actual < expected * LARGEST_ROUTINE_FACTOR
    if estimate.events or is_routine or expected <= 0:
        return estimate.events
    first = int(estimate.meter.conditions.calendar.numbers[days][0])
    amount = (actual - expected) / days.sum()
    return [Change("step", first, first, amount=amount, share=actual / expected - 1)]


def _apply_controls(fit: _Fit, uncontrolled: Estimate, controls: list[Control]) -> Estimate:
    """Return a treated meter's estimate, with its expected use moved as untreated meters moved.

    The `controls` had no energy-saving works, so their departure from their own baselines shows
    what would have changed anyway. The meter follows a share of it, the result's `control_weight`,
    from 0 to 1. `fit` has its baseline's predictions, and `uncontrolled` is its estimate without
    controls. Controls with a step or an episode of their own are left out, and the result names
    them. The others may narrow the uncertainty and explain such events away, but never add to
    either.
    """
    disturbed = find_disturbed_controls(controls, _list_disturbances(uncontrolled))
    uncontrolled = replace(uncontrolled, control_weight=0.0, disturbed_controls=disturbed)
    trusted = [control for control in controls if control.name not in disturbed]
    if not trusted:
        return uncontrolled
    residuals, sizes = fit.meter.use - uncontrolled.expected, np.abs(uncontrolled.expected)
    weight, movement = pool_controls(
        trusted, residuals, sizes, uncontrolled.is_learnt, uncontrolled.is_compared
    )
    moved = _estimate_against(fit, fit.predictions * (1 + weight * movement)) if weight else None
    if not moved:
        return uncontrolled
    return replace(
        moved,
        drift=min(moved.drift, uncontrolled.drift, key=Drift.compute_scale),
        events=[event for event in moved.events if is_among(event, uncontrolled.events)],
        control_weight=weight,
        disturbed_controls=disturbed,
    )


def _estimate_against(fit: _Fit, predictions: Floats) -> Estimate | None:
    """Compare a meter's use since the works with its baseline; None if no day allows that.

    `fit` has the meter and its baseline. `predictions` is 3 x days, perhaps moved by controls: the
    expected use, the regression alone, and the cross-validated one. The result has the expected
    use, the later steps and episodes, and the evidence on how far the use might have drifted with
    no works, from which the saving's interval comes.
    """
    meter, baseline = fit.meter, fit.baseline
    expected, regular, held_out = predictions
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
    # The use since the works as a multiple of the regression's. It is taken out of the residuals,
    # so that the saving does not pass for drift.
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
    # Two shares of the use by which the baseline extrapolates: from its last year's fit to its
    # latest level, and along a steady trend. The interval allows for both being wrong.
    stepped = (prediction.regular - baseline.fitted)[last_year].mean() / mean_size
    carried = prediction.trend[is_compared].mean() - 1
    steps = tuple(change.amount / mean_size for change in baseline.changes if change.kind == "step")

    events = []
    if is_compared.sum() >= _FEWEST_DAYS_FOR_EVENTS:
        later = Sample(np.flatnonzero(is_compared), meter.bills)
        events = baseline.find_later_changes(meter.use, expected, meter.conditions, later)
    drift = Drift(
        own_scale,
        baseline_years=is_learnt.sum() / YEAR_DAYS,
        adjustment=float(stepped + carried),
        steps=steps,
        unconfirmed=sum(abs(step.amount) for step in baseline.unconfirmed_steps) / mean_size,
        unseen_season=measure_unseen_season(expected, is_learnt, is_compared),
        event_effect=_measure_event_effect(meter, expected, is_compared, events),
    )
    return Estimate(meter, baseline, expected, held_out, is_learnt, is_compared, drift, events)


def _measure_event_effect(
    meter: Meter, expected: Floats, is_compared: Flags, events: list[Change]
) -> float:
    """Return the most that leaving out one of the `events` changes log(actual / expected use).

    The events are steps and episodes in the meter's use after its energy-saving works. They may
    have another cause, so this widens the saving's interval. `expected` and `is_compared`, which
    flags the days since the works, are by day. An episode is left out by dropping its days, and a
    step by keeping only the days before it. An event that ends within four months of the works,
    while they may still be settling, does not count. The result is an absolute value, and 0 with no
    event.
    """

    def measure_change(days: Flags) -> float:
        share = (meter.use - expected)[days].sum() / (np.abs(expected[days]).sum() or np.inf)
        return float(np.log(max(1 + share, _LEAST_USE_SHARE)))

    calendar = meter.conditions.calendar
    settled = calendar.numbers[is_compared][0] + SETTLING_DAYS
    effects = [0.0]
    for event in events:
        if event.stop > settled:
            is_in_window = event.flag_days(calendar)  # A step's window is the time before it.
            is_undisturbed = is_in_window if event.kind == "step" else ~is_in_window
            without = measure_change(is_compared & is_undisturbed)
            effects.append(abs(without - measure_change(is_compared)))
    return max(effects)
