"""Series that have left their forecast, by far more than they have ever wandered."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from previsio.decisions.alerts.watch import Alert, Watch, time_in_words
from previsio.models.effects.faults import bad_last_readings
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows

#: The chance that a healthy table raises an alert, if its errors were normal and their size known.
_FALSE_ALERTS = 0.002
#: A smaller departure is not worth anyone's time.
_LEAST_SHARE = 0.1
#: So many series show what they have in common, such as the weather.
_CROWD = 5
#: The lengths of a run: in days, and in steps for coarser data.
_DAYS, _STEPS = (3, 7), (1, 3)
_FEWEST_PAST = 12
_UNITS = (100, 1000, 1_000_000)


def changes_of_unit(watch: Watch, explained: Flags) -> tuple[list[Alert], Flags]:
    """Series that end a round factor away from their usual values, and those times x series."""
    ratios = windows.divided(np.abs(np.where(explained, np.nan, watch.y)), np.abs(watch.usual))
    ratios = np.log10(np.where(ratios > 0, ratios, np.nan))
    is_far, alerts, explained = np.abs(ratios) > 1.5, [], explained.copy()
    runs = np.logical_and.accumulate((is_far | np.isnan(ratios))[::-1])[::-1] & is_far
    for series in np.flatnonzero(runs[watch.since :].any(axis=0) & ~watch.is_sparse):
        times, power = np.flatnonzero(runs[:, series]), np.median(ratios[runs[:, series], series])
        unit = min(_UNITS, key=lambda unit: abs(np.log10(unit) - abs(power)))
        if abs(np.log10(unit) - abs(power)) < 0.2 and len(times) >= watch.frequency.cycle / 4:
            factor = f"{unit:,} times" if power > 0 else f"1/{unit:,} of"
            when = watch.when(times[0], len(watch.times) - 1)
            finding = f"has been {factor} its usual size {when}, as after a change of unit"
            size = float(np.nansum(np.abs(watch.y - watch.usual)[times, series]))
            alerts.append(
                Alert("unit_change", finding, watch.ids[series], watch.times[times[0]], size)
            )
            explained[times[0] :, series] = True
    return alerts, explained


def partial_readings(watch: Watch, explained: Flags) -> list[Alert]:
    """Series whose last value alone is far too low, as when an export is taken too early."""
    y, usual, last = watch.y[-1], watch.usual[-1], len(watch.times) - 1
    is_low = (y < (1 - 2 * _LEAST_SHARE) * np.fmin(usual, watch.forecast[-1])) & (y >= 0)
    is_low &= ~explained[-1] & ~watch.is_sparse & bad_last_readings(watch.y, watch.frequency)
    # Among many series, one will be low by chance.
    ratios = windows.divided(watch.y, watch.usual)[:-1]
    spread = windows.robust_deviation(np.log(np.where(ratios > 0, ratios, np.nan)))
    is_low &= y < usual * np.exp(-_enough_deviations(len(y)) * np.nan_to_num(spread))
    time = time_in_words(watch.times[last], watch.frequency)
    return [
        Alert(
            "partial_reading",
            f"has only {y[n] / usual[n]:.0%} of its usual value on {time}, the last time",
            watch.ids[n],
            watch.times[last],
            float(usual[n] - y[n]),
        )
        for n in np.flatnonzero(is_low)
    ]


@dataclass(frozen=True)
class _Departures:
    """Days x series, as shares of each series' usual day. For coarser data, a day is a step."""

    from_usual: Floats
    from_forecast: Floats
    #: 1 where the day lay above its 80% interval, and -1 where it lay below.
    outside: Floats
    sizes: Floats

    @classmethod
    def of(cls, watch: Watch, explained: Flags) -> "_Departures":
        y, cycle = np.where(explained | watch.is_sparse, np.nan, watch.y), watch.frequency.cycle

        def by_day(values: Floats) -> Floats:
            days = windows.by_cycle(values, cycle).swapaxes(0, 1)
            return np.where(np.isnan(days).mean(axis=0) < 0.6, windows.mean(days), np.nan)

        sizes = windows.trailing_mean(by_day(np.abs(watch.usual)), max(_DAYS))
        shares = (windows.divided(by_day(y - own), sizes) for own in (watch.usual, watch.forecast))
        outside = 1.0 * (by_day(y - watch.high) > 0) - (by_day(y - watch.low) < 0)
        return cls(next(shares), next(shares), outside, sizes * cycle)

    def of_crowd(self) -> "_Departures":
        """The median of all series, as one."""
        shares = (self.from_usual, self.from_forecast, self.outside)
        usual, forecast, outside = (windows.median(own.T)[:, None] for own in shares)
        return _Departures(usual, forecast, outside, np.nansum(self.sizes, axis=1, keepdims=True))

    def less(self, crowd: "_Departures") -> "_Departures":
        return replace(
            self,
            from_usual=self.from_usual - np.nan_to_num(crowd.from_usual),
            from_forecast=self.from_forecast - np.nan_to_num(crowd.from_forecast),
        )


def left_forecasts(watch: Watch, explained: Flags) -> list[Alert]:
    days = _Departures.of(watch, explained)
    if np.count_nonzero(~np.isnan(days.from_usual).all(axis=0)) < _CROWD:
        return _alerts(watch, days, days, watch.ids)
    crowd = days.of_crowd()
    return _alerts(watch, crowd, crowd, None) + _alerts(watch, days, days.less(crowd), watch.ids)


def _alerts(
    watch: Watch, days: _Departures, own: _Departures, ids: list[str] | None
) -> list[Alert]:
    """`own` is what the series do not share of their `days`. Without `ids`, they are a crowd."""
    since, found = watch.since // watch.frequency.cycle, dict[int, Alert]()
    if since < _FEWEST_PAST:
        return []
    for length in _DAYS if watch.frequency.step.days < 7 else _STEPS:
        least = _least_departure(own.from_usual[:since], length)
        for sign in (1, -1):
            is_odd, has_missed = _flagged(days, own, sign, length, least)
            flagged = is_odd | has_missed
            flagged[: since - length + 1] = False
            for series in np.flatnonzero(flagged.any(axis=0)).tolist():
                starts = np.flatnonzero(flagged[:, series])
                run, missed = (
                    slice(starts[0], starts[-1] + length),
                    has_missed[starts, series].any(),
                )
                found.setdefault(series, _alert(watch, days, run, series, missed, ids))
    return list(found.values())


def _least_departure(past: Floats, length: int) -> Floats:
    """For each series, what a run of so many days must pass. It grows with the number of series."""
    means = windows.trailing_mean(past, length)
    scale, count = windows.robust_deviation(means), np.count_nonzero(~np.isnan(means), axis=0)
    # A scale from few runs may be too small by chance.
    scale = np.fmax(scale, 0.7 * windows.median(scale[:, None]))
    scale *= 1 + 3 * length / np.maximum(count, 1)
    least = np.maximum(_enough_deviations(len(scale)) * scale, _LEAST_SHARE)
    return np.where(count >= _FEWEST_PAST, least, np.inf)


def _enough_deviations(series: int) -> float:
    return -NormalDist().inv_cdf(_FALSE_ALERTS / 2 / series)


def _flagged(
    days: _Departures, own: _Departures, sign: int, length: int, least: Floats
) -> tuple[Flags, Flags]:
    """First days x series: the runs that left the usual unforeseen, and those that were missed."""

    def runs(values: Floats) -> Floats:
        return sliding_window_view(np.nan_to_num(sign * values, nan=-np.inf), length, axis=0)

    def throughout(values: Floats, limit: Floats | float) -> Flags:
        """On all days of a short run, and on all but one of a long one."""
        return np.asarray(np.sort(runs(values), axis=-1)[..., length // 4] > limit)

    is_odd = throughout(own.from_usual, least) & throughout(days.from_usual, least / 2)
    has_missed = throughout(own.from_forecast, least) & throughout(days.from_forecast, least / 2)
    # A later forecast follows a shift, so a miss on any of its days shows that it was unforeseen.
    misses = np.minimum(runs(own.from_forecast), runs(days.from_forecast))
    is_unforeseen = ((misses > least[:, None] / 2) & (runs(days.outside) > 0)).any(axis=-1)
    is_odd &= is_unforeseen | np.isinf(misses).all(axis=-1)
    return is_odd, has_missed & throughout(days.outside, 0)


def _alert(
    watch: Watch, days: _Departures, run: slice, series: int, missed: bool, ids: list[str] | None
) -> Alert:
    shares = (days.from_forecast if missed else days.from_usual)[run, series]
    first, last = run.start * watch.frequency.cycle, run.stop * watch.frequency.cycle - 1
    share, goes_on = float(np.nanmedian(shares)), last == len(watch.times) - 1
    gap = f"{abs(share):,.0%} {'above' if share > 0 else 'below'}"
    rest = f"{'forecast' if missed else 'usual level'} {watch.when(first, last)}"
    if not ids:
        finding = f"Most series {'have been' if goes_on else 'were'} {gap} their {rest}"
        return Alert("moved_together", finding, time=watch.times[first])
    finding = f"{'has been' if goes_on else 'was'} {gap} its {rest}"
    size = float(np.nansum(np.abs(shares) * days.sizes[run, series]))
    return Alert("left_forecast", finding, ids[series], watch.times[first], size)
