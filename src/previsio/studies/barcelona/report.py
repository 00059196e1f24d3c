"""The study's tables and figures as one Markdown page."""

import pandas as pd

from previsio.pipeline.entries import ARCHIVED_WEATHER_KEY, BACKTEST
from previsio.pipeline.reports.leaderboard import (
    EXPLANATION,
    leaderboard_sections,
    thesis_models_note,
)
from previsio.pipeline.reports.published_size import COVERAGE_COLUMNS
from previsio.pipeline.reports.report import write_report
from previsio.pipeline.study import Study
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv
from previsio.studies.barcelona.settings import CITY, Barcelona

_CORRELATIONS = {
    "variable": ("Variable", ""),
    "pearson": ("Pearson", "z.3f"),
    "published_pearson": ("published", ".3f"),
    "spearman": ("Spearman", "z.3f"),
    "published_spearman": ("published", ".3f"),
    "dcor": ("Distance", ".3f"),
    "published_dcor": ("published", ".3f"),
}
_SCORES = {
    "model": ("Model", ""),
    "range_mae": ("range_mae", ".2f"),
    "published_range_mae": ("published", ".2f"),
    "mape": ("True MAPE", ".2f"),
    "r2": ("R²", ".4f"),
    "published_r2": ("published", "g"),
    "training": ("Training", ""),
}
_BACKTEST = {
    "wape": ("WAPE", ".2f"),
    "mase": ("MASE", ".2f"),
    "bias": ("Bias", "z.2f"),
    "interval_score_95": ("Interval score", ",.0f"),
}
_OWN_INTERVALS = {
    "model": ("Model", ""),
    "period": ("Period", ""),
    "horizon": ("Horizon", ""),
    "own_coverage_95": ("Own 95% covers", ".1f"),
    "own_interval_score_95": ("Interval score", ",.0f"),
    "coverage_95": ("Calibrated 95% covers", ".1f"),
    "interval_score_95": ("Interval score", ",.0f"),
}
_MISLABELLED = 'The thesis\'s Table 3 labels two of these rows "RandomForest". All are XGBoost.'
_THESIS_TABLES = {
    "Table 3: XGBoost": ["xgboost"],
    "Table 6: the networks": ["lstm"],
    "Table 7: networks, ensembles and forest": ["forest", "ensemble", "lstm", "dropout"],
}
_FIGURES = {
    "forecast/city": "The city after the data ends",
    "backtest/by_step": "Error and coverage by lead time",
    "exploration/map": "Use by postal code",
    "exploration/histogram": "Distribution of use",
    "exploration/use_by_period": "Use by year, month, day and slot",
    "exploration/boxes_by_period": "Figure 3: box plots of use by year, month and day",
    "exploration/correlation": "Correlation heat map",
    "networks/validation_loss": "Validation loss of the networks",
    "uncertainty/spread": "Prediction against uncertainty",
    "uncertainty/intervals": "Predictions and 95% intervals",
    "uncertainty/errors": "Errors of MC dropout and the forest",
}


def report(study: Study[Barcelona]) -> None:
    """Write the study's `report.md` from its tables."""
    layout = study.layout
    scores = read_csv(layout.table("paper"))
    use = read_csv(layout.table("summary")).set_index("variable").to_dict("index")["y"]
    sections = [
        f"The thesis's table has {use['count']:,} rows here.",
        *_future_sections(study),
        "## Table 2: correlation with use",
        markdown_table(read_csv(layout.table("correlations")), _CORRELATIONS),
        "Our distance correlation is Székely's, on all rows. It differs from the published one, "
        "for a reason that is not known.",
        "## Two kinds of percentage error",
        _explain_range_mae(scores, use["mean"], use["max"] - use["min"]),
    ]
    for title, families in _THESIS_TABLES.items():
        sections += [
            f"## {title}",
            markdown_table(scores[scores["family"].isin(families)], _SCORES),
        ]
        if families == ["xgboost"]:
            sections.append(_MISLABELLED)
    sections += [
        "## Do the intervals cover?",
        "The thesis did not check. A 95% interval should hold 95% of the test rows. To "
        "calibrate it, each random half of those rows takes its widths from the other's errors. "
        f"These models were trained at `budget: {study.general.budget}`.",
        markdown_table(read_csv(layout.table("uncertainty")), COVERAGE_COLUMNS),
    ]
    write_report(study, "Barcelona: electricity demand by postal code", sections, _FIGURES)


def _future_sections(study: Study[Barcelona]) -> list[str]:
    """Return the sections on the forecast, the test on the future, and the data's quality."""
    layout = study.layout
    forecast, quality = read_csv(layout.table("forecast")), read_csv(layout.table("quality"))
    city = forecast[forecast["unique_id"] == CITY]
    counts = quality.select_dtypes("number").sum()
    findings = ", ".join(f"{n:,} {str(name).replace('_', ' ')}" for name, n in counts.items())
    return [
        "## The forecast",
        f"For the slots from {city['ds'].iloc[0][:16]} to {city['ds'].iloc[-1][:16]}, "
        f"`{city['model'].iloc[0]}` expects the {forecast['unique_id'].nunique() - 1} "
        f"postal codes that still report to use {city['forecast'].sum() / 1e6:,.1f} "
        f"GWh (future weather: {city['weather'].iloc[0]}). [forecast.csv](forecast.csv) has each "
        "code and slot with its intervals, and [drivers.csv](drivers.csv) what drives them.",
        "## Tested on the future",
        f"{EXPLANATION} {_describe_weather_given(study)}{thesis_models_note(study)}",
        *leaderboard_sections(read_csv(layout.table("backtest")), _BACKTEST),
        "The same for the [city's total](backtest_city.csv), [by step](backtest_by_step.csv) and "
        "[by postal code](backtest_by_series.csv).",
        "## Their own intervals on the future",
        "The spread of a model's trees, members or dropout passes, beside intervals that are "
        "calibrated on its past errors. A lower interval score is better.",
        markdown_table(read_csv(layout.table("backtest_uncertainty")), _OWN_INTERVALS),
        "## Data quality",
        f"Over all codes: {findings}. [quality.csv](quality.csv) counts them by code, and "
        "[quality_events.csv](quality_events.csv) dates them. Scores use the raw values.",
    ]


def _describe_weather_given(study: Study[Barcelona]) -> str:
    """Say whether the backtest's models were given observed weather or archived forecasts of it."""
    settings = study.settings.forecast
    archived_percent = study.record(BACKTEST, settings.with_weather).params.get(
        f"chosen.{ARCHIVED_WEATHER_KEY}"
    )
    given = (
        f"**archived forecasts** of the weather in {archived_percent}% of their forecasts. "
        "Elsewhere, and for any variable that was not archived, the observed weather stands in"
        if archived_percent
        else "the **observed** weather of the days they forecast"
    )
    return (
        f"Models that read the weather are given {given}, which flatters them. "
        f"`{settings.without_weather}` is given none."
    )


def _explain_range_mae(scores: pd.DataFrame, mean: float, spread: float) -> str:
    """Explain how the thesis's "MAPE" differs from the true one, with the best model's figures.

    `mean` and `spread` are the mean and the range (largest less smallest) of the use, in kWh.

    `scores` has a row for each `model`, with `range_mae` and `mape` in percent.
    """
    best = scores.nsmallest(1, "range_mae").iloc[0]
    return (
        'What the thesis calls "MAPE" is `range_mae` here: 100 x MAE / (largest - smallest test '
        "value). True MAPE divides each error by its own observed value. The values span "
        f"{spread:,.0f} kWh and their mean is {mean:,.0f} kWh, so the two scales differ: "
        f"`{best['model']}` scores {best['range_mae']:.2f} as `range_mae` and {best['mape']:.2f} "
        "as true MAPE. Both come from a shuffled split, which puts a test row's neighbours in "
        "training, so neither measures a forecast."
    )
