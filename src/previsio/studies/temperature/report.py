"""The study's tables and figures as one Markdown page."""

from previsio.pipeline.reports.leaderboard import (
    EXPLANATION,
    leaderboard_sections,
    thesis_models_note,
)
from previsio.pipeline.reports.report import write_report
from previsio.pipeline.study import Study
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv
from previsio.studies.temperature.paper.markov import STATES
from previsio.studies.temperature.settings import Temperature

_ERRORS = {
    "rmse": ("RMSE", ".4f"),
    "published_rmse": ("published", ".4f"),
    "mae": ("MAE", ".4f"),
    "published_mae": ("published", ".4f"),
}
_MATRIX = {"from": ("From", "")} | {
    f"{prefix}{state}": (heading or state, ".4f")
    for state in STATES
    for prefix, heading in (("", ""), ("published_", "published"))
}
_CONFUSION = {
    "model": ("Prediction", ""),
    "observed": ("Observed", ""),
    **{state: (f"as {state}", ",") for state in STATES},
    "observed_share": ("Observed %", ".1f"),
    "predicted_share": ("Predicted %", ".1f"),
    "recall": ("Recall", ".1f"),
    "published_recall": ("published", ".1f"),
    "accuracy": ("Accuracy", ".1f"),
}
_ADF = {"series": ("Series", ""), "adf": ("ADF statistic", ".2f"), "p_value": ("p", ".4f")}
_ARIMA = {
    "model": ("Id", ""),
    "order": ("(p,d,q)(P,D,Q)", ""),
    "days": ("Days", "g"),
    **_ERRORS,
    "aic": ("AIC", ",.0f"),
    "bic": ("BIC", ",.0f"),
    "slow_fits": ("Refitted slowly", "g"),
}
_STARTS = {"model": ("Id", ""), "start": ("Start", ""), **_ERRORS, "aic": ("AIC", ",.1f")}
_LSTM = {
    "model": ("Id", ""),
    **{key: (key.title(), "g") for key in ("window", "outputs", "lookahead", "layers", "units")},
    **_ERRORS,
    "persistence_rmse": ("RMSE of persistence", ".4f"),
    "training": ("Training", ""),
}
_STRATEGIES = {
    "batch": "each forecast from observed values",
    "reinjection": "fed its own forecasts, with observed values again every few steps",
    "iterative": "fed its own forecasts to the end",
}
_FIGURES = {
    "backtest/by_step": "Error and coverage by lead time",
    "backtest/same_hours": "Figure 6.1: SARIMA and the LSTM, and their errors as they add up",
    "backtest/sarima_and_lstm": "SARIMA's errors against the LSTM's, on the same origins",
    "forecasters/auto": "auto's latest forecasts",
    "exploration/gaps": "The readings and their gaps",
    "markov/winter": "The tested winter and its states",
    "markov/markov": "Confusion matrices of the Markov chain",
    "exploration/autocorrelation": "ACF and PACF",
    "thesis/rmse": "RMSE, ours and published",
    "arima/C1": "SARIMA C1",
    "lstm/Exp6": "LSTM Exp6",
}


def report(study: Study[Temperature]) -> None:
    def table(name: str, columns: dict[str, tuple[str, str]]) -> str:
        return markdown_table(read_csv(study.layout.table(name)), columns)

    gaps, lstm = read_csv(study.layout.table("gaps")), read_csv(study.layout.table("lstm"))
    scores = {"rmse": ("RMSE (°C)", ".3f"), "mae": ("MAE", ".3f")}
    sections = [
        f"The hourly readings lack {gaps['hours'].sum():,} hours; [gaps.csv](gaps.csv) dates them.",
        "## All models on the same origins",
        EXPLANATION + thesis_models_note(study),
        *leaderboard_sections(read_csv(study.layout.table("backtest")), scores),
        "## Markov chain",
        "The chance of the next hour's state. The thesis had the winters from 1998 on.",
        table("markov", _MATRIX),
        "The thesis samples the next state. The two simpler predictions are ours.",
        table("markov_confusion", _CONFUSION),
        "## ARIMA and SARIMA",
        "The augmented Dickey-Fuller test, before the first origin. A small p rejects a unit root.",
        table("stationarity", _ADF),
        "AIC and BIC are means over the fits, and compare only among rows with the same days.",
        table("arima", _ARIMA),
        "## Where the search starts",
        "The likelihood has several maxima. `zero` starts all coefficients at zero, which gives "
        "about the published errors. `best` also starts from a daily pattern, and at each origin "
        "keeps the fit with the better likelihood. A lower AIC is a better likelihood.",
        table("arima_starts", _STARTS),
        "## LSTM",
        "The thesis uses the ids A0 to C2 again here, for networks. It misprints BSL's batch RMSE "
        "as 0.99267, and C0's with reinjection as 2.1274, so each stands below as the root of its "
        "printed MSE. Persistence repeats the last observed value, over each row's own hours.",
    ]
    for way, part in lstm.groupby("strategy", sort=False):
        sections += [f"**{way}**: {_STRATEGIES[str(way)]}.", markdown_table(part, _LSTM)]
    write_report(study, "Temperature: the next hours at a mountain station", sections, _FIGURES)
