"""What each command does and prints."""

import os
from pathlib import Path
from typing import Any

from previsio.api.catalogue import name_of
from previsio.api.functions import checked_folders, forecast_and_write, prepare
from previsio.api.holdout import Holdout
from previsio.api.outputs import TABLE_SUFFIXES, check_output, write_table
from previsio.api.ranking import rank_models
from previsio.pipeline.tracking.record import RunRecord, flatten
from previsio.runtime.errors import PrevisioError, say
from previsio.runtime.files import sha256
from previsio.series.intervals import LEVELS


def forecast(
    file: Path,
    horizon: str,
    out: Path,
    model: str,
    plot: Path | None,
    save: Path | None,
    load: Path | None,
    report: Path | None,
    drivers: Path | None,
    **table: Any,
) -> None:
    plot = out.with_suffix(".png") if plot == Path() else plot
    check_output(out, [file, table["future"]], *TABLE_SUFFIXES)
    check_output(plot, [file, table["future"]], ".png")
    check_output(report, [file, table["future"]], ".html")
    check_output(drivers, [file, table["future"], out], *TABLE_SUFFIXES)
    folders, holdout = checked_folders(model, save, load), _prepare(file, horizon, **table)
    result = forecast_and_write(holdout, model, folders, file.name, report, drivers)
    write_table(result.forecast, out)
    if plot:
        from previsio.figures.largest_series import draw_result

        draw_result(
            plot,
            holdout.problem.panel,
            result.forecast,
            f"{file.name}: forecast by {name_of(model)}",
        )
    written = [str(path) for path in (out, drivers, report, plot, save) if path]
    say(*result.verdict, f"Wrote {', '.join(written)}.")


def backtest(
    file: Path, horizon: str | None, out: Path | None, models: list[str] | None, **table: Any
) -> None:
    check_output(out, [file, table["future"]], *TABLE_SUFFIXES)
    holdout = _prepare(file, horizon, **table)
    result = rank_models(holdout, models)
    shown = result.scores.filter(regex="^(model|wape|mae|rmse|mase|coverage_.*|skill.*)$")
    say(
        *result.verdict, "", *shown.to_string(index=False, float_format="{:.2f}".format).split("\n")
    )
    error = "RMSE" if holdout.problem.is_mostly_sparse else "error"
    say("", f"Skill is the percentage of {error} saved over {result.scores['baseline'].iloc[0]}.")
    if out:
        write_table(result.scores, out)

    from previsio.pipeline.tracking.origin import origin_tags
    from previsio.pipeline.tracking.store import Experiment

    experiment = Experiment(file.stem, Path(), origin_tags("previsio backtest", Path()))
    params = flatten({"file": file.name, "backtest": holdout.plan.model_dump(exclude={"periods"})})
    tags = {"table": "backtest", "data.source": "own file", "data.sha256": sha256(file)}
    for name, row in result.scores.set_index("model").select_dtypes("number").iterrows():
        metrics = {str(key): float(value) for key, value in row.items()}
        experiment.finish(
            experiment.start(str(name)), RunRecord(file.stem, str(name), params, metrics, tags)
        )
    place = "$MLFLOW_TRACKING_URI" if os.environ.get("MLFLOW_TRACKING_URI") else "mlflow.db"
    say(f"Logged to the experiment '{file.stem}' in {place}. See it with: mlflow ui")
    if result.errors:
        raise PrevisioError("\n".join(result.errors.values()))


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
