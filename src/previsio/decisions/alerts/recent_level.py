"""Each day beside what the weeks before it imply, and how far a series usually strays from that.

The *usual* value is the baseline's, moved to the level of the last weeks. A series with no baseline
has that level alone. Values are compared on an inverse hyperbolic sine scale, which is a logarithm
for large ones and stays finite at zero. So a *departure* of 0.2 is about 20% above the usual.
"""

from dataclasses import dataclass

import numpy as np

from previsio.decisions.excess.usage import Usage
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows

#: The scale turns from linear to logarithmic at this share of a series' mean.
_LINEAR_SHARE = 0.5
#: Each weekday's level is its median over so many weeks, or in coarser data so many steps.
_LEVEL_WEEKS = 6
_LEVEL_STEPS = 3
#: The weight of the last week alone in the level, as a building's use wanders.
_LAST_WEEK_WEIGHT = 0.5
#: The weight of the last weeks' weekday pattern, beside the baseline's.
_PATTERN_WEIGHT = 0.7
#: So many days or steps are kept: a year, and the weeks around the same date before it.
_KEPT_DAYS = 63 * 7


@dataclass(frozen=True)
class RecentLevel:
    """The end of a `Usage`. Arrays are days x series, in whole weeks."""

    #: How many of the usage's days come before these.
    offset: int
    actual: Floats
    usual: Floats
    #: The departures from the usual value, from the plain median of the last weeks, from the
    #: baseline and from the forecast. The last two are NaN where there is none.
    from_usual: Floats
    from_median: Floats
    from_baseline: Floats
    from_forecast: Floats
    #: Days x 1: the holidays and the fortnight around Christmas, which differ from year to year.
    is_occasion: Flags
    #: Each series' mean absolute value, which is NaN if it has none but zero.
    mean_size: Floats

    @classmethod
    def from_usage(cls, usage: Usage, forecast: Floats, held_from: Integers) -> "RecentLevel":
        """Estimate each recent day's usual use from earlier weeks, and the departures from it.

        `usage` has the actual use and any weather baseline's, and `forecast` the forecast use, all
        as days x series. The usual use is that baseline (in coarser data, perhaps last year's use)
        moved to the level of the last weeks. Departures are differences on an arcsinh scale, so 0.2
        is about 20% above. The result keeps at most the last 63 weeks.

        `held_from` has a row of `usage` for each series, or the row count for none. From that row's
        week on, the level is frozen, so that an open alert's waste does not become usual.
        """
        days = usage.days
        week = days.week
        count = min(len(days.dates) // week * week, _KEPT_DAYS)
        offset = len(days.dates) - count
        actual, expected = usage.actual[offset:], usage.expected[offset:]
        mean_size = windows.mean(np.abs(actual[:-week]))
        mean_size = np.where(mean_size > 0, mean_size, np.nan)
        # The scale is linear below the knee and logarithmic above it.
        knee = mean_size * np.where((actual < 0).any(axis=0), 1, _LINEAR_SHARE)
        scaled = np.arcsinh(actual / knee)
        is_occasion = np.zeros((count, 1), bool)
        if days.is_daily:
            # The holidays and the fortnight around Christmas, but not the days beside other
            # holidays.
            is_occasion = np.asarray(days.calendar.occasions[:4, offset:, None].any(axis=0))
            reference = np.where(usage.has_baseline, np.arcsinh(expected / knee), 0)
        else:
            reference = _choose_seasonal_reference(scaled, days.year)

        residuals = np.where(is_occasion, np.nan, scaled - reference)
        pattern_weights = np.where(usage.has_baseline, _PATTERN_WEIGHT, 1)
        level, median = _estimate_levels(residuals, week, pattern_weights)
        for series in np.flatnonzero(held_from < len(days.dates)):
            start = max(held_from[series] - offset, 0) // week * week
            for values in (level, median):
                values[start:, series] = np.resize(
                    values[start : start + week, series], count - start
                )
        usual = knee * np.sinh(reference + level)
        return cls(
            offset,
            actual,
            np.where((actual < 0).any(axis=0), usual, np.maximum(usual, 0)),
            from_usual=scaled - reference - level,
            from_median=scaled - reference - median,
            from_baseline=scaled - np.arcsinh(expected / knee),
            from_forecast=scaled - np.arcsinh(forecast[offset:] / knee),
            is_occasion=is_occasion,
            mean_size=mean_size,
        )


def _estimate_levels(
    residuals: Floats, week: int, pattern_weights: Floats
) -> tuple[Floats, Floats]:
    """Predict each week's `residuals`, as days x series in whole weeks, from the weeks before it.

    They are the use less any baseline's or last year's, on an arcsinh scale. `week` is 7, or 1 for
    coarser data. The plain estimate is each weekday's trailing median, of whose difference from the
    week's mean each series keeps the share `pattern_weights`. The best estimate adds half of the
    last week's median departure from that, as use wanders. Return the best and the plain one, which
    one odd week hardly moves. Each is shaped like `residuals`.
    """
    span = _LEVEL_WEEKS if week > 1 else _LEVEL_STEPS
    medians = windows.carried_forward(windows.trailing_median(residuals, span, week), week)
    by_weekday = windows.fold_into_cycles(medians, week).swapaxes(0, 1)
    latest = windows.fold_into_cycles(residuals, week).swapaxes(0, 1)
    weekly_mean = windows.mean(by_weekday)
    plain = weekly_mean + pattern_weights * (by_weekday - weekly_mean)
    best = plain + _LAST_WEEK_WEIGHT * np.nan_to_num(windows.median(latest - plain))
    best, plain = (values.swapaxes(0, 1).reshape(residuals.shape) for values in (best, plain))
    return windows.lag_rows(best, week), windows.lag_rows(plain, week)


def _choose_seasonal_reference(values: Floats, year: int) -> Floats:
    """Return what to subtract from `values`, times x series, to remove their yearly season.

    That is the values `year` steps earlier for a seasonal series, and 0 for any other. A series is
    seasonal if the subtraction lowers its median absolute change from one step to the next.
    """
    last_year = windows.lag_rows(values, year)
    seasonal_steps = np.diff(values - last_year, axis=0)
    plain_steps = np.where(np.isnan(seasonal_steps), np.nan, np.diff(values, axis=0))
    is_seasonal = windows.median(np.abs(seasonal_steps)) < windows.median(np.abs(plain_steps))
    return np.where(is_seasonal, last_year, 0)
