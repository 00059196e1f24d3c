"""Alerts for series that have left their level: a change of unit, a partial reading or a shift.

Departures are judged in robust deviations of each series' own past, with a Bonferroni correction
for the number of series.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from previsio.decisions.alerts.watch import Alert, Watch, format_time
from previsio.models.effects.faults import flag_bad_last_readings
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows

#: The chance that a healthy table raises an alert, if its errors were normal and their size known.
_FALSE_ALERTS = 0.002
#: A smaller departure is not worth anyone's time.
_LEAST_DEPARTURE = 0.1
#: So many series show what they have in common, such as the weather.
_FEWEST_FOR_MEDIAN = 5
#: The lengths of the runs that are tested, in days: a short one and a week.
_RUN_DAYS = (3, 7)
#: Those for weekly and coarser data, in steps.
_RUN_STEPS = (1, 3)
#: With fewer past days or steps, a series' usual departure is not known.
_FEWEST_PAST = 12
#: The factors between common units, such as cents and euros or Wh and kWh.
_UNIT_FACTORS = (100, 1000, 1_000_000)
#: In powers of ten: a value about 30 times off its usual size may be in another unit.
_LEAST_LOG_RATIO = 1.5
#: In powers of ten: how near the ratio must be to one of those factors.
_UNIT_TOLERANCE = 0.2


def find_unit_changes(watch: Watch, explained: Flags) -> tuple[list[Alert], Flags]:
    """Find series that end at about 100, 1,000 or a million times their usual size, or 1 over it.

    The usual size is `watch.usual`: the median of the same time in the three weeks before.
    `explained` flags, as times x series, the values that other alerts account for. Return the
    alerts, and a copy of those flags with these values added.
    """
    log_ratios = windows.divide_or_nan(
        np.abs(np.where(explained, np.nan, watch.y)), np.abs(watch.usual)
    )
    log_ratios = np.log10(np.where(log_ratios > 0, log_ratios, np.nan))
    is_far = np.abs(log_ratios) > _LEAST_LOG_RATIO
    alerts = []
    explained = explained.copy()
    # The far values in each series' final run of them. A gap does not break that run.
    runs = np.logical_and.accumulate((is_far | np.isnan(log_ratios))[::-1])[::-1] & is_far
    for series in np.flatnonzero(runs[watch.since :].any(axis=0) & ~watch.is_sparse):
        times = np.flatnonzero(runs[:, series])
        power = np.median(log_ratios[runs[:, series], series])
        unit = min(_UNIT_FACTORS, key=lambda unit: abs(np.log10(unit) - abs(power)))
        if (
            abs(np.log10(unit) - abs(power)) < _UNIT_TOLERANCE
            and len(times) >= watch.frequency.cycle / 4
        ):
            factor = f"{unit:,} times" if power > 0 else f"1/{unit:,} of"
            when = watch.describe_period(times[0], len(watch.times) - 1)
            finding = f"has been {factor} its usual size {when}, as after a change of unit"
            size = float(np.nansum(np.abs(watch.y - watch.usual)[times, series]))
            alerts.append(
                Alert("unit_change", finding, watch.ids[series], watch.times[times[0]], size)
            )
            explained[times[0] :, series] = True
    return alerts, explained


def find_partial_readings(watch: Watch, explained: Flags) -> list[Alert]:
    """Find series whose last value alone is far too low, as when an export is taken too early.

    The value must be over 20% below both its usual value and any forecast, and an outlier among the
    series' own ratios to the usual. A usual value is the median of the same time in the three weeks
    before. Values that are `explained` by other alerts, as times x series, are skipped. Return an
    alert for each such series.
    """
    y = watch.y[-1]
    usual = watch.usual[-1]
    last = len(watch.times) - 1
    is_low = (y < (1 - 2 * _LEAST_DEPARTURE) * np.fmin(usual, watch.forecast[-1])) & (y >= 0)
    is_low &= ~explained[-1] & ~watch.is_sparse & flag_bad_last_readings(watch.y, watch.frequency)
    # Among many series, one will be low by chance.
    ratios = windows.divide_or_nan(watch.y, watch.usual)[:-1]
    spread = windows.robust_deviation(np.log(np.where(ratios > 0, ratios, np.nan)))
    is_low &= y < usual * np.exp(-_compute_bonferroni_score(len(y)) * np.nan_to_num(spread))
    time = format_time(watch.times[last], watch.frequency)
    return [
        Alert(
            "partial_reading",
            f"has only {y[series] / usual[series]:.0%} of its usual value on {time}, the last time",
            watch.ids[series],
            watch.times[last],
            float(usual[series] - y[series]),
        )
        for series in np.flatnonzero(is_low)
    ]


@dataclass(frozen=True)
class _Departures:
    """Daily deviations from the usual values and from the forecast, relative to a usual day.

    Arrays are days x series, and 0.2 means 20% above. For weekly and coarser data, a day is a step.
    """

    from_usual: Floats
    from_forecast: Floats
    #: 1 where the day lay above its 80% interval, -1 where it lay below, and otherwise 0.
    outside: Floats
    #: The scale of the deviations: a usual day's absolute total, in the data's unit.
    sizes: Floats

    @classmethod
    def from_watch(cls, watch: Watch, explained: Flags) -> "_Departures":
        """Compute each day's mean deviation, divided by the last week's mean absolute usual value.

        Sparse series are left out, and so are the values that `explained` flags, as times x series,
        because other alerts account for them. A usual value is the median of the same time in the
        three weeks before. The result's arrays are days x series: the deviations from the usual and
        from the forecast (0.2 is 20% above), 1 or -1 for a day above or below its 80% interval, and
        a usual day's total in the data's unit.
        """
        y = np.where(explained | watch.is_sparse, np.nan, watch.y)
        cycle = watch.frequency.cycle

        def by_day(values: Floats) -> Floats:
            """Average times x series to days x series. A day that lacks 60% or more is NaN."""
            days = windows.fold_into_cycles(values, cycle).swapaxes(0, 1)
            return np.where(np.isnan(days).mean(axis=0) < 0.6, windows.mean(days), np.nan)

        sizes = windows.trailing_mean(by_day(np.abs(watch.usual)), max(_RUN_DAYS))
        shares = (
            windows.divide_or_nan(by_day(y - reference), sizes)
            for reference in (watch.usual, watch.forecast)
        )
        outside = 1.0 * (by_day(y - watch.high) > 0) - (by_day(y - watch.low) < 0)
        return cls(next(shares), next(shares), outside, sizes * cycle)

    def take_median(self) -> "_Departures":
        """Reduce all series to one typical series, so that each array becomes days x 1.

        Each day gets the median across series of the relative deviations `from_usual` and
        `from_forecast`, and of `outside`, which is 1 above the 80% interval, -1 below it and else
        0. `sizes`, a usual day's total in the data's unit, is summed across series instead.
        """
        shares = (self.from_usual, self.from_forecast, self.outside)
        usual, forecast, outside = (windows.median(table.T)[:, None] for table in shares)
        return _Departures(usual, forecast, outside, np.nansum(self.sizes, axis=1, keepdims=True))

    def subtract(self, crowd: "_Departures") -> "_Departures":
        """Remove what all series share, by subtracting the deviations of their median, `crowd`.

        `crowd` is days x 1, and its NaN counts as 0. `outside` and `sizes` stay as they are.
        """
        return replace(
            self,
            from_usual=self.from_usual - np.nan_to_num(crowd.from_usual),
            from_forecast=self.from_forecast - np.nan_to_num(crowd.from_forecast),
        )


def find_departures(watch: Watch, explained: Flags) -> list[Alert]:
    """Find series that stayed far from their forecast or their usual level for several days.

    The usual level is the median of the same time in the three weeks before. With five series or
    more, their median is tested as one series, for a `moved_together` alert, and each series is
    tested with that median subtracted, for a `left_forecast` alert. Values that are `explained` by
    other alerts, as times x series, are skipped.
    """
    days = _Departures.from_watch(watch, explained)
    if np.count_nonzero(~np.isnan(days.from_usual).all(axis=0)) < _FEWEST_FOR_MEDIAN:
        return _find_departure_runs(watch, days, days, watch.ids)
    crowd = days.take_median()
    return _find_departure_runs(watch, crowd, crowd, None) + _find_departure_runs(
        watch, days, days.subtract(crowd), watch.ids
    )


def _find_departure_runs(
    watch: Watch, days: _Departures, unshared: _Departures, ids: list[str] | None
) -> list[Alert]:
    """Return at most one alert per series, for consecutive days that deviate too far one way.

    Runs of 3 and 7 days are tried (1 and 3 steps in weekly or coarser data), and must end in the
    watch's new data. `days` has the relative deviations from the recent weeks' median and from the
    forecast, as days x series, where 0.2 is 20% above. `unshared` is the same less what all series
    have in common. `ids` names the series; None means that the one series is the median of all.
    """
    since = watch.since // watch.frequency.cycle
    by_series = dict[int, Alert]()
    if since < _FEWEST_PAST:
        return []
    for length in _RUN_DAYS if watch.frequency.step.days < 7 else _RUN_STEPS:
        threshold = _compute_threshold(unshared.from_usual[:since], length)
        for sign in (1, -1):
            is_odd, has_missed = _flag_runs(days, unshared, sign, length, threshold)
            flagged = is_odd | has_missed
            flagged[: since - length + 1] = False
            for series in np.flatnonzero(flagged.any(axis=0)).tolist():
                starts = np.flatnonzero(flagged[:, series])
                run = slice(starts[0], starts[-1] + length)
                missed = has_missed[starts, series].any()
                by_series.setdefault(
                    series, _describe_departure(watch, days, run, series, missed, ids)
                )
    return list(by_series.values())


def _compute_threshold(past: Floats, length: int) -> Floats:
    """Return, for each series, the relative deviation that a run of `length` days must exceed.

    `past` has the earlier daily deviations, as days x series, where 0.2 means 20% above the median
    of the three weeks before. The threshold, on that scale too, is the robust standard deviation of
    their rolling mean, raised where the past is short, times a Bonferroni z-score. It is at least
    0.1, and infinite for a series with too little past.
    """
    means = windows.trailing_mean(past, length)
    scale = windows.robust_deviation(means)
    count = np.count_nonzero(~np.isnan(means), axis=0)
    # A scale from few runs may be too small by chance.
    scale = np.fmax(scale, 0.7 * windows.median(scale[:, None]))
    scale *= 1 + 3 * length / np.maximum(count, 1)
    threshold = np.maximum(_compute_bonferroni_score(len(scale)) * scale, _LEAST_DEPARTURE)
    return np.where(count >= _FEWEST_PAST, threshold, np.inf)


def _compute_bonferroni_score(series_count: int) -> float:
    """Return the two-sided z-score for `_FALSE_ALERTS`, Bonferroni-corrected for so many series."""
    return -NormalDist().inv_cdf(_FALSE_ALERTS / 2 / series_count)


def _flag_runs(
    days: _Departures, unshared: _Departures, sign: int, length: int, threshold: Floats
) -> tuple[Flags, Flags]:
    """Flag the runs of `length` days that depart upward (`sign` 1) or downward (-1).

    `days` has relative deviations, as days x series, where 0.2 is 20% above. `unshared` is the same
    less what all series have in common. `unshared` must pass `threshold`, which has one value for
    each series on that scale, and `days` must pass half of it. Return two arrays of first days x
    series: the runs that left the usual level (the median of the three weeks before) when no
    forecast foresaw it, and those that missed their forecast and its 80% interval.
    """

    def runs(values: Floats) -> Floats:
        """Return sliding windows of `sign * values`, as first days x series x `length`.

        NaN becomes -inf, so a missing day exceeds no limit.
        """
        return sliding_window_view(np.nan_to_num(sign * values, nan=-np.inf), length, axis=0)

    def throughout(values: Floats, limit: Floats | float) -> Flags:
        """Flag the runs that exceed `limit` on every day, or on all but one in a run of a week.

        `values` is days x series, and `limit` a number or one for each series. The result is first
        days x series.
        """
        return np.asarray(np.sort(runs(values), axis=-1)[..., length // 4] > limit)

    is_odd = throughout(unshared.from_usual, threshold) & throughout(days.from_usual, threshold / 2)
    has_missed = throughout(unshared.from_forecast, threshold) & throughout(
        days.from_forecast, threshold / 2
    )
    # A later forecast follows a shift, so a miss on any of its days shows that it was unforeseen.
    misses = np.minimum(runs(unshared.from_forecast), runs(days.from_forecast))
    is_unforeseen = ((misses > threshold[:, None] / 2) & (runs(days.outside) > 0)).any(axis=-1)
    # A run with no forecast at all has only -inf, and counts as unforeseen too.
    is_odd &= is_unforeseen | np.isinf(misses).all(axis=-1)
    return is_odd, has_missed & throughout(days.outside, 0)


def _describe_departure(
    watch: Watch, days: _Departures, run: slice, series: int, missed: bool, ids: list[str] | None
) -> Alert:
    """Build the alert for one series' `run` of days; without `ids`, for most series together.

    `series` is a column of `days`, and `run` a slice of its rows. The message gives the run's
    median relative deviation: from the forecast if `missed`, and else from the usual level, the
    median of the three weeks before. The alert's size is the run's total absolute deviation, in the
    data's unit.
    """
    shares = (days.from_forecast if missed else days.from_usual)[run, series]
    first = run.start * watch.frequency.cycle
    last = run.stop * watch.frequency.cycle - 1
    share = float(np.nanmedian(shares))
    goes_on = last == len(watch.times) - 1
    gap = f"{abs(share):,.0%} {'above' if share > 0 else 'below'}"
    reference = f"{'forecast' if missed else 'usual level'} {watch.describe_period(first, last)}"
    if not ids:
        finding = f"Most series {'have been' if goes_on else 'were'} {gap} their {reference}"
        return Alert("moved_together", finding, time=watch.times[first])
    finding = f"{'has been' if goes_on else 'was'} {gap} its {reference}"
    size = float(np.nansum(np.abs(shares) * days.sizes[run, series]))
    return Alert("left_forecast", finding, ids[series], watch.times[first], size)
