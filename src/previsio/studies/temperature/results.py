"""The study's tables and figures, from the stored predictions, beside the published scores."""

import math
from collections.abc import Mapping
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from previsio.evaluation.backtest import split_by_period
from previsio.evaluation.leaderboard import Forecasts
from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.reports.report import loss_table, training_note
from previsio.pipeline.study import Study
from previsio.reporting.canvas import INK, draw_figure
from previsio.reporting.forecast_figures import label_dates
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.temperature.markov import confusion_table
from previsio.studies.temperature.protocol import point_scores
from previsio.studies.temperature.settings import Temperature

_THESIS_BEST_LSTM = "Exp6"
_LEADING_COLUMNS = ["model", "period", "rmse", "mae", "coverage_80", "coverage_95"]


def evaluate_paper(study: Study[Temperature]) -> None:
    """Write the tables of the Markov chain, the ARIMAs and the networks, and draw their RMSEs."""
    arima, lstm = _arima_table(study), _lstm_table(study)
    tables = {"markov_confusion": confusion_table(study), "arima": arima, "lstm": lstm}
    tables["arima_starts"] = _starts_table(study)
    tables["losses"] = loss_table(study.record("lstm", name) for name in study.models("lstm"))
    for name, table in tables.items():
        write_csv(table.assign(source=study.source), study.layout.table(name))
    path = study.layout.figure("thesis", "rmse")
    with draw_figure(path, "RMSE, ours and published", study.generated, (14, 7.5)) as figure:
        panels = figure.subplot_mosaic([["arima", "reinjection"], ["batch", "batch"]])
        _draw_rmse_beside_published(panels["arima"], arima, "ARIMA and SARIMA")
        for strategy in ("batch", "reinjection"):
            _draw_rmse_beside_published(
                panels[strategy], lstm[lstm["strategy"] == strategy], f"LSTM, {strategy}"
            )
        figure.legend(
            *panels["arima"].get_legend_handles_labels(), loc="outside upper right", ncols=2
        )


def evaluate_backtest(study: Study[Temperature]) -> None:
    """Write the backtest's leaderboard and its error by lead time, and compare SARIMA with LSTM."""
    forecasts = backtest_tables.read_forecasts(study)
    table = backtest_tables.study_leaderboard(study, forecasts, "rmse")
    backtest_tables.write_table(study, table, "backtest", _LEADING_COLUMNS)
    backtest_tables.write_by_step(study, forecasts, "rmse", "Hours ahead", study.settings.backtest)
    _draw_comparison(study, forecasts)


def latest_forecasts_by_hour(study: Study[Temperature], forecasts: Forecasts) -> pd.DataFrame:
    """Return a table indexed by hour, with the observed `y` and each model's latest forecast of it.

    `forecasts` maps a model's name to its backtest's rows. Only the period in which the thesis
    scores its ARIMAs is kept, and only the hours that every model forecast.
    """
    latest = {}
    for name, rows in forecasts.items():
        rows = split_by_period(rows, study.settings.backtest).get(study.settings.arima_period, rows)
        latest[name] = rows.sort_values("origin").drop_duplicates("ds", keep="last").set_index("ds")
    table = pd.DataFrame({name: rows["forecast"] for name, rows in latest.items()})
    table.insert(0, "y", next(iter(latest.values()))["y"])
    return table.dropna().sort_index()


def _arima_table(study: Study[Temperature]) -> pd.DataFrame:
    """Return a row for each ARIMA: its errors, the published ones, its orders, AIC and BIC.

    The errors are in °C, and `days` is the length of the window that it is estimated on. `fits`
    counts its estimates in the backtest, and `slow_fits` those that statsmodels made. AIC and BIC
    are their means.
    """
    rows = []
    for name in study.models("arima"):
        run = study.record("arima", name)
        orders = f"{tuple(run.params['order'])}{tuple(run.params['seasonal_order'])}"
        rows.append(
            {"model": name}
            | point_scores(read_parquet(study.layout.predictions("arima", name)))
            | _published_columns(study.published["arima"].get(name, {}))
            | {"order": orders.replace(" ", ""), "days": run.params["window"] / 24}
            | {key: run.metrics[key] for key in ("aic", "bic", "fits", "slow_fits")}
        )
    return pd.DataFrame(rows)


def _starts_table(study: Study[Temperature]) -> pd.DataFrame:
    """Return each ARIMA's RMSE, MAE and AIC by its optimiser's start, with the published errors.

    There is a row for the start at zero coefficients, and one for the start that params.yaml sets.
    """
    rows = []
    for name in study.models("arima"):
        run, published = study.record("arima", name), study.published["arima"].get(name, {})
        uses_statsmodels = run.params.get("estimator") == "statsmodels"
        configured_start = "statsmodels" if uses_statsmodels else run.params["start"]
        # The run's metrics from the start at zero are named such as `zero.rmse`.
        for start, prefix in {"zero": "zero.", configured_start: ""}.items():
            scores = {key: run.metrics[prefix + key] for key in ("rmse", "mae", "aic")}
            rows.append({"model": name, "start": start} | scores | _published_columns(published))
    return pd.DataFrame(rows)


def _lstm_table(study: Study[Temperature]) -> pd.DataFrame:
    """Return a row for each LSTM and strategy, with its errors in °C beside the published ones.

    A strategy says whether the network is fed observed values or its own forecasts. Where the
    thesis gives one network several ids, each id has rows, and `trained_as` names the one that was
    trained.
    """
    rows = []
    for name in study.models("lstm"):
        predictions = read_parquet(study.layout.predictions("lstm", name))
        run = study.record("lstm", name)
        scores: dict[str, dict[str, float]] = {
            "batch": dict.fromkeys(("rmse", "mse", "mae", "persistence_rmse"), math.nan)
        }
        if not run.is_diverged:
            strategies = predictions.groupby("strategy", sort=False)
            scores = {
                str(strategy): _scores_beside_persistence(part) for strategy, part in strategies
            }
        rows += [
            {"model": thesis_id, "strategy": strategy}
            | strategy_scores
            | _published_columns(study.published["lstm"].get(thesis_id, {}).get(strategy, {}))
            | {
                key: run.params[key]
                for key in ("window", "layers", "units", "outputs", "lookahead")
            }
            | {
                "trained_as": name,
                "training": training_note(run, study.published["lstm_effort"]),
            }
            for thesis_id in [name, *run.params["also"]]
            for strategy, strategy_scores in scores.items()
        ]
    table = pd.DataFrame(rows)
    persistence = table.pop("persistence_rmse")  # Last, as the columns before it are public.
    return table.assign(persistence_rmse=persistence)


def _scores_beside_persistence(rows: pd.DataFrame) -> dict[str, float]:
    """Return the forecasts' RMSE, MSE and MAE, and the RMSE of the column `persistence`.

    `rows` has `y, forecast, persistence`, in °C. Persistence repeats the last observed value.
    """
    persistence = point_scores(rows.assign(forecast=rows["persistence"]))
    return point_scores(rows) | {"persistence_rmse": persistence["rmse"]}


def _published_columns(figures: Mapping[str, float]) -> dict[str, float]:
    """Return `published_rmse` and `published_mae`, with NaN for one that `figures` lacks."""
    return {f"published_{key}": figures.get(key, float("nan")) for key in ("rmse", "mae")}


def _draw_rmse_beside_published(axes: Axes, table: pd.DataFrame, title: str) -> None:
    """Draw each model's RMSE as a bar, and its published RMSE as a diamond.

    `table` has `model, rmse, published_rmse`, in °C.
    """
    axes.bar(table["model"], table["rmse"], label="ours")
    axes.plot(table["model"], table["published_rmse"], "D", color=INK, label="published")
    axes.set(title=title, ylabel="RMSE (°C)")
    axes.grid(axis="x", visible=False)


def _draw_comparison(study: Study[Temperature], forecasts: Forecasts) -> None:
    """Draw the thesis's comparison of its LSTM with a SARIMA, if the backtest has both kinds."""
    sarimas, lstms = (
        [name for name in study.models(BACKTEST, family) if name in forecasts]
        for family in ("sarima", "lstm")
    )
    if not (sarimas and lstms):
        return
    names = sarimas[0], _THESIS_BEST_LSTM if _THESIS_BEST_LSTM in lstms else lstms[0]
    tables = {name: forecasts[name].set_index(["origin", "step"]) for name in names}
    errors = pd.DataFrame({name: rows["forecast"] - rows["y"] for name, rows in tables.items()})
    path, title = partial(study.layout.figure, "backtest"), " and ".join(names)
    with draw_figure(
        path("sarima_and_lstm"), f"Errors of {title}, in °C", study.generated, (15, 4.8)
    ) as figure:
        _draw_errors(figure, errors, tables[names[0]]["ds"])
    with draw_figure(
        path("same_hours"), f"{title} over the same hours", study.generated, (15, 7.5)
    ) as figure:
        _draw_hours(
            figure, latest_forecasts_by_hour(study, {name: forecasts[name] for name in names})
        )


def _draw_hours(figure: Figure, hours: pd.DataFrame) -> None:
    """Draw the hourly forecasts of each model, over their cumulative absolute errors.

    `hours` is indexed by time. It has the observed `y` first, and then a column for each model, in
    °C.
    """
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
    """Draw two models' errors: their RMSE by day, their histograms, and one against the other.

    `errors` has a column for each model: forecast less observed, in °C. `times` has the time that
    each row forecasts.
    """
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
