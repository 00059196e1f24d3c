"""Series that have left their forecast, by far more than they have ever wandered."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from previsio.decisions.alerts.alert import Alert
from previsio.decisions.alerts.watch import Watch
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
        usual, forecast, outside = (
            windows.median(own.T)[:, None]
            for own in (self.from_usual, self.from_forecast, self.outside)
        )
        return _Departures(usual, forecast, outside, np.nansum(self.sizes, axis=1, keepdims=True))


def left_forecasts(watch: Watch, explained: Flags) -> list[Alert]:
    days = _Departures.of(watch, explained)
    if np.count_nonzero(~np.isnan(days.from_usual).all(axis=0)) < _CROWD:
        return _alerts(
            watch, days, (0 * days.from_usual[:, :1], 0 * days.from_usual[:, :1]), watch.ids
        )
    crowd = days.of_crowd()
    own = _alerts(watch, days, (crowd.from_usual, crowd.from_forecast), watch.ids)
    return _alerts(watch, crowd, (0 * crowd.from_usual, 0 * crowd.from_usual), None) + own


def _alerts(
    watch: Watch, days: _Departures, shared: tuple[Floats, Floats], ids: list[str] | None
) -> list[Alert]:
    """What is `shared` is taken off both kinds of departure. Without `ids`, it is a crowd."""
    cycle, found = watch.frequency.cycle, dict[int, Alert]()
    since, lengths = watch.since // cycle, _DAYS if watch.frequency.step.days < 7 else _STEPS
    usual, forecast = (
        days.from_usual - np.nan_to_num(shared[0]),
        days.from_forecast - np.nan_to_num(shared[1]),
    )
    enough = -NormalDist().inv_cdf(_FALSE_ALERTS / 2 / usual.shape[1])
    for length in (own for own in lengths if own <= len(usual) and since >= _FEWEST_PAST):
        past = windows.trailing_mean(usual[:since], length)
        scale = windows.robust_deviation(past)
        count = np.count_nonzero(~np.isnan(past), axis=0)
        # A scale from few runs is unsure, and may be too small by chance.
        scale = np.fmax(scale, 0.7 * windows.median(scale[:, None])) * (
            1 + 3 * length / np.maximum(count, 1)
        )
        least = np.where(count >= _FEWEST_PAST, np.maximum(enough * scale, _LEAST_SHARE), np.inf)
        for sign in (1, -1):
            from_usual, from_forecast, raw, outside = (
                _runs(sign * own, length)
                for own in (usual, forecast, days.from_forecast, days.outside)
            )
            # All days of a short run must have departed, and all but one of a long one.
            rank = length // 4
            is_unforeseen = (np.fmax.reduce(np.fmin(from_forecast, raw), axis=-1) > least / 2) & (
                outside > 0
            ).any(axis=-1)
            is_unforeseen |= np.isnan(raw).all(axis=-1)
            is_odd = (_nth(from_usual, rank) > least) & (
                _nth(_runs(sign * days.from_usual, length), rank) > least / 2
            )
            has_missed = (
                (_nth(from_forecast, rank) > least)
                & (_nth(raw, rank) > least / 2)
                & (_nth(outside, rank) > 0)
            )
            flagged = (is_odd & is_unforeseen) | has_missed
            flagged[: max(since - length + 1, 0)] = False
            for series in np.flatnonzero(flagged.any(axis=0)):
                starts = np.flatnonzero(flagged[:, series])
                run, missed = (
                    slice(starts[0], starts[-1] + length),
                    has_missed[starts, series].any(),
                )
                alert = _alert(watch, days, run, int(series), missed, ids)
                found.setdefault(int(series), alert)
    return list(found.values())


def _runs(values: Floats, length: int) -> Floats:
    """First days x series x the days of each run."""
    return sliding_window_view(values, length, axis=0)


def _nth(runs: Floats, rank: int) -> Floats:
    """The value with so many below it. A gap counts as the lowest."""
    return np.sort(np.nan_to_num(runs, nan=-np.inf), axis=-1)[..., rank]


def _alert(
    watch: Watch, days: _Departures, run: slice, series: int, missed: bool, ids: list[str] | None
) -> Alert:
    shares, cycle = (
        (days.from_forecast if missed else days.from_usual)[run, series],
        watch.frequency.cycle,
    )
    first, last = run.start * cycle, run.stop * cycle - 1
    share, goes_on = float(np.nanmedian(shares)), last == len(watch.times) - 1
    verb, its = (
        ("has been" if goes_on else "was", "its")
        if ids
        else ("have been" if goes_on else "were", "their")
    )
    finding = (
        f"{verb} {abs(share):,.0%} {'above' if share > 0 else 'below'} {its} "
        f"{'forecast' if missed else 'usual level'} {watch.when(first, last)}"
    )
    if not ids:
        return Alert("moved_together", f"Most series {finding}", time=watch.times[first])
    size = float(np.nansum(np.abs(shares) * days.sizes[run, series]))
    return Alert("left_forecast", finding, ids[series], watch.times[first], size)
