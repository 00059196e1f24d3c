"""Alerts for readings that cannot be right: a change of unit, or a last step that is not whole."""

from statistics import NormalDist

import numpy as np

from previsio.decisions.alerts.alert import Alert, format_time
from previsio.decisions.alerts.watch import Watch
from previsio.models.effects.faults import flag_bad_last_readings
from previsio.runtime.arrays import Flags
from previsio.series import windows

#: The chance that a healthy table raises an alert, if its errors were normal and their size known.
_FALSE_ALERTS = 0.002
#: A partial reading lacks at least this share of its usual value.
_LEAST_MISSING_SHARE = 0.2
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
            began, end = watch.times[[times[0], -1]]
            alerts.append(Alert("unit_change", finding, watch.ids[series], began, size, end))
            explained[times[0] :, series] = True
    return alerts, explained


def find_partial_readings(watch: Watch, explained: Flags) -> tuple[list[Alert], Flags]:
    """Find series whose last value alone is far too low, as when an export is taken too early.

    The value must be over 20% below both its usual value and any forecast, and an outlier among the
    series' own ratios to the usual. A usual value is the median of the same time in the three weeks
    before. Values that are `explained` by other alerts, as times x series, are skipped. Return an
    alert for each such series, and a copy of those flags with these values added.
    """
    y = watch.y[-1]
    usual = watch.usual[-1]
    last = len(watch.times) - 1
    is_low = (y < (1 - _LEAST_MISSING_SHARE) * np.fmin(usual, watch.forecast[-1])) & (y >= 0)
    is_low &= ~explained[-1] & ~watch.is_sparse & flag_bad_last_readings(watch.y, watch.frequency)
    # Among many series, one will be low by chance.
    ratios = windows.divide_or_nan(watch.y, watch.usual)[:-1]
    spread = windows.robust_deviation(np.log(np.where(ratios > 0, ratios, np.nan)))
    bonferroni_score = -NormalDist().inv_cdf(_FALSE_ALERTS / 2 / len(y))
    is_low &= y < usual * np.exp(-bonferroni_score * np.nan_to_num(spread))
    time = format_time(watch.times[last], watch.frequency)
    alerts = [
        Alert(
            "partial_reading",
            f"has only {y[series] / usual[series]:.0%} of its usual value on {time}, the last time",
            watch.ids[series],
            watch.times[last],
            float(usual[series] - y[series]),
        )
        for series in np.flatnonzero(is_low)
    ]
    explained = explained.copy()
    explained[-1] |= is_low
    return alerts, explained
