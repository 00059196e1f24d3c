"""The step from a user's table to each meter's days: before the works, during them and after."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsio.decisions.baseline import Calendar, Conditions, flag_outages
from previsio.decisions.baseline.columns import find_weather_by_name
from previsio.decisions.prices import weigh_prices_by_day
from previsio.decisions.savings.costs import divide_costs_by_use
from previsio.decisions.savings.labels import LabelledUse
from previsio.decisions.savings.settings import SavingsSettings, parse_period
from previsio.predictor.covariates import WEATHER_PREFIX
from previsio.predictor.findings import format_names
from previsio.predictor.reading import read_task
from previsio.predictor.task import Task
from previsio.reading.bills import BILL
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.reading.words import normalize_name
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.errors import PrevisioError

#: A bill's degree days are its total, unless their name says otherwise.
_PER_DAY_NAME = re.compile(r"(?i)(per.?|/)day|daily|mean|avg|average")
#: A baseline under a season long says too little of the weather's effect.
_FEWEST_DAYS = 90
#: A day with so many times the use of a very high one is a slip.
_WILD_FACTOR = 5
#: No weather lies so far outside its quartiles: so many times their distance, and so many degrees.
_TEMPERATURE_FENCE = 3
_LEAST_FENCE_DEGREES = 30
_OUTAGE = "the meter seems to have been out"


@dataclass(frozen=True, eq=False)
class Meter:
    """One series, with the days that count. Each array has a value for each day of the calendar."""

    name: str
    #: NaN on a day that is left out.
    use: Floats
    conditions: Conditions
    #: The days that count before the works, during them, and after them.
    is_before: Flags
    is_works: Flags
    is_after: Flags
    #: The use on the later days that are left out as an outage, and NaN on all others.
    outage_use: Floats
    #: The number of each day's bill, for a table of bills.
    bills: Integers | None
    #: The price of a unit of the expected use and of the actual, as 2 x days.
    price: Floats | None
    is_control: bool


@dataclass(frozen=True)
class _Columns:
    """The names of the table's columns that are used, by role."""

    temperature: str | None
    heating: str | None
    cooling: str | None
    price: str | None


def prepare_meters(
    table: LabelledUse, options: Options, settings: SavingsSettings
) -> tuple[list[Meter], list[str]]:
    """Split each series' daily use into the days before its works, during them and after.

    `table` has the use and each series' dates, `options` any holidays and weather to add, and
    `settings` the controls, the price and the periods to exclude. Return a meter for each series
    that has a date or is a control, and notes for the user. Faulty and excluded days, and bills
    that span one of the dates, are left out. A series with too short a baseline keeps no day before
    or after. The notes say so.
    """
    history = table.history
    with history.prefix_errors():
        columns = _find_columns(history, options, settings)
        if columns.price and (priced := divide_costs_by_use(history, columns.price)):
            note = f"'{columns.price}' holds costs, so the price is each one over its use."
            history = replace(priced, notes=[*history.notes, note])
            table = replace(table, history=history)
        rows = history.rows.dropna(subset="y")
        task = _read_daily_task(rows, history, columns.temperature, options)
        _require_known_series(task.panel.ids, settings)
        _require_excluded_days(task.panel.times, settings)
        days = _DailyTable(rows, task, columns, settings, table)
        split = [days.split_meter(position, table) for position in range(len(task.panel.ids))]
        meters = [meter for meter, _ in split]
        _require_comparable_data(meters, settings)

    notes = list(history.notes)
    notes += [
        note for note in task.notes if "Open-Meteo" in note or note.startswith("The weather is")
    ]
    notes += _describe_columns(history, columns)
    undated = [
        meter.name for meter in meters if not meter.is_control and meter.name not in table.since
    ]
    if undated:
        notes.append(f"Left out, as they have no date of works: {format_names(undated)}.")
    young = [
        meter.name
        for meter in meters
        if meter.is_before.sum() < _FEWEST_DAYS and meter.name not in undated
    ]
    if young:
        notes.append(
            f"Left out, also of the total, for a baseline under {_FEWEST_DAYS} days: "
            f"{format_names(young)}."
        )
    waiting = [
        f"{meter.name} ({table.since[meter.name]:%Y-%m-%d})"
        for meter in meters
        if not (meter.is_after.any() or meter.is_control or meter.name in undated + young)
    ]
    if waiting:
        notes.append(
            "Left out, also of the total, as no day can be compared from their date of works: "
            f"{format_names(waiting)}."
        )
    if settings.control:
        notes.append(f"The controls are: {format_names(settings.control)}.")
    left_out = {meter.name: flags for meter, flags in split if meter.name not in young + undated}
    notes += _describe_left_out_days(left_out, task.panel.times)
    no_days = np.zeros(len(task.panel.times), bool)
    return [
        replace(meter, is_before=no_days, is_after=no_days) if meter.name in young else meter
        for meter in meters
        if meter.name not in undated
    ], notes


class _DailyTable:
    """The table's columns as days x series, from which each meter is cut."""

    def __init__(
        self,
        rows: pd.DataFrame,
        task: Task,
        columns: _Columns,
        settings: SavingsSettings,
        table: LabelledUse,
    ) -> None:
        """Lay out a savings table's bills, weather and prices as arrays of days x series.

        `rows` is the long table of daily use, and `task` the same data as a panel with its
        holidays. `columns` names the weather's and the price's columns, `settings` may have a flat
        price, and `table` has any readings finer than a day. The weather is the temperature and the
        heating and cooling degree days, each or None. Prices get a first axis of 2: for the
        expected use, and the actual.
        """
        panel = self._panel = task.panel
        self._settings = settings
        self._calendar = Calendar(panel.times, list(panel.holidays))

        def pivot(values: pd.Series) -> pd.DataFrame:
            wide = rows.assign(cell=values).pivot(index="ds", columns="unique_id", values="cell")
            return wide.reindex(index=panel.times, columns=panel.ids)

        # The first and the last day of each day's bill, or else the day itself.
        days = panel.times.to_numpy()[:, None]
        self._firsts = self._lasts = np.broadcast_to(days, panel.y.shape)
        self._bills = None
        bill_days: pd.Series | int = 1
        if BILL in rows:
            by_bill = rows.groupby(["unique_id", BILL])["ds"]
            self._firsts = pivot(rows[BILL]).to_numpy("M8[us]")
            self._lasts = pivot(by_bill.transform("max")).to_numpy("M8[us]")
            self._bills = np.cumsum(self._firsts == days, axis=0)
            bill_days = by_bill.transform("size")

        temperature = columns.temperature or (
            f"{WEATHER_PREFIX}temperature" if task.weather else ""
        )
        self._weather: list[Floats | None] = [None]
        if temperature:
            values = {**panel.past, **panel.known}[temperature]
            self._weather = [np.broadcast_to(values, panel.y.shape)]
        for name in (columns.heating, columns.cooling):
            divisor = 1 if _PER_DAY_NAME.search(name or "") else bill_days
            self._weather.append(pivot(rows[name] / divisor).to_numpy(float) if name else None)

        self._prices: Floats | None = None
        if columns.price:
            by_day = pivot(rows[columns.price]).ffill().bfill().to_numpy(float)
            self._prices = np.array([by_day, by_day])
            if BILL not in rows and len(table.history.readings) > len(rows):
                weighted = self._weigh_prices(table, columns.price)
                self._prices = np.where(np.isnan(weighted), by_day, weighted)
        elif settings.price is not None:
            self._prices = np.full((2, *panel.y.shape), float(settings.price))

    def _weigh_prices(self, table: LabelledUse, column: str) -> Floats:
        """Return each day's mean price, weighted by usual and by actual use: 2 x days x series.

        `table` has readings finer than a day, with their prices in `column`. The usual use is the
        mean at that time of the week before the works.
        """
        ids = self._panel.ids
        steps = table.history.readings
        use, prices = (
            steps.pivot_table(name, "ds", "unique_id", dropna=False).reindex(columns=ids)
            for name in ("y", column)
        )
        starts = pd.DatetimeIndex(use.index)
        last_learnt = [table.find_dates(name, name in self._settings.control)[1] for name in ids]
        is_baseline = starts.normalize().to_numpy()[:, None] <= np.array(last_learnt)
        by_day = weigh_prices_by_day(
            use.to_numpy(), prices.ffill().bfill().to_numpy(), starts, is_baseline
        )
        return np.array([each.reindex(self._panel.times) for each in by_day])

    def split_meter(self, position: int, table: LabelledUse) -> tuple[Meter, dict[str, Flags]]:
        """Return the series in column `position` as a meter, and the days that were left out of it.

        The meter has its daily use, weather and prices, and flags of the days before, during and
        after its works, whose dates `table` has. The second result maps each reason for leaving
        days out, in words, to a flag for each day.
        """

        def cut(values: Floats | None) -> Floats | None:
            return None if values is None else np.ascontiguousarray(values[..., position])

        settings = self._settings
        name = self._panel.ids[position]
        use = self._panel.y[:, position]
        days = self._panel.times.to_numpy()
        firsts, lasts = self._firsts[:, position], self._lasts[:, position]
        conditions, is_impossible = _mask_impossible_weather(
            Conditions(self._calendar, *map(cut, self._weather))
        )
        since, last_learnt = table.find_dates(name, name in settings.control)
        until = np.datetime64(settings.until or "2999-01-01")
        is_before = lasts <= last_learnt
        is_after = (firsts >= since) & (lasts <= until)
        is_works = (days > last_learnt) & (days < since)

        is_excluded = np.zeros(len(days), bool)
        for series, first, last in map(parse_period, settings.exclude):
            if series in (None, name):
                is_excluded |= (lasts >= np.datetime64(first)) & (firsts <= np.datetime64(last))
        sizes = np.abs(use[np.abs(use) > 0])
        high = np.quantile(sizes, 0.98) if len(sizes) else np.inf
        faults = {
            "you excluded them": is_excluded,
            "their weather is impossible, like a code for a missing value": is_impossible,
            "they lack their use or their temperature": np.isnan(use) | ~conditions.is_known,
            _OUTAGE: flag_outages(use, self._calendar),
            "their reading is far beyond all others": np.abs(use) > _WILD_FACTOR * high,
            "their bill spans a date that you gave": ~(is_before | is_after | is_works),
        }
        # A day with several faults is counted under the first.
        is_usable = np.logical_or.accumulate(~np.isnan(use)) & (days <= until)
        for reason, flags in faults.items():
            faults[reason] = flags & is_usable & ~is_works
            is_usable = is_usable & ~flags
        meter = Meter(
            name,
            np.where(is_usable, use, np.nan),
            conditions,
            is_before & is_usable,
            is_works & is_usable,
            is_after & is_usable,
            np.where(faults[_OUTAGE] & is_after, use, np.nan),
            None if self._bills is None else self._bills[:, position],
            cut(self._prices),
            name in settings.control,
        )
        return meter, faults


def _mask_impossible_weather(conditions: Conditions) -> tuple[Conditions, Flags]:
    """Return the daily weather with NaN on its impossible days, and a flag of those for each day.

    They have a temperature far outside the quartiles, such as -99, or negative degree days.
    """
    is_impossible = np.zeros(len(conditions.calendar.days), bool)
    temperature = conditions.temperature
    if temperature is not None and not np.isnan(temperature).all():
        low, high = np.nanquantile(temperature, [0.25, 0.75])
        fence = max(_TEMPERATURE_FENCE * (high - low), _LEAST_FENCE_DEGREES)
        is_impossible |= (temperature < low - fence) | (temperature > high + fence)
    degree_days = conditions.heating_degrees, conditions.cooling_degrees
    for degrees in degree_days:
        if degrees is not None:
            is_impossible |= degrees < 0
    masked = [
        None if values is None else np.where(is_impossible, np.nan, values)
        for values in (temperature, *degree_days)
    ]
    return Conditions(conditions.calendar, *masked), is_impossible


def _describe_left_out_days(
    left_out: dict[str, dict[str, Flags]], days: pd.DatetimeIndex
) -> Iterator[str]:
    """Yield a note for each reason. `left_out` has flags of the `days`, by series and reason."""
    for reason in next(iter(left_out.values())):
        flags = np.array([faults[reason] for faults in left_out.values()])
        if flags.any():
            names = format_names(np.array(list(left_out))[flags.any(axis=1)])
            first = days[int(flags.any(axis=0).argmax())]
            yield f"Days left out of {names}, as {reason}: {flags.sum():,}, first {first:%Y-%m-%d}."


def _find_columns(history: Tidy, options: Options, settings: SavingsSettings) -> _Columns:
    """Find the columns of the weather and the price: those asked for, or those named like them."""
    names = [name for name in history.covariates if name != BILL]

    def require(asked: str, role: str) -> str:
        for name in names:
            if normalize_name(name) == normalize_name(asked):
                return name
        raise PrevisioError(
            f"It has no column of {role} '{asked}'. Its other columns of numbers "
            f"are: {', '.join(names) or 'none'}."
        )

    temperature, heating, cooling = find_weather_by_name(names)
    if settings.temperature:
        asked = require(settings.temperature, "temperatures")
        temperature = None if asked in (heating, cooling) else asked
    elif options.weather:
        temperature = None
    price = require(settings.price, "prices") if isinstance(settings.price, str) else None
    if price and price in (temperature, *find_weather_by_name(names)):
        raise PrevisioError(
            f"'{price}' is its weather. Give --price a number, or a column of prices or costs."
        )
    return _Columns(temperature, heating, cooling, price)


def _describe_columns(history: Tidy, columns: _Columns) -> Iterator[str]:
    """Yield notes on which columns gave the weather and the price, and which were not used."""
    roles = {
        "The temperature is": columns.temperature,
        "The heating degree days are": columns.heating,
        "The cooling degree days are": columns.cooling,
        "The price is": columns.price,
    }
    yield from (f"{role} from '{name}'." for role, name in roles.items() if name)
    if others := [name for name in history.covariates if name not in (*roles.values(), BILL)]:
        yield f"Not used, as the change may have moved them too: {format_names(others)}."


def _read_daily_task(
    rows: pd.DataFrame, history: Tidy, column: str | None, options: Options
) -> Task:
    """Read `rows` as a daily task with the temperature `column`, and any holidays and weather.

    `rows` is a long table of `unique_id, ds, y`, and `history` supplies the series' locations. Only
    the task's data is of use: its horizon of one step is a placeholder. Too few days raise a
    PrevisioError.
    """
    if rows["ds"].nunique() < _FEWEST_DAYS:
        raise PrevisioError(
            f"It has under {_FEWEST_DAYS} days. A baseline needs more, and should have a year."
        )
    table = rows[["unique_id", "ds", "y", *filter(None, [column])]]
    table = table.join(history.places, on="unique_id") if len(history.places) else table
    calendar_options = options.model_dump(include={"holidays", "weather"})
    return read_task(
        table, 1, Options(time="ds", target="y", id="unique_id", freq="D", **calendar_options)
    )[1]


def _require_known_series(ids: list[str], settings: SavingsSettings) -> None:
    """Refuse unknown controls, unknown series in excluded periods, or no treated series."""
    excluded = [series for series, _, _ in map(parse_period, settings.exclude) if series]
    for names, purpose in ((settings.control, "for --control"), (excluded, "to exclude days of")):
        if unknown := [name for name in names if name not in ids]:
            hint = " Put spaces between the names, not commas." * ("," in unknown[0])
            raise PrevisioError(
                f"It has no series '{unknown[0]}' {purpose}.{hint} It has: {format_names(ids)}."
            )
    if set(ids) <= set(settings.control):
        raise PrevisioError("Every series is a control. Leave the treated ones out of --control.")


def _require_excluded_days(days: pd.DatetimeIndex, settings: SavingsSettings) -> None:
    """Refuse a period to exclude that lies outside the data, as it is likely to be a slip."""
    start, end = f"{days[0]:%Y-%m-%d}", f"{days[-1]:%Y-%m-%d}"
    for period in settings.exclude:
        _, first, last = parse_period(period)
        if last < start or first > end:
            raise PrevisioError(
                f"It has no day in {period} to exclude. The data runs from {start} to {end}."
            )


def _require_comparable_data(meters: list[Meter], settings: SavingsSettings) -> None:
    """Refuse treated series with no days after the works, or with too short a baseline."""
    times = meters[0].conditions.calendar.days
    span = f"The data runs from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}."
    compared = [meter for meter in meters if not meter.is_control and meter.is_after.any()]
    if not compared:
        raise PrevisioError(
            f"It has no whole day or bill to compare from {settings.describe_since()} on. {span}"
        )
    days = max(meter.is_before.sum() for meter in compared)
    if days < _FEWEST_DAYS:
        raise PrevisioError(
            f"Its baseline has only {days} days, and needs {_FEWEST_DAYS}, or better a year. "
            f"{span} Give earlier data, or a later --since."
        )
