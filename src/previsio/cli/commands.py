"""What each command does and prints."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.api.catalogue import build_model
from previsio.api.functions import checked_folders, prepare
from previsio.api.holdout import Holdout
from previsio.api.result import forecast_with, rank_models
from previsio.pipeline.tracking.record import RunRecord, flatten
from previsio.runtime.errors import PrevisioError, say
from previsio.runtime.files import sha256, write_csv, write_parquet
from previsio.series.intervals import LEVELS


def forecast(
    file: Path,
    horizon: str,
    out: Path,
    model: str,
    plot: Path | None,
    save: Path | None,
    load: Path | None,
    **table: Any,
) -> None:
    plot = out.with_suffix(".png") if plot == Path() else plot
    _check_output(out, [file, table["future"]], ".csv", ".parquet")
    _check_output(plot, [file, table["future"]], ".png")
    folders, holdout = checked_folders(model, save, load), _prepare(file, horizon, **table)
    result = forecast_with(
        holdout, model, build_model(model, holdout.problem.panel.frequency), *folders
    )
    _write(result.forecast, out)
    if plot:
        from previsio.figures.largest_series import draw_result

        draw_result(
            plot, holdout.problem.panel, result.forecast, f"{file.name}: forecast by {model}"
        )
    say(*result.verdict, f"Wrote {', '.join(str(path) for path in (out, plot, save) if path)}.")


def backtest(
    file: Path, horizon: str | None, out: Path | None, models: list[str] | None, **table: Any
) -> None:
    _check_output(out, [file, table["future"]], ".csv", ".parquet")
    holdout = _prepare(file, horizon, **table)
    result = rank_models(holdout, models)
    shown = result.scores.filter(regex="^(model|wape|mae|rmse|mase|coverage_.*|skill.*)$")
    say(
        *result.verdict, "", *shown.to_string(index=False, float_format="{:.2f}".format).split("\n")
    )
    error = "RMSE" if holdout.problem.is_mostly_sparse else "error"
    say("", f"Skill is the percentage of {error} saved over {result.scores['baseline'].iloc[0]}.")
    if out:
        _write(result.scores, out)

    from previsio.pipeline.tracking.store import Experiment

    experiment = Experiment(file.stem, Path())
    params = flatten({"file": file.name, "backtest": holdout.plan.model_dump(exclude={"periods"})})
    tags = {"table": "backtest", "data.source": "own file", "data.sha256": sha256(file)}
    for name, row in result.scores.set_index("model").select_dtypes("number").iterrows():
        metrics = {str(key): float(value) for key, value in row.items()}
        experiment.finish(
            experiment.start(str(name)), RunRecord(file.stem, str(name), params, metrics, tags)
        )
    place = "$MLFLOW_TRACKING_URI" if os.environ.get("MLFLOW_TRACKING_URI") else "mlflow.db"
    say(f"Logged to the experiment '{file.stem}' in {place}. See it with: mlflow ui")


def init(folder: Path, file: Path | None, horizon: str | None, studies: bool) -> None:
    from previsio.workspaces.init import create

    create(folder, file, horizon, studies)
    say(f"Made {folder}. Go there and run `dvc repro`. params.yaml says what it forecasts.")


def _prepare(
    file: Path, horizon: str | None, level: list[str] | None, future: Path | None, **options: Any
) -> Holdout:
    levels = _percentages(level, "--level", "80 95")
    options["quantile"] = _percentages(options.get("quantile"), "--quantile", "10 50 90") or None
    holdout = prepare(file, horizon, levels or LEVELS, future, options)
    say(*holdout.problem.notes)
    return holdout


def _percentages(given: list[str] | None, option: str, example: str) -> list[float]:
    try:
        return [float(word) for text in given or () for word in text.split(",")]
    except ValueError as error:
        raise PrevisioError(f"{option} takes percentages, such as {option} {example}.") from error


def _check_output(path: Path | None, inputs: list[Path | None], *suffixes: str) -> None:
    if path is None:
        return
    if path.exists() and any(other and other.exists() and path.samefile(other) for other in inputs):
        raise PrevisioError(f"{path} is also an input. Write to another file.")
    if path.is_dir() or path.suffix.lower() not in suffixes:
        raise PrevisioError(f"{path} cannot be written. Name a {' or '.join(suffixes)} file.")


def _write(table: pd.DataFrame, path: Path) -> None:
    if path.suffix.lower() == ".parquet":
        write_parquet(table, path)
    else:
        write_csv(table, path, decimals=None)
