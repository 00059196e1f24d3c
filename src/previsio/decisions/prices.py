"""The price of one unit at each step, from a number or from a column of the user's tables.

A column of prices is taken out of the table before that is read for a forecast. So it is never a
covariate, a series, or a candidate for the column of values.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from previsio.predictor.findings import format_names
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.reading.table import Table, open_sheet, read_one_column
from previsio.reading.tidy import Tidy
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.frequency import convert_to_zone

#: A number with any sign of a currency. A comma before three digits may mark thousands.
_WRITTEN_PRICE = re.compile(r"[$£€¥]?\s*(-?\d*[.,]?\d+)\s*[$£€¥]?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_WEEK = pd.Timedelta(days=7)
#: A price that changed this often in its last week follows the clock. One change is a new rate.
_FEWEST_WEEKLY_CHANGES = 2


def parse_price(given: Any) -> Any:
    """Return a price as a float if it is a number, and else as it is, for the name of a column.

    The number may have a currency's sign and a decimal comma. Raise a ValueError for one that is
    ambiguous, or not above zero.
    """
    if isinstance(given, str) and (match := _WRITTEN_PRICE.fullmatch(given.strip())):
        if _THOUSANDS.fullmatch(match[1]):
            raise ValueError("its comma may mark decimals or thousands. Use a point, or no mark.")
        given = match[1].replace(",", ".")
    with suppress(TypeError, ValueError):
        given = float(given)
    if isinstance(given, float) and not 0 < given < float("inf"):
        raise ValueError("give the price of one unit, above zero, or the name of a column.")
    return given


@dataclass(frozen=True)
class Prices:
    """The price of one unit of each series, at each step of a task."""

    #: The panel's times x series, and the horizon's steps x series.
    past: Floats
    future: Floats
    #: Whether the table's own rows go on with prices after its last value.
    is_given_ahead: bool = False
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Tariff:
    """A price as the user gave it, before it is put on the steps of a task."""

    #: A number, or the name of a column.
    price: float | str
    #: For a column, each table that has it, with the prices as `y`. The future's comes last.
    tables: list[Tidy] = field(default_factory=list)

    def align_with(self, task: Task) -> Prices:
        """Return the price of one unit at the task's past and future steps, as steps x series.

        A step without one keeps the price before it. After the last that is given, a time-of-use
        tariff repeats its last week by the local clock. A series with no price at all is refused.
        """
        times = pd.DatetimeIndex(task.panel.times.append(task.future.times))
        end = len(task.panel.times)
        shape = (len(times), len(task.panel.ids))
        if not isinstance(self.price, str):
            flat = np.broadcast_to(self.price, shape)
            return Prices(flat[:end], flat[end:])

        given = np.full(shape, np.nan)
        for table in self.tables:
            placed = _place_on_steps(table, times, task)
            given = np.where(np.isnan(placed), given, placed)
        if (is_unpriced := np.isnan(given).all(axis=0)).any():
            names = format_names(np.array(task.panel.ids)[is_unpriced])
            raise PrevisioError(
                f"{self.tables[0].name} has no price in '{self.price}' for {names}. Fill it in, or "
                "give --price a number."
            )
        notes = [f"The price is from '{self.price}', which the forecast does not use."]
        if np.isnan(given[-1]).any() and task.horizon > 1:
            notes.append("Where its future is not given, its latest rates are taken to go on.")
        if task.options.aggregate:
            notes.append("A step's price is the plain mean of its rows' prices.")
        values = _fill_prices(given, times.tz_localize(None))
        return Prices(values[:end], values[end:], not np.isnan(given[end:]).all(), notes)


def split_off_prices(
    price: float | str | None,
    data: Table,
    future: Table | None,
    options: Options,
    settled: Mapping[str, str],
    is_required: bool = True,
) -> tuple[Tariff | None, Table, Table | None]:
    """Read the user's `price`, and return its tariff, and `data` and `future` without its column.

    `price` is a number, a column's name or None. `future`, the table of covariates known ahead,
    becomes None if it held nothing else. `options` says how to read both tables, and `settled` how
    an earlier one wrote its dates and decimals. A column that neither table has is refused if it
    `is_required`, and otherwise gives no tariff.
    """
    try:
        price = parse_price(price)
    except ValueError as error:
        raise PrevisioError(f"--price is {price}: {error}") from None
    if price is None or isinstance(price, float):
        return Tariff(price) if price else None, data, future

    tables = []
    sheet = open_sheet(data, "the data", options.spelling)
    data = sheet
    if column := sheet.find(str(price)):
        tables.append(read_one_column(sheet, column, options, settled))
        data = replace(sheet, rows=sheet.rows.drop(columns=column))
    if future is not None:
        future = open_sheet(future, "the future", replace(options.spelling, sheet=None))
        if column := future.find(str(price)):
            tables.append(read_one_column(future, column, options, settled))
            rest = replace(future, rows=future.rows.drop(columns=column))
            future = rest if tables[-1].covariates else None
    if not tables and is_required:
        raise PrevisioError(
            f"{sheet.name} has no column of prices '{price}'. Give --price a number, or one of: "
            f"{', '.join(sheet.rows.columns[:30])}."
        )
    return Tariff(str(price), tables) if tables else None, data, future


def _place_on_steps(table: Tidy, times: pd.DatetimeIndex, task: Task) -> Floats:
    """Return the mean of a table's prices `y` within each step, as `times` x the task's series.

    A step with no price is NaN. A table that names no series gives one column, which holds for all.
    A site's price holds for `site/gas` too.
    """
    rows = table.rows.dropna(subset="y")
    row_times = convert_to_zone(pd.DatetimeIndex(rows["ds"]), times.tz)
    if table.clock.marks_ends and not task.clock.marks_ends:
        row_times -= pd.Timedelta(seconds=1)
    steps = np.maximum(times.searchsorted(row_times, side="right") - 1, 0)
    is_in_reach = row_times < times[-1] + task.panel.frequency.step
    rows = rows.assign(step=steps, unique_id=rows["unique_id"].astype(str))[is_in_reach]
    wide = rows.pivot_table("y", "step", "unique_id").reindex(range(len(times)))
    if not table.ids:
        return wide.mean(axis="columns").to_numpy(float)[:, None]
    names = [name if name in wide else name.rpartition("/")[0] for name in task.panel.ids]
    return wide.reindex(columns=names).to_numpy(float)


def _fill_prices(given: Floats, local_times: pd.DatetimeIndex) -> Floats:
    """Fill the NaN in the prices `given`, as `local_times` x series, by carrying them forward.

    After its last price, a series whose rate changed at least twice in its last week is taken for a
    time-of-use tariff, and repeats that week by the local clock. Leading gaps take the first price.
    """
    held = pd.DataFrame(given).ffill(limit_area="inside")
    times = local_times.to_numpy()
    last_given = times[held.notna().to_numpy().cumsum(axis=0).argmax(axis=0)]
    is_in_last_week = times[:, None] >= last_given - _WEEK.to_numpy()
    changes = ((held.diff().abs() > 0) & is_in_last_week).sum()
    time_of_day = local_times - local_times.normalize()
    weekly = held.groupby([local_times.day_of_week, time_of_day]).ffill()
    follows_the_clock = (changes >= _FEWEST_WEEKLY_CHANGES).to_numpy()
    return pd.DataFrame(np.where(follows_the_clock, weekly, held)).ffill().bfill().to_numpy()


def weigh_prices_by_day(
    use: Floats, prices: Floats, starts: pd.DatetimeIndex, is_reference: Flags
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each day's mean price, weighted by the usual use and by the actual, as days x series.

    `use`, `prices` and `is_reference` are steps x series, and `starts` are the steps' local times.
    The usual use is the mean at that time of the week, in the reference steps. A day's expected use
    is worth the first price and its actual use the second, so a change at night is valued at the
    night's rate.
    """
    days = starts.normalize()
    reference = pd.DataFrame(np.where(is_reference, use, np.nan))
    usual = reference.groupby([starts.day_of_week, starts - days]).transform("mean").to_numpy()
    plain = pd.DataFrame(prices).groupby(days).mean()

    def weigh(amounts: Floats) -> pd.DataFrame:
        """Return each day's mean price, as days x series, weighted by `amounts`, steps x series.

        A day whose amounts largely cancel, as with exports, gets the plain mean.
        """
        cost, total, gross = (
            pd.DataFrame(values).groupby(days).sum()
            for values in (amounts * prices, amounts, np.abs(amounts))
        )
        return (cost / total).where(total.abs() > gross / 2, plain)

    return weigh(usual), weigh(use)
