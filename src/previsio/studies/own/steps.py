"""The stages of a user's own study."""

from functools import partial
from pathlib import Path

import pandas as pd

from previsio.api.catalogue import baselines
from previsio.api.holdout import Holdout
from previsio.api.problem import build_problem
from previsio.api.result import solve
from previsio.evaluation import scores
from previsio.figures.largest_series import draw_result
from previsio.models.auto.model import Auto
from previsio.models.auto.storage import save_auto
from previsio.pipeline.backtests import TABLE, build_forecaster, store_backtest
from previsio.pipeline.provenance import GENERATED_NOTICE, write_provenance
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.pipeline.validation import by, on_warm_up
from previsio.reading.cells.sheet import read_sheet
from previsio.reading.tidy import Tidy, tidy_history
from previsio.reporting import backtest_tables as tables
from previsio.reporting.leaderboard import EXPLANATION, leaderboard_sections
from previsio.reporting.markdown import escaped
from previsio.reporting.report import write_report
from previsio.runtime.errors import PrevisioError, printable
from previsio.runtime.files import (
    read_csv,
    read_json,
    read_parquet,
    write_csv,
    write_json,
    write_parquet,
)
from previsio.series.intervals import LEVELS
from previsio.series.quality import count_issues, find_issues
from previsio.studies.own.settings import Own
from previsio.sweeps.validation import Validation

_FORMAT = 1


def preprocess(study: Study[Own]) -> None:
    settings, path = study.settings, study.layout.processed("series")
    try:
        history = tidy_history(read_sheet(settings.own_file(), settings.spelling), settings)
        problem = build_problem(history, settings.horizon, settings)
    except PrevisioError as error:
        keys = f"An option such as --target is a key of own.{study.layout.study} in params.yaml."
        raise PrevisioError(f"{error}\n{keys}" if " --" in str(error) else str(error)) from error
    print(printable("\n".join(problem.notes)))
    if len(Holdout.of(problem, LEVELS).origins) < 2:
        raise PrevisioError(f"{settings.file} is too short for a backtest. Use more data.")
    write_parquet(history.rows, path)
    write_json({"notes": history.notes}, path.with_name("notes.json"), _FORMAT)
    source, credit = (
        ("generated", GENERATED_NOTICE) if settings.generated else ("own file", "Your own file.")
    )
    write_provenance(path.parent, source, {settings.own_file(): credit})
    quality = count_issues(find_issues(history.rows, panel=problem.panel), problem.panel.ids)
    write_csv(quality.assign(source=source), study.layout.table("quality"))


def train(study: Study[Own], name: str) -> RunRecord:
    holdout = _holdout(study)
    result = holdout.run(build_forecaster(study, name))
    return store_backtest(study, name, holdout.scored(result), result.choices, holdout.plan)


def evaluate(study: Study[Own]) -> None:
    holdout = _holdout(study)
    forecasts = dict(tables.read_forecasts(study))
    if taken := forecasts.keys() & baselines(holdout.problem.panel.frequency).keys():
        raise PrevisioError(f"params.yaml: {taken.pop()} is a baseline's name. Rename that model.")
    for name, rows in holdout.baseline_forecasts().items():
        write_parquet(rows, study.layout.predictions("baselines", name))
        forecasts[name] = rows
    table = holdout.leaderboard(forecasts).assign(
        period="latest", horizon=f"{holdout.plan.horizon} steps"
    )
    tables.write_table(study, table, TABLE, ["model", "wape", "coverage_80", "coverage_95"])
    tables.write_by_step(study, forecasts, "wape", "Steps ahead", holdout.plan)


def forecast(study: Study[Own]) -> RunRecord:
    layout, name, holdout = study.layout, study.settings.model, _holdout(study)
    model = build_forecaster(study, name)
    family, settings = study.settings.forecasters.entry(name)
    result, stored = solve(holdout, name, model), layout.model("forecast")
    stored.mkdir(parents=True, exist_ok=True)
    if isinstance(model, Auto):
        save_auto(model, stored)
    write_csv(result.forecast.assign(source=study.source), layout.table("forecast"), decimals=None)
    write_parquet(result.forecast, layout.predictions("forecast", name))
    said = {"notes": result.notes, "verdict": result.verdict}
    write_json(said, layout.predictions("forecast", name).with_name("verdict.json"), _FORMAT)
    path, title = layout.figure("forecast", "series"), f"{layout.study}: forecast by {name}"
    draw_result(path, holdout.problem.panel, result.forecast, title, study.generated)
    print(printable("\n".join(result.verdict)))
    return study.record_run(
        "forecast",
        "forecast",
        family,
        settings.model_dump(exclude_none=True),
        auto=stored if isinstance(model, Auto) else None,
        metrics={},
        artifacts=[layout.table("forecast").as_posix(), path.as_posix()],
    )


def validate(study: Study[Own], name: str) -> Validation:
    holdout, build = _holdout(study), partial(build_forecaster, name=name)
    planned = holdout.origins, holdout.plan.warm_up
    return on_warm_up(build, by(scores.mae), holdout.problem.panel, holdout.plan, planned)


def report(study: Study[Own]) -> None:
    layout, name = study.layout, study.settings.model
    said = read_json(layout.predictions("forecast", name).with_name("verdict.json"), _FORMAT)
    columns = {"wape": ("WAPE", ".2f"), "mae": ("MAE", ",.4g"), "mase": ("MASE", ".2f")}
    sections = [
        "## The forecast",
        f"[forecast.csv](forecast.csv) has every series and step, by `{name}`.",
        _bullets(said["verdict"]),
        "## Tested on the latest past",
        EXPLANATION,
        *leaderboard_sections(read_csv(layout.table(TABLE)), columns),
        "## What was found in the file",
        _bullets(said["notes"]),
    ]
    figures = {
        "forecast/series": "The forecast",
        "backtest/by_step": "Error and coverage by lead time",
    }
    write_report(study, escaped(Path(study.settings.file).name), sections, figures)


def _holdout(study: Study[Own]) -> Holdout:
    settings, path = study.settings, study.layout.processed("series")
    rows: pd.DataFrame = read_parquet(path)
    history = Tidy(settings.file, rows, read_json(path.with_name("notes.json"), _FORMAT)["notes"])
    return Holdout.of(build_problem(history, settings.horizon, settings), LEVELS)


def _bullets(lines: list[str]) -> str:
    return "\n".join(f"- {escaped(line)}" for line in lines)
