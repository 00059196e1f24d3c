"""Daylight saving time: which clock each series follows, and the panel regridded on that clock.

Hourly and finer data lies on a grid of elapsed time, so a day can have 23 or 25 hours. People's
routines follow the *local clock*, and move against that grid when the clocks change. Solar output
and temperature follow the *sun*, and do not. Models count their lags and seasons in steps, so each
series is handed to them on a grid where a day of its own clock always has the same length.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.kinds import is_flag
from previsio.series.panel import Panel

Array = TypeVar("Array", bound=NDArray[Any])

#: The weeks on each side of a clock change that are compared. The seasons move little in these.
_COMPARED_WEEKS = 2
#: A day's log-likelihood ratio is capped at this, so that one odd day cannot outvote a fortnight.
_MOST_EVIDENCE_OF_A_DAY = 12.0
#: The summed ratios that overrule a series' shape. A fortnight of noise gives about 6.
_DECISIVE_EVIDENCE = 16.0
#: A daily profile is the sun's if a curve of daylight explains this share of its variance.
#: Opening hours, with their sharp edges, reach about 0.85.
_SUNLIKE_FIT = 0.93
#: The F statistic of an effect of the weekday that chance gives once in a hundred, in four weeks.
_WEEKDAY_F_LIMIT = 3.8
#: The daily profile is taken from the latest weeks, in which the length of the day changes little.
_PROFILE_WEEKS = 4


def count_clock_shifts(times: pd.DatetimeIndex, frequency: Frequency) -> Integers:
    """Return for each time how many steps daylight saving has moved the clock since the first.

    In hourly data that starts in winter, that is 1 in summer and 0 in winter. All are zero for
    times with no zone, for steps that already follow the local clock, and where the clocks do not
    change by whole steps.
    """
    no_shifts = np.zeros(len(times), int)
    if times.tz is None or frequency.wall_clock or frequency.cycle == 1:
        return no_shifts
    offsets = times.tz_localize(None).to_numpy() - times.tz_convert(None).to_numpy()
    shifts, remainders = np.divmod(offsets - offsets[:1], frequency.step.to_numpy())
    return no_shifts if remainders.astype(bool).any() else shifts


def place_origins_by_local_clock(
    panel: Panel, anchor: int, offsets: Integers, spacing: int
) -> Integers:
    """Return the rows that lie `offsets` steps from the row `anchor`, counted by the local clock.

    Forecast origins that are a day apart then keep their time of day across a clock change.
    `spacing` is the steps between origins. If it is no longer than the clock change, the result is
    simply `anchor + offsets`.
    """
    origins = anchor + offsets
    times = panel.future(0, origins.max(initial=anchor) + 1).times
    shifts = count_clock_shifts(times, panel.frequency)
    if spacing <= np.ptp(shifts):
        return origins
    return origins + shifts[anchor] - shifts[origins]


def apply_on_both_clocks(
    function: Callable[[Floats], Array],
    values: Floats,
    times: pd.DatetimeIndex,
    frequency: Frequency,
) -> list[Array]:
    """Apply `function` to `values` as they are, and again with the rows aligned by local time.

    `function` maps times x series to an array with the same rows, and counts in steps, as a lag
    does. Across a daylight saving change, a lag of a day is 24 hours in the first result, and the
    same local hour in the second. Return the list [by elapsed time, by local time], both on the
    grid of `times`. It has only the first if the clocks never change.
    """
    shifts = count_clock_shifts(times, frequency)
    if not shifts.any():
        return [function(values)]
    rows = np.maximum(np.arange(len(times)) + shifts, 0)
    local = np.full((rows.max() + 1, values.shape[1]), np.nan, values.dtype)
    distinct_rows, first_passes = np.unique(rows, return_index=True)
    local[distinct_rows] = values[first_passes]
    return [function(values), cast(Array, function(local)[rows])]


def difference_seasonally(
    y: Floats, lag: int, times: pd.DatetimeIndex, frequency: Frequency
) -> Floats:
    """Return the seasonal differences `y[t] - y[t - lag]`, as times x series.

    Across a daylight saving change, the lag is counted both in elapsed and in local time, and each
    cell takes the difference that is nearer zero. A clock change then does not look like a sudden
    change of the series.
    """
    earlier = apply_on_both_clocks(
        lambda values: windows.lag_rows(values, lag), y, times, frequency
    )
    by_elapsed_time = y - earlier[0]
    by_local_time = y - earlier[-1]
    return np.where(np.abs(by_local_time) < np.abs(by_elapsed_time), by_local_time, by_elapsed_time)


@dataclass(frozen=True)
class ClockGrid:
    """A panel on the grid of one clock. Its times are that clock's readings, with no zone."""

    panel: Panel
    #: For each row of the original panel, and of the future after it, its row in this one.
    rows: Integers


class Clocks:
    """A panel's two clocks, and which of them each series follows.

    The local clock changes with daylight saving, and the solar one does not. `length` is the number
    of rows needed, which may reach past the panel's end.
    """

    def __init__(self, panel: Panel, length: int) -> None:
        """Find the daylight saving shifts of `panel`, over `length` rows if that is longer."""
        self._panel = panel
        times = panel.future(0, max(length, len(panel.times))).times
        # For each row, the steps that the local clock has gained since the first.
        self._shifts = count_clock_shifts(times, panel.frequency)
        # A cache of `_has_sunlike_profile`, by the row at which the history was cut.
        self._looks_like_the_sun: dict[int, Flags] = {}

    @property
    def ever_differ(self) -> bool:
        """Whether the clocks change within the rows needed."""
        return bool(self._shifts.any())

    @cached_property
    def local(self) -> ClockGrid:
        """The panel by the local clock: a skipped hour is a gap, and a repeated one comes once."""
        return self._regrid(np.maximum(np.arange(len(self._shifts)) + self._shifts, 0))

    @cached_property
    def solar(self) -> ClockGrid:
        """The panel by a clock that shows the local time of its first row, and never changes."""
        return self._regrid(np.arange(len(self._shifts)))

    def follows_the_sun(self, end: int) -> Flags:
        """Flag each series whose daily pattern ignores daylight saving, as solar output does.

        Only the rows before `end` are read. Past clock changes decide, by a likelihood ratio. Until
        they have, a series follows the local clock unless its daily profile has the shape of
        daylight.
        """
        day_ends, ratios = self._daily_evidence
        evidence = ratios[day_ends <= end].sum(axis=0)
        is_decided = np.abs(evidence) > _DECISIVE_EVIDENCE
        if is_decided.all():
            return np.asarray(evidence > 0)
        # The profile is judged once a week, which saves a backtest most of the work.
        week_end = end - end % self._panel.frequency.season or end
        if week_end not in self._looks_like_the_sun:
            self._looks_like_the_sun[week_end] = _has_sunlike_profile(self._panel.history(week_end))
        return np.where(is_decided, evidence > 0, self._looks_like_the_sun[week_end])

    @cached_property
    def _daily_evidence(self) -> tuple[Integers, Floats]:
        """The evidence of whether each series ignores daylight saving, day by day.

        It is a pair: the row at which each day of the fortnight after a clock change ends, and
        log-likelihood ratios as days x series. Those are positive for a series that follows the
        sun, and negative for one that follows the local clock.
        """
        panel = self._panel
        cycle = panel.frequency.cycle
        jumps = np.diff(self._shifts[: len(panel.times)], prepend=0)
        day_ends: list[Integers] = [np.zeros(0, int)]
        ratios: list[Floats] = [np.zeros((0, len(panel.ids)))]
        for change in np.flatnonzero(jumps):
            ratios.append(_measure_solar_evidence(panel, int(change), int(jumps[change])))
            day_ends.append(change + cycle * np.arange(1, len(ratios[-1]) + 1))
        return np.concatenate(day_ends), np.concatenate(ratios)

    def _regrid(self, rows: Integers) -> ClockGrid:
        """Return the panel moved to the grid of one clock, with no time zone, and `rows` with it.

        `rows` has the new row number of each row of the panel, and of any future after it. Where
        two share one, as in the hour that daylight saving repeats, the first is kept. A skipped
        hour is NaN, except in the known-ahead covariates, which take the next value.
        """
        panel = self._panel
        furthest_rows = np.maximum.accumulate(rows[: len(panel.times)])
        # Spare rows at the end let a model forecast a whole horizon across a repeated hour.
        new_rows = np.arange(furthest_rows[-1] + 1 + np.ptp(self._shifts))
        source_rows = np.minimum(np.searchsorted(furthest_rows, new_rows), len(furthest_rows) - 1)
        is_real = rows[source_rows] == new_rows

        def move_observations(values: Floats) -> Floats:
            """Return `values`, whose first axis is time, with its rows moved to another clock.

            Each new row takes its source row's values. One with no source, as a skipped hour, is
            NaN.
            """
            has_value = is_real & (source_rows < len(values))
            moved = np.full((len(new_rows), *values.shape[1:]), np.nan, values.dtype)
            moved[has_value] = values[source_rows[has_value]]
            return moved

        regridded = replace(
            panel,
            times=panel.frequency.grid(panel.times[0].tz_localize(None), len(new_rows)),
            y=move_observations(panel.y),
            known={name: values[source_rows] for name, values in panel.known.items()},
            past={name: move_observations(values) for name, values in panel.past.items()},
            issued={name: move_observations(values) for name, values in panel.issued.items()},
        )
        return ClockGrid(regridded, rows)


def regrid_on_own_clocks(history: Panel) -> Panel:
    """Return a history to learn from, in which each series lies on the grid of its own clock.

    A series that follows daylight saving is aligned by local time, and one that follows the sun
    stays in elapsed time, so each has days of equal length. The result's times have no zone. If the
    clocks never change, `history` itself is returned.
    """
    end = len(history.times)
    clocks = Clocks(history, end)
    if not clocks.ever_differ:
        return history
    is_solar = clocks.follows_the_sun(end)
    if is_solar.all():
        return clocks.solar.panel.history(end)
    length = int(clocks.local.rows.max()) + 1
    local = clocks.local.panel.history(length)
    if not is_solar.any():
        return local
    solar = clocks.solar.panel.history(length)

    def choose_by_clock(
        on_local: Mapping[str, Floats], on_solar: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """Merge two versions of the covariates, each times x series by name, series by series.

        A series that ignores daylight saving (`is_solar`) takes `on_solar`, which is aligned by
        elapsed time. The others take `on_local`, which is aligned by the local clock.
        """
        # A flag that all series share, such as a holiday's, stays a single column.
        return {
            name: values
            if values.shape[1] == 1 and is_flag(values)
            else np.where(is_solar, on_solar[name], values)
            for name, values in on_local.items()
        }

    return replace(
        local,
        y=np.where(is_solar, solar.y, local.y),
        known=choose_by_clock(local.known, solar.known),
        past=choose_by_clock(local.past, solar.past),
    )


def _measure_solar_evidence(panel: Panel, change: int, jump: int) -> Floats:
    """Return log-likelihood ratios that each series ignores daylight saving, as the sun does.

    At the row `change`, the local clock gained `jump` steps. The result is days x series, for up to
    two weeks after it: positive for the sun, and negative for the local clock. Each day's
    hour-to-hour changes are regressed on those of the same weekday before the change, once lined up
    by elapsed time and once by the local clock.
    """
    cycle = panel.frequency.cycle
    season = panel.frequency.season
    span = _COMPARED_WEEKS * season
    days = min(span, len(panel.times) - change) // cycle
    start = max(change - span, 0)
    values = panel.y[start : change + days * cycle]
    rises = values - windows.lag_rows(values, abs(jump))
    before = np.full((span, len(panel.ids)), np.nan)
    before[span - (change - start) :] = rises[: change - start]
    # Two weeks say little of each weekday, so its profile is averaged with that of all days.
    usual_day = windows.mean(before.reshape(-1, cycle, len(panel.ids)))
    by_weekday = windows.mean(before.reshape(_COMPARED_WEEKS, season, -1))
    usual_week = windows.mean(np.stack([by_weekday, np.tile(usual_day, (season // cycle, 1))]))
    after = rises[change - start :].reshape(days, cycle, len(panel.ids))

    def measure_unexplained_share(shift: int) -> Floats:
        """Return days x series: 1 - R² of each day on the usual week, moved by `shift` steps.

        The usual week is the mean hour-to-hour change at each step of the week, before the clock
        change.
        """
        expected = usual_week[(np.arange(days * cycle) + shift) % season].reshape(after.shape)
        # The steps that have both values, on the days where over half do.
        is_pair = ~np.isnan(after + expected)
        is_pair &= is_pair.mean(axis=1, keepdims=True) > 0.5
        actual = np.where(is_pair, after, 0)
        expected = np.where(is_pair, expected, 0)
        norms = np.sqrt((actual**2).sum(axis=1) * (expected**2).sum(axis=1))
        correlations = np.nan_to_num(windows.divide_or_nan((actual * expected).sum(axis=1), norms))
        return 1 - np.clip(correlations, 0, 0.9999) ** 2

    hours_in_a_day = 24
    unexplained_by_clock = measure_unexplained_share(jump)
    unexplained_by_sun = measure_unexplained_share(0)
    ratios = hours_in_a_day / 2 * np.log(unexplained_by_clock / unexplained_by_sun)
    return np.clip(ratios, -_MOST_EVIDENCE_OF_A_DAY, _MOST_EVIDENCE_OF_A_DAY)


def _has_sunlike_profile(history: Panel) -> Flags:
    """Flag each series whose mean daily profile has the shape of daylight, or of its inverse.

    The profile is of the last four weeks. The best of a set of daylight curves must fit it with an
    R² over `_SUNLIKE_FIT`, and its daily amplitude must not depend on the weekday.
    """
    cycle = history.frequency.cycle
    series_count = len(history.ids)
    days = min(len(history.times) // cycle, 7 * _PROFILE_WEEKS)
    if not days:
        return np.zeros(series_count, bool)
    by_day = history.y[-days * cycle :].reshape(days, cycle, series_count)
    by_day = by_day - windows.mean(by_day.transpose(1, 0, 2))[:, None]
    profile = np.nan_to_num(windows.mean(by_day))

    first = history.times[-days * cycle]
    standard_time = first.tz_localize(None) - (first.dst() or pd.Timedelta(0))
    first_step = (standard_time - standard_time.normalize()) // history.frequency.step
    curves = np.roll(_build_daylight_curves(cycle), -first_step, axis=1)
    explained_share = windows.divide_or_nan(
        ((curves @ profile) ** 2).max(axis=0), (profile**2).sum(axis=0)
    )

    amplitudes = np.nansum(by_day * profile, axis=1)
    amplitudes[np.isnan(by_day).mean(axis=1) > 0.5] = np.nan
    return np.asarray((explained_share > _SUNLIKE_FIT) & ~_has_weekday_effect(amplitudes))


@cache
def _build_daylight_curves(cycle: int) -> Floats:
    """Return candidate daily profiles of daylight, as curves x the `cycle` steps of a day.

    Each is the sun's height above a horizon, or its square, with a mean of zero and a norm of one.
    Their peaks run from 11:00 to 16:00, as the warmest hour lags noon, and their nights from none,
    as in a temperature, to 16 hours.
    """
    hours = np.arange(cycle) * 24 / cycle
    peaks = np.arange(11, 16.1, 0.25)[:, None, None]
    horizons = np.linspace(-1, 0.5, 7)[:, None]
    heights = np.maximum(np.cos(2 * np.pi * (hours - peaks) / 24) - horizons, 0).reshape(-1, cycle)
    curves = np.vstack([heights, heights**2])
    curves -= curves.mean(axis=1, keepdims=True)
    return np.asarray(curves / np.linalg.norm(curves, axis=1, keepdims=True))


def _has_weekday_effect(daily_values: Floats) -> Flags:
    """Flag each series that depends on the weekday, by the F test of a one-way ANOVA.

    `daily_values` is consecutive days x series.
    """
    by_week = windows.fold_into_cycles(daily_values, 7)
    weekday_means = windows.mean(by_week)
    counts = np.count_nonzero(~np.isnan(by_week), axis=0)
    between = np.nansum(counts * (weekday_means - windows.mean(daily_values)) ** 2, axis=0) / 6
    residuals = np.nansum((by_week - weekday_means) ** 2, axis=(0, 1))
    within = windows.divide_or_nan(residuals, counts.sum(axis=0) - 7)
    rounding = 1e-9 * windows.mean(daily_values**2)
    return np.asarray(between > _WEEKDAY_F_LIMIT * within + rounding)
