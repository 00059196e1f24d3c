"""`previsio.forecast` and `previsio.backtest`: a `Predictor` in one call.

`previsio.savings`: what was saved since a date.
"""

import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from previsio.api.outputs import TABLE_SUFFIXES, Outputs, check_output, write_table
from previsio.api.run import run_forecast
from previsio.decisions.questions import Questions
from previsio.decisions.savings.result import Savings, savings_of
from previsio.decisions.savings.settings import SavingsSettings
from previsio.predictor import keywords
from previsio.predictor.catalogue import Pretrained
from previsio.predictor.ranking import Ranking, rank_models
from previsio.predictor.reading import read_task
from previsio.predictor.result import Result
from previsio.reading.table import Table, read_by_day
from previsio.runtime.parallel import on_scheduler
from previsio.series.forecast import LEVELS


@keywords.naming_slips
def forecast(
    data: Table,
    horizon: int | str | None = None,
    *,
    future: Table | None = None,
    out: str | PathLike[str] | None = None,
    plot: str | PathLike[str] | bool | None = None,
    report: str | PathLike[str] | None = None,
    drivers: str | PathLike[str] | None = None,
    save: str | PathLike[str] | None = None,
    load: str | PathLike[str] | None = None,
    summary: str | PathLike[str] | None = None,
    by: Literal["day", "week", "month"] | None = None,
    above: float | str | None = None,
    what_if: Iterable[str] | str | None = None,
    journal: str | PathLike[str] | None = None,
    max_age: str | None = None,
    title: str | None = None,
    unit: str | None = None,
    over_time: Literal["sum", "mean"] | None = None,
    model: Any = "auto",
    pretrained: Pretrained = False,
    level: Iterable[float] | float | None = None,
    quantile: Iterable[float] | float | None = None,
    min: float | None = None,
    max: float | None = None,
    totals: bool = False,
    running_total: bool = False,
    holidays: str | None = None,
    weather: str | tuple[float, float] | None = None,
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
    scheduler: str | None = None,
) -> Result:
    """Test a model on the latest past, fit it, and forecast.

    Args:
        data: A path, a pandas or polars DataFrame, or an Arrow table.
        horizon: A number of steps, or a span such as "12h", "7d", "6mo" or "1y". With `load`, it
            is the model's by default.
        future: The future values of covariates, if `data` does not go on with them.
        out: A .csv, .parquet or .xlsx file to write the forecast to.
        plot: A .png file to draw it in. True draws it beside `out`, or in forecast.png.
        report: An .html page to write.
        drivers: Such a file for the forecast split by what drives it.
        save: A folder to keep the fitted model in.
        load: The folder of a kept model, which is then used without fitting. Its options hold,
            but for those that you give.
        summary: A file for each series' total and peak, with their intervals.
        by: The period of each of the summary's rows. By default, the whole horizon.
        above: A limit, or a column of limits. It adds `p_above`, the percent chance of passing it.
        what_if: Scenarios to forecast beside the plain one, such as "temperature+3".
        journal: A folder that keeps each forecast as it was issued, and scores it in later runs.
        max_age: The age, such as "2d", from which the data raises an alert.
        title: That of the page and the plot. By default, the file's name.
        unit: That of the values, for the page. By default, any in their column's name.
        over_time: Whether the page gives sums or means. By default, prices, temperatures,
            percentages and power get means.

    `Predictor` explains the others: model, pretrained, level, quantile, min, max, totals,
    running_total, holidays, weather, time, target, id, wide, freq, tz, aggregate, absent,
    cumulative, date_order, decimal, sheet, encoding and scheduler.
    """
    options = keywords.table_options(locals())
    options |= {"model": model, "pretrained": pretrained, "level": level}
    with on_scheduler(scheduler):
        files = {
            "report": report,
            "drivers": drivers,
            "save": save,
            "journal": journal,
            "summary": summary,
        }
        outputs = Outputs.of(out, plot, title=title, unit=unit, over_time=over_time, **files)
        questions = Questions(
            by, above, [what_if] if isinstance(what_if, str) else [*(what_if or ())]
        )
        return run_forecast(data, horizon, future, options, outputs, load, questions, max_age)[0]


@keywords.naming_slips
def backtest(
    data: Table,
    horizon: int | str | None = None,
    *,
    models: Iterable[Any] | Mapping[str, Any] | None = None,
    pretrained: Pretrained = False,
    future: Table | None = None,
    level: Iterable[float] | float = LEVELS,
    quantile: Iterable[float] | float | None = None,
    min: float | None = None,
    max: float | None = None,
    totals: bool = False,
    running_total: bool = False,
    holidays: str | None = None,
    weather: str | tuple[float, float] | None = None,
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
    scheduler: str | None = None,
) -> Ranking:
    """Rank models and the baselines by their forecasts of the latest past.

    Args:
        data: A path, a pandas or polars DataFrame, or an Arrow table.
        horizon: A number of steps, or a span such as "7d". By default, a day or a season.
        models: Names, `Forecaster`s or scikit-learn regressors. A dict gives each a name. By
            default, all that suit the table.
        pretrained: As for `Predictor`. Without `models`, `chronos` is ranked by itself too.
        future: The future values of covariates, which makes those known ahead.

    `Predictor` explains the others: level, min, max, holidays, weather, time, target, id, wide,
    freq, tz, aggregate, absent, cumulative, date_order, decimal, sheet, encoding and scheduler.
    Models are ranked on the series alone, so quantile, totals and running_total add nothing.
    """
    options, levels = keywords.checked_options(locals()), keywords.checked_levels(level)
    with on_scheduler(scheduler):
        task = read_task(data, horizon, options, future)[1]
        ranking = rank_models(task, models, levels, pretrained)
    for error in ranking.errors.values():
        warnings.warn(error, stacklevel=3)
    return ranking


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
        from previsio.reporting.page.build import savings_html, write_page

        title = title or (Path(data).name if isinstance(data, str | PathLike) else "the data")
        write_page(Path(report), [], savings=savings_html(result, title))
    return result
