"""`previsio.savings`: what was saved since a date."""

from collections.abc import Iterable
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Literal

from previsio.api.outputs import TABLE_SUFFIXES, check_output, write_table
from previsio.decisions.savings.result import Savings, savings_of
from previsio.decisions.savings.settings import SavingsSettings
from previsio.predictor import keywords
from previsio.reading.table import Table, read_by_day


@keywords.naming_slips
def savings(
    data: Table,
    since: str | date,
    *,
    until: str | date | None = None,
    baseline_until: str | date | None = None,
    temperature: str | None = None,
    weather: str | tuple[float, float] | None = None,
    holidays: str | None = None,
    control: Iterable[str] | str | None = None,
    out: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
    title: str | None = None,
    unit: str | None = None,
    time: str | None = None,
    target: str | None = None,
    id: str | None = None,
    wide: bool = False,
    freq: str | None = None,
    tz: str | None = None,
    aggregate: Literal["sum", "count", "mean", "last"] | None = None,
    absent: Literal["gap", "zero"] | None = None,
    cumulative: bool = False,
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Savings:
    """Compare the use since a date with what the time before would have used in that weather.

    Args:
        data: A path or a table, of hours, days or bills.
        since: The first day after the change, such as "2024-03-01".
        until: The last day to compare. By default, the data's last.
        baseline_until: The last day to learn from. Give it to leave out the time of the works.
        temperature: The column of outdoor temperatures. By default, it is found by its name.
        weather: A place whose temperatures to fetch from Open-Meteo instead.
        control: The names of untreated series. What they did is expected of the others too.
        out: A .csv, .parquet or .xlsx file to write the table to.
        report: An .html page to write. `title` and `unit` are for that.

    `Predictor` explains the others: holidays, time, target, id, wide, freq, tz, aggregate, absent,
    cumulative, date_order, decimal, sheet and encoding.
    """
    options = keywords.checked_options(locals())
    names = [control] if isinstance(control, str) else [*map(str, control or ())]
    dates = {"since": since, "until": until, "baseline_until": baseline_until}
    settings = keywords.checked(
        SavingsSettings, dates | {"temperature": temperature, "control": names}
    )
    check_output(out, [data], *TABLE_SUFFIXES)
    check_output(report, [data], ".html")
    result = savings_of(read_by_day(data, options), options, settings, unit)
    if out:
        write_table(result.table, Path(out))
    if report:
        from previsio.reporting.page.build import write_page
        from previsio.reporting.page.savings import savings_html

        title = title or (Path(data).name if isinstance(data, str | PathLike) else "the data")
        write_page(Path(report), [], savings=savings_html(result, title))
    return result
