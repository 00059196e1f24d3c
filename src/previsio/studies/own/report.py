"""The results of a user's study: its leaderboard, figure, report and part of the page."""

from pathlib import Path

from previsio.decisions.savings.result import read_savings
from previsio.models.baselines import choose_baselines
from previsio.pipeline.backtests import compute_backtest_metrics
from previsio.pipeline.entries import BACKTEST, BASELINES, FORECAST
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.reports.leaderboard import EXPLANATION, leaderboard_sections
from previsio.pipeline.reports.report import write_report
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.scoring import rank_forecasts, tabulate_backtest
from previsio.reporting.forecast_figures import draw_forecast_figure
from previsio.reporting.markdown import escape_markdown
from previsio.reporting.page.build import render_savings
from previsio.reporting.page.explorer import Explorer
from previsio.reporting.page.run import build_run_explorer
from previsio.runtime.files import (
    read_csv,
    read_json,
    read_parquet,
    write_parquet,
)
from previsio.studies.own.data import FORMAT, SAVINGS, load_task
from previsio.studies.own.settings import Own


def report(study: Study[Own]) -> None:
    """Write the study's `report.md`, from its leaderboard and its forecast's stored verdict."""
    layout, name = study.layout, study.settings.model
    page_text = read_json(layout.predictions("forecast", name).with_name("verdict.json"), FORMAT)
    alerts = [alert["message"] for alert in page_text["alerts"]]
    columns = {"wape": ("WAPE", ".2f"), "mae": ("MAE", ",.4g"), "mase": ("MASE", ".2f")}
    sections = [
        "## The forecast",
        f"[forecast.csv](forecast.csv) has every series and step, by `{name}`.",
        _bullets([*page_text["verdict"], *filter(None, [page_text["last_forecast"]])]),
        *(["## What needs attention", _bullets(alerts)] if alerts else []),
        "## Tested on the latest past",
        EXPLANATION,
        *leaderboard_sections(read_csv(layout.table(BACKTEST)), columns),
        "## What was found in the file",
        _bullets(page_text["notes"]),
    ]
    figures = {
        "forecast/series": "The forecast",
        "backtest/by_step": "Error and coverage by lead time",
    }
    write_report(study, escape_markdown(Path(study.settings.file).name), sections, figures)


def build_explorer(study: Study[Own]) -> Explorer:
    """Build the HTML report's interactive view of the forecast of a user's own file.

    The tables and sentences are those that the study's forecast stage stored.
    """
    settings = study.settings
    folder = study.layout.predictions("forecast", settings.model).parent
    page_text = read_json(folder / "verdict.json", FORMAT)
    tables = {path.stem: read_parquet(path) for path in folder.glob("page/*.parquet")}
    title = settings.title or Path(settings.file).name
    if settings.savings:
        page_text["savings"] = render_savings(read_savings(folder / SAVINGS), title)
    page_text["is_generated"] = settings.generated
    return build_run_explorer(study.layout.study, title, tables, page_text)


def draw_forecast(study: Study[Own], run: RunRecord) -> list[Path]:
    """Draw the largest series with their forecasts, and return the figure's path."""
    layout, name = study.layout, study.settings.model
    path, title = layout.figure(FORECAST, "series"), f"{layout.study}: forecast by {name}"
    rows = read_parquet(layout.predictions(FORECAST, name))
    draw_forecast_figure(load_task(study)[1].panel, rows, title, None, path, study.generated)
    return [path]


def evaluate(study: Study[Own]) -> list[RunRecord]:
    """Backtest the baselines, and write the leaderboard of all models.

    Return the baselines' run records, as no other stage makes their forecasts.
    """
    task = load_task(study)[1]
    plan = task.schedule.plan
    forecasts = dict(backtest_tables.read_forecasts(study))
    for name, log in task.baseline_logs.items():
        rows = tabulate_backtest(log, task, plan.warm_up)
        write_parquet(rows, study.layout.predictions(BASELINES, name))
        forecasts[name] = rows
    table = rank_forecasts(forecasts, task, plan).assign(
        period="latest", horizon=f"{plan.horizon} steps"
    )
    table = backtest_tables.add_diverged_rows(study, table)
    backtest_tables.write_table(
        study, table, BACKTEST, ["model", "wape", "coverage_80", "coverage_95"]
    )
    backtest_tables.write_by_step(study, forecasts, "wape", "Steps ahead", plan)
    # With under a year of data, last year is no baseline.
    return [
        study.record_run(
            BACKTEST,
            name,
            "baseline",
            settings.model_dump(exclude_none=True) | {"backtest": plan.model_dump()},
            stored_in=BASELINES,
            metrics=compute_backtest_metrics(forecasts[name], plan),
        )
        for name, settings in choose_baselines(task.panel.frequency).items()
        if name in set(table["model"])
    ]


def _bullets(lines: list[str]) -> str:
    """Format the lines as a Markdown list, with their text escaped."""
    return "\n".join(f"- {escape_markdown(line)}" for line in lines)
