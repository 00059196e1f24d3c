"""The leaderboard of the backtest, and its error by lead time."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from previsio.evaluation.leaderboard import Forecasts
from previsio.evaluation.periods import by_period
from previsio.figures.canvas import INK, canvas
from previsio.figures.forecasts import label_dates
from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.study import Study
from previsio.studies.temperature.settings import Temperature

_THESIS_BEST = "Exp6"
_FIRST = ["model", "period", "rmse", "mae", "coverage_80", "coverage_95"]


def evaluate(study: Study[Temperature]) -> None:
    forecasts = backtest_tables.read_forecasts(study)
    table = backtest_tables.study_leaderboard(study, forecasts, "rmse")
    backtest_tables.write_table(study, table, "backtest", _FIRST)
    backtest_tables.write_by_step(study, forecasts, "rmse", "Hours ahead", study.settings.backtest)
    _draw_comparison(study, forecasts)


def _draw_comparison(study: Study[Temperature], forecasts: Forecasts) -> None:
    """The thesis's last comparison, of its LSTM with a SARIMA, if the backtest has both kinds."""
    sarimas, lstms = (
        [name for name in study.models(BACKTEST, family) if name in forecasts]
        for family in ("sarima", "lstm")
    )
    if not (sarimas and lstms):
        return
    names = sarimas[0], _THESIS_BEST if _THESIS_BEST in lstms else lstms[0]
    rows = [forecasts[name].set_index(["origin", "step"]) for name in names]
    errors = pd.DataFrame(
        {n: own["forecast"] - own["y"] for n, own in zip(names, rows, strict=True)}
    )
    path, title = partial(study.layout.figure, "backtest"), " and ".join(names)
    with canvas(
        path("sarima_and_lstm"), f"Errors of {title}, in °C", study.generated, (15, 4.8)
    ) as figure:
        _draw_errors(figure, errors, rows[0]["ds"])
    with canvas(
        path("same_hours"), f"{title} over the same hours", study.generated, (15, 7.5)
    ) as figure:
        _draw_hours(figure, same_hours(study, {name: forecasts[name] for name in names}))


def same_hours(study: Study[Temperature], forecasts: Forecasts) -> pd.DataFrame:
    """For each hour of ARIMA's period: `y`, and each model's forecast from the last origin."""
    latest = {}
    for name, rows in forecasts.items():
        rows = by_period(rows, study.settings.backtest).get(study.settings.arima_period, rows)
        latest[name] = rows.sort_values("origin").drop_duplicates("ds", keep="last").set_index("ds")
    table = pd.DataFrame({name: rows["forecast"] for name, rows in latest.items()})
    table.insert(0, "y", next(iter(latest.values()))["y"])
    return table.dropna().sort_index()


def _draw_hours(figure: Figure, hours: pd.DataFrame) -> None:
    series, errors = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    series.plot(hours["y"].asfreq("h"), color=INK, linewidth=1.2, label="observed")
    for name in hours.columns[1:]:
        series.plot(hours[name].asfreq("h"), linewidth=0.9, label=name)
        summed = (hours[name] - hours["y"]).abs().cumsum()
        errors.plot(summed, label=f"{name}: {summed.max():,.0f} in all")
    series.set(title="Each hour's latest forecast", ylabel="°C")
    errors.set(title="The absolute errors as they add up", ylabel="°C", ylim=(0, None))
    series.legend(ncols=3)
    errors.legend()
    label_dates(errors)


def _draw_errors(figure: Figure, errors: pd.DataFrame, times: pd.Series) -> None:
    names = list(errors.columns)
    daily, spread, paired = figure.subplots(1, 3, width_ratios=[2, 1, 1])
    by_day = (errors**2).groupby(times.dt.normalize()).mean() ** 0.5
    daily.plot(by_day, label=names)
    daily.set(title="RMSE of each day")
    label_dates(daily)
    daily.legend()
    spread.hist(errors.to_numpy(), 40, histtype="step")
    spread.set(title="Forecast less observed", ylabel="Forecasts")
    paired.plot(errors[names[0]], errors[names[1]], ".", color=INK, markersize=2, alpha=0.5)
    paired.axline((0, 0), slope=1, color=INK, linewidth=0.6)
    paired.set(title="The same forecasts", xlabel=names[0], ylabel=names[1])
