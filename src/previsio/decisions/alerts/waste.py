"""Alerts for series that have left their level, each with its days, its amount and its cost."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsio.decisions.alerts.alert import Alert
from previsio.decisions.alerts.departures import (
    Departure,
    find_lasting_rises,
    find_sudden_departures,
)
from previsio.decisions.alerts.memory import Memory
from previsio.decisions.alerts.recent_level import RecentLevel
from previsio.decisions.excess.days import NIGHT_HOURS
from previsio.decisions.excess.usage import Usage
from previsio.decisions.quantity import Quantity, format_number
from previsio.runtime.arrays import Flags, Floats, Integers

#: A reference under this share of the series' mean is no base for a percentage.
_LEAST_BASE_SHARE = 0.1
#: A rise is one of the whole day, and not of the base load, if the day's percentage is at least
#: this share of the night's.
_ALL_DAY_SHARE = 0.75
#: After a long pause, older departures are history. A monthly run still has all its days judged.
_MOST_WEEKS_JUDGED = 5


def find_level_alerts(
    usage: Usage,
    nights: Usage | None,
    forecast: Floats,
    since: int,
    memory: Memory,
    quantity: Quantity,
) -> list[Alert]:
    """Return alerts of unusually high or low use: at most one a series, and one that most share.

    `usage` has the actual and the expected use, and `forecast` the forecast, all as days x series.
    `since` is the first of those days to judge. `nights` has the use of each night alone, if the
    data shows it. A rise at night replaces the series' other alert, unless the whole day rose
    nearly as much. `memory` tells which rises were open in the last run, and `quantity` has the
    unit.
    """
    if len(usage.actual) < 4 * usage.days.week:
        return []
    since = max(since, len(usage.actual) - _MOST_WEEKS_JUDGED * usage.days.week)
    by_day = _Comparison.build(usage, forecast, memory, quantity, at_night=False)
    alerts = {each.series: by_day.describe(each) for each in by_day.find_departures(since)}
    if nights is None:
        return list(alerts.values())

    by_night = _Comparison.build(nights, np.nan * forecast, memory, quantity, at_night=True)
    for each in by_night.find_departures(since):
        if each.series is None or each.kind == "left_running":
            continue
        night_share = by_night.measure_share(each)
        is_all_day = by_day.measure_share(each) >= _ALL_DAY_SHARE * night_share
        is_named_better = is_all_day and each.series in alerts
        if night_share > 0 and not is_named_better:
            alerts[each.series] = by_night.describe(each)
    return list(alerts.values())


@dataclass(frozen=True)
class _Comparison:
    """The use by day or by night, beside all that it is compared with."""

    usage: Usage
    level: RecentLevel
    forecast: Floats
    quantity: Quantity
    at_night: bool
    #: For each series, the day on which its open alert of a rise began, or else the day count.
    held_from: Integers
    had_lasting_rise: Flags

    @classmethod
    def build(
        cls, usage: Usage, forecast: Floats, memory: Memory, quantity: Quantity, at_night: bool
    ) -> "_Comparison":
        """Set each series' use by day, or `at_night` by night, beside its usual recent level.

        `usage` and `forecast` are days x series, and `quantity` has the unit for the alerts'
        wording. `memory` has the last run's open alerts of a rise. From the day on which a sudden
        one began (`held_from`), that meter's usual level is frozen, so that it does not absorb the
        waste. A meter with a rise of some weeks is flagged, as less then keeps that alert open.
        """
        dates = usage.days.dates
        # By day, a sudden rise is one on any days, or one on days that are usually quiet.
        kinds = ["night_load"] if at_night else ["left_forecast", "left_running"]
        began = memory.find_open_rises(kinds).fillna(dates[-1] + pd.Timedelta(days=1))
        held_from = np.where(usage.has_baseline, dates.searchsorted(began), len(dates))
        lasting = memory.find_open_rises(["night_load" if at_night else "lasting_rise"])
        level = RecentLevel.from_usage(usage, forecast, held_from)
        return cls(
            usage, level, forecast, quantity, at_night, held_from, np.asarray(lasting.notna())
        )

    def find_departures(self, since: int) -> list[Departure]:
        """Return each series' spell of unusual use: a rise of some weeks, or else a sudden move.

        Sudden moves are sought from the day number `since` on. A sudden rise that continues an open
        alert is dated back to that alert's start, as far as the usual level is known, unless it is
        a rise on quiet days alone. A move that most series share has None as its series.
        """
        is_held = self.held_from < len(self.usage.actual)
        by_series = {}
        for each in find_sudden_departures(self.usage, self.level, since, is_held):
            series = each.series
            goes_on = series is not None and is_held[series] and each.first <= since
            if goes_on and each.kind == "left_forecast" and self.measure_share(each) > 0:
                first = max(min(each.first, int(self.held_from[series])), self.level.offset)
                each = Departure(each.kind, series, first, each.last)
            by_series[series] = each
        for each in find_lasting_rises(self.usage, self.level, self.had_lasting_rise):
            by_series[each.series] = each
        return list(by_series.values())

    def measure_share(self, departure: Departure) -> float:
        """Return how far a series' use lay above its reference in a spell of days: 0.2 for 20%.

        The reference is the baseline, the forecast or the usual level. A tenth of the series' mean
        use is the least divisor. The result is NaN if no day has both values.
        """
        actual, reference, _ = self._select_days(departure)
        least = _LEAST_BASE_SHARE * len(actual) * self.level.mean_size[departure.series]
        return float((actual - reference).sum() / max(reference.sum(), least)) if least else np.nan

    def describe(self, departure: Departure) -> Alert:
        """Build the alert for a spell of days on which a series, or most series, had unusual use.

        The alert has a sentence, the spell's times, and for a single series its `excess` over the
        reference (the baseline, the forecast or the usual level) in the data's unit, negative if
        below. `cost` is that in money, and `weekly_share` its last week's part over a mean week's
        use.
        """
        days = self.usage.days
        time, end = days.find_times(departure.first, departure.last)
        first, last = (f"{days.dates[day]:%Y-%m-%d}" for day in (departure.first, departure.last))
        when = f"on {first}" if first == last else f"from {first} to {last}"
        if departure.series is None:
            finding, names = self._describe_shared_move(departure, when)
            alert = Alert("moved_together", finding, None, time, end=end)
            return replace(alert, parts=tuple(replace(alert, unique_id=name) for name in names))

        series = departure.series
        actual, reference, rows = self._select_days(departure)
        excess = float((actual - reference).sum())
        mean_size = self.level.mean_size[series]
        has_share = reference.sum() > _LEAST_BASE_SHARE * mean_size * len(rows)
        share = f"{abs(excess / reference.sum()):,.0%}" if has_share else ""
        is_last_week = rows > departure.last - days.week
        weekly_excess = (actual - reference)[is_last_week].sum()
        if weekly_excess > 0:
            # The usual level absorbs part of a rise, which would seem to grow once it is lasting.
            over_baseline = actual - self.usage.expected[rows, series]
            weekly_excess = np.fmax(weekly_excess, over_baseline[is_last_week].sum())
        weekly_share = weekly_excess / (days.week * mean_size)
        cost = np.nan
        if self.usage.prices is not None:
            usual_price, paid_price = (prices[rows, series] for prices in self.usage.prices)
            cost = float(actual @ paid_price - reference @ usual_price)

        name = self._name_reference(departure)
        if self.usage.has_baseline[series]:
            amount = self.quantity.format_amount(abs(excess)) + (f" ({share})" if share else "")
            hours = " between {:02}:00 and {:02}:00".format(*NIGHT_HOURS) if self.at_night else ""
            finding = f"used {amount} {'more' if excess > 0 else 'less'} than {name}{hours} {when}"
            finding += ", when it is usually quiet" * (departure.kind == "left_running")
            finding += f", at a cost of {format_number(cost)}" if cost > 0 else ""
        else:
            finding = f"was {share or 'far'} {'above' if excess > 0 else 'below'} {name} {when}"
        return Alert(
            "night_load" if self.at_night else departure.kind,
            finding,
            days.task.panel.ids[series],
            time,
            size=abs(excess),
            end=end,
            excess=excess if self.quantity.adds_up else np.nan,
            cost=cost,
            weekly_share=float(weekly_share),
        )

    def _describe_shared_move(self, departure: Departure, when: str) -> tuple[str, list[str]]:
        """Word a spell of days in which most series moved together, and name those that moved.

        Return a sentence with the median series' percentage above or below its usual use, ending in
        the dates `when`, and the names of the series that moved at least half as far in that
        direction.
        """
        # A departure counts days from the data's start, but `level` lacks the first `offset`.
        rows = slice(departure.first - self.level.offset, departure.last - self.level.offset + 1)
        usual = self.level.usual[rows]
        differences = self.level.actual[rows] - usual
        sizes = np.where(np.isnan(differences), 0, np.abs(usual)).sum(axis=0)
        shares = np.nansum(differences, axis=0)[sizes > 0] / sizes[sizes > 0]
        share = np.median(shares)
        names = np.array(self.usage.days.task.panel.ids)[sizes > 0]
        moved = names[np.sign(share) * shares >= abs(share) / 2].tolist()
        side = "above" if share > 0 else "below"
        return f"Most series were {abs(share):,.0%} {side} their usual level {when}", moved

    def _name_reference(self, departure: Departure) -> str:
        """Return the words for what an alert compares a series' spell of unusual use with.

        A rise of some weeks is set against "its baseline", the weather regression. A sudden move is
        set against "expected", which is that baseline moved to the level of the last weeks. A
        series with no baseline has "its forecast" if one covers the spell, or else "its usual
        level".
        """
        if departure.kind == "lasting_rise":
            return "its baseline"
        if self.usage.has_baseline[departure.series]:
            return "expected"
        forecast = self.forecast[departure.first : departure.last + 1, departure.series]
        return "its usual level" if np.isnan(forecast).any() else "its forecast"

    def _select_days(self, departure: Departure) -> tuple[Floats, Floats, Integers]:
        """Return the actual use, the reference use and the day number for each day of a departure.

        A departure is one series' spell of unusual use. Its reference is the weather baseline, the
        forecast or the usual recent level. Days that lack either value are left out of all three.
        """
        rows = np.arange(departure.first, departure.last + 1)
        name = self._name_reference(departure)
        if name == "its baseline":
            reference = self.usage.expected[rows, departure.series]
        elif name == "its forecast":
            reference = self.forecast[rows, departure.series]
        else:
            reference = self.level.usual[rows - self.level.offset, departure.series]
        actual = self.usage.actual[rows, departure.series]
        is_known = ~np.isnan(actual + reference)
        return actual[is_known], reference[is_known], rows[is_known]
