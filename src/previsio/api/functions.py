"""The public functions: `previsio.forecast`, `previsio.backtest` and `previsio.savings`."""

import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from previsio.api.outputs import (
    TABLE_SUFFIXES,
    Outputs,
    check_output,
    choose_plot_path,
    write_table,
)
from previsio.api.run import run_forecast
from previsio.decisions.questions import Questions
from previsio.decisions.savings.result import Savings, compute_savings
from previsio.decisions.savings.settings import DEFAULT_LEVEL, SavingsSettings
from previsio.predictor.catalogue import Pretrained
from previsio.predictor.keywords import (
    parse_levels,
    parse_options,
    parse_settings,
    public_api,
    select_table_options,
)
from previsio.predictor.ranking import Ranking, rank_models
from previsio.predictor.reading import read_task
from previsio.predictor.result import Result
from previsio.reading.table import Table
from previsio.runtime.parallel import use_scheduler
from previsio.series.forecast import LEVELS


@public_api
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
    by: Literal["day", "week", "month", "quarter", "year"] | None = None,
    above: float | str | None = None,
    what_if: Iterable[str] | str | None = None,
    price: float | str | None = None,
    journal: str | PathLike[str] | None = None,
    acknowledge: Iterable[str] | str | None = None,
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
    """Backtest a model on the latest past, fit it, and forecast with calibrated intervals.

    Parameters
    ----------
    data : path, DataFrame or Arrow table
        The history: a CSV, TSV, JSON, xlsx or Parquet file, a pandas or polars DataFrame, or an
        Arrow table. It has a column of times, one of values, and any of series and covariates.
    horizon : int or str, optional
        A number of steps, or a span such as "12h", "7d", "6mo" or "1y". It is needed unless `load`
        is given, whose model has its own.
    future : path, DataFrame or Arrow table, optional
        The future values of the covariates that are known ahead, if `data` does not go on with
        them.
    out : path, optional
        A .csv, .parquet or .xlsx file to write the forecast to.
    plot : path or bool, optional
        A .png file to draw it in. True draws it beside `out`, or in forecast.png.
    report : path, optional
        An .html page to write.
    drivers : path, optional
        A .csv, .parquet or .xlsx file for the forecast split by what drives it.
    save : path, optional
        A folder to keep the fitted model in.
    load : path, optional
        The folder of a kept model, which is then used without fitting. Its options hold, but for
        those that you give.
    summary : path, optional
        A .csv, .parquet or .xlsx file for each series' total and peak, with their intervals.
    by : {"day", "week", "month", "quarter", "year"}, optional
        The period of each of the summary's rows. By default, the whole horizon.
    above : float or str, optional
        A limit, or a column of limits. It adds `p_above`, the percent chance of passing it.
    what_if : str or list of str, optional
        Scenarios to forecast beside the plain one, such as "temperature+3" or "price*1.1".
    price : float or str, optional
        The price of one unit, or a column of prices, which is then no covariate. It adds costs to
        the summary, the budget and the excess.
    journal : path, optional
        A folder that keeps each forecast as it was issued, and scores it in later runs. With it,
        the result ranks the meters by their `excess`, and follows a year's budget.
    acknowledge : str or list of str, optional
        Series, kinds of alert, or "series:kind". The journal keeps their present alerts quiet,
        until those end or grow.
    max_age : str, optional
        The age, such as "2d", from which the data raises an alert.
    title : str, optional
        The title of the page and of any plot. By default, the file's name.
    unit : str, optional
        The values' unit on the page, such as "kWh". By default, any in their column's name.
    over_time : {"sum", "mean"}, optional
        Whether the page gives sums or means. By default, prices, temperatures, percentages and
        power get means.
    model : str, Forecaster or scikit-learn regressor, default "auto"
        A built-in model such as "auto", "ets" or "seasonal_naive", "package.module:Class", or an
        object of your own.
    pretrained : bool, str or path, default False
        True adds Chronos-2 to the members of "auto", and downloads it once. A folder, a name or
        "name@revision" takes that model instead, also for the model "chronos".
    level : float or list of float, default (80, 95)
        The intervals' levels, in percent.
    quantile : float or list of float, optional
        Percentages, each of which adds a column such as `q_90`.
    min : float, optional
        The least that a forecast, a bound or a path can be.
    max : float, optional
        The most that a forecast, a bound or a path can be.
    totals : bool, default False
        Whether to add the sums of the series: for each level of `id`, and `total`.
    running_total : bool, default False
        Whether to add each series' sum up to each step.
    holidays : str, optional
        A country or a region whose public holidays to use, such as "ES" or "ES-CT".
    weather : str or (float, float), optional
        A place whose weather to fetch from Open-Meteo: its name, its latitude and longitude, or the
        two columns that hold those.
    time : str, optional
        The column of times, or several with commas, such as "date,hour". By default, it is found.
    target : str, optional
        The column of values. By default, it is found.
    id : str, optional
        The column that names the series, several with commas, or "none". By default, it is found.
    wide : bool, default False
        Whether each column of numbers is a series.
    freq : str, optional
        The step, such as "15min", "h", "D", "W", "MS" or "YS". By default, it is found.
    tz : str, optional
        The zone of times that have none, or the zone to convert them to, such as "Europe/Madrid".
    aggregate : {"sum", "count", "mean", "last"}, optional
        How the rows within a step of `freq` become one value.
    absent : {"gap", "zero"}, optional
        What a missing row means. By default it is a gap, but an error asks if zeros seem left out.
    cumulative : bool, default False
        Whether the values are a meter's running total.
    date_order : {"dmy", "mdy"}, optional
        How to read 01/02/2024, if the table does not show it.
    decimal : {".", ","}, optional
        The decimal mark, if the table does not show it.
    sheet : str, optional
        The sheet of a workbook.
    encoding : str, optional
        The encoding of a text file, such as "cp1251". By default, UTF-8 or Windows-1252.
    scheduler : str, optional
        The address of a Dask cluster to work on. The results are the same.

    Returns
    -------
    Result
        Its `forecast` has `unique_id, ds, forecast` and bounds such as `lo_80` and `hi_80`. Its
        `verdict` and `scores` say how the model did in the backtest.

    Raises
    ------
    PrevisioError
        If the table or an option cannot be used. The message gives the place and the fix.

    See Also
    --------
    Predictor : A model that is kept, and given newer data.

    Examples
    --------
    >>> result = previsio.forecast("meters.csv", "7d", holidays="ES-CT", report="forecast.html")
    >>> result.forecast.head()
    >>> print(*result.verdict)
    """
    options = select_table_options(locals())
    options |= {"model": model, "pretrained": pretrained, "level": level}
    outputs = Outputs(
        out=out,
        plot=choose_plot_path(plot, out),
        report=report,
        drivers=drivers,
        save=save,
        journal=journal,
        summary=summary,
        title=title,
        unit=unit,
        over_time=over_time,
    )
    scenarios = [what_if] if isinstance(what_if, str) else list(what_if or ())
    questions = Questions(by, above, scenarios, price, _list_texts(acknowledge))
    with use_scheduler(scheduler):
        result, _ = run_forecast(data, horizon, future, options, outputs, load, questions, max_age)
    return result


@public_api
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
    """Rank models and the baselines by their rolling-origin forecasts of the latest past.

    Parameters
    ----------
    data : path, DataFrame or Arrow table
        The history: a CSV, TSV, JSON, xlsx or Parquet file, a pandas or polars DataFrame, or an
        Arrow table. It has a column of times, one of values, and any of series and covariates.
    horizon : int or str, optional
        A number of steps, or a span such as "7d". By default, a day or a season.
    models : list or dict, optional
        Names, `Forecaster`s or scikit-learn regressors. A dict gives each a name. By default, all
        that suit the table and are installed.
    pretrained : bool, str or path, default False
        True adds Chronos-2 to the members of "auto", and downloads it once. A folder, a name or
        "name@revision" takes that model instead. Without `models`, it is ranked by itself too.
    future : path, DataFrame or Arrow table, optional
        The future values of the covariates that are known ahead, if `data` does not go on with
        them.
    level : float or list of float, default (80, 95)
        The intervals' levels, in percent.
    quantile : float or list of float, optional
        Accepted as for `forecast`, but it adds nothing to the ranking.
    min : float, optional
        The least that a forecast, a bound or a path can be.
    max : float, optional
        The most that a forecast, a bound or a path can be.
    totals : bool, default False
        Whether series that are totals of others are left out, as `forecast` would. No sum is
        ranked.
    running_total : bool, default False
        Accepted as for `forecast`, but it adds nothing to the ranking.
    holidays : str, optional
        A country or a region whose public holidays to use, such as "ES" or "ES-CT".
    weather : str or (float, float), optional
        A place whose weather to fetch from Open-Meteo: its name, its latitude and longitude, or the
        two columns that hold those.
    time : str, optional
        The column of times, or several with commas, such as "date,hour". By default, it is found.
    target : str, optional
        The column of values. By default, it is found.
    id : str, optional
        The column that names the series, several with commas, or "none". By default, it is found.
    wide : bool, default False
        Whether each column of numbers is a series.
    freq : str, optional
        The step, such as "15min", "h", "D", "W", "MS" or "YS". By default, it is found.
    tz : str, optional
        The zone of times that have none, or the zone to convert them to, such as "Europe/Madrid".
    aggregate : {"sum", "count", "mean", "last"}, optional
        How the rows within a step of `freq` become one value.
    absent : {"gap", "zero"}, optional
        What a missing row means. By default it is a gap, but an error asks if zeros seem left out.
    cumulative : bool, default False
        Whether the values are a meter's running total.
    date_order : {"dmy", "mdy"}, optional
        How to read 01/02/2024, if the table does not show it.
    decimal : {".", ","}, optional
        The decimal mark, if the table does not show it.
    sheet : str, optional
        The sheet of a workbook.
    encoding : str, optional
        The encoding of a text file, such as "cp1251". By default, UTF-8 or Windows-1252.
    scheduler : str, optional
        The address of a Dask cluster to work on. The results are the same.

    Returns
    -------
    Ranking
        Its `scores` is the leaderboard, the best model first, and its `backtest` has every past
        forecast. `notes`, `verdict` and `errors` say what was assumed, left out or failed.

    Raises
    ------
    PrevisioError
        If the table or an option cannot be used, or every model fails.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> ranking = previsio.backtest("meters.csv", "7d", models=["auto", "ets", Ridge()])
    >>> ranking.scores[["model", "wape", "skill"]]
    """
    options = parse_options(locals())
    levels = parse_levels(level)
    with use_scheduler(scheduler):
        _, task = read_task(data, horizon, options, future)
        ranking = rank_models(task, models, levels, pretrained)
    for error in ranking.errors.values():
        warnings.warn(error, stacklevel=3)
    return ranking


@public_api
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
    exclude: Iterable[str] | str | None = None,
    level: Iterable[float] | float = DEFAULT_LEVEL,
    price: float | str | None = None,
    normal_weather: str | PathLike[str] | None = None,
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
    """Compare the use since a date with a weather-normalised baseline from the time before it.

    Parameters
    ----------
    data : path, DataFrame or Arrow table
        The use by hour, by day or by bill, before and after the change.
    since : str or date
        The first day after the change, such as "2024-03-01", or a column with each series' own.
    until : str or date, optional
        The last day to compare. By default, the data's last.
    baseline_until : str or date, optional
        The last day to learn from, or a column of them. Give it to leave out the time of the works.
    temperature : str, optional
        The column of outdoor temperatures. By default, it is found by its name.
    weather : str or (float, float), optional
        A place whose temperatures to fetch from Open-Meteo instead: its name, its latitude and
        longitude, or the two columns that hold those.
    holidays : str, optional
        A country or a region whose public holidays to use, such as "ES" or "ES-CT".
    control : str or list of str, optional
        The names of untreated series. What they did is expected of the others too.
    exclude : str or list of str, optional
        Periods to leave out, such as "2024-07-01..2024-07-31", or for one series
        "hall:2024-07-01..2024-07-31".
    level : float or list of float, default 95
        The intervals' levels, in percent. The verdict uses the highest. The table always has 95.
    price : float or str, optional
        The price of one unit, or a column of prices. It adds the saving in money.
    normal_weather : path, optional
        A file of the temperatures of one or more typical years. By default, a normal year has
        the weather of all the table's years.
    out : path, optional
        A .csv, .parquet or .xlsx file to write the table to.
    report : path, optional
        An .html page to write.
    title : str, optional
        The title of the page. By default, the file's name.
    unit : str, optional
        The values' unit on the page, such as "kWh". By default, any in their column's name.
    time : str, optional
        The column of times, or several with commas, such as "date,hour". By default, it is found.
    target : str, optional
        The column of values. By default, it is found.
    id : str, optional
        The column that names the series, several with commas, or "none". By default, it is found.
    wide : bool, default False
        Whether each column of numbers is a series.
    freq : str, optional
        The step, such as "15min", "h", "D", "W", "MS" or "YS". By default, it is found.
    tz : str, optional
        The zone of times that have none, or the zone to convert them to, such as "Europe/Madrid".
    aggregate : {"sum", "count", "mean", "last"}, optional
        How the rows within a step of `freq` become one value.
    absent : {"gap", "zero"}, optional
        What a missing row means. By default it is a gap, but an error asks if zeros seem left out.
    cumulative : bool, default False
        Whether the values are a meter's running total.
    date_order : {"dmy", "mdy"}, optional
        How to read 01/02/2024, if the table does not show it.
    decimal : {".", ","}, optional
        The decimal mark, if the table does not show it.
    sheet : str, optional
        The sheet of a workbook.
    encoding : str, optional
        The encoding of a text file, such as "cp1251". By default, UTF-8 or Windows-1252.

    Returns
    -------
    Savings
        Its `table` has what each treated series and their total saved, with intervals. `daily`
        has each day's actual and expected use, `events` the steps and episodes, and `fit` the
        baseline's statistics beside their limits. `notes` and `verdict` say what to beware of.

    Raises
    ------
    PrevisioError
        If the table or an option cannot be used, or the baseline is too short.

    Examples
    --------
    >>> result = previsio.savings("gas.csv", since="2024-03-01", weather="Girona")
    >>> result.table[["unique_id", "saved", "saved_pct"]]
    """
    options = parse_options(locals())
    keywords = {
        "since": since,
        "until": until,
        "baseline_until": baseline_until,
        "temperature": temperature,
        "control": _list_texts(control),
        "exclude": _list_texts(exclude),
        "level": parse_levels(level),
        "price": price,
        "normal_weather": str(normal_weather) if normal_weather else None,
    }
    settings = parse_settings(SavingsSettings, keywords)
    check_output(out, [data, normal_weather], *TABLE_SUFFIXES)
    check_output(report, [data], ".html")
    result = compute_savings(data, options, settings, unit)
    if out:
        write_table(result.table, Path(out))
    if report:
        from previsio.reporting.page.build import render_savings, write_page

        title = title or (Path(data).name if isinstance(data, str | PathLike) else "the data")
        write_page(Path(report), [], savings=render_savings(result, title))
    return result


def _list_texts(given: Iterable[str] | str | None) -> list[str]:
    return [given] if isinstance(given, str) else [*map(str, given or ())]
