"""The gap report, and what the thesis looks at to choose ARIMA orders."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from statsmodels.tsa.stattools import acf, adfuller, pacf

from previsio.models.statistical.sarima_settings import SarimaSettings
from previsio.pipeline.study import Study
from previsio.reporting.canvas import BLUE, RED, draw_figure
from previsio.runtime.arrays import Floats
from previsio.runtime.files import read_parquet, write_csv
from previsio.runtime.settings import parse_settings
from previsio.series import windows
from previsio.series.quality import find_issues
from previsio.studies.temperature import data
from previsio.studies.temperature.arima import thesis_origins
from previsio.studies.temperature.settings import Temperature

_LAGS = 72


def explore(study: Study[Temperature]) -> None:
    """Write the gaps in the readings, and the stationarity tests and correlograms for ARIMA.

    Those use one fitting window that ends at the first ARIMA origin, so they see no test hour.
    """
    layout, source = study.layout, study.source
    rows = read_parquet(layout.processed("temperature"))
    events = find_issues(rows, "h")
    gaps = events[events["issue"] == "gap"].drop(columns="issue").rename(columns={"steps": "hours"})
    write_csv(gaps.assign(source=source), layout.table("gaps"))
    write_csv(events.assign(source=source), layout.table("quality_events"))
    path = layout.figure("exploration", "gaps")
    with draw_figure(path, "The readings and their gaps", study.generated, (13, 6.5)) as figure:
        _draw_gaps(figure, rows, gaps)

    panel = data.load_panel(study)
    history = panel.y[: thesis_origins(study, panel)[0]]
    arima_settings = parse_settings(
        SarimaSettings, study.settings.arima_common, "temperature.arima_common"
    )
    y = windows.fill_gaps(history, 24)[-arima_settings.window :, 0]
    series_by_name = {"temperature": y, "hourly change": np.diff(y)}
    tests = pd.DataFrame(
        [{"series": name, **_dickey_fuller_test(values)} for name, values in series_by_name.items()]
    )
    write_csv(tests.assign(source=source), layout.table("stationarity"))
    path, title = layout.figure("exploration", "autocorrelation"), "Before the first ARIMA origin"
    with draw_figure(path, title, study.generated, (13, 6.5)) as figure:
        _draw_correlograms(figure, series_by_name)


def _dickey_fuller_test(values: Floats) -> dict[str, float]:
    """Run the augmented Dickey-Fuller test for a unit root.

    `values` is one hourly series with no gaps. Return the statistic `adf`, its `p_value`, the
    `lags` used, and the series' length, `hours`.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        statistic, p_value, lags = adfuller(values)[:3]
    return {"adf": statistic, "p_value": p_value, "lags": lags, "hours": len(values)}


def _draw_gaps(figure: Figure, rows: pd.DataFrame, gaps: pd.DataFrame) -> None:
    """Draw each day's range of temperatures with the gaps marked, over its missing hours.

    `rows` has the hourly `ds, y`, in °C, and `gaps` has each gap's `start` and `end` times.
    """
    series, missing = figure.subplots(2, 1, sharex=True, height_ratios=[2.5, 1])
    days = rows.set_index("ds")["y"].resample("D")
    series.fill_between(days.min().index, days.min(), days.max(), color=BLUE, lw=0.3)
    series.set_ylabel("Daily range (°C)")
    for start, end in zip(gaps["start"], gaps["end"], strict=True):
        series.axvspan(start, end, color=RED, alpha=0.2)
    missing.fill_between(days.count().index, 24 - days.count(), step="post", color=RED)
    missing.set(ylabel="Missing hours a day", ylim=(0, 25), yticks=[0, 12, 24])


def _draw_correlograms(figure: Figure, series_by_name: dict[str, Floats]) -> None:
    """Draw the ACF and the PACF of each series, with the 95% band of white noise.

    `series_by_name` maps a name, such as "hourly change", to a vector of hourly values with no
    gaps.
    """
    panels = figure.subplots(len(series_by_name), 2, sharex=True)
    for row, (name, values) in zip(panels, series_by_name.items(), strict=True):
        lags, white_noise_bound = min(_LAGS, len(values) // 2 - 1), 1.96 / np.sqrt(len(values))
        for axes, function in zip(row, (acf, pacf), strict=True):
            axes.bar(range(1, lags + 1), function(values, nlags=lags)[1:], width=0.5)
            axes.axhspan(-white_noise_bound, white_noise_bound, color="grey", alpha=0.25)
            axes.set(
                title=f"{function.__name__.upper()} of the {name}", xticks=range(0, lags + 1, 12)
            )
    for axes in panels[-1]:
        axes.set_xlabel("Lag (hours); the grey band holds 95% of white noise")
