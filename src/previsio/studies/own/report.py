"""A user's study as one Markdown page."""

from pathlib import Path

from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.reports.leaderboard import EXPLANATION, leaderboard_sections
from previsio.pipeline.reports.report import write_report
from previsio.pipeline.study import Study
from previsio.reporting.markdown import escaped
from previsio.runtime.files import (
    read_csv,
    read_json,
)
from previsio.studies.own.data import FORMAT
from previsio.studies.own.settings import Own


def report(study: Study[Own]) -> None:
    layout, name = study.layout, study.settings.model
    said = read_json(layout.predictions("forecast", name).with_name("verdict.json"), FORMAT)
    alerts = [alert["message"] for alert in said["alerts"]]
    columns = {"wape": ("WAPE", ".2f"), "mae": ("MAE", ",.4g"), "mase": ("MASE", ".2f")}
    sections = [
        "## The forecast",
        f"[forecast.csv](forecast.csv) has every series and step, by `{name}`.",
        _bullets([*said["verdict"], *filter(None, [said["last_forecast"]])]),
        *["## What needs attention", _bullets(alerts)] * bool(alerts),
        "## Tested on the latest past",
        EXPLANATION,
        *leaderboard_sections(read_csv(layout.table(BACKTEST)), columns),
        "## What was found in the file",
        _bullets(said["notes"]),
    ]
    figures = {
        "forecast/series": "The forecast",
        "backtest/by_step": "Error and coverage by lead time",
    }
    write_report(study, escaped(Path(study.settings.file).name), sections, figures)


def _bullets(lines: list[str]) -> str:
    return "\n".join(f"- {escaped(line)}" for line in lines)
