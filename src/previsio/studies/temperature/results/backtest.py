"""The leaderboard of the backtest, and its error by lead time."""

import pandas as pd

from previsio.evaluation.leaderboard import Forecasts
from previsio.figures.canvas import INK, canvas
from previsio.figures.forecasts import label_dates
from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.study import Study
from previsio.reporting import backtest_tables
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
    path, title = study.layout.figure("backtest", "sarima_and_lstm"), " and ".join(names)
    with canvas(path, f"Errors of {title}, in °C", study.generated, (15, 4.8)) as figure:
        daily, spread, paired = figure.subplots(1, 3, width_ratios=[2, 1, 1])
        by_day = (errors**2).groupby(rows[0]["ds"].dt.normalize()).mean() ** 0.5
        daily.plot(by_day, label=names)
        daily.set(title="RMSE of each day")
        label_dates(daily)
        daily.legend()
        spread.hist(errors.to_numpy(), 40, histtype="step")
        spread.set(title="Forecast less observed", ylabel="Forecasts")
        paired.plot(errors[names[0]], errors[names[1]], ".", color=INK, markersize=2, alpha=0.5)
        paired.axline((0, 0), slope=1, color=INK, linewidth=0.6)
        paired.set(title="The same forecasts", xlabel=names[0], ylabel=names[1])
